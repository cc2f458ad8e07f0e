#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>

#include "src/base/assertion.h"
#include "src/base/bits.h"
#include "src/base/compiler.h"
#include "src/private/blocks/size_classes.h"
#include "src/private/pages/units.h"

namespace symalloc {

// Describes a run of pages that is cut into blocks of one class. Only the thread that has claimed
// its heap may touch it.
//
// Free blocks are bits here, not links in the blocks. So no cold block is ever read, blocks come
// back out in address order, and a write after free cannot damage the heap.
//
// Aligned so that a page's detail has room for its index in the slab.
class alignas(kMaxSlabPages) Slab {
 public:
  Slab(Run run, SizeClass size_class)
      : start_(run.start),
        block_size_(kSizeClasses[size_class].size),
        reciprocal_(UINT32_MAX / block_size_ + 1),
        capacity_(static_cast<uint16_t>(std::min(run.bytes / block_size_, kMaxSlabBlocks))),
        free_count_(capacity_),
        pages_(static_cast<uint8_t>(run.bytes / kPageSize)),
        size_class_(static_cast<uint8_t>(size_class)) {
    SYMALLOC_ASSERT(capacity_ != 0 && run.bytes <= kMaxSlabPages * kPageSize);
    for (size_t word = 0; word < free_bits_.size(); ++word) {
      free_bits_[word] = low_bits(subtract_or_zero(capacity_, word * kWordBits));
    }
  }

  // The one that a page's label names.
  static Slab& of_detail(uintptr_t detail) {
    return *pointer_to<Slab>(align_down(detail, alignof(Slab)));
  }

  Run run() const { return {start_, pages_ * kPageSize}; }
  SizeClass size_class() const { return size_class_; }
  size_t capacity() const { return capacity_; }
  size_t free_count() const { return free_count_; }
  bool is_full() const { return free_count_ == 0; }
  bool is_empty() const { return free_count_ == capacity_; }
  bool is_free(size_t block) const {
    return (free_bits_[block / kWordBits] >> (block % kWordBits) & 1) != 0;
  }

  // Writes up to `wanted` blocks to `out`, lowest first, and returns how many.
  size_t take(void** out, size_t wanted) {
    const size_t count = std::min<size_t>(wanted, free_count_);
    const size_t size = block_size_;
    void** const end = out + count;
    for (size_t word = 0; out != end; ++word) {
      SYMALLOC_ASSERT(word * kWordBits < capacity_);
      uintptr_t first = start_ + word * kWordBits * size;
      uint64_t bits = free_bits_[word];
      if (bits == ~uint64_t{0} && end - out >= ptrdiff_t{kWordBits}) {
#pragma GCC unroll 8
        for (size_t i = 0; i < kWordBits; ++i, first += size) *out++ = pointer_to(first);
        bits = 0;
      }
      for (; bits != 0 && out != end; bits &= bits - 1) {
        *out++ = pointer_to(first + static_cast<unsigned>(std::countr_zero(bits)) * size);
      }
      free_bits_[word] = bits;
    }
    free_count_ = static_cast<uint16_t>(free_count_ - count);
    visited_free_count_ = 0;
    return count;
  }

  // Frees a block of this slab. False if it was free already.
  SYMALLOC_ALWAYS_INLINE bool put_back(uintptr_t block) {
    SYMALLOC_ASSERT(block - start_ < run().bytes);
    const size_t index = index_of(block);
    uint64_t& word = free_bits_[index / kWordBits % free_bits_.size()];
    const uint64_t bit = uint64_t{1} << index % kWordBits;
    if ((word & bit) != 0) [[unlikely]]
      return false;
    word |= bit;
    ++free_count_;
    return true;
  }

  // Frees blocks from the front for as long as they are this slab's. Returns how many, or 0 if one
  // was free already.
  size_t put_back_neighbours(std::span<void* const> blocks) {
    SYMALLOC_ASSERT(address_of(blocks[0]) - start_ < run().bytes);
    const uint64_t reciprocal = reciprocal_;
    const size_t size = block_size_;
    void* const* next = blocks.data();
    void* const* const end = next + blocks.size();
    while (next != end && address_of(*next) - start_ < capacity_ * size) {
      const size_t word = index_of(address_of(*next)) / kWordBits;
      const uintptr_t first = start_ + word * kWordBits * size;
      const size_t span = std::min(kWordBits, capacity_ - word * kWordBits) * size;
      void* const* const from = next;
      uint64_t bits = 0;  // In a register while the blocks keep to one word.
      for (size_t offset = 0; next != end && (offset = address_of(*next) - first) < span; ++next) {
        bits |= uint64_t{1} << (offset * reciprocal >> 32) % kWordBits;
      }
      if (bits == 0 || std::popcount(bits) != next - from || (free_bits_[word] & bits) != 0)
          [[unlikely]]
        return 0;
      free_bits_[word] |= bits;
    }
    const auto count = static_cast<size_t>(next - blocks.data());
    free_count_ = static_cast<uint16_t>(free_count_ + count);
    return count;
  }

  // Visits the byte ranges of the free blocks, unless nothing has changed since the last visit.
  template <typename Visit>
  void for_each_new_gap(Visit visit) {
    if (std::exchange(visited_free_count_, free_count_) == free_count_) return;
    for (size_t begin = 0, end = 0; begin < capacity_; begin = ++end) {
      while (end < capacity_ && is_free(end)) ++end;
      if (end != begin) visit(start_ + begin * block_size_, start_ + end * block_size_);
    }
  }

 private:
  friend class SlabList;
  friend class CacheValidator;
  static constexpr size_t kWordBits = 64;

  size_t index_of(uintptr_t block) const { return (block - start_) * reciprocal_ >> 32; }

  uintptr_t start_;
  Slab* next_ = nullptr;
  Slab* previous_ = nullptr;
  uint32_t block_size_;
  uint32_t reciprocal_;  // 2^32 / block_size_, rounded up: exact for the offsets of blocks.
  uint16_t capacity_;
  uint16_t free_count_;
  uint8_t pages_;
  uint8_t size_class_;
  uint16_t visited_free_count_ = 0;
  std::array<uint64_t, kMaxSlabBlocks / kWordBits> free_bits_;
};

// A ring of slabs.
class SlabList {
 public:
  Slab* front() const { return front_; }
  Slab* back() const { return front_ == nullptr ? nullptr : front_->previous_; }
  Slab* after(const Slab& slab) const { return slab.next_ == front_ ? nullptr : slab.next_; }

  void push_back(Slab& slab) {
    if (front_ == nullptr) {
      front_ = slab.next_ = slab.previous_ = &slab;
      return;
    }
    SYMALLOC_ASSERT(front_ != &slab && front_->previous_ != &slab);
    slab.next_ = front_;
    slab.previous_ = front_->previous_;
    slab.previous_->next_ = slab.next_->previous_ = &slab;
  }

  void push_front(Slab& slab) {
    push_back(slab);
    front_ = &slab;
  }

  void remove(Slab& slab) {
    SYMALLOC_ASSERT(front_ != nullptr && slab.next_->previous_ == &slab &&
                    slab.previous_->next_ == &slab);
    if (front_ == &slab) front_ = after(slab);
    slab.previous_->next_ = slab.next_;
    slab.next_->previous_ = slab.previous_;
  }

 private:
  Slab* front_ = nullptr;
};

}  // namespace symalloc
