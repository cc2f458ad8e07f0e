// Ends the process, with one line that names it, over a misuse that would corrupt the heap.
#pragma once

#include <cstdint>

#include "src/private/pages/page_map.h"

namespace symalloc {

enum class Misuse : uint8_t {
  kDoubleFree,
  kInteriorPointer,
  kWildPointer,
  kDamagedDescriptor,
  kWrongHeap
};

[[noreturn]] void die_of(Misuse misuse, uintptr_t address);

// For an address that is freed or resized, though no live block starts there. It works out which
// misuse that is. `region` is null if the address has none.
[[noreturn]] void die_of_bad_free(Region* region, uintptr_t address);
[[noreturn]] void die_of_bad_free(const PageMap& map, const void* block);

}  // namespace symalloc
