#include "src/symmetric/transport/protocol.h"

#include "src/base/assertion.h"
#include "src/symmetric/transport/fatal.h"
#include "src/symmetric/transport/streams.h"

namespace symalloc::transport {

std::optional<size_t> carry_out(const Request& request, uintptr_t static_data, std::byte* bytes) {
  const auto& [kind, location, blocks, stride, atomic] = request;
  SYMALLOC_ASSERT(blocks.total() <= kInlineBytes);
  void* const address = location.address(static_data);
  switch (kind) {
    case Request::Kind::kPut:
      copy_blocks(address, stride, bytes, blocks.packed(), blocks);
      return std::nullopt;
    case Request::Kind::kGet:
      copy_blocks(bytes, blocks.packed(), address, stride, blocks);
      return blocks.total();
    case Request::Kind::kAtomic:
      atomic.apply(address, nullptr);
      return std::nullopt;
    case Request::Kind::kFetchingAtomic:
      atomic.apply(address, bytes);
      return atomic.width;
    case Request::Kind::kAnnounceEnd:
      is_end_announced = true;
      flush_streams();
      break;
    case Request::Kind::kAcknowledge:
      break;
  }
  return 0;
}

}  // namespace symalloc::transport
