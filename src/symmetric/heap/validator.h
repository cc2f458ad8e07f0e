// Validates this PE's records of the symmetric heap, for the thread that is in a heap call.
#pragma once

#include <algorithm>
#include <cstddef>
#include <mutex>

#include "src/base/validation.h"
#include "src/symmetric/heap/backing.h"
#include "src/symmetric/heap/range_allocator.h"

namespace symalloc::symmetric {

class HeapValidator {
 public:
  static const char* validate_now_and_then(const RangeAllocator& ranges, const Backing& backing) {
    return validate_at_a_pace(ranges.count_, [&] {
      const char* damage = validate_blocks(ranges);
      if (damage == nullptr) damage = validate_bins(ranges);
      return damage != nullptr ? damage : validate_pages(ranges, backing);
    });
  }

 private:
  using Block = RangeAllocator::Block;

  static const char* validate_blocks(const RangeAllocator& ranges) {
    size_t count = 0;
    size_t live_bytes = 0;
    const Block* after = nullptr;
    for (const Block* block = ranges.last_; block != nullptr; block = block->before_) {
      if (block->after_ != std::exchange(after, block)) return "the list of blocks is broken";
      if (block->gap_begin_ != ranges.end_of(block->before_)) return "a gap is misplaced";
      if (block->begin_ < block->gap_begin_) return "two blocks overlap";
      if (!is_aligned(block->begin_, block->granule_)) return "a block is off its granule";
      if (!block->is_retired_ && ranges.find(block->begin_) != block) return "a block is lost";
      live_bytes += block->is_retired_ ? 0 : block->size_;
      ++count;
    }
    if (count != ranges.count_) return "the blocks are miscounted";
    if (ranges.end_of(ranges.last_) != ranges.top()) return "the top is not the last block's end";
    return live_bytes == ranges.live_bytes() ? nullptr : "the live bytes are miscounted";
  }

  // The bins have exactly the spaces between the blocks, or PEs could place a block differently.
  static const char* validate_bins(const RangeAllocator& ranges) {
    size_t gaps = 0;
    for (const Block* block = ranges.last_; block != nullptr; block = block->before_) {
      gaps += ranges.gap_before(block).empty() ? 0 : 1;
    }
    for (size_t bin = 0; const Block* const newest = ranges.newest_from(bin); ++bin) {
      bin = RangeAllocator::bin_of(ranges.gap_before(newest).size());
      for (const Block* block = newest; block != nullptr; block = block->older_, --gaps) {
        const Range gap = ranges.gap_before(block);
        if (gaps == 0 || gap.empty()) return "a gap is recorded where there is none";
        if (RangeAllocator::bin_of(gap.size()) != bin) return "a gap is in the wrong bin";
      }
    }
    return gaps == 0 ? nullptr : "a gap has no record";
  }

  static const char* validate_pages(const RangeAllocator& ranges, const Backing& backing) {
    const std::lock_guard guard(Backing::mutex);
    size_t begin = SIZE_MAX;
    size_t used = 0;
    for (const Block* block = ranges.last_; block != nullptr; block = block->before_) {
      const Range pages = Range{block->begin_, ranges.end_of(block)}.outer(backing.page_);
      if (backing.cached_pages_.bytes_in(pages) != 0) return "a page is both in use and cached";
      if (backing.backed_pages_.bytes_in(pages) != pages.size()) return "a block is on a hole";
      used += std::min(pages.end, begin) - pages.begin;
      begin = pages.begin;
    }
    used += backing.at_hand().size();
    if (used != backing.used_) return "the pages in use are miscounted";
    const size_t cached = backing.cached_pages_.bytes_in(backing.mapped());
    if (cached != backing.cached_) return "the cached pages are miscounted";
    const size_t backed = backing.backed_pages_.bytes_in(backing.mapped());
    return backed == used + cached ? nullptr : "a page is backed, but neither in use nor cached";
  }
};

}  // namespace symalloc::symmetric
