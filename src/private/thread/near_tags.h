#pragma once

#include <cstddef>
#include <cstdint>

#include "src/base/compiler.h"
#include "src/private/pages/region.h"

namespace symalloc {

// One thread's short cut to the tags of one region. A tag then takes one load that depends on the
// address, where the page map takes two, and free's whole chain of loads waits for it.
//
// All zero, it covers nothing. The region must outlive it.
class NearTags {
 public:
  void cover(Region& region) {
    first_page_ = region.range().start / kPageSize;
    pages_ = region.range().bytes / kPageSize;
    tags_ = region.tags();
  }

  SYMALLOC_ALWAYS_INLINE bool covers(uintptr_t address) const { return page_of(address) < pages_; }
  SYMALLOC_ALWAYS_INLINE uint32_t tag_of(uintptr_t covered) const {
    return tags_[page_of(covered)].get();
  }

 private:
  SYMALLOC_ALWAYS_INLINE size_t page_of(uintptr_t address) const {
    return address / kPageSize - first_page_;
  }

  size_t first_page_ = 0;
  size_t pages_ = 0;
  const Region::Tag* tags_ = nullptr;
};

}  // namespace symalloc
