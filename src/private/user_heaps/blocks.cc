// The half of UserHeap that makes, resizes and frees single blocks.
#include <algorithm>
#include <bit>
#include <cerrno>
#include <cstring>
#include <mutex>

#include "src/base/assertion.h"
#include "src/base/saved_errno.h"
#include "src/inspect/profiler.h"
#include "src/private/blocks/misuse.h"
#include "src/private/blocks/resizing.h"
#include "src/private/process/maintenance.h"
#include "src/private/user_heaps/shared.h"

namespace symalloc::user_heaps {

SYMALLOC_ALWAYS_INLINE Tray* UserHeap::find_tray(const void* thread) {
  if (owner_.get() == thread) [[likely]]
    return &tray_;
  Shared* parts = shared();
  OtherTray* other = parts ? parts->bucket_of(thread).load(std::memory_order_acquire) : nullptr;
  while (other != nullptr && other->thread != thread) other = other->older;
  return other == nullptr ? nullptr : &other->tray;
}

// The thread may come back with another cache, and so without a tray.
void UserHeap::make_tray() {
  const void* thread = process::attached_cache;
  if (thread == nullptr) thread = process::attach_new_cache();
  if (thread == nullptr || find_tray(thread) != nullptr) return;
  if (owner_.get() == this && owner_.replace(this, thread)) return;
  Shared* parts = ensure_shared();
  if (parts == nullptr) return;
  if (parts->other_tray_count.get() + 1 >= parts->store.most_trays()) return;
  const Store::Guard guard(parts->store);
  if (find_tray(thread) != nullptr) return;
  std::atomic<OtherTray*>& bucket = parts->bucket_of(thread);
  if (!parts->store.add_outside(0, sizeof(OtherTray))) return;
  auto* other = make_own<OtherTray>(thread, bucket.load(std::memory_order_relaxed));
  if (other == nullptr) return parts->store.remove_outside(0, sizeof(OtherTray));
  bucket.store(other, std::memory_order_release);
  parts->other_tray_count.increase(1);
}

// For the owner's first small block.
void UserHeap::open_supplied_nursery() {
  const std::lock_guard calls(supplied_.calls);
  if (has_opened_nursery_.exchange(true)) return;
  nursery_.open(supplied_.acquire_nursery());
  own_bytes_.add(nursery_.pages().bytes);
  account_.charge(nursery_.pages().bytes);
  account_.note_use();
}

// A supplier's memory has been sampled as such, and a counted block is by its maker.
bool UserHeap::is_sampled() const {
  return inspect::profiler::is_sampling() && !is_supplied() && fixed_id_ == 0;
}

// Null unless the profiler wants it as a sample.
void* UserHeap::allocate_sampled(size_t size, size_t alignment, const void* caller) {
  if (!is_sampled()) return nullptr;
  void* block = inspect::profiler::allocate_if_due(size, 0, alignment, caller);
  return shared()->store.adopt_large(block, size);
}

// For a thread whose tray has no block of the class.
SYMALLOC_NOINLINE void* UserHeap::refill(SizeClass size_class, size_t alignment,
                                         const void* caller) {
  Store& store = shared()->store;
  const size_t size = block_size(size_class);
  Tray& own = *find_tray(process::attached_cache);
  own.check(size_class);
  void* block = nullptr;
  if (own.try_take_following(size_class, block)) return block;
  // Before it lists blocks again, or a second free of one of these would not show.
  if (!own.has_room() && own.has_leaving()) {
    const Store::Guard guard(store);
    own.empty_leaving([&](std::span<void* const> blocks) { store.put_back(blocks); });
  }
  // The profiler would miss the blocks that a tray hands out.
  if (store.most_trays() == 0 || is_sampled()) {
    own.set_room(0, store.tray_room());
    void* sampled = allocate_sampled(size, alignment, caller);
    return sampled != nullptr ? sampled : store.take(size_class, alignment);
  }
  const BlockWord word = store.take_word(size_class, &own == &tray_);
  if (word.bits == 0) return nullptr;
  // Looked for again: the heap's own data may have come from a new cache.
  Tray* tray = find_tray(process::attached_cache);
  if (tray != nullptr && !tray->has_word(size_class)) [[likely]] {
    if (tray == &tray_ && !near_tags_.covers(word.first)) {
      own_tag_ = shared()->own_tag;
      if (!is_supplied()) near_tags_.cover(*store.region_of(word.first));
    }
    tray->set_word(size_class, word);
    tray->set_room(store.tray_room(), store.tray_room());
    tray->try_take(Tray::Class::of(size_class), block);
    return block;
  }
  const Store::Guard guard(store);
  Tray::empty_word(word, size, [&](std::span<void* const> blocks) {
    store.put_back(block != nullptr ? blocks : blocks.subspan(1));
    if (block == nullptr) block = blocks[0];
  });
  return block;
}

void* UserHeap::allocate_from_store(const Request& request, bool thorough) {
  const auto [size, alignment, as_run, caller] = request;
  // A class would waste up to an eighth of the program's buffer.
  const size_t most_in_class = is_supplied() ? tuning::kLeastRunSize : kMaxMediumSize;
  const bool is_large = as_run || size > most_in_class || alignment > kPageSize;
  const SizeClass size_class = is_large ? 0 : size_class_of(size_for_alignment(size, alignment));
  if (is_small(size_class) && find_tray(process::attached_cache) != nullptr)
    return refill(size_class, alignment, caller);
  if (void* sampled = allocate_sampled(size, alignment, caller)) return sampled;
  Store& store = shared()->store;
  return is_large ? store.take_large(size, alignment, thorough) : store.take(size_class, alignment);
}

// Before it reports that there is no memory, tries again with what the caches held.
void* UserHeap::allocate_unwatched(const Request& request) {
  if (ensure_shared() == nullptr) return nullptr;
  if (void* block = allocate_from_store(request, false)) return block;
  gather(true);
  if (void* block = allocate_from_store(request, true)) return block;
  if (is_supplied() || account_.limit.get() != 0) return nullptr;
  process::empty_caches();
  return allocate_from_store(request, true);
}

// Null if it takes more than a tray, the nursery and a plain refill.
SYMALLOC_ALWAYS_INLINE void* UserHeap::allocate_with_tray(const Request& request) {
  const auto [size, alignment, as_run, caller] = request;
  Tray* tray = find_tray(process::attached_cache);
  if (tray == nullptr || size > kMaxSmallSize || alignment > kPageSize) return nullptr;
  const Tray::Class& wanted =
      kClassOfSize[divide_up(size_for_alignment(size, alignment), kSizeStep)];
  void* block = nullptr;
  if (tray->try_take(wanted, block)) return block;
  if (tray == &tray_) {
    block = nursery_.take(wanted.index(), alignment, account_.limit.get() - 1);
    if (block != nullptr || (is_supplied() && !has_opened_nursery_.get())) return block;
  }
  return shared() == nullptr ? nullptr : refill(wanted.index(), alignment, caller);
}

SYMALLOC_NOINLINE void* UserHeap::allocate_or_fail(const Request& request) {
  const int saved_errno = errno;
  void* block = nullptr;
  if (is_watched_) {
    block = allocate_watched(request.size, request.alignment);
  } else if (request.size <= kMaxSmallSize && !request.as_run) {
    const bool is_first = find_tray(process::attached_cache) == nullptr;
    if (is_first) make_tray();
    const bool opens = is_supplied() && !has_opened_nursery_.get() && is_owner();
    if (opens) open_supplied_nursery();
    if (is_first || opens) block = allocate_with_tray(request);
  }
  if (block == nullptr && !is_watched_) block = allocate_unwatched(request);
  errno = block == nullptr ? ENOMEM : saved_errno;
  return block;
}

void* UserHeap::allocate_slow(size_t size, size_t alignment) {
  const Request request{size, alignment, false, __builtin_return_address(0)};
  void* block = allocate_with_tray(request);
  return block != nullptr ? block : allocate_or_fail(request);
}

// The tag of one of its small or medium blocks, or 0.
SYMALLOC_ALWAYS_INLINE uint32_t UserHeap::own_tag_of(uintptr_t address, Region*& region) {
  Shared* parts = shared();
  if (parts == nullptr) return 0;
  region = parts->store.region_of(address);
  const uint32_t tag = region == nullptr ? 0 : region->tag(address).get();
  return ((tag & ~kDrainingTag) ^ parts->own_tag) < kTagsPerShard ? tag : 0;
}

void UserHeap::deallocate_slow(void* block) {
  is_watched_ ? deallocate_watched(block) : deallocate_unwatched(block);
}

void UserHeap::deallocate_unwatched(void* block) {
  const uintptr_t address = address_of(block);
  if (nursery_.contains(address)) return deallocate_in_nursery(address);
  Region* region = nullptr;
  const uint32_t tag = own_tag_of(address, region);
  const SizeClass size_class = class_of_tag(tag);
  Tray* tray = is_small(size_class) ? find_tray(process::attached_cache) : nullptr;
  if (tray == nullptr || !tray->try_add(tag ^ shared()->own_tag, block))
    deallocate_in_store(block, tag, tray);
}

SYMALLOC_NOINLINE void UserHeap::deallocate_in_nursery(uintptr_t block) {
  const size_t size = nursery_.size_of(block);
  if (size == 0)
    die_of(nursery_.is_inside_block(block) ? Misuse::kInteriorPointer : Misuse::kDoubleFree, block);
  nursery_.put_back(block);
  if (is_owner()) nursery_.reuse_if_last(block, size);
}

// A block that the tray has already is found out here, as both then reach the shard.
SYMALLOC_NOINLINE void UserHeap::deallocate_in_store(void* block, uint32_t tag, Tray* tray) {
  const SavedErrno saved_errno;
  if (shared() == nullptr) die_of(Misuse::kWrongHeap, address_of(block));
  Store& store = shared()->store;
  if (tag == 0) return store.free_large(block);
  {
    const Store::Guard guard(store);
    if (tray != nullptr) {
      const auto put_back = [&](std::span<void* const> blocks) { store.put_back(blocks); };
      const bool keeps_lists = tray->has_room() && !tray->is_for_list(tag);
      tray->empty_leaving(put_back);
      if (!keeps_lists) tray->empty_lists(put_back);
      tray->set_room(keeps_lists ? store.tray_room() : 0, store.tray_room());
    }
    store.put_back({&block, 1});
  }
  // One that only frees needs a tray too.
  if (tray == nullptr && is_small(class_of_tag(tag)) && !is_watched_) make_tray();
}

// 0 unless one of its small or medium blocks starts there.
size_t UserHeap::size_in_class(const void* block) {
  const uintptr_t address = address_of(block);
  if (nursery_.contains(address)) return nursery_.size_of(address);
  Region* region = nullptr;
  return own_tag_of(address, region) == 0 ? 0 : size_of_block_at(*region, address);
}

size_t UserHeap::usable_size(const void* block) {
  if (is_watched_) return watched_size(block);
  const size_t size = size_in_class(block);
  return size != 0 || shared() == nullptr ? size : shared()->store.size_of_large(block);
}

void* UserHeap::reallocate(void* block, size_t size, size_t alignment) {
  const bool is_large = !is_watched_ && size_in_class(block) == 0;
  const size_t old_size = usable_size(block);
  if (old_size == 0) deallocate(block);  // It says what is wrong.
  const bool is_placed = is_aligned(address_of(block), alignment);
  if (!is_watched_ && !is_large && is_placed && fits_well(old_size, size)) return block;

  const int saved_errno = errno;
  Request request{size, alignment, grows_into_run(old_size, size), __builtin_return_address(0)};
  void* moved = nullptr;
  if (is_large && stays_run(size)) {
    moved = shared()->store.resize_large(block, size, alignment);
    if (moved == nullptr && gather(true))
      moved = shared()->store.resize_large(block, size, alignment);
    errno = saved_errno;
    if (moved != nullptr) return moved;
  } else {
    const size_t ample = is_watched_ || request.as_run ? size : size_with_headroom(old_size, size);
    if (ample != size) moved = allocate(ample, alignment);
    if (moved == nullptr)
      moved = request.as_run ? allocate_or_fail(request) : allocate(size, alignment);
  }
  const bool fits = is_placed && size <= old_size;
  errno = moved != nullptr || fits ? saved_errno : ENOMEM;
  if (moved == nullptr) return fits ? block : nullptr;
  std::memcpy(moved, block, std::min(size, old_size));
  deallocate(block);
  return moved;
}

}  // namespace symalloc::user_heaps
