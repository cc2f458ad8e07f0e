// The messages between nodes. A server carries out each PE's requests in the order sent, and MPI
// keeps messages of one tag in order. So a fence needs no message, a reply needs no identifier,
// and any reply shows that all earlier requests to that PE are done.
#pragma once

#include <cstddef>
#include <cstdint>

#include "src/base/bits.h"
#include "src/symmetric/transport/memory_access.h"

namespace symalloc::transport {

inline constexpr int kRequestTag = 1;
inline constexpr int kPayloadTag = 2;
inline constexpr int kReplyTag = 3;

// Up to here, copying the bytes into the request costs less than a second message.
inline constexpr size_t kInlineBytes = 8 * kKiB;
// MPI counts in ints.
inline constexpr size_t kLargestMessage = kGiB;

// The heap has one address on all PEs, but static data has not.
struct Location {
  uint64_t offset;  // In the static data, or else the address itself.
  bool in_static_data;

  Location operator+(ptrdiff_t bytes) const {
    return {offset + static_cast<uint64_t>(bytes), in_static_data};
  }
};

struct Request {
  enum class Kind : uint8_t {
    kPut,  // The bytes follow, here or as a payload. If more than kInlineBytes, they are one block.
    kGet,  // The reply holds the bytes. The same goes for their size.
    kAtomic,
    kFetchingAtomic,
    kAcknowledge,   // An empty reply.
    kFlushStreams,  // An empty reply, after fflush: the job is about to end.
  };

  Kind kind;
  Location location{};
  Blocks blocks{};
  ptrdiff_t stride = 0;
  AtomicRequest atomic{};
};

}  // namespace symalloc::transport
