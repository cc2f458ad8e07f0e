// Placement of blocks at offsets, in constant time on average.
//
// PEs that make the same calls get the same offsets without talking. To release a block at once
// undoes its allocation exactly, so a PE that backs out goes on like one that never made it. The
// records are in private memory, out of reach of a stray put.
#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "src/symmetric/heap/range.h"

namespace symalloc::symmetric {

class RangeAllocator {
 public:
  static constexpr size_t kGranule = alignof(std::max_align_t);

  // The record of a block, which also stands for the gap before it. So a release needs no memory.
  class Block {
   public:
    size_t begin() const { return begin_; }
    size_t size() const { return size_; }        // As asked for.
    size_t granule() const { return granule_; }  // It starts and ends at multiples of this.

   private:
    friend class RangeAllocator;
    friend class HeapValidator;

    size_t begin_ = 0;
    Block* next_in_bucket_ = nullptr;
    size_t gap_begin_ = 0;  // The end of the block before.
    size_t size_ = 0;
    uint32_t granule_ = 0;
    bool is_retired_ = false;
    Block* before_ = nullptr;  // By offset.
    Block* after_ = nullptr;
    Block* newer_ = nullptr;  // In the bin of its gap, unless that is empty.
    Block* older_ = nullptr;
  };

  // Bytes that are taken or given back, and the gap that holds them when they are free.
  struct Change {
    Range bytes;
    Range gap;
  };

  struct Placement {
    Block* block = nullptr;  // Null if there is no room.
    Change change{};
  };

  // Each block is followed by at least `guard` bytes that are part of no other.
  explicit RangeAllocator(size_t capacity, size_t guard = 0);
  RangeAllocator(const RangeAllocator&) = delete;
  RangeAllocator& operator=(const RangeAllocator&) = delete;
  ~RangeAllocator();

  // After a yes from this, the next allocation needs no private memory.
  [[nodiscard]] bool reserve_record() { return spares_ != 0 || make_spare(); }
  Placement allocate(size_t size, size_t alignment, size_t granule);
  Change release(Block* block);
  // The block is no longer live, but keeps its place until it is released.
  void retire(Block* block);

  // In place. The last two need a yes from the first.
  bool can_resize(const Block* block, size_t size) const;
  Change change_to_resize(const Block* block, size_t size) const;
  void resize(Block* block, size_t size);

  // These two see live blocks only. The second visits them all, and is for naming a mistake.
  Block* find(size_t offset) const {
    Block* block = buckets_[bucket_of(offset)];
    while (block != nullptr && block->begin_ != offset) block = block->next_in_bucket_;
    return block != nullptr && !block->is_retired_ ? block : nullptr;
  }
  bool is_in_a_block(size_t offset) const;

  size_t top() const { return top_; }  // The end of the last block.
  size_t guard() const { return guard_; }
  size_t live_bytes() const { return live_bytes_; }
  // The largest size that is sure of a gap below the top.
  size_t largest_fit() const { return used_doublings_ == 0 ? 0 : fit_of_last_bin(); }
  size_t metadata_bytes() const { return count_ * sizeof(Block) + buckets_.size() * sizeof(void*); }

 private:
  friend class HeapValidator;

  // Gaps of up to 2 KiB share a bin only with their equals, and the rest with those within 1/64.
  static constexpr size_t kBinBits = 6;
  static constexpr size_t kBinsPerDoubling = size_t{1} << kBinBits;
  static constexpr size_t kDoublings = 48;  // Enough for 2^57 bytes.
  static constexpr size_t kBins = kBinsPerDoubling * kDoublings;

  static size_t bin_of(size_t length);
  size_t length_of(size_t size, size_t granule) const { return align_up(size + guard_, granule); }
  size_t end_of(const Block* block) const {
    return block == nullptr ? 0 : block->begin_ + length_of(block->size_, block->granule_);
  }
  // Null stands for the end of the heap, whose gap is in no bin.
  Range gap_before(const Block* block) const {
    return block == nullptr ? Range{top_, capacity_} : Range{block->gap_begin_, block->begin_};
  }
  size_t fit_of_last_bin() const;
  Block* newest_from(size_t bin) const;
  Block* block_after_best_gap(size_t length, size_t alignment) const;
  void file_gap(Block* block, Range gap);
  void unfile_gap(Block* block, Range gap);

  bool make_spare();
  size_t bucket_of(size_t offset) const {
    return mix(offset, 0) >> (64 - std::countr_zero(buckets_.size()));
  }
  void add_to_bucket(Block* block);
  void rehash(size_t buckets);

  size_t capacity_;
  size_t guard_;
  size_t top_ = 0;
  size_t live_bytes_ = 0;
  size_t count_ = 0;
  Block* last_ = nullptr;
  size_t spares_ = 0;
  std::array<Block*, 8> spare_records_{};  // So that calls which take turns need no malloc.
  std::vector<Block*> buckets_;            // A power of two of them.
  uint64_t used_doublings_ = 0;            // A bit for each word below that is not 0.
  std::array<uint64_t, kDoublings> used_bins_{};
  std::array<Block*, kBins> newest_{};
};

}  // namespace symalloc::symmetric
