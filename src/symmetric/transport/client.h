// The origin's side of operations on other nodes.
#pragma once

#include <mpi.h>

#include <array>
#include <cstddef>
#include <mutex>
#include <optional>
#include <span>
#include <unordered_map>
#include <vector>

#include "src/symmetric/transport/protocol.h"

namespace symalloc::transport {

enum class Completion : uint8_t {
  kNow,      // On return the local buffer is filled, or may be reused.
  kByQuiet,  // The buffer is ours until the next quiet.
};

// Any thread may call. Both queues are bounded: ours by kSlots, and what a target holds of ours by
// asking it to acknowledge, and giving that request a slot until it has.
class Client {
 public:
  explicit Client(MPI_Comm communicator) : communicator_(communicator) {}

  void put(int pe, Location to, const void* from, size_t bytes, Completion completion);
  void get(int pe, void* to, Location from, size_t bytes, Completion completion);
  void put_blocks(int pe, Location to, ptrdiff_t to_stride, const void* from, ptrdiff_t from_stride,
                  Blocks blocks);
  void get_blocks(int pe, void* to, ptrdiff_t to_stride, Location from, ptrdiff_t from_stride,
                  Blocks blocks);
  // `result` may be null.
  void atomic(int pe, Location word, AtomicRequest request, void* result, Completion completion);
  void announce_end(int pe);

  // These return once the operations issued so far, to all PEs or to one, are done at the target.
  void quiet();
  void quiet(int pe);

  // Frees the slots of finished operations, and says whether others remain.
  bool make_progress();

 private:
  static constexpr size_t kSlots = 256;
  static constexpr size_t kRequestsPerAcknowledgement = 128;

  using Ticket = uint64_t;  // Operations are numbered as they start.

  struct Slot {
    int pe = 0;
    std::vector<std::byte> message;
    MPI_Request request = MPI_REQUEST_NULL;
    MPI_Request data = MPI_REQUEST_NULL;  // The payload or the reply.
  };

  // The local side of a request: the bytes that go with it, or where its reply goes.
  struct Buffer {
    const void* source = nullptr;
    ptrdiff_t source_stride = 0;
    std::optional<std::span<std::byte>> reply{};
  };

  Ticket submit(int pe, const Request& request, const Buffer& buffer);
  Ticket acknowledge(int pe);
  void wait_for(Ticket ticket);

  // These three need the lock.
  Ticket start(int pe, const Request& request, const Buffer& buffer);
  bool is_finished(Ticket ticket);
  void retire();

  MPI_Comm communicator_;
  std::mutex mutex_;
  std::array<Slot, kSlots> slots_;
  Ticket oldest_ = 0;
  Ticket next_ = 0;
  std::unordered_map<int, size_t> unacknowledged_;  // By PE: requests since the last with a reply.
};

}  // namespace symalloc::transport
