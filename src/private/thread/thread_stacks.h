#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>

#include "src/base/assertion.h"
#include "src/base/compiler.h"
#include "src/base/relaxed.h"
#include "src/private/blocks/labels.h"
#include "src/private/blocks/size_classes.h"
#include "src/private/thread/block_stack.h"
#include "src/private/thread/near_tags.h"
#include "src/private/thread/outbox.h"

namespace symalloc {

// All that the fast paths touch. They fail on an all-zero object, so a thread starts out with one
// of those and no call tests whether it is initialised. The debugging modes divert calls the same
// way, and so cost nothing while they are off.
class ThreadStacks {
 public:
  static constexpr size_t kMaxFastSize = 1024;

  // The block has the usual alignment.
  SYMALLOC_ALWAYS_INLINE bool try_allocate(size_t size, void*& block) {
    if (size > kMaxFastSize) [[unlikely]]
      return try_allocate_without_table(size, block);
    return try_allocate_by_table(size, block);
  }

  // The same, but a block of the first class will do if it is large enough.
  SYMALLOC_ALWAYS_INLINE bool try_allocate_packed(size_t size, void*& block) {
    constexpr size_t kLeast = block_size(1) + 1;
    if (size - kLeast > kMaxFastSize - kLeast) [[unlikely]]
      return try_allocate_without_table(size, block);
    return try_allocate_by_table(size, block);
  }

  // For when the profiler has turned those two off. Serves what falls short of its next
  // sample.
  SYMALLOC_ALWAYS_INLINE bool try_allocate_unsampled(size_t size, void*& block) {
    if (size >= bytes_to_sample_ || size > kMaxFastSize ||
        !stack_at(kStackWords[size] * kWord)->try_pop(block)) {
      return false;
    }
    bytes_to_sample_ -= size;
    return true;
  }
  size_t& bytes_to_sample() { return bytes_to_sample_; }

  SYMALLOC_ALWAYS_INLINE bool try_free(void* block, uint32_t tag) {
    size_t offset = tag ^ own_tag_;
    opaque(offset);
    // Reusing another shard's block here would put two threads' blocks on one cache line.
    if (offset >= kTagsPerShard) [[unlikely]]
      return try_send(block, static_cast<uint32_t>(offset));
    SYMALLOC_ASSERT(offset % sizeof(BlockStack) == 0 && offset < sizeof(stacks_));
    return stack_at(offset)->try_push(block);
  }

  BlockStack& stack(SizeClass size_class) {
    SYMALLOC_ASSERT(size_class < kSizeClassCount);
    return stacks_[size_class];
  }

  // For any thread.
  void enable_fast_allocate(bool enabled) {
    for (size_t size = 0; size <= kMaxFastSize; ++size) {
      stack_words_[size].set(enabled ? kStackWords[size] : 0);
    }
  }

  const NearTags& near_tags() const { return near_tags_; }
  const Outbox& outbox() const { return outbox_; }

 protected:
  NearTags& own_near_tags() { return near_tags_; }
  Outbox& own_outbox() { return outbox_; }
  void enable_fast_free(ShardId own) {
    own_tag_ = make_tag(own, 0);
    outbox_.open();
  }

 private:
  // From a size to the offset of its stack, in words: a scale that an address can apply for free.
  static constexpr size_t kWord = 8;
  static constexpr auto kStackWords = [] {
    static_assert(make_tag(0, size_class_of(kMaxFastSize)) / kWord <= UINT8_MAX);
    std::array<uint8_t, kMaxFastSize + 1> words{};
    for (size_t size = 0; size <= kMaxFastSize; ++size) {
      words[size] =
          static_cast<uint8_t>(make_tag(0, size_class_of(std::max(size, kUsualAlignment))) / kWord);
    }
    return words;
  }();

  SYMALLOC_ALWAYS_INLINE bool try_allocate_by_table(size_t size, void*& block) {
    return stack_at(stack_words_[size].get() * kWord)->try_pop(block);
  }

  SYMALLOC_ALWAYS_INLINE bool try_allocate_without_table(size_t size, void*& block) {
    const bool is_enabled = stack_words_[0].get() != 0;
    return size <= kMaxMediumSize && is_enabled && stacks_[size_class_of(size)].try_pop(block);
  }

  SYMALLOC_ALWAYS_INLINE bool try_send(void* block, uint32_t offset) {
    // Volatile makes the compiler work the tag out again here, rather than keep a copy on the fast
    // path.
    const uint32_t tag = offset ^ *static_cast<volatile uint32_t*>(&own_tag_);
    return (tag & (kHostTag | kUserHeapTag)) == 0 && class_of_tag(tag) != 0 &&
           outbox_.try_add(block, tag, block_size(class_of_tag(tag)));
  }

  SYMALLOC_ALWAYS_INLINE BlockStack* stack_at(size_t offset) {
    return reinterpret_cast<BlockStack*>(reinterpret_cast<char*>(stacks_.data()) + offset);
  }

  std::array<BlockStack, kSizeClassCount> stacks_{};
  NearTags near_tags_;  // Of the region that the last refill came from.
  size_t bytes_to_sample_ = 0;
  uint32_t own_tag_ = 0;
  // A copy for each thread, which saves the instruction that would load a table's address.
  std::array<Relaxed<uint8_t>, kMaxFastSize + 1> stack_words_{};
  Outbox outbox_;
};

}  // namespace symalloc
