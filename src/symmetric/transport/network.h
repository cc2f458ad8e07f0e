// This PE's link to the other nodes: a client, a server, and the thread that keeps both going
// while the program computes.
#pragma once

#include <atomic>
#include <thread>

#include "src/symmetric/transport/client.h"
#include "src/symmetric/transport/communicator.h"
#include "src/symmetric/transport/server.h"

namespace symalloc::transport {

// A process has at most one. Two-sided messages work with every MPI as shipped, where RMA windows
// do not; Client's public calls are all that an RMA version would have to provide.
class Network {
 public:
  // Collective. `static_data` is where this PE's static data begins.
  Network(const Communicator& world, uintptr_t static_data);
  Network(const Network&) = delete;
  Network& operator=(const Network&) = delete;
  // Only once every PE has quieted.
  ~Network();

  Client& client() { return client_; }

 private:
  static bool serve_while_waiting();
  void keep_serving();

  Communicator communicator_;
  Client client_;
  Server server_;
  std::atomic<bool> program_is_serving_ = false;
  std::atomic<bool> stopping_ = false;
  std::thread thread_;
};

}  // namespace symalloc::transport
