#include "src/private/user_heaps/tray.h"

namespace symalloc::user_heaps {
namespace {

SYMALLOC_THREAD_LOCAL uint16_t masks_made = 0;

}  // namespace

void Tray::set_room(size_t listed_bytes, size_t leaving_bytes) {
  room_ = static_cast<uint32_t>(listed_bytes);
  leaving_room_ = static_cast<uint32_t>(leaving_bytes);
  // A reset leaves links behind in memory that is soon used again, so each tray has a new mask.
  if (link_mask_ == 0) link_mask_ = (uintptr_t{0xa000} | (++masks_made & 0xfffU)) << 48;
}

}  // namespace symalloc::user_heaps
