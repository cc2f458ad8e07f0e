#pragma once

#include <array>
#include <atomic>
#include <cstddef>

#include "src/base/assertion.h"
#include "src/base/compiler.h"
#include "src/private/blocks/shard.h"
#include "src/private/tuning.h"
#include "src/private/user_heaps/user_pages.h"

namespace symalloc::entry {

// A heap over memory that the caller supplies: the same shards and runs as the process's heap, but
// no thread caches, so that reset() has none to chase. A call locks one of a few shards.
//
// Thread-safe, but for reset() and destroy(). Failure is null.
class UserHeap {
 public:
  SYMALLOC_EXPORT static UserHeap* create(const UserMemory& memory);
  // The innermost heap that holds this live block, or null. Visits every heap.
  SYMALLOC_EXPORT static UserHeap* owner_of(const void* block);

  SYMALLOC_EXPORT bool destroy();  // False if a release failed.
  SYMALLOC_EXPORT void reset();    // Frees every block.

  SYMALLOC_EXPORT void* allocate(size_t size, size_t alignment = 1);
  SYMALLOC_EXPORT void* reallocate(void* block, size_t size, size_t alignment = 1);
  SYMALLOC_EXPORT void deallocate(void* block);
  SYMALLOC_EXPORT size_t usable_size(const void* block) const;
  void* context() const { return pages_.memory().context; }

 private:
  struct LockedShard;

  explicit UserHeap(const UserMemory& memory) : pages_(memory) {}

  void* allocate_in_class(SizeClass size_class, size_t alignment);
  void* allocate_large(size_t size, size_t alignment);
  LockedShard* lock_any_shard();
  void* take_from(Shard& shard, SizeClass size_class, size_t alignment);
  void give_spare_pages(Shard& shard, size_t kept_bytes);
  void gather_spare_pages();
  void drop_shards();

  Region& region_of(uintptr_t address) { return *pages_.find(address).region; }
  LockedShard* shard(ShardId id) const {
    SYMALLOC_ASSERT(id != 0 && id <= tuning::kUserHeapShards);
    return shards_[id - 1].load(std::memory_order_acquire);
  }

  UserPages pages_;
  std::array<std::atomic<LockedShard*>, tuning::kUserHeapShards> shards_{};
  // All heaps, newest first, for owner_of().
  UserHeap* older_ = nullptr;
  UserHeap* newer_ = nullptr;
};

}  // namespace symalloc::entry
