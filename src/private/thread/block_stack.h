#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <utility>

#include "src/base/assertion.h"
#include "src/base/callout.h"
#include "src/base/compiler.h"
#include "src/base/relaxed.h"
#include "src/private/blocks/labels.h"
#include "src/private/tuning.h"

namespace symalloc {

// One thread's free blocks of one class, as an array that fills from its end downwards. All zero,
// it is both empty and full, which sends either fast path to its slow one.
//
// It keeps a copy of its top block, so that a malloc right after a free waits for one load, not
// two. A null follows the array, and so is the top of an empty stack.
//
// Only its thread writes it. The statistics read size() from others.
class alignas(kTagClassStep) BlockStack {
 public:
  SYMALLOC_ALWAYS_INLINE bool try_pop(void*& block) {
    void* const newest = newest_;
    if (newest == nullptr) [[unlikely]]
      return false;
    void** top = top_.get();
    SYMALLOC_ASSERT(!blocks().empty() && *top == newest);
    newest_ = top[1];
    top_.set(top + 1);
    block = newest;
    return true;
  }
  bool try_pop_aligned(void*& block, size_t alignment) {
    return is_aligned(address_of(newest_), alignment) && try_pop(block);
  }

  // False if it is full, or if that block was the last to be pushed.
  SYMALLOC_ALWAYS_INLINE bool try_push(void* block) {
    void** top = top_.get();
    if (top == begin_ || newest_ == block) [[unlikely]]
      return false;
    SYMALLOC_ASSERT(blocks().size() < capacity());
    newest_ = top[-1] = block;
    top_.set(top - 1);
    return true;
  }

  std::span<void*> array() const { return {begin_, capacity_.get()}; }
  size_t capacity() const { return capacity_.get(); }
  std::span<void*> blocks() const { return {top_.get(), begin_ + capacity_.get()}; }
  bool is_full() const { return top_.get() == begin_; }
  bool has_on_top(const void* block) const { return newest_ == block; }

  // For any thread, and so only about right.
  size_t size() {
    void** begin = __atomic_load_n(&begin_, __ATOMIC_RELAXED);
    const size_t count = capacity() - (address_of(top_.get()) - address_of(begin)) / sizeof(void*);
    return count <= kMaxStackBlocks ? count : 0;
  }

  // Replaces the contents with a copy of `blocks`, which may lie in the array.
  void assign(std::span<void* const> blocks) {
    SYMALLOC_ASSERT(blocks.size() <= capacity());
    void** top = begin_ + capacity() - blocks.size();
    if (!blocks.empty() && top != blocks.data()) {
      const Callout callout;
      std::memmove(top, blocks.data(), blocks.size_bytes());
    }
    top_.set(top);
    newest_ = blocks.empty() ? nullptr : *top;
  }

  // Moves the contents to another array, which has room for one more after its end, or is null.
  void move_to(std::span<void*> array) {
    SYMALLOC_ASSERT(array.size() <= kMaxStackBlocks);
    const std::span<void*> contents = blocks();
    __atomic_store_n(&begin_, array.data(), __ATOMIC_RELAXED);
    capacity_.set(static_cast<uint16_t>(array.size()));
    assign(contents);
    if (begin_ != nullptr) begin_[capacity()] = nullptr;
    misses_ = 0;
  }

  // What last sent it to a slow path.
  enum class Event : uint8_t { kNone, kRanEmpty, kRanFull };
  Event note(Event event) {
    if (misses_ != UINT32_MAX) ++misses_;
    return std::exchange(last_event_, event);
  }
  // Since it last had another array.
  size_t misses() const { return misses_; }

 private:
  Relaxed<void**> top_;
  void** begin_ = nullptr;
  void* newest_ = nullptr;
  uint32_t misses_ = 0;
  Relaxed<uint16_t> capacity_;
  Event last_event_ = Event::kNone;
};
static_assert(sizeof(BlockStack) == kTagClassStep);

// Of the block that holds a stack's array, and the null.
constexpr SizeClass array_class(size_t capacity) {
  return size_class_of((std::max(capacity, tuning::kLeastStackArray) + 1) * sizeof(void*));
}

}  // namespace symalloc
