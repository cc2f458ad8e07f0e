#pragma once

#include <array>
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
#include "src/private/pages/page_map.h"
#include "src/private/thread/near_tags.h"
#include "src/private/tuning.h"

namespace symalloc {

// Blocks that one thread has freed and will send home together. All zero, it takes none.
class Outbox {
 public:
  static constexpr size_t kCapacity = 126;  // With its header, a parcel of 1 KiB.
  using Batch = std::array<void*, kCapacity>;

  void open() { limit_ = kCapacity - 1; }

  // False if it is full, or if that block was the last to be added.
  SYMALLOC_ALWAYS_INLINE bool try_add(void* block, uint32_t tag, size_t size) {
    if (count_ >= limit_ || bytes() + size > tuning::kMostOutboxBytes || block == newest_)
      return false;
    add(block, tag, size);
    return true;
  }

  // There is always room for one more, after which the caller empties it.
  SYMALLOC_ALWAYS_INLINE void add(void* block, uint32_t tag, size_t size) {
    SYMALLOC_ASSERT(count_ < kCapacity);
    SYMALLOC_ASSERT(shard_of_tag(tag) != 0 && class_of_tag(tag) != 0);
    blocks_[count_++] = newest_ = block;
    ones_in_tags_ |= tag;
    zeroes_in_tags_ |= ~tag;
    bytes_.increase(static_cast<uint32_t>(size));
  }

  bool is_empty() const { return count_ == 0; }
  const void* newest() const { return newest_; }
  // For any thread.
  SYMALLOC_ALWAYS_INLINE size_t bytes() const { return bytes_.get(); }

  // Calls send(shard, blocks, about how many bytes) once for each shard, keeping the blocks' order.
  template <typename Send>
  void empty(const PageMap& map, Send send, NearTags near) {
    size_t left = std::exchange(count_, 0);
    if (left == 0) return;
    const size_t mean_size = bytes() / left;
    bytes_.set(0);
    newest_ = nullptr;
    const ShardId ones = shard_of_tag(std::exchange(ones_in_tags_, 0));
    if ((ones & shard_of_tag(std::exchange(zeroes_in_tags_, 0))) == 0) {
      return send(ones, std::span(blocks_).first(left), left * mean_size);
    }
    std::array<ShardId, kCapacity> homes;  // NOLINT(*-member-init)
    for (size_t i = 0; i < left; ++i) {
      const uintptr_t block = address_of(blocks_[i]);
      homes[i] = shard_of_tag(near.covers(block) ? near.tag_of(block) : map.tag_of(block));
    }
    while (left != 0) {
      Batch batch;  // NOLINT(*-member-init)
      const ShardId home = homes[0];
      if (home == 0 || home >= kMaxShards) die_of_bad_free(map, blocks_[0]);
      size_t sent = 0;
      size_t others = 0;
      // Without a branch, which would be unpredictable.
      for (size_t i = 0; i < left; ++i) {
        const size_t is_home = homes[i] == home ? 1 : 0;
        batch[sent] = blocks_[others] = blocks_[i];
        homes[others] = homes[i];
        sent += is_home;
        others += 1 - is_home;
      }
      left = others;
      send(home, std::span(batch).first(sent), sent * mean_size);
    }
    SYMALLOC_ASSERT(is_empty());
  }

 private:
  uint16_t count_ = 0;
  uint16_t limit_ = 0;
  Relaxed<uint32_t> bytes_;
  // A bit that is in both tells that the tags differ there.
  uint32_t ones_in_tags_ = 0;
  uint32_t zeroes_in_tags_ = 0;
  void* newest_ = nullptr;
  Batch blocks_{};
};

}  // namespace symalloc
