#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "src/base/assertion.h"
#include "src/base/compiler.h"
#include "src/base/relaxed.h"
#include "src/private/blocks/page_labels.h"
#include "src/private/blocks/size_classes.h"

namespace symalloc {

// Blocks that one thread has freed and will send home together. All zero, it takes none.
class Outbox {
 public:
  static constexpr size_t kCapacity = 126;  // With its header, a parcel of 1 KiB.
  using Batch = std::array<void*, kCapacity>;

  // From now on try_add() fails at so many blocks.
  void set_limit(size_t blocks) {
    SYMALLOC_ASSERT(blocks < kCapacity);
    limit_ = static_cast<uint32_t>(blocks);
  }

  SYMALLOC_ALWAYS_INLINE bool try_add(void* block, uint32_t tag) {
    if (count_ >= limit_ || bytes() + block_size(class_of_tag(tag)) > kMostBytes) return false;
    add(block, tag);
    return true;
  }

  // There is always room for one more, after which the caller empties it.
  SYMALLOC_ALWAYS_INLINE void add(void* block, uint32_t tag) {
    SYMALLOC_ASSERT(count_ < kCapacity);
    SYMALLOC_ASSERT(heap_of_tag(tag) != 0 && class_of_tag(tag) != 0);
    const size_t slot = count_++;
    blocks_[slot] = block;
    tags_[slot] = tag;
    bytes_.increase(kSizeClasses[class_of_tag(tag)].size);
  }

  bool is_empty() const { return count_ == 0; }
  // For any thread.
  size_t bytes() const { return bytes_.get(); }

  // Calls send(heap, blocks, about how many bytes) once for each heap, keeping the blocks' order.
  template <typename Send>
  void empty(Send send) {
    size_t left = count_;
    if (left == 0) return;
    const size_t mean_size = bytes() / left;
    count_ = 0;
    bytes_.set(0);
    while (!is_for_one_heap(left)) {
      Batch batch;  // NOLINT(*-member-init)
      const HeapId home = heap_of_tag(tags_[0]);
      size_t sent = 0;
      size_t others = 0;
      // Without a branch, which would be unpredictable.
      for (size_t i = 0; i < left; ++i) {
        const size_t is_home = heap_of_tag(tags_[i]) == home ? 1 : 0;
        batch[sent] = blocks_[others] = blocks_[i];
        tags_[others] = tags_[i];
        sent += is_home;
        others += 1 - is_home;
      }
      left = others;
      send(home, std::span(batch).first(sent), sent * mean_size);
    }
    send(heap_of_tag(tags_[0]), std::span(blocks_).first(left), left * mean_size);
    SYMALLOC_ASSERT(is_empty());
  }

 private:
  static constexpr size_t kMostBytes = 256 * kKiB;

  bool is_for_one_heap(size_t count) const {
    uint32_t differences = 0;
#pragma GCC unroll 4
    for (size_t i = 0; i < count; ++i) differences |= tags_[i] ^ tags_[0];
    return heap_of_tag(differences) == 0;
  }

  uint32_t count_ = 0;
  uint32_t limit_ = 0;
  Relaxed<uint32_t> bytes_;
  std::array<uint32_t, kCapacity> tags_{};
  Batch blocks_{};
};

}  // namespace symalloc
