#pragma once

#include <cstddef>
#include <cstdint>

#include "src/base/compiler.h"
#include "src/private/pages/region.h"

namespace symalloc {

// One thread's short cut to the tags of one region. A tag then takes one load that depends on the
// address, where the page map takes three, and free's whole chain of loads waits for it.
class NearTags {
 public:
  void cover(Region& region) {
    const Run described = region.described();
    first_page_ = described.start / kPageSize;
    pages_ = described.pages();
    tags_ = &region.tag(described.start);
  }

  // If not, its region may have come to describe more.
  bool is_whole() const { return pages_.bytes() == kRegionSize; }

  SYMALLOC_ALWAYS_INLINE bool covers(uintptr_t address) const {
    return page_of(address) < pages_.count();
  }
  SYMALLOC_ALWAYS_INLINE uint32_t tag_of(uintptr_t covered) const {
    return tags_[page_of(covered)].get();
  }

 private:
  SYMALLOC_ALWAYS_INLINE size_t page_of(uintptr_t address) const {
    return address / kPageSize - first_page_;
  }

  size_t first_page_ = 0;
  Pages pages_;
  const Region::Tag* tags_ = nullptr;
};

}  // namespace symalloc
