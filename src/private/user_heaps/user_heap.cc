#include "src/private/user_heaps/user_heap.h"

#include <sched.h>

#include <algorithm>
#include <cstring>
#include <mutex>
#include <new>

#include "src/base/assertion.h"
#include "src/private/blocks/validator.h"
#include "src/private/entry/calls.h"

namespace symalloc::entry {
namespace {

// Larger blocks are runs, which leave no part of a slab idle in memory that may be scarce.
constexpr size_t kMaxSlabBlockSize = 8 * kPageSize;

constinit os::Mutex all_heaps_mutex;
constinit UserHeap* newest_heap = nullptr;

// Threads that meet drift apart, to slab heaps of their own.
SYMALLOC_THREAD_LOCAL uint8_t preferred_slab_heap = 0;

}  // namespace

UserHeap* UserHeap::create(const UserMemory& memory) {
  void* storage = allocate_aligned(sizeof(UserHeap), alignof(UserHeap));
  if (storage == nullptr) return nullptr;
  auto* heap = new (storage) UserHeap(memory);
  const std::lock_guard lock(all_heaps_mutex);
  heap->older_ = newest_heap;
  if (newest_heap != nullptr) newest_heap->newer_ = heap;
  newest_heap = heap;
  return heap;
}

UserHeap* UserHeap::owner_of(const void* block) {
  const std::lock_guard lock(all_heaps_mutex);
  UserHeap* owner = nullptr;
  size_t smallest = SIZE_MAX;
  for (UserHeap* heap = newest_heap; heap != nullptr; heap = heap->older_) {
    const UserPages::Found found = heap->pages_.find(address_of(block));
    if (found.region != nullptr && found.bytes < smallest) {
      owner = heap;
      smallest = found.bytes;
    }
  }
  return owner;
}

bool UserHeap::destroy() {
  {
    const std::lock_guard lock(all_heaps_mutex);
    SYMALLOC_ASSERT((newer_ != nullptr ? newer_->older_ : newest_heap) == this);
    (newer_ != nullptr ? newer_->older_ : newest_heap) = older_;
    if (older_ != nullptr) older_->newer_ = newer_;
  }
  drop_slab_heaps();
  const bool released = pages_.release_everything();
  symalloc::entry::deallocate(this);
  return released;
}

void UserHeap::reset() {
  drop_slab_heaps();
  pages_.free_everything();
}

void UserHeap::drop_slab_heaps() {
  for (std::atomic<SlabHeap*>& slot : slab_heaps_)
    symalloc::entry::deallocate(slot.exchange(nullptr));
}

void UserHeap::tend_slab_heaps() {
  for (HeapId id = 1; id <= kMaxSlabHeaps; ++id) {
    if (SlabHeap* slab_heap = heap(id)) slab_heap->abandon();
  }
}

SlabHeap* UserHeap::claim_slab_heap() {
  for (size_t tries = 1;; ++tries) {
    const HeapId id = preferred_slab_heap + 1U;
    if (heap(id) == nullptr) {
      void* storage = allocate_aligned(sizeof(SlabHeap), alignof(SlabHeap));
      if (storage == nullptr) return nullptr;
      SlabHeap* none = nullptr;
      if (!slab_heaps_[id - 1].compare_exchange_strong(none, new (storage) SlabHeap(*this, id))) {
        symalloc::entry::deallocate(storage);
      }
    }
    if (heap(id)->try_claim()) return heap(id);
    preferred_slab_heap = static_cast<uint8_t>(id % kMaxSlabHeaps);
    if (tries % kMaxSlabHeaps == 0) sched_yield();
  }
}

void* UserHeap::allocate_small(SizeClass size_class) {
  SlabHeap* slab_heap = claim_slab_heap();
  if (slab_heap == nullptr) return nullptr;
  slab_heap->wake_up();
  void* block = nullptr;
  slab_heap->take(size_class, &block, 1);
  SYMALLOC_VALIDATE(CacheValidator::validate_now_and_then(*slab_heap));
  slab_heap->unclaim();
  if (block != nullptr) return block;

  // Memory has run out, but any of the slab heaps may have some.
  tend_slab_heaps();
  for (HeapId id = 1; id <= kMaxSlabHeaps && block == nullptr; ++id) {
    slab_heap = heap(id);
    if (slab_heap == nullptr || !slab_heap->try_claim()) continue;
    slab_heap->take(size_class, &block, 1);
    slab_heap->unclaim();
  }
  return block;
}

void* UserHeap::allocate_large(size_t size, size_t alignment) {
  if (size > PTRDIFF_MAX) return nullptr;
  const size_t bytes = align_up(std::max<size_t>(size, 1), kPageSize);
  alignment = std::max(alignment, kPageSize);
  Run run = pages_.take(bytes, alignment, false);
  if (!run) {
    tend_slab_heaps();
    run = pages_.take(bytes, alignment, true);
  }
  SYMALLOC_ASSERT(!run || (run.bytes == bytes && is_aligned(run.start, alignment)));
  if (run) LargeBlock{run}.label(region_of(run.start));
  return pointer_to(run.start);
}

void* UserHeap::allocate(size_t size, size_t alignment) {
  if (size > kMaxSlabBlockSize || alignment > kPageSize) return allocate_large(size, alignment);
  return allocate_small(size_class_of(size_for_alignment(size, alignment)));
}

void UserHeap::deallocate(void* block) {
  if (block == nullptr) return;
  const uintptr_t address = address_of(block);
  Region* region = pages_.find(address).region;
  if (region == nullptr) die_of_bad_free(block);
  const uint32_t tag = region->tag(address).get();
  if (tag == 0) {
    const LargeBlock large = LargeBlock::at(*region, address);
    if (!large.run) die_of_bad_free(block);
    large.unlabel(*region);
    return pages_.give(large.run);
  }
  SlabHeap& home = *heap(heap_of_tag(tag));
  if (!home.try_claim()) return home.send({&block, 1}, block_size(class_of_tag(tag)));
  home.wake_up();
  home.put_back({&block, 1});
  SYMALLOC_VALIDATE(CacheValidator::validate_now_and_then(home));
  home.unclaim();
}

void* UserHeap::reallocate(void* block, size_t size, size_t alignment) {
  const size_t old_size = usable_size(block);
  if (old_size == 0) die_of_bad_free(block);
  const bool aligned = is_aligned(address_of(block), alignment);
  const bool fits = aligned && size <= old_size;
  if (fits && size >= old_size / 2) return block;

  Region& region = region_of(address_of(block));
  const Run run = LargeBlock::at(region, address_of(block)).run;
  if (run && aligned && !fits && size <= PTRDIFF_MAX) {
    const Run grown{run.start, align_up(size, kPageSize)};
    if (pages_.extend(run, grown.bytes - run.bytes)) {
      LargeBlock{grown}.label(region);
      return block;
    }
  }
  void* moved = allocate(size, alignment);
  if (moved == nullptr) return fits ? block : nullptr;
  std::memcpy(moved, block, std::min(size, old_size));
  deallocate(block);
  return moved;
}

size_t UserHeap::usable_size(const void* block) const {
  Region* region = pages_.find(address_of(block)).region;
  return region == nullptr ? 0 : size_of_block_at(*region, address_of(block));
}

}  // namespace symalloc::entry
