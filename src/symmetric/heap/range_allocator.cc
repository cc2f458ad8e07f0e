#include "src/symmetric/heap/range_allocator.h"

#include <algorithm>
#include <iterator>

#include "src/base/assertion.h"

namespace symalloc::symmetric {

std::optional<std::pair<RangeAllocator::Handle, RangeAllocator::Change>> RangeAllocator::allocate(
    size_t size, size_t alignment, size_t granule) {
  SYMALLOC_ASSERT(size != 0 && is_power_of_two(alignment));
  SYMALLOC_ASSERT(granule >= kGranule && is_power_of_two(granule));
  if (size > capacity_ || alignment > capacity_ || !reserve_records()) return std::nullopt;
  alignment = std::max(alignment, granule);
  const size_t length = align_up(size, granule);
  const Range gap = best_gap(length, alignment);
  const size_t begin = align_up(gap.begin, alignment);
  const Range bytes{begin, begin + length};
  if (!gap.contains(bytes)) return std::nullopt;
  SYMALLOC_ASSERT(!is_in_a_block(bytes.begin) && !is_in_a_block(bytes.end - 1));
  remove_gap(gap);
  add_gap({gap.begin, bytes.begin});
  add_gap({bytes.end, gap.end});
  live_bytes_ += size;
  return {{blocks_.emplace_hint(blocks_.end(), begin, Block{size, granule}), {bytes, gap}}};
}

RangeAllocator::Change RangeAllocator::release(Handle block) {
  const Range bytes{block->first, end_of(block)};
  const Range gap{block == blocks_.begin() ? 0 : end_of(std::prev(block)), limit_of(block)};
  SYMALLOC_ASSERT(gap.contains(bytes) && live_bytes_ >= block->second.size);
  live_bytes_ -= block->second.size;
  blocks_.erase(block);  // Frees the node that the gap may need.
  remove_gap({gap.begin, bytes.begin});
  remove_gap({bytes.end, gap.end});
  add_gap(gap);
  return {bytes, gap};
}

bool RangeAllocator::can_resize(Handle block, size_t size) {
  return size <= capacity_ &&
         block->first + align_up(size, block->second.granule) <= limit_of(block);
}

RangeAllocator::Change RangeAllocator::resize(Handle block, size_t size) {
  SYMALLOC_ASSERT(size != 0 && can_resize(block, size));
  const size_t old_end = end_of(block);
  const size_t new_end = block->first + align_up(size, block->second.granule);
  const size_t limit = limit_of(block);
  remove_gap({old_end, limit});
  add_gap({new_end, limit});
  live_bytes_ += size - std::exchange(block->second.size, size);
  const auto [low, high] = std::minmax(old_end, new_end);
  return {{low, high}, {low, limit}};
}

std::optional<RangeAllocator::Handle> RangeAllocator::find(size_t offset) {
  // Programs mostly free their newest block first.
  if (!blocks_.empty() && blocks_.rbegin()->first == offset) return std::prev(blocks_.end());
  const auto block = blocks_.find(offset);
  if (block == blocks_.end()) return std::nullopt;
  return block;
}

bool RangeAllocator::is_in_a_block(size_t offset) const {
  const auto next = blocks_.upper_bound(offset);
  return next != blocks_.begin() && offset < end_of(std::prev(next));
}

size_t RangeAllocator::end_of(Blocks::const_iterator block) {
  return block->first + align_up(block->second.size, block->second.granule);
}

size_t RangeAllocator::limit_of(Handle block) {
  SYMALLOC_ASSERT((end_of(block) == top_) == (std::next(block) == blocks_.end()));
  return end_of(block) == top_ ? capacity_ : std::next(block)->first;
}

// The smallest gap if its alignment happens to suit, else the smallest that is sure to.
Range RangeAllocator::best_gap(size_t length, size_t alignment) const {
  for (const size_t needed : {length, length + alignment - kGranule}) {
    const auto found = gaps_.lower_bound(Gap{needed, 0});
    if (found == gaps_.end()) break;
    const Range gap{found->second, found->second + found->first};
    if (align_up(gap.begin, alignment) + length <= gap.end) return gap;
  }
  return {top_, capacity_};
}

void RangeAllocator::add_gap(Range gap) {
  SYMALLOC_ASSERT(gap.begin <= gap.end && gap.end <= capacity_);
  if (gap.end == capacity_) {
    top_ = gap.begin;
  } else if (!gap.empty()) {
    gaps_.emplace(gap.size(), gap.begin);
  }
}

void RangeAllocator::remove_gap(Range gap) {
  SYMALLOC_ASSERT(gap.end == capacity_ ? gap.begin == top_
                                       : gap.empty() || gaps_.contains({gap.size(), gap.begin}));
  if (gap.end != capacity_ && !gap.empty()) gaps_.erase(gaps_.find(Gap{gap.size(), gap.begin}));
}

}  // namespace symalloc::symmetric
