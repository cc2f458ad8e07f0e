#pragma once

#include <array>
#include <atomic>
#include <cstddef>

#include "src/base/assertion.h"
#include "src/base/compiler.h"
#include "src/private/blocks/slab_heap.h"
#include "src/private/blocks/slab_host.h"
#include "src/private/user_heaps/user_pages.h"

namespace symalloc::entry {

// A heap over memory that the caller supplies: the same slabs and runs as the process's heap, but
// no thread caches, so that reset() has none to chase. A call claims one of a few slab heaps.
//
// Thread-safe, but for reset() and destroy(). Failure is null.
class UserHeap final : SlabHost {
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
  static constexpr HeapId kMaxSlabHeaps = 16;

  explicit UserHeap(const UserMemory& memory) : pages_(memory) {}

  void* allocate_small(SizeClass size_class);
  void* allocate_large(size_t size, size_t alignment);
  SlabHeap* claim_slab_heap();
  void tend_slab_heaps();
  void drop_slab_heaps();

  Run take_pages(size_t bytes) override { return pages_.take(bytes, kPageSize, true); }
  void give_pages(Run run) override { pages_.give(run); }
  bool discard(uintptr_t /*begin*/, uintptr_t /*end*/) override { return false; }
  Region& region_of(uintptr_t address) override { return *pages_.find(address).region; }
  HeapId heap_count() override { return kMaxSlabHeaps; }
  SlabHeap* heap(HeapId id) override {
    SYMALLOC_ASSERT(id != 0 && id <= kMaxSlabHeaps);
    return slab_heaps_[id - 1].load(std::memory_order_acquire);
  }
  size_t cache_allowance() override { return 512 * kKiB; }

  UserPages pages_;
  std::array<std::atomic<SlabHeap*>, kMaxSlabHeaps> slab_heaps_{};
  // All heaps, newest first, for owner_of().
  UserHeap* older_ = nullptr;
  UserHeap* newer_ = nullptr;
};

}  // namespace symalloc::entry
