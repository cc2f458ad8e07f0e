// Validates this PE's records of the symmetric heap, for the thread that is in a heap call.
#pragma once

#include <algorithm>
#include <cstddef>

#include "src/base/validation.h"
#include "src/symmetric/heap/backing.h"
#include "src/symmetric/heap/range_allocator.h"

namespace symalloc::symmetric {

class HeapValidator {
 public:
  static const char* validate_now_and_then(const RangeAllocator& ranges, const Backing& backing) {
    return validate_at_a_pace(ranges.blocks_.size(), [&] {
      const char* damage = validate_ranges(ranges);
      return damage != nullptr ? damage : validate_pages(ranges, backing);
    });
  }

 private:
  // The gaps are exactly the spaces between the blocks, or PEs could place a block differently.
  static const char* validate_ranges(const RangeAllocator& ranges) {
    size_t end = 0;
    size_t gaps = 0;
    size_t live_bytes = 0;
    for (auto block = ranges.blocks_.begin(); block != ranges.blocks_.end(); ++block) {
      const size_t begin = block->first;
      if (begin < end) return "two blocks overlap";
      if (!is_aligned(begin, block->second.granule)) return "a block is off its granule";
      if (begin > end && !ranges.gaps_.contains({begin - end, end})) return "a gap has no record";
      gaps += begin > end ? 1 : 0;
      live_bytes += block->second.size;
      end = RangeAllocator::end_of(block);
    }
    if (gaps != ranges.gaps_.size()) return "a gap is recorded where there is none";
    if (end != ranges.top()) return "the top is not the end of the last block";
    return live_bytes == ranges.live_bytes() ? nullptr : "the live bytes are miscounted";
  }

  static const char* validate_pages(const RangeAllocator& ranges, const Backing& backing) {
    size_t end = 0;
    size_t used = 0;
    for (auto block = ranges.blocks_.begin(); block != ranges.blocks_.end(); ++block) {
      const Range pages = Range{block->first, RangeAllocator::end_of(block)}.outer(backing.page_);
      if (backing.caches_any_of(pages)) return "a page is both in use and cached";
      used += pages.end - std::max(pages.begin, end);
      end = pages.end;
    }
    if (used != backing.used()) return "the pages in use are miscounted";
    size_t cached = 0;
    for (const Range pages : backing.cache_) cached += pages.size();
    return cached == backing.cached() ? nullptr : "the cached pages are miscounted";
  }
};

}  // namespace symalloc::symmetric
