#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "src/base/relaxed.h"
#include "src/private/thread/shared_shard.h"
#include "src/private/thread/thread_stacks.h"

namespace symalloc {

// What one thread keeps to itself: a stack of free blocks for each class, filled from its shard,
// and an outbox of the freed blocks that do not belong on those.
//
// Nobody else can empty the stacks. So each starts near zero and doubles only when its misses have
// paid for that, and all of them together stay within the thread's lease.
class ThreadCache : public ThreadStacks {
 public:
  explicit ThreadCache(SharedShard& shard) : home_(shard) {}

  SharedShard& shard() { return home_; }

  struct Refill {
    void* block = nullptr;
    bool shard_is_busy = false;  // If not, a null block means that there is no memory.
  };
  // For when the stack has no block, or none with an alignment that its class lacks.
  Refill refill(SizeClass size_class, size_t alignment = 1);

  // Frees any block that has a tag.
  void free(void* block, uint32_t tag);

  // Among many threads, a large block comes from the arena and goes back there, so that they need
  // not meet at the pool. Runs `work` with the shard claimed, if that holds for so many bytes.
  template <typename Work>
  bool with_arena_for(size_t bytes, Work work) {
    if (!suits_arena(bytes) || !claim_shard()) return false;
    work(home_);
    unclaim_shard();
    return true;
  }

  void enable_fast_free() { ThreadStacks::enable_fast_free(home_.id()); }

  void send_outbox();
  // Gives back every block. Returns whether there was any.
  bool flush();

  // For any thread.
  void request_flush() { flush_requested_.set(true); }
  // What its blocks have beyond their size. A free counts in the freeing thread's cache, so only
  // the sum over all has a meaning.
  size_t borrowed_bytes() const { return borrowed_bytes_.get(); }
  // The stacks' arrays, which are blocks of the shard.
  size_t array_blocks(SizeClass size_class) const {
    return size_class < array_blocks_.size() ? array_blocks_[size_class].get() : 0;
  }

 private:
  bool suits_arena(size_t bytes) const;
  bool claim_shard();
  void unclaim_shard();
  void* borrow(SizeClass medium_class);
  void retag(void* medium_block, uint32_t tag);
  void overflow(SizeClass size_class, void* block);
  void empty_heavy_stacks();
  void shorten_stack(SizeClass size_class, size_t most);
  size_t lease() const;
  void note_capacity(SizeClass size_class, size_t capacity);
  bool grow_stack(SizeClass size_class, bool must_be_earned);
  void halve_stacks();
  bool resize_stack(SizeClass size_class, size_t capacity);
  bool drop_stack(SizeClass size_class, bool is_claimed);
  bool drop_stacks(bool is_claimed);
  void* allocate_parcel(size_t blocks);

  SharedShard& home_;
  size_t leased_bytes_ = 0;  // What the stacks can hold beyond their first capacity.
  Relaxed<size_t> borrowed_bytes_;
  uint16_t refusals_ = 0;
  uint8_t sparse_growths_ = 0;  // Paid for by refills of medium blocks, of any class.
  Relaxed<bool> flush_requested_;
  std::array<Relaxed<uint8_t>, array_class(kMaxStackBlocks) + 1> array_blocks_{};
};

}  // namespace symalloc
