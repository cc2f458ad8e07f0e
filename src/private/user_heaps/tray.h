#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>

#include "src/base/assertion.h"
#include "src/base/compiler.h"
#include "src/base/relaxed.h"
#include "src/private/blocks/size_classes.h"
#include "src/private/blocks/slab.h"
#include "src/private/tuning.h"

namespace symalloc::user_heaps {

// The small blocks of one heap that one thread has at hand, and uses without a lock: a word of a
// slab for each class, and some that it has freed. A thread's stacks would do the same, but are too
// large to make for every request.
//
// Only its thread writes it. The statistics read bytes() from others.
class Tray {
 public:
  Tray() { freed_[0] = nullptr; }  // The other slots need no value yet.

  // A class as the fast path wants it: where its word lies, and its size.
  struct Class {
    uint16_t offset;
    uint16_t size;

    static constexpr Class of(SizeClass size_class) {
      return {static_cast<uint16_t>(size_class * sizeof(BlockWord)),
              static_cast<uint16_t>(block_size(size_class))};
    }
    SizeClass index() const { return offset / sizeof(BlockWord); }
  };

  SYMALLOC_ALWAYS_INLINE bool try_take(const Class& wanted, void*& block) {
    return try_take_from_word(wanted, block) || try_take_freed(wanted.index(), wanted.size, block);
  }

  SYMALLOC_ALWAYS_INLINE bool try_take_from_word(const Class& wanted, void*& block) {
    Word& word = *reinterpret_cast<Word*>(reinterpret_cast<char*>(words_.data()) + wanted.offset);
    const uint32_t size = wanted.size;
    const uint64_t bits = word.bits.get();
    if (bits == 0) [[unlikely]]
      return false;
    word.bits.set(bits & (bits - 1));
    const uintptr_t address = word.first + static_cast<unsigned>(std::countr_zero(bits)) * size;
    // Most likely the next of its class. With many classes the processor does not see that.
    __builtin_prefetch(pointer_to(address + size), 1);
    block = pointer_to(address);
    return true;
  }

  SYMALLOC_ALWAYS_INLINE bool try_take_freed(size_t size_class, size_t size, void*& block) {
    const uint8_t slot = newest_[size_class];
    if (slot == 0) [[unlikely]]
      return false;
    block = freed_[slot];
    freed_[slot] = nullptr;
    newest_[size_class] = older_[slot];
    older_[slot] = vacant_;
    vacant_ = slot;
    freed_bytes_.decrease(static_cast<uint32_t>(size));
    return true;
  }

  bool has_word(SizeClass size_class) const { return words_[size_class].bits.get() != 0; }
  void set_word(SizeClass size_class, BlockWord word) {
    SYMALLOC_ASSERT(!has_word(size_class));
    words_[size_class].first = word.first;
    words_[size_class].bits.set(word.bits);
  }

  // False if it is full, or has that block as the newest. One that is listed under class 0 is never
  // taken again.
  SYMALLOC_ALWAYS_INLINE bool try_add_freed(size_t listed, size_t size, void* block) {
    const size_t bytes = freed_bytes_.get() + size;
    const uint8_t newest = newest_[listed];
    if (bytes > tuning::kFreedBytesInTray || freed_[newest] == block) [[unlikely]]
      return false;
    uint8_t slot = vacant_;
    if (slot != 0) {
      vacant_ = older_[slot];
    } else if (slots_used_ < tuning::kFreedBlocksInTray) {
      slot = ++slots_used_;
    } else {
      return false;
    }
    freed_[slot] = block;
    older_[slot] = newest;
    newest_[listed] = slot;
    freed_bytes_.set(static_cast<uint32_t>(bytes));
    return true;
  }

  // These two pass blocks to put_back(span), and forget them.
  template <typename PutBack>
  void empty_freed(PutBack put_back) {
    size_t count = 0;
    for (size_t slot = 1; slot <= slots_used_; ++slot) {
      freed_[count] = freed_[slot];
      count += freed_[slot] != nullptr ? 1 : 0;
    }
    put_back(std::span(freed_).first(count));
    forget_freed();
  }
  template <typename PutBack>
  void empty(PutBack put_back) {
    empty_freed(put_back);
    for (SizeClass size_class = 1; size_class < kFirstMediumClass; ++size_class) {
      size_t count = 0;
      while (try_take_from_word(Class::of(size_class), freed_[count])) ++count;
      put_back(std::span(freed_).first(count));
    }
    forget_freed();
  }

  void forget_all() {
    forget_freed();
    for (Word& word : words_) word.bits.set(0);
  }

  size_t bytes() const {
    size_t bytes = freed_bytes_.get();
    for (SizeClass size_class = 1; size_class < kFirstMediumClass; ++size_class) {
      const auto blocks = static_cast<size_t>(std::popcount(words_[size_class].bits.get()));
      bytes += blocks * block_size(size_class);
    }
    return bytes;
  }

 private:
  struct Word {
    Relaxed<uint64_t> bits;
    uintptr_t first = 0;
  };
  static_assert(sizeof(Word) == sizeof(BlockWord));
  static_assert(tuning::kFreedBlocksInTray > 64 && tuning::kFreedBlocksInTray <= UINT8_MAX);

  void forget_freed() {
    newest_ = {};
    freed_[0] = nullptr;
    slots_used_ = vacant_ = 0;
    freed_bytes_.set(0);
  }

  std::array<Word, kFirstMediumClass> words_{};
  // Each class's freed blocks are a list of slots, so that no block holds a link. Slot 0 is "none".
  Relaxed<uint32_t> freed_bytes_;
  uint8_t slots_used_ = 0;
  uint8_t vacant_ = 0;
  std::array<uint8_t, kFirstMediumClass> newest_{};
  std::array<uint8_t, tuning::kFreedBlocksInTray + 1> older_;
  std::array<void*, tuning::kFreedBlocksInTray + 1> freed_;  // Null in a vacant slot.
};

}  // namespace symalloc::user_heaps
