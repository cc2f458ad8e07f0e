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
#include "src/private/blocks/labels.h"
#include "src/private/blocks/misuse.h"
#include "src/private/blocks/size_classes.h"
#include "src/private/pages/region.h"

namespace symalloc {

// Up to 64 blocks of one slab: block i, if bit i is set, lies i sizes after `first`.
struct BlockWord {
  uint64_t bits = 0;
  uintptr_t first = 0;
  size_t following = 0;  // So many more come with it, in a row after those 64 places.

  // The word of the first that follow. No bit is set if there are none.
  BlockWord next(size_t size) const {
    return {low_bits(following), first + 64 * size, subtract_or_zero(following, 64)};
  }
};

// Describes a run of pages that is cut into small blocks of one class.
//
// Free blocks are bits here, not links in the blocks. So no cold block is ever read, blocks come
// back out in address order, and a write after free cannot damage the heap.
class Slab {
  // Descriptors lie between pages of blocks. An overrun from there meets this word first.
  uintptr_t seal_;

 public:
  Slab(Region& region, Run run, SizeClass size_class)
      : seal_(~run.start),
        size_class_(static_cast<uint8_t>(size_class)),
        pages_(static_cast<uint8_t>(run.pages().count())),
        held_pages_(static_cast<uint16_t>(low_bits(pages_))),
        region_(&region),
        start_(run.start),
        reciprocal_(kSizeClasses[size_class].reciprocal),
        block_size_(static_cast<uint16_t>(block_size(size_class))),
        capacity_(static_cast<uint16_t>(std::min(run.bytes / block_size_, kMaxSlabBlocks))),
        surely_usable_(capacity_),
        usable_count_(capacity_),
        free_count_(capacity_) {
    SYMALLOC_ASSERT(capacity_ != 0 && run.pages() <= kMaxSlabPages);
    for (size_t word = 0; word < free_bits_.size(); ++word) {
      free_bits_[word] = low_bits(subtract_or_zero(capacity_, word * kWordBits));
    }
  }

  // The one that a page's label names.
  static Slab& of_detail(uintptr_t detail) {
    return *pointer_to<Slab>(align_down(detail, alignof(Slab)));
  }

  bool is_intact() const { return seal_ == ~start_; }
  // For whoever is about to follow its pointers.
  Slab& checked() {
    if (!is_intact()) [[unlikely]]
      die_of(Misuse::kDamagedDescriptor, address_of(this));
    return *this;
  }

  Region& region() const { return *region_; }
  Run run() const { return {start_, pages_ * kPageSize}; }
  Pages held_pages() const { return Pages(static_cast<size_t>(std::popcount(held_pages_))); }
  SizeClass size_class() const { return size_class_; }
  uint32_t tag_in(ShardId shard) const {
    return make_tag(shard, size_class_) | (is_draining ? kDrainingTag : 0) |
           (lodgers != 0 ? kHostTag : 0);
  }
  size_t free_count() const { return free_count_; }
  size_t blocks_out() const { return size_t{usable_count_} - free_count_; }
  bool is_full() const { return free_count_ == 0; }
  bool is_empty() const { return free_count_ == usable_count_; }
  // Whether it is likely to have an empty page, or to come to have one. An empty slab is too.
  bool is_sparse() const { return free_count_ >= sparse_count(); }

  // So that one predictable comparison tells when a free is worth a closer look: at once if it is
  // full or about to have empty pages, and else when it is sparse, and then in steps.
  bool is_due() const { return free_count_ >= due_count_; }
  bool is_always_due() const { return due_count_ == 0; }
  void set_due() {
    const size_t step = is_sparse()
                            ? free_count_ + divide_up(blocks_out(), tuning::kBlocksOutPerLook)
                            : sparse_count();
    const bool is_emptying = is_draining && blocks_out() <= tuning::kFewBlocksInPage * pages_;
    due_count_ = static_cast<uint16_t>(is_full() || is_emptying ? 0 : step);
  }
  bool is_free(size_t block) const {
    return (free_bits_[word_of(block)] >> (block % kWordBits) & 1) != 0;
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
    due_count_ = 0;
    return count;
  }

  // All that is free in the lowest word that has any, in constant time. If every block is free, the
  // rest may follow.
  BlockWord take_word(bool may_take_all) {
    SYMALLOC_ASSERT(!is_full());
    if (may_take_all && free_count_ == capacity_) {
      free_bits_ = {};
      free_count_ = due_count_ = 0;
      return {low_bits(capacity_), start_, subtract_or_zero(capacity_, kWordBits)};
    }
    size_t word = 0;
    while (word + 1 < free_bits_.size() && free_bits_[word] == 0) ++word;
    const uint64_t bits = std::exchange(free_bits_[word], 0);
    // Without a flag for the processor, a count is a call.
    const int count = (bits & (bits + 1)) == 0 ? std::countr_one(bits) : std::popcount(bits);
    free_count_ = static_cast<uint16_t>(free_count_ - count);
    due_count_ = 0;
    return {bits, start_ + word * kWordBits * block_size_};
  }

  // Whether a block starts at the address, and is not free.
  SYMALLOC_ALWAYS_INLINE bool is_out(uintptr_t block) const {
    const uint64_t product = (block - start_) * reciprocal_;
    const size_t index = product >> 32;
    if (index >= surely_usable_) [[unlikely]] {
      if (index >= capacity_ || is_lost(index)) return false;
    }
    if ((product & kInteriorBits) != 0) [[unlikely]]
      return false;
    return !is_free(index);
  }

  // Frees a block of this slab. False if it was not out.
  SYMALLOC_ALWAYS_INLINE bool put_back(uintptr_t block) {
    if (!is_out(block)) [[unlikely]]
      return false;
    const size_t index = index_of(block);
    free_bits_[word_of(index)] |= uint64_t{1} << index % kWordBits;
    ++free_count_;
    return true;
  }

  // Frees blocks from the front for as long as they are this slab's. Returns how many. It stops
  // some way before one that is not out.
  size_t put_back_neighbours(std::span<void* const> blocks) {
    SYMALLOC_ASSERT(address_of(blocks[0]) - start_ < run().bytes);
    const uint64_t reciprocal = reciprocal_;
    const size_t size = block_size_;
    void* const* block = blocks.data() + put_back_sequence(blocks);
    void* const* const end = blocks.data() + blocks.size();
    while (block != end && address_of(*block) - start_ < capacity_ * size) {
      const size_t word = index_of(address_of(*block)) / kWordBits;
      const uintptr_t first = start_ + word * kWordBits * size;
      const size_t span = std::min(kWordBits, capacity_ - word * kWordBits) * size;
      void* const* const from = block;
      uint64_t bits = 0;  // In a register while the blocks keep to one word.
      uint64_t products = 0;
      for (size_t offset = 0; block != end && (offset = address_of(*block) - first) < span;
           ++block) {
        products |= offset * reciprocal;
        bits |= uint64_t{1} << (offset * reciprocal >> 32) % kWordBits;
      }
      if (bits == 0 || std::popcount(bits) != block - from || (free_bits_[word] & bits) != 0 ||
          (products & kInteriorBits) != 0) [[unlikely]] {
        block = from;
        break;
      }
      free_bits_[word] |= bits;
    }
    const auto count = static_cast<size_t>(block - blocks.data());
    free_count_ = static_cast<uint16_t>(free_count_ + count);
    return count;
  }

  // The rest is for a slab that drains. It gives up each page in which no block is out, and loses
  // the blocks that touch that page.

  uint32_t held_page_bits() const { return held_pages_; }
  bool is_whole() const { return held_pages_ == low_bits(pages_); }
  bool holds_page(size_t page) const { return (held_pages_ >> page & 1U) != 0; }
  size_t page_of(uintptr_t address) const { return (address - start_) / kPageSize; }

  bool has_empty_page() const {
    for (size_t page = 0; page < pages_; ++page) {
      if (holds_page(page) && are_free(blocks_in(page))) return true;
    }
    return false;
  }

  // False if it has a block out there, or does not hold the page.
  bool give_up_page(size_t page) {
    if (!holds_page(page)) return false;
    const Blocks lost = blocks_in(page);
    if (!are_free(lost)) return false;
    for (size_t word = lost.begin / kWordBits; word * kWordBits < lost.end; ++word) {
      free_bits_[word] &= ~lost.mask_in(word);
    }
    free_count_ = static_cast<uint16_t>(free_count_ - (lost.end - lost.begin));
    usable_count_ = static_cast<uint16_t>(usable_count_ - (lost.end - lost.begin));
    held_pages_ = static_cast<uint16_t>(held_pages_ & ~(1U << page));
    surely_usable_ = 0;
    return true;
  }

  // For a lodger: takes free places that are neighbours in one word. Returns the first, or 0.
  static constexpr size_t kLongestRow = 64;
  uintptr_t take_row(size_t places) {
    SYMALLOC_ASSERT(places <= kLongestRow);
    for (size_t word = 0; places <= free_count_ && word * kWordBits < capacity_; ++word) {
      uint64_t starts = free_bits_[word];
      for (size_t length = 1; length < places && starts != 0; length *= 2) {
        starts &= starts >> std::min(length, places - length);
      }
      if (starts == 0) continue;
      const auto first = static_cast<size_t>(std::countr_zero(starts));
      free_bits_[word] &= ~(low_bits(places) << first);
      free_count_ = static_cast<uint16_t>(free_count_ - places);
      // Not set_due(), as only a look at every page may make it always due with room left.
      if (is_full()) due_count_ = 0;
      return start_ + (word * kWordBits + first) * block_size_;
    }
    return 0;
  }

  Slab* next = nullptr;  // On a Ring.
  Slab* previous = nullptr;
  uint16_t lodgers = 0;
  bool is_draining = false;

 private:
  friend class ShardValidator;
  static constexpr size_t kWordBits = 64;

  size_t sparse_count() const {
    if (block_size_ <= tuning::kLargestDenseSize) return usable_count_ / 2U;
    return std::min<size_t>(index_of(start_ + kPageSize - 1) + 1, usable_count_);
  }

  // Sets the bits of the blocks at the front that lie side by side, upwards or downwards, as a
  // batch does that is freed in order. Returns how many: 0 if one of them is not out.
  size_t put_back_sequence(std::span<void* const> blocks) {
    constexpr size_t kAtOnce = 8;
    const uintptr_t first = address_of(blocks[0]);
    const uintptr_t step = blocks.size() < kAtOnce ? 0 : address_of(blocks[1]) - first;
    const bool is_upwards = step == block_size_;
    if ((!is_upwards && -step != block_size_) || !is_out(first)) return 0;
    const size_t index = index_of(first);
    const size_t most = std::min(blocks.size(), is_upwards ? capacity_ - index : index + 1);
    size_t count = 0;
    uintptr_t expected = first;
    for (uintptr_t differences = 0; count + kAtOnce <= most; count += kAtOnce) {
#pragma GCC unroll 8
      for (size_t i = 0; i < kAtOnce; ++i, expected += step)
        differences |= address_of(blocks[count + i]) ^ expected;
      if (differences != 0) break;
    }
    while (count != most && address_of(blocks[count]) == first + count * step) ++count;
    const Blocks freed =
        is_upwards ? Blocks{index, index + count} : Blocks{index + 1 - count, index + 1};
    for (size_t word = freed.begin / kWordBits; word * kWordBits < freed.end; ++word) {
      if ((free_bits_[word] & freed.mask_in(word)) != 0) return 0;
    }
    for (size_t word = freed.begin / kWordBits; word * kWordBits < freed.end; ++word)
      free_bits_[word] |= freed.mask_in(word);
    return count;
  }

  // Within bounds whatever the damage.
  size_t word_of(size_t block) const { return block / kWordBits % free_bits_.size(); }
  size_t index_of(uintptr_t block) const { return (block - start_) * reciprocal_ >> 32; }

  // For one that starts in a page that it holds. A lost block is free, yet has no bit to say so.
  bool is_lost(size_t block) const {
    return !holds_page(((block + 1) * block_size_ - 1) / kPageSize);
  }

  struct Blocks {
    size_t begin;
    size_t end;

    uint64_t mask_in(size_t word) const {
      const size_t first = word * kWordBits;
      return low_bits(end - first) & ~low_bits(subtract_or_zero(begin, first));
    }
  };

  // Those that touch a page that it holds, and that are not lost with another.
  Blocks blocks_in(size_t page) const {
    size_t begin = index_of(start_ + page * kPageSize);
    size_t end = std::min<size_t>(index_of(start_ + (page + 1) * kPageSize - 1) + 1, capacity_);
    if (!holds_page(begin * block_size_ / kPageSize)) ++begin;
    if (!holds_page((end * block_size_ - 1) / kPageSize)) --end;
    return {begin, std::max(begin, end)};
  }

  bool are_free(Blocks blocks) const {
    for (size_t word = blocks.begin / kWordBits; word * kWordBits < blocks.end; ++word) {
      if ((blocks.mask_in(word) & ~free_bits_[word]) != 0) return false;
    }
    return true;
  }

  uint8_t size_class_;
  uint8_t pages_;
  uint16_t held_pages_;  // A bit for each.
  Region* region_;
  uintptr_t start_;
  uint32_t reciprocal_;
  uint16_t block_size_;
  uint16_t capacity_;
  uint16_t surely_usable_;  // So many from the first on: all of them, or 0 once it is not whole.
  uint16_t usable_count_;   // Less the blocks that are lost.
  uint16_t free_count_;
  uint16_t due_count_ = 0;
  alignas(kCacheLine) std::array<uint64_t, kMaxSlabBlocks / kWordBits> free_bits_;
};
static_assert(alignof(Slab) >= kMaxSlabPages.count() && sizeof(Slab) == 2 * kCacheLine);

}  // namespace symalloc
