#include "src/private/process/blocks.h"

#include <algorithm>
#include <cerrno>
#include <cstring>

#include "src/base/assertion.h"
#include "src/os/glibc_heap.h"
#include "src/private/process/large_blocks.h"
#include "src/private/process/maintenance.h"
#include "src/private/process/this_thread.h"

namespace symalloc::process {
namespace {

// A block that realloc grows past this becomes a run of pages, which can go on growing in place.
// From here on, rounding to a page wastes no more than a size class does.
constexpr size_t kLeastResizableSize = 8 * kPageSize;

// For a thread that is ending: borrows a cache for the one call.
void* allocate_without_cache(SizeClass size_class) {
  for (;;) {
    RegisteredCache* cache = state.caches.acquire(system_host());
    if (cache == nullptr) return nullptr;
    const ThreadCache::Refill refill = cache->refill(size_class);
    state.caches.release(*cache);
    if (!refill.heap_is_busy) return refill.block;
  }
}

// Rather than wait for a heap that another thread has claimed, this thread moves to another.
void* allocate_small(SizeClass size_class) {
  for (ThreadCache* cache = this_thread_cache();; cache = nullptr) {
    if (cache == nullptr) cache = attach_new_cache();
    if (cache == nullptr) return allocate_without_cache(size_class);
    if (void* block = nullptr; cache->stack(size_class).try_pop(block)) return block;
    const ThreadCache::Refill refill = cache->refill(size_class);
    if (!refill.heap_is_busy) return refill.block;
  }
}

// Before it reports that there is no memory, tries again with what the caches held.
template <typename Allocate>
SYMALLOC_NOINLINE void* allocate_or_fail(Allocate allocate_once) {
  void* block = allocate_once();
  if (block == nullptr) [[unlikely]] {
    empty_caches();
    block = allocate_once();
    if (block == nullptr) {
      errno = ENOMEM;
      return nullptr;
    }
  }
  if (!is_attaching()) state.helper.start_if_threaded();
  return block;
}

void* allocate_run(size_t size, size_t alignment, Contents contents) {
  if (size >= kImpossibleSize) {
    errno = ENOMEM;
    return nullptr;
  }
  read_settings_once();
  return allocate_or_fail([=] { return allocate_large(size, alignment, contents); });
}

// An empty run if the block is glibc's.
SYMALLOC_ALWAYS_INLINE LargeBlock find_large(void* block) {
  const uintptr_t address = address_of(block);
  Region* region = state.pool.page_map().region_of(address);
  if (region == nullptr) return {};
  const LargeBlock large = LargeBlock::at(*region, address);
  if (!large.run && region->backing_at(address) != Backing::kUnmapped) {
    die_of_bad_free(block);
  }
  return large;
}

SYMALLOC_NOINLINE void deallocate_uncached(void* block, uint32_t tag) {
  if (tag == 0) {
    const LargeBlock large = find_large(block);
    return large.run ? free_large(large) : os::glibc_free(block);
  }
  SYMALLOC_ASSERT(heap_of_tag(tag) <= state.caches.count());
  if (ThreadCache* cache = attach_new_cache()) return cache->free(block, tag);
  state.caches.at(heap_of_tag(tag))->heap().send({&block, 1}, block_size(class_of_tag(tag)));
}

SYMALLOC_NOINLINE void* move_small(void* block, size_t size, size_t alignment, uint32_t tag) {
  const size_t old_size = block_size(class_of_tag(tag));
  const bool fits = size <= old_size && is_aligned(address_of(block), alignment);
  const int saved_errno = fits ? errno : 0;
  // A block that creeps upwards skips every other class, and so is copied half as often.
  const size_t ample =
      size > old_size && old_size > 128 ? std::max(size, old_size + old_size / 4) : size;
  void* moved = nullptr;
  if (size > old_size && size > kLeastResizableSize) {
    moved = allocate_run(size, alignment, Contents::kAny);
  } else {
    moved = alignment == 1 ? allocate(ample) : allocate(ample, alignment);
  }
  if (moved == nullptr) {
    if (!fits) return nullptr;
    errno = saved_errno;
    return block;
  }
  std::memcpy(moved, block, std::min(size, old_size));
  if (!this_thread_stacks->try_free(block, tag)) deallocate(block);
  return moved;
}

SYMALLOC_NOINLINE void* reallocate_large(void* block, size_t size, size_t alignment) {
  const LargeBlock large = find_large(block);
  if (!large.run) return os::glibc_realloc(block, size);
  if (size >= kLeastResizableSize) {
    if (void* resized = resize_large(large, size, alignment)) {
      state.helper.start_if_threaded();
      return resized;
    }
  }
  const int saved_errno = errno;
  void* moved = size >= kLeastResizableSize ? allocate_run(size, alignment, Contents::kAny)
                                            : allocate(size, alignment);
  if (moved == nullptr) {
    // The attempt emptied the caches, which may have made room to grow.
    const bool fits = size <= large.run.bytes && is_aligned(address_of(block), alignment);
    void* resized = fits ? block : resize_large(large, size, alignment);
    if (resized != nullptr) errno = saved_errno;
    return resized;
  }
  drain_large(large, moved, std::min(size, large.run.bytes));
  free_large(large);
  return moved;
}

}  // namespace

void* allocate(size_t size) {
  if (size > kMaxSmallSize) return allocate_run(size, kPageSize, Contents::kAny);
  const SizeClass size_class = size_class_of(size);
  if (void* block = nullptr; this_thread_stacks->stack(size_class).try_pop(block)) return block;
  return allocate_or_fail([=] { return allocate_small(size_class); });
}

void* allocate(size_t size, size_t alignment, Contents contents) {
  if (size > kMaxSmallSize || alignment > kPageSize) return allocate_run(size, alignment, contents);
  void* block = allocate(size_for_alignment(size, alignment));
  SYMALLOC_ASSERT(is_aligned(address_of(block), alignment));
  return block != nullptr && contents == Contents::kZero ? std::memset(block, 0, size) : block;
}

void deallocate(void* block) {
  if (block == nullptr) return;
  const uint32_t tag = state.pool.page_map().tag_of(address_of(block));
  ThreadCache* cache = this_thread_cache();
  if (tag == 0 || cache == nullptr) return deallocate_uncached(block, tag);
  cache->free(block, tag);
}

void* reallocate(void* block, size_t size, size_t alignment) {
  SYMALLOC_ASSERT(block != nullptr && is_power_of_two(alignment));
  const uint32_t tag = state.pool.page_map().tag_of(address_of(block));
  if (tag == 0) return reallocate_large(block, size, alignment);
  const size_t old_size = block_size(class_of_tag(tag));
  const bool is_good_fit = size <= old_size && (size >= old_size / 2 || old_size <= 32);
  if (is_good_fit && is_aligned(address_of(block), alignment)) return block;
  return move_small(block, size, alignment, tag);
}

size_t checked_size(const void* address) {
  Region* region = state.pool.page_map().region_of(address_of(address));
  return region == nullptr ? 0 : size_of_block_at(*region, address_of(address));
}

}  // namespace symalloc::process
