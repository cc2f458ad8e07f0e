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
// A null follows the array, so that even an empty stack has a top to compare a freed block with.
//
// Only its thread writes it. The statistics read size() from others.
class alignas(kTagClassStep) BlockStack {
 public:
  bool try_pop(void*& block) {
    return try_pop([this] { return this; }, block);
  }
  bool try_pop_aligned(void*& block, size_t alignment) {
    return !blocks().empty() && is_aligned(address_of(blocks()[0]), alignment) && try_pop(block);
  }
  // False if it is full, or if that block was the last to be pushed.
  bool try_push(void* block) {
    return try_push([this] { return this; }, block);
  }

  // The same for the fast paths, where `stack()` gives the address anew for each access.
  template <typename Locate>
  static SYMALLOC_ALWAYS_INLINE bool try_pop(Locate stack, void*& block) {
    void** top = stack()->top_.get();
    if (top == stack()->end_) [[unlikely]]
      return false;
    SYMALLOC_ASSERT(stack()->begin_ <= top && top < stack()->end_);
    stack()->top_.set(top + 1);
    block = *top;
    return true;
  }

  template <typename Locate>
  static SYMALLOC_ALWAYS_INLINE bool try_push(Locate stack, void* block) {
    void** top = stack()->top_.get();
    if (top == stack()->begin_ || *top == block) [[unlikely]]
      return false;
    SYMALLOC_ASSERT(stack()->begin_ < top && top <= stack()->end_);
    top[-1] = block;
    stack()->top_.set(top - 1);
    return true;
  }

  std::span<void*> array() const { return {begin_, end_}; }
  size_t capacity() const { return array().size(); }
  std::span<void*> blocks() const { return {top_.get(), end_}; }
  bool is_full() const { return top_.get() == begin_; }
  bool has_on_top(const void* block) const { return !blocks().empty() && blocks()[0] == block; }

  // For any thread, and so only about right.
  size_t size() {
    void** end = std::atomic_ref(end_).load(std::memory_order_relaxed);
    const size_t count = (address_of(end) - address_of(top_.get())) / sizeof(void*);
    return count <= kMaxStackBlocks ? count : 0;
  }

  // Replaces the contents with a copy of `blocks`, which may lie in the array.
  void assign(std::span<void* const> blocks) {
    SYMALLOC_ASSERT(blocks.size() <= capacity());
    void** top = end_ - blocks.size();
    if (!blocks.empty() && top != blocks.data()) {
      const Callout callout;
      std::memmove(top, blocks.data(), blocks.size_bytes());
    }
    top_.set(top);
  }

  // Moves the contents to another array, which has room for one more after its end, or is null.
  void move_to(std::span<void*> array) {
    SYMALLOC_ASSERT(array.size() <= kMaxStackBlocks);
    const std::span<void*> contents = blocks();
    begin_ = array.data();
    std::atomic_ref(end_).store(array.data() + array.size(), std::memory_order_relaxed);
    assign(contents);
    if (end_ != nullptr) *end_ = nullptr;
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
  void** end_ = nullptr;
  uint32_t misses_ = 0;
  Event last_event_ = Event::kNone;
};
static_assert(sizeof(BlockStack) == kTagClassStep);

// Of the block that holds a stack's array, and the null.
constexpr SizeClass array_class(size_t capacity) {
  return size_class_of((std::max(capacity, tuning::kLeastStackArray) + 1) * sizeof(void*));
}

}  // namespace symalloc
