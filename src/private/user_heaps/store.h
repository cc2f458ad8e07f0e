#pragma once

#include <symalloc/usage.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>

#include "src/private/blocks/shard.h"
#include "src/private/user_heaps/account.h"
#include "src/private/user_heaps/locks.h"
#include "src/private/user_heaps/pool_pages.h"
#include "src/private/user_heaps/supplied_pages.h"

namespace symalloc::user_heaps {

// The part of a user heap that threads share, under a lock: a shard like any thread's, and large
// blocks. It keeps the heap's account up to date, and within its limit.
class Store {
 public:
  // Without `supplied` its pages are the pool's.
  Store(ShardId id, Account& account, SuppliedPages* supplied);
  ShardId id() const { return shard_.id(); }
  Lock& lock() { return lock_; }

  // Holds the lock. At its end, memory that is not needed goes back.
  class Guard {
   public:
    explicit Guard(Store& store, bool holds_call_lock = false);
    Guard(const Guard&) = delete;
    Guard& operator=(const Guard&) = delete;
    ~Guard();

   private:
    Store& store_;
    const bool holds_call_lock_;
    const size_t descriptor_bytes_;
  };

  // These take the lock themselves. Failure is null, or no bit.

  // Without a cap, the owner gets all of a new slab. A slab for each thread would add up.
  BlockWord take_word(SizeClass size_class, bool is_for_owner);
  void* take(SizeClass size_class, size_t alignment);
  void* take_large(size_t size, size_t alignment, bool thorough);
  // Takes over a large block of the process's, or frees it.
  void* adopt_large(void* block, size_t size);
  // For a size that stays large. On failure the block is as it was.
  void* resize_large(void* block, size_t size, size_t alignment);
  void free_large(void* block);
  size_t size_of_large(const void* block);  // 0 unless it is one of this store's.

  // The region of a live block. For any other address it may be null. It seldom takes the lock.
  Region* region_of(uintptr_t address);

  // No other thread can use what is in a tray, so under a cap there are few, with little room.
  size_t most_trays() const { return cap() / tuning::kCapPerTray; }
  size_t tray_room() const {
    const size_t earned = tuning::kLeastTrayRoom + shard_.used_bytes() / tuning::kShardPerTrayRoom;
    return most_trays() == 0
               ? 0
               : std::min({earned, tuning::kMostTrayRoom, cap() / tuning::kCapPerTrayRoom});
  }

  // These are for whoever has a guard.

  void put_back(std::span<void* const> blocks);
  bool trim();  // Whether any memory went.
  bool add_first_page() {
    return supplied_ != nullptr && supplied_->add_first_page(shard_.arena());
  }
  // Lets UserHeap::supplied_with() find an address in one of its blocks.
  void index(const void* address);
  void reset();
  // For what the heap holds outside this store. False if that would pass the limit.
  bool add_outside(size_t live_bytes, size_t metadata_bytes);
  void remove_outside(size_t live_bytes, size_t metadata_bytes);

  // The lock is enough for these. In the first, blocks in trays count as live.
  symalloc_usage totals() const;
  size_t largest_free() const { return shard_.arena().longest_spare_run().bytes(); }

  // Its end, but for the supplied pages.
  void close();

 private:
  template <typename Take>
  auto take_in_class(SizeClass size_class, Take take_once);
  template <typename Cost, typename Take>
  auto take_supplied(size_t bytes, size_t alignment, Cost cost, Take take_once);
  bool grow_from_pool(SizeClass size_class);
  void* resize_in_pool(void* block, size_t size, size_t alignment);
  void* resize_supplied(void* block, size_t size, size_t alignment);
  void index(BlockWord word, size_t size);
  void prefetch_slabs(std::span<void* const> blocks) const;
  void note_freed_in(Supply& supply);

  // Its limit or its buffer, or else SIZE_MAX.
  size_t cap() const {
    const bool is_fixed = supplied_ != nullptr && supplied_->supplier().fixed;
    return std::min(account_.limit.get() - 1, is_fixed ? supplied_->acquired_bytes() : SIZE_MAX);
  }
  bool has_cap() const { return cap() != SIZE_MAX; }
  size_t footprint() const;
  bool reserve(size_t bytes);
  void settle();

  Lock lock_;
  Account& account_;
  SuppliedPages* const supplied_;
  PoolPages pool_;
  size_t expected_bytes_;  // What it held before its last reset, or the store before it did.
  size_t charged_bytes_ = 0;
  size_t supplied_large_bytes_ = 0;
  size_t outside_live_bytes_ = 0;
  size_t outside_metadata_bytes_ = 0;
  size_t returned_bytes_ = 0;  // To the pool.
  // It stays, or a loop of one block would call the supplier every time.
  const Supply* last_emptied_ = nullptr;
  Ring<Supply> retired_;  // Until the guard ends.
  Shard shard_;
};

// The free pages of supplied memory do not count, or a buffer would be at its limit from the start.
inline size_t Store::footprint() const {
  const Arena& arena = shard_.arena();
  const size_t pages = shard_.used_bytes() - arena.block_bytes() + arena.held_bytes() +
                       shard_.descriptor_bytes() + outside_live_bytes_ + outside_metadata_bytes_;
  return supplied_ == nullptr ? pages + pool_.large_bytes() + pool_.table_bytes()
                              : pages - arena.spare_bytes() + supplied_large_bytes_;
}

inline symalloc_usage Store::totals() const {
  symalloc_usage usage{};
  usage.live = shard_.arena().block_bytes() + pool_.large_bytes() + supplied_large_bytes_ +
               outside_live_bytes_;
  for (SizeClass size_class = 1; size_class < kFirstMediumClass; ++size_class)
    usage.live += shard_.usage(size_class).blocks_out * block_size(size_class);
  usage.metadata = shard_.descriptor_bytes() + outside_metadata_bytes_ + pool_.table_bytes();
  usage.committed = footprint();
  usage.returned = returned_bytes_;
  return usage;
}

}  // namespace symalloc::user_heaps
