#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "src/base/compiler.h"
#include "src/base/relaxed.h"
#include "src/cache/block_stack.h"
#include "src/cache/page_labels.h"
#include "src/cache/size_classes.h"

namespace symalloc {

// All that the fast paths touch. They fail on an all-zero object, so a thread starts out with one
// of those and no call tests whether it is initialised. The debugging modes divert calls the same
// way, and so cost nothing while they are off.
class ThreadStacks {
 public:
  static constexpr size_t kMaxFastSize = 1024;

  SYMALLOC_ALWAYS_INLINE bool try_allocate(size_t size, void*& block) {
    if (size > kMaxFastSize) [[unlikely]]
      return false;
    return at_offset(stack_offsets_[(size + 7) / 8].get()).try_pop(block);
  }

  SYMALLOC_ALWAYS_INLINE bool try_free(void* block, uint32_t tag) {
    const uint32_t offset = tag ^ own_tag_;
    if (offset >= kTagsPerHeap) [[unlikely]]
      return false;
    return at_offset(offset).try_push(block);
  }

  BlockStack& stack(SizeClass size_class) { return stacks_[size_class]; }

  // For any thread.
  void enable_fast_allocate(bool enabled) {
    for (size_t slot = 0; slot < stack_offsets_.size(); ++slot) {
      stack_offsets_[slot].set(enabled ? kStackOffsets[slot] : 0);
    }
  }

  void enable_fast_free(HeapId own_heap) { own_tag_ = make_tag(own_heap, 0); }

 private:
  // From a size in eighths to the byte offset of its stack.
  static constexpr auto kStackOffsets = [] {
    std::array<uint16_t, kMaxFastSize / 8 + 1> offsets{};
    for (size_t slot = 0; slot < offsets.size(); ++slot) {
      offsets[slot] = static_cast<uint16_t>(make_tag(0, size_class_of(slot * 8)));
    }
    return offsets;
  }();

  SYMALLOC_ALWAYS_INLINE BlockStack& at_offset(size_t offset) {
    return *reinterpret_cast<BlockStack*>(reinterpret_cast<char*>(stacks_.data()) + offset);
  }

  std::array<BlockStack, kSizeClassCount> stacks_{};
  uint32_t own_tag_ = 0;
  // A copy for each thread, which saves the instruction that would load a table's address.
  std::array<Relaxed<uint16_t>, kStackOffsets.size()> stack_offsets_{};
};

}  // namespace symalloc
