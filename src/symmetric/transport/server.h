// The target's side of operations from other nodes. It uses the CPU's own atomics, so theirs are
// atomic with those of this node's PEs.
#pragma once

#include <mpi.h>

#include <array>
#include <cstddef>
#include <list>
#include <mutex>
#include <vector>

#include "src/symmetric/transport/protocol.h"

namespace symalloc::transport {

class Server {
 public:
  Server(MPI_Comm communicator, uintptr_t static_data);
  Server(const Server&) = delete;
  Server& operator=(const Server&) = delete;
  // Only once every PE has quieted.
  ~Server();

  // Serves what has arrived, unless another thread is at it. True if there was or is work.
  bool poll();

 private:
  struct Reply {
    std::vector<std::byte> bytes;
    MPI_Request request = MPI_REQUEST_NULL;
  };

  void listen();
  void serve(int pe);
  void reply(int pe, std::vector<std::byte> bytes);

  MPI_Comm communicator_;
  uintptr_t static_data_;
  std::mutex mutex_;
  MPI_Request arrival_ = MPI_REQUEST_NULL;
  MPI_Request payload_ = MPI_REQUEST_NULL;  // Later requests wait for it, which keeps the order.
  std::list<Reply> replies_;
  struct {
    Request request;
    std::array<std::byte, kInlineBytes> bytes;
  } message_{};
};

}  // namespace symalloc::transport
