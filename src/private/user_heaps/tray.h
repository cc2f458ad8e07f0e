#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>

#include "src/base/assertion.h"
#include "src/base/compiler.h"
#include "src/base/relaxed.h"
#include "src/private/blocks/labels.h"
#include "src/private/blocks/misuse.h"
#include "src/private/blocks/size_classes.h"
#include "src/private/blocks/slab.h"

namespace symalloc::user_heaps {

// The small blocks of one heap that one thread has at hand, and uses without a lock. For each class
// it has a word of a slab, or all of a new one, and a list through the blocks that it has freed. A
// thread's stacks would do the same without links, but are too large to make for every request.
//
// A thread that frees more than the lists hold is not about to reuse them. Until its next word, its
// blocks leave in batches, untouched. So do those of slabs that drain.
//
// Only its thread writes it. The statistics read bytes() from others.
class Tray {
  struct Row {
    uintptr_t freed = 0;
    Relaxed<uint64_t> bits;  // These three are a BlockWord.
    uintptr_t first = 0;
    Relaxed<size_t> following;

    BlockWord word() const { return {bits.get(), first, following.get()}; }
    void set(BlockWord word) {
      bits.set(word.bits);
      first = word.first;
      following.set(word.following);
    }
  };

 public:
  Tray() { leaving_[0] = nullptr; }  // The rest of it needs no value yet.

  // A class as the fast path wants it: where its row lies, and its size.
  struct Class {
    uint16_t offset;
    uint16_t size;

    static constexpr Class of(SizeClass size_class) {
      return {static_cast<uint16_t>(size_class * sizeof(Row)),
              static_cast<uint16_t>(block_size(size_class))};
    }
    SizeClass index() const { return offset / sizeof(Row); }
  };

  // False if it has none, or if the next one was written while it was free.
  SYMALLOC_ALWAYS_INLINE bool try_take(const Class& wanted, void*& block) {
    Row& row = *reinterpret_cast<Row*>(reinterpret_cast<char*>(rows_.data()) + wanted.offset);
    const uint32_t size = wanted.size;
    if (row.freed == 0) return try_take_from_word(row, size, block);
    const uintptr_t next = link_in(row.freed) ^ link_mask_;
    if (next >= kImpossibleSize) [[unlikely]]
      return false;
    block = pointer_to(row.freed);
    link_in(std::exchange(row.freed, next)) = 0;
    listed_bytes_.decrease(size);
    return true;
  }

  // For when try_take() has failed.
  void check(SizeClass size_class) const {
    if (rows_[size_class].freed != 0) next_after(rows_[size_class].freed);
  }
  // For after that. False if no block follows its word.
  bool try_take_following(SizeClass size_class, void*& block) {
    Row& row = rows_[size_class];
    if (row.following.get() == 0) return false;
    const uint32_t size = Class::of(size_class).size;
    if (row.bits.get() == 0) row.set(row.word().next(size));
    return try_take_from_word(row, size, block);
  }
  bool has_word(SizeClass size_class) const {
    return rows_[size_class].bits.get() != 0 || rows_[size_class].following.get() != 0;
  }
  void set_word(SizeClass size_class, BlockWord word) {
    SYMALLOC_ASSERT(!has_word(size_class));
    rows_[size_class].set(word);
  }

  // How many bytes it may list, and keep for a batch. At first, none.
  void set_room(size_t listed_bytes, size_t leaving_bytes);
  bool has_room() const { return room_ != 0; }
  bool has_leaving() const { return leaving_count_ != 0; }

  // `offset` is the block's tag, xor its heap's. False if that is not a small block of the heap's,
  // if it is full, or if the block looks as if it were here already.
  SYMALLOC_ALWAYS_INLINE bool try_add(uint32_t offset, void* block) {
    const SizeClass size_class = (offset & ~kDrainingTag) / kTagClassStep;
    if (!is_small(size_class)) [[unlikely]]
      return false;
    const size_t size = block_size(size_class);
    return is_for_list(offset) ? try_list(rows_[size_class], size, address_of(block))
                               : try_add_leaving(size, block);
  }
  bool is_for_list(uint32_t offset) const { return offset < kDrainingTag && has_room(); }

  // These three pass blocks to put_back(span), and forget them.
  template <typename PutBack>
  void empty_leaving(PutBack put_back) {
    put_back(std::span(leaving_).subspan(1, std::exchange(leaving_count_, 0)));
    leaving_bytes_.set(0);
  }
  template <typename PutBack>
  void empty_lists(PutBack put_back) {
    if (listed_bytes_.get() == 0) return;
    Batch batch;  // NOLINT(*-member-init)
    size_t count = 0;
    for (Row& row : rows_) {
      while (row.freed != 0) {
        batch[count++] = pointer_to(row.freed);
        link_in(std::exchange(row.freed, next_after(row.freed))) = 0;
        if (count == batch.size()) put_back(std::span(batch).first(std::exchange(count, 0)));
      }
    }
    put_back(std::span(batch).first(count));
    listed_bytes_.set(0);
  }
  template <typename PutBack>
  void empty(PutBack put_back) {
    empty_leaving(put_back);
    empty_lists(put_back);
    for (SizeClass size_class = 1; size_class < kFirstMediumClass; ++size_class) {
      const BlockWord word = rows_[size_class].word();
      rows_[size_class].set({});
      empty_word(word, block_size(size_class), put_back);
    }
  }
  // The same for a word that no tray has.
  template <typename PutBack>
  static void empty_word(BlockWord word, size_t size, PutBack put_back) {
    for (; word.bits != 0 || word.following != 0; word = word.next(size)) {
      Batch batch;  // NOLINT(*-member-init)
      size_t count = 0;
      for (uint64_t bits = word.bits; bits != 0; bits &= bits - 1) {
        const auto place = static_cast<size_t>(std::countr_zero(bits));
        batch[count++] = pointer_to(word.first + place * size);
      }
      put_back(std::span(batch).first(count));
    }
  }

  void forget_all() {
    for (Row& row : rows_) {
      row.freed = 0;
      row.set({});
    }
    listed_bytes_.set(0);
    leaving_bytes_.set(0);
    room_ = leaving_room_ = leaving_count_ = 0;
    link_mask_ = 0;
  }

  size_t bytes() const {
    size_t bytes = listed_bytes_.get() + leaving_bytes_.get();
    for (SizeClass size_class = 1; size_class < kFirstMediumClass; ++size_class) {
      const Row& row = rows_[size_class];
      const auto blocks = static_cast<size_t>(std::popcount(row.bits.get())) + row.following.get();
      bytes += blocks * block_size(size_class);
    }
    return bytes;
  }

 private:
  using Batch = std::array<void*, 64>;

  static uintptr_t& link_in(uintptr_t block) { return *pointer_to<uintptr_t>(block); }
  uintptr_t next_after(uintptr_t block) const {
    const uintptr_t next = link_in(block) ^ link_mask_;
    if (next >= kImpossibleSize) die_of(Misuse::kDamagedDescriptor, block);
    return next;
  }

  SYMALLOC_ALWAYS_INLINE bool try_list(Row& row, size_t size, uintptr_t block) {
    const size_t bytes = listed_bytes_.get() + size;
    if (bytes > room_ || (link_in(block) ^ link_mask_) < kImpossibleSize) [[unlikely]]
      return false;
    link_in(block) = std::exchange(row.freed, block) ^ link_mask_;
    listed_bytes_.set(static_cast<uint32_t>(bytes));
    return true;
  }

  SYMALLOC_ALWAYS_INLINE bool try_add_leaving(size_t size, void* block) {
    const size_t bytes = leaving_bytes_.get() + size;
    if (bytes > leaving_room_ || leaving_count_ + 1 == leaving_.size() ||
        leaving_[leaving_count_] == block) [[unlikely]]
      return false;
    leaving_[++leaving_count_] = block;
    leaving_bytes_.set(static_cast<uint32_t>(bytes));
    return true;
  }

  static SYMALLOC_ALWAYS_INLINE bool try_take_from_word(Row& row, uint32_t size, void*& block) {
    const uint64_t bits = row.bits.get();
    if (bits == 0) [[unlikely]]
      return false;
    row.bits.set(bits & (bits - 1));
    const uintptr_t address = row.first + static_cast<unsigned>(std::countr_zero(bits)) * size;
    // Most likely the next of its class. With many classes the processor does not see that.
    __builtin_prefetch(pointer_to(address + size), 1);
    block = pointer_to(address);
    return true;
  }

  Relaxed<uint32_t> listed_bytes_;
  uint32_t room_ = 0;
  // Hardly a pointer, a number or a text has its upper bits. So a second free shows, and so do most
  // writes after one.
  uintptr_t link_mask_ = 0;
  std::array<Row, kFirstMediumClass> rows_{};
  Relaxed<uint32_t> leaving_bytes_;
  uint32_t leaving_room_ = 0;
  uint32_t leaving_count_ = 0;
  Batch leaving_;  // After a null, so that there is always a newest one to compare with.
};

}  // namespace symalloc::user_heaps
