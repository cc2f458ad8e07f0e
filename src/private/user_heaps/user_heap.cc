#include "src/private/user_heaps/user_heap.h"

#include <algorithm>
#include <cstring>
#include <mutex>
#include <new>

#include "src/base/assertion.h"
#include "src/os/thread.h"
#include "src/private/blocks/misuse.h"
#include "src/private/blocks/validator.h"
#include "src/private/entry/calls.h"

namespace symalloc::entry {
namespace {

constinit os::Mutex all_heaps_mutex;
constinit UserHeap* newest_heap = nullptr;

// Threads that meet drift apart, to shards of their own.
SYMALLOC_THREAD_LOCAL uint8_t preferred_shard = 0;

}  // namespace

// Its lock is held for one block at a time, and takes one atomic exchange to a mutex's two.
struct alignas(kCacheLine) UserHeap::LockedShard {
  explicit LockedShard(ShardId id) : shard(id) {}

  // These two pair with each other.
  bool try_lock() { return !is_locked.exchange(true, std::memory_order_acquire); }
  void unlock() { is_locked.store(false, std::memory_order_release); }
  void lock() {
    for (int tries = 1; !try_lock(); ++tries) {
      // Sleeping, unlike yielding, lets a holder of lower priority run.
      if (tries >= tuning::kClaimTries) os::sleep_briefly();
    }
  }

  std::atomic<bool> is_locked = false;
  Shard shard;
};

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
  drop_shards();
  const bool released = pages_.release_everything();
  symalloc::entry::deallocate(this);
  return released;
}

void UserHeap::reset() {
  drop_shards();
  pages_.free_everything();
}

void UserHeap::drop_shards() {
  for (std::atomic<LockedShard*>& slot : shards_)
    symalloc::entry::deallocate(slot.exchange(nullptr));
}

void UserHeap::give_spare_pages(Shard& shard, size_t kept_bytes) {
  while (shard.arena().spare_bytes() > kept_bytes)
    pages_.give(shard.arena().take_spare_pages().run);
}

void UserHeap::gather_spare_pages() {
  for (ShardId id = 1; id <= tuning::kUserHeapShards; ++id) {
    if (LockedShard* locked = shard(id)) {
      const std::lock_guard lock(*locked);
      give_spare_pages(locked->shard, 0);
    }
  }
}

UserHeap::LockedShard* UserHeap::lock_any_shard() {
  for (size_t tries = 1;; ++tries) {
    const ShardId id = preferred_shard + 1U;
    if (shard(id) == nullptr) {
      void* storage = allocate_aligned(sizeof(LockedShard), alignof(LockedShard));
      if (storage == nullptr) return nullptr;
      LockedShard* none = nullptr;
      if (!shards_[id - 1].compare_exchange_strong(none, new (storage) LockedShard(id))) {
        symalloc::entry::deallocate(storage);
      }
    }
    if (shard(id)->try_lock()) return shard(id);
    preferred_shard = static_cast<uint8_t>(id % tuning::kUserHeapShards);
    if (tries % tuning::kUserHeapShards == 0) os::yield();
  }
}

void* UserHeap::take_from(Shard& shard, SizeClass size_class, size_t alignment) {
  void* block = nullptr;
  while (shard.take(size_class, &block, 1, alignment) == 0) {
    const auto [least, most] = shard.pages_needed(size_class);
    Run run = pages_.take(std::max(most.bytes(), tuning::kLeastUserRun), kPageSize, false);
    if (!run) run = pages_.take(least.bytes(), kPageSize, true);
    if (!run) break;
    shard.arena().add_pages(region_of(run.start), run);
  }
  SYMALLOC_VALIDATE(ShardValidator::validate_now_and_then(shard));
  return block;
}

void* UserHeap::allocate_in_class(SizeClass size_class, size_t alignment) {
  LockedShard* locked = lock_any_shard();
  if (locked == nullptr) return nullptr;
  void* block = take_from(locked->shard, size_class, alignment);
  locked->unlock();
  if (block != nullptr) return block;

  // Memory has run out, but any of the shards may have some.
  gather_spare_pages();
  for (ShardId id = 1; id <= tuning::kUserHeapShards && block == nullptr; ++id) {
    if ((locked = shard(id)) == nullptr) continue;
    const std::lock_guard lock(*locked);
    block = take_from(locked->shard, size_class, alignment);
  }
  return block;
}

void* UserHeap::allocate_large(size_t size, size_t alignment) {
  if (size > PTRDIFF_MAX) return nullptr;
  const size_t bytes = align_up(std::max<size_t>(size, 1), kPageSize);
  alignment = std::max(alignment, kPageSize);
  Run run = pages_.take(bytes, alignment, false);
  if (!run) {
    gather_spare_pages();
    run = pages_.take(bytes, alignment, true);
  }
  SYMALLOC_ASSERT(!run || (run.bytes == bytes && is_aligned(run.start, alignment)));
  if (run) LargeBlock{run}.label(region_of(run.start));
  return pointer_to(run.start);
}

void* UserHeap::allocate(size_t size, size_t alignment) {
  if (size > tuning::kLeastRunSize || alignment > kPageSize) return allocate_large(size, alignment);
  return allocate_in_class(size_class_of(size_for_alignment(size, alignment)), alignment);
}

void UserHeap::deallocate(void* block) {
  if (block == nullptr) return;
  const uintptr_t address = address_of(block);
  Region* region = pages_.find(address).region;
  if (region == nullptr) die_of(Misuse::kWildPointer, address);
  const uint32_t tag = region->tag(address).get();
  if (tag == 0) {
    const LargeBlock large = LargeBlock::at(*region, address);
    if (!large.run) die_of_bad_free(region, address);
    large.unlabel(*region);
    return pages_.give(large.run);
  }
  LockedShard& home = *shard(shard_of_tag(tag));
  const std::lock_guard lock(home);
  if (home.shard.put_back(*region, {&block, 1}) == 0) die_of_bad_free(region, address);
  if (home.shard.arena().spare_bytes() > tuning::kMostUserSpareBytes)
    give_spare_pages(home.shard, tuning::kMostUserSpareBytes / 2);
  SYMALLOC_VALIDATE(ShardValidator::validate_now_and_then(home.shard));
}

void* UserHeap::reallocate(void* block, size_t size, size_t alignment) {
  const size_t old_size = usable_size(block);
  if (old_size == 0) die_of_bad_free(pages_.find(address_of(block)).region, address_of(block));
  const bool aligned = is_aligned(address_of(block), alignment);
  const bool fits = aligned && size <= old_size;
  if (fits && size >= old_size / tuning::kBlockPerShrunk) return block;

  Region& region = region_of(address_of(block));
  const Run run = LargeBlock::at(region, address_of(block)).run;
  if (run && aligned && !fits && size <= PTRDIFF_MAX) {
    const Run grown{run.start, align_up(size, kPageSize)};
    if (pages_.extend(run, grown.bytes - run.bytes)) {
      LargeBlock{grown}.label(region);
      return block;
    }
  }
  // Without headroom, a run that grows in small steps would be copied at nearly every one. A fixed
  // buffer cannot spare it.
  const size_t ample = old_size + old_size / tuning::kRunPerHeadroom;
  const bool is_creeping = run && is_creeping_step(old_size, size) && !pages_.memory().fixed;
  void* moved = is_creeping ? allocate(ample, alignment) : nullptr;
  if (moved == nullptr) moved = allocate(size, alignment);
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
