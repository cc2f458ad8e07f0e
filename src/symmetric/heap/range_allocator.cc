#include "src/symmetric/heap/range_allocator.h"

#include <algorithm>
#include <bit>
#include <new>
#include <utility>

#include "src/base/assertion.h"
#include "src/base/compiler.h"

namespace symalloc::symmetric {
namespace {

constexpr size_t kFirstBuckets = 64;
// So many take 512 KiB, which is less than it is worth to hash all blocks again for each burst.
constexpr size_t kBucketsKept = 64 * kKiB;
// A chain costs a cache miss for each link, before the barrier.
constexpr size_t kBucketsPerBlock = 2;
constexpr size_t kBucketsPerBlockToShrink = 16;

size_t lowest_bit(uint64_t bits) { return static_cast<size_t>(std::countr_zero(bits)); }
size_t highest_bit(uint64_t bits) { return static_cast<size_t>(63 - std::countl_zero(bits)); }

}  // namespace

using Block = RangeAllocator::Block;

RangeAllocator::RangeAllocator(size_t capacity, size_t guard)
    : capacity_(capacity), guard_(guard), buckets_(kFirstBuckets) {
  SYMALLOC_ASSERT(is_power_of_two(capacity) && bin_of(capacity) < kBins);
}

RangeAllocator::~RangeAllocator() {
  while (last_ != nullptr) delete std::exchange(last_, last_->before_);
  while (spares_ != 0) delete spare_records_[--spares_];
}

SYMALLOC_FLATTEN RangeAllocator::Placement RangeAllocator::allocate(size_t size, size_t alignment,
                                                                    size_t granule) {
  SYMALLOC_ASSERT(size != 0 && is_power_of_two(alignment));
  SYMALLOC_ASSERT(granule >= kGranule && granule <= UINT32_MAX && is_power_of_two(granule));
  if (size > capacity_ || alignment > capacity_ || !reserve_record()) return {};
  alignment = std::max(alignment, granule);
  const size_t length = length_of(size, granule);
  Block* const after = block_after_best_gap(length, alignment);
  const Range gap = gap_before(after);
  const size_t begin = align_up(gap.begin, alignment);
  const Range bytes{begin, begin + length};
  if (!gap.contains(bytes)) return {};

  if (++count_ > buckets_.size() / kBucketsPerBlock) rehash(2 * buckets_.size());
  Block* const block = spare_records_[--spares_];
  block->begin_ = begin;
  block->size_ = size;
  block->granule_ = static_cast<uint32_t>(granule);
  block->is_retired_ = false;
  block->after_ = after;
  block->before_ = std::exchange(after != nullptr ? after->before_ : last_, block);
  if (block->before_ != nullptr) block->before_->after_ = block;
  add_to_bucket(block);
  unfile_gap(after, gap);
  file_gap(block, {gap.begin, bytes.begin});
  file_gap(after, {bytes.end, gap.end});
  live_bytes_ += size;
  return {block, {bytes, gap}};
}

SYMALLOC_FLATTEN RangeAllocator::Change RangeAllocator::release(Block* block) {
  if (!block->is_retired_) retire(block);
  Block* const after = block->after_;
  const Range below = gap_before(block);
  const Range above = gap_before(after);
  const Range gap{below.begin, above.end};
  unfile_gap(block, below);
  unfile_gap(after, above);
  file_gap(after, gap);
  (after != nullptr ? after->before_ : last_) = block->before_;
  if (block->before_ != nullptr) block->before_->after_ = after;

  Block** link = &buckets_[bucket_of(block->begin_)];
  while (*link != block) link = &(*link)->next_in_bucket_;
  *link = block->next_in_bucket_;
  if (spares_ < spare_records_.size()) {
    spare_records_[spares_++] = block;
  } else {
    delete block;
  }
  if (--count_ < buckets_.size() / kBucketsPerBlockToShrink && buckets_.size() > kBucketsKept) {
    rehash(buckets_.size() / 2);
  }
  return {{below.end, above.begin}, gap};
}

void RangeAllocator::retire(Block* block) {
  SYMALLOC_ASSERT(!block->is_retired_ && live_bytes_ >= block->size_);
  block->is_retired_ = true;
  live_bytes_ -= block->size_;
}

bool RangeAllocator::can_resize(const Block* block, size_t size) const {
  return size <= capacity_ &&
         block->begin_ + length_of(size, block->granule_) <= gap_before(block->after_).end;
}

RangeAllocator::Change RangeAllocator::change_to_resize(const Block* block, size_t size) const {
  SYMALLOC_ASSERT(size != 0 && can_resize(block, size));
  const Range gap = gap_before(block->after_);
  const size_t end = block->begin_ + length_of(size, block->granule_);
  const auto [low, high] = std::minmax(gap.begin, end);
  return {{low, high}, {low, gap.end}};
}

void RangeAllocator::resize(Block* block, size_t size) {
  SYMALLOC_ASSERT(size != 0 && can_resize(block, size));
  const Range gap = gap_before(block->after_);
  unfile_gap(block->after_, gap);
  live_bytes_ += size - std::exchange(block->size_, size);
  file_gap(block->after_, {end_of(block), gap.end});
}

bool RangeAllocator::is_in_a_block(size_t offset) const {
  const Block* block = last_;
  while (block != nullptr && block->begin_ > offset) block = block->before_;
  return block != nullptr && offset < end_of(block) && !block->is_retired_;
}

size_t RangeAllocator::fit_of_last_bin() const {
  const size_t doubling = highest_bit(used_doublings_);
  const size_t bin = doubling * kBinsPerDoubling + highest_bit(used_bins_[doubling]);
  return subtract_or_zero(gap_before(newest_[bin]).size(), guard_);
}

size_t RangeAllocator::bin_of(size_t length) {
  const size_t granules = length / kGranule;
  const size_t shift = highest_bit(granules | kBinsPerDoubling) - kBinBits;
  return shift * kBinsPerDoubling + (granules >> shift);
}

// Of the first bin from this one on that has a gap. Null if none has.
Block* RangeAllocator::newest_from(size_t bin) const {
  size_t doubling = bin / kBinsPerDoubling;
  if (doubling >= kDoublings) return nullptr;
  uint64_t bins = used_bins_[doubling] & ~low_bits(bin % kBinsPerDoubling);
  if (bins == 0) {
    const uint64_t later = used_doublings_ & ~low_bits(doubling + 1);
    if (later == 0) return nullptr;
    doubling = lowest_bit(later);
    bins = used_bins_[doubling];
  }
  return newest_[doubling * kBinsPerDoubling + lowest_bit(bins)];
}

// The smallest gap if it happens to suit, else the smallest that is sure to. Only a bin's newest is
// ever taken: that is where a release puts it back.
Block* RangeAllocator::block_after_best_gap(size_t length, size_t alignment) const {
  Block* const after = newest_from(bin_of(length));
  const Range gap = gap_before(after);
  if (after == nullptr || align_up(gap.begin, alignment) + length <= gap.end) return after;
  const size_t enough = length + alignment - kGranule;
  return newest_from(bin_of(enough - kGranule) + 1);
}

void RangeAllocator::file_gap(Block* block, Range gap) {
  SYMALLOC_ASSERT(gap.begin <= gap.end && gap.end <= capacity_);
  (block != nullptr ? block->gap_begin_ : top_) = gap.begin;
  if (block == nullptr || gap.empty()) return;
  const size_t bin = bin_of(gap.size());
  block->newer_ = nullptr;
  block->older_ = std::exchange(newest_[bin], block);
  if (block->older_ != nullptr) block->older_->newer_ = block;
  used_bins_[bin / kBinsPerDoubling] |= uint64_t{1} << bin % kBinsPerDoubling;
  used_doublings_ |= uint64_t{1} << bin / kBinsPerDoubling;
}

void RangeAllocator::unfile_gap(Block* block, Range gap) {
  if (block == nullptr || gap.empty()) return;
  const size_t bin = bin_of(gap.size());
  Block*& link = block->newer_ != nullptr ? block->newer_->older_ : newest_[bin];
  SYMALLOC_ASSERT(link == block);
  link = block->older_;
  if (block->older_ != nullptr) block->older_->newer_ = block->newer_;
  if (newest_[bin] != nullptr) return;
  uint64_t& bins = used_bins_[bin / kBinsPerDoubling];
  bins &= ~(uint64_t{1} << bin % kBinsPerDoubling);
  if (bins == 0) used_doublings_ &= ~(uint64_t{1} << bin / kBinsPerDoubling);
}

bool RangeAllocator::make_spare() {
  auto* const block = new (std::nothrow) Block;
  if (block != nullptr) spare_records_[spares_++] = block;
  return block != nullptr;
}

void RangeAllocator::add_to_bucket(Block* block) {
  block->next_in_bucket_ = std::exchange(buckets_[bucket_of(block->begin_)], block);
}

SYMALLOC_NOINLINE void RangeAllocator::rehash(size_t buckets) {
  try {
    buckets_ = std::vector<Block*>(buckets);
  } catch (const std::bad_alloc&) {
    return;  // The old ones still work.
  }
  for (Block* block = last_; block != nullptr; block = block->before_) add_to_bucket(block);
}

}  // namespace symalloc::symmetric
