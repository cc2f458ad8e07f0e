// The messages between nodes. A server carries out each PE's requests in the order sent, and MPI
// keeps messages of one tag in order. So a fence needs no message, a reply needs no identifier,
// and any reply shows that all earlier requests to that PE are done.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>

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
  // At the target, whose static data counts from there.
  void* address(uintptr_t static_data) const {
    return pointer_to(offset + (in_static_data ? static_data : 0));
  }
};

struct Request {
  enum class Kind : uint8_t {
    kPut,  // The bytes follow, here or as a payload. If more than kInlineBytes, they are one block.
    kGet,  // The reply holds the bytes. The same goes for their size.
    kAtomic,
    kFetchingAtomic,
    kAcknowledge,  // An empty reply.
    kAnnounceEnd,  // The same, once the target has flushed its streams.
  };

  Kind kind;
  Location location{};
  Blocks blocks{};
  ptrdiff_t stride = 0;
  AtomicRequest atomic{};
};

// At the target, for a request of up to kInlineBytes. `bytes` holds those of a put, and takes the
// reply. Returns the length of that, if there is one.
std::optional<size_t> carry_out(const Request& request, uintptr_t static_data, std::byte* bytes);

// Calls `visit(index of the first block, part)` for parts that each fit one request.
template <typename Visitor>
void for_each_part(Blocks blocks, Visitor visit) {
  const size_t most = std::max<size_t>(kInlineBytes / blocks.bytes, 1);
  for (size_t first = 0; first < blocks.count; first += most) {
    visit(static_cast<ptrdiff_t>(first),
          Blocks{blocks.bytes, std::min(most, blocks.count - first)});
  }
}

}  // namespace symalloc::transport
