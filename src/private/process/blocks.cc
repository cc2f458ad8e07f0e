#include "src/private/process/blocks.h"

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <tuple>

#include "src/base/assertion.h"
#include "src/os/glibc_heap.h"
#include "src/private/blocks/misuse.h"
#include "src/private/blocks/resizing.h"
#include "src/private/process/maintenance.h"
#include "src/private/process/state.h"

namespace symalloc::process {
namespace {

Region& region_of(Run run) { return state.pool.page_map().region_holding(run.start); }

// Inline: to copy the argument through the stack stalls on the stores that have just made it.
SYMALLOC_ALWAYS_INLINE void* publish(LargeBlock block) {
  if (!block.run) return nullptr;
  Region& region = region_of(block.run);
  SYMALLOC_ASSERT(block.alone == (region.backing_at(block.run.start) == Backing::kUnmapped));
  block.label(region);
  return pointer_to(block.start());
}

template <typename Work>
bool with_arena_for(size_t bytes, Work work) {
  ThreadCache* cache = this_thread_cache();
  return cache != nullptr && cache->with_arena_for(bytes, work);
}

// As an arena does for medium blocks. Each run has room for any stagger, so that one block can take
// another's place.
constexpr size_t kMostStagger = kPageSize - kGranule;
SYMALLOC_THREAD_LOCAL uint8_t staggered_blocks = 0;
bool should_stagger(size_t size, size_t alignment) {
  const Budget& budget = state.pool.budget();
  // A program may have counted on just so many fitting its limit or its reserve.
  const bool is_tight = budget.hard_limit.get() != 0 || budget.parameters.least_cached() != 0;
  return may_be_staggered(alignment) && size >= kPageSize * tuning::kBlockPerSkipped && !is_tight &&
         state.pool.may_be_array(size);
}

// glibc always unmaps a block of this size, so programs need not undo what they did to its pages.
void reset_attributes(const LargeBlock& block, Run freed) {
  if (block.run.bytes < tuning::kAloneSize) return;
  const uintptr_t start = align_up(freed.start, os::page_size());
  os::reset_attributes(start, subtract_or_zero(align_down(freed.end(), os::page_size()), start));
}

void* resize_alone(LargeBlock block, size_t size, size_t alignment) {
  const size_t bytes = align_up(block.stagger + size, kChunkSize);
  if (bytes == block.run.bytes || (block.is_creeping && is_good_fit(block, bytes)))
    return pointer_to(block.start());
  // A mapping that moves is only sure to be aligned to a page.
  if (size < tuning::kAloneSize / 2 || (bytes > block.run.bytes && alignment > kPageSize)) {
    return nullptr;
  }
  // Before the call: right after it, the old address may be another thread's.
  block.unlabel(region_of(block.run));
  const Run resized = state.pool.resize_alone(block.run, bytes);
  if (resized) return publish({.run = resized, .alone = true, .stagger = block.stagger});
  publish(block);
  return nullptr;
}

void* allocate_large(size_t size, size_t alignment, Contents contents) {
  if (alignment >= kImpossibleSize) return nullptr;
  CentralPool& pool = state.pool;
  pool.release_unused();
  // For zeroes a new mapping is no dearer than memset, and is free where it stays untouched.
  const bool wants_new_mapping = contents == Contents::kZero && size >= tuning::kAloneSize &&
                                 !pool.budget().parameters.wants_pooled(size);
  const bool staggers = should_stagger(size, alignment);
  const size_t ample = staggers ? size + kMostStagger : size;
  const Pages pages = Pages::covering(std::max<size_t>(ample, 1));
  LargeBlock block;
  block.alone = alignment > kChunkSize || wants_new_mapping || pool.is_better_alone(ample);
  if (block.alone) {
    block.run = pool.take_alone(align_up(pages.bytes(), kChunkSize), alignment, contents);
    if (!block.run && staggers) return allocate_large(size, kUnstaggered, contents);
  } else if (contents != Contents::kAny || alignment > kPageSize ||
             !with_arena_for(ample, [&](SharedShard& own) { block.run = own.take_run(pages); })) {
    // The first of its size was not staggered, and the place that it has left should serve.
    block.run = staggers ? pool.take_between(Pages::covering(size), pages, contents)
                         : pool.take(pages, alignment, contents);
  }
  if (staggers && block.run.bytes >= ample)
    block.stagger = static_cast<uint16_t>(staggered_blocks++ * kGranule % kPageSize);
  return publish(block);
}

void free_large(const LargeBlock& block) {
  // A large block often lists the small ones that were freed just before it. The last of those
  // would each keep a chunk from going back whole.
  if (RegisteredCache* cache = this_thread_cache()) cache->send_outbox();
  Region& region = region_of(block.run);
  block.unlabel(region);
  if (!block.alone || state.pool.budget().parameters.forbids_mappings())
    reset_attributes(block, block.run);
  if (block.alone) return state.pool.give_alone(block.run);
  const auto put_back = [&](SharedShard& own) { own.put_back_run(region, block.run); };
  if (!with_arena_for(block.run.bytes, put_back)) state.pool.give_block(block.run);
}

bool extend(Run run, Pages more) {
  bool has_grown = false;
  with_arena_for(run.bytes + more.bytes(),
                 [&](SharedShard& own) { has_grown = own.extend_run(region_of(run), run, more); });
  return has_grown || state.pool.extend(run, more);
}

// Changes the size without copying: where it lies, or by moving its mapping.
void* resize_large(LargeBlock block, size_t size, size_t alignment) {
  if (size >= kImpossibleSize || !is_aligned(block.start(), alignment)) return nullptr;
  if (block.alone) return resize_alone(block, size, alignment);
  const Run run = block.run;
  const Pages pages = Pages::covering(block.stagger + size);
  const size_t bytes = pages.bytes();
  if (pages > run.pages() && !extend(run, pages - run.pages())) return nullptr;
  if (is_good_fit(block, bytes)) return pointer_to(block.start());
  void* resized = publish({.run = {run.start, bytes},
                           .is_creeping = block.is_creeping && bytes > run.bytes,
                           .stagger = block.stagger});
  if (bytes < run.bytes) {
    const Run tail{run.start + bytes, run.bytes - bytes};
    reset_attributes(block, tail);
    state.pool.give(tail);
  }
  return resized;
}

// For a block that is about to be freed. A huge one gives its pages back as they are read, so that
// the two are never both resident.
void move_out_of_large(LargeBlock block, void* destination, size_t bytes) {
  SYMALLOC_ASSERT(bytes <= block.size());
  const uintptr_t source = block.start();
  // A reserved huge page that is discarded may not be there when the pool next hands it out.
  const bool may_discard =
      bytes >= 2 * tuning::kAloneSize && state.pool.budget().parameters.least_cached() < bytes &&
      (block.alone || state.pool.address_space().huge_pages() != HugePages::kAlways);
  for (size_t done = 0; done < bytes;) {
    const size_t next =
        std::min(align_down(source + done, kChunkSize) + kChunkSize - source, bytes);
    std::memcpy(static_cast<char*>(destination) + done, pointer_to(source + done), next - done);
    if (may_discard && next - done == kChunkSize) {
      std::ignore = os::discard(source + done, kChunkSize);
    }
    done = next;
  }
}

bool is_large(size_t size) {
  return size > tuning::kLeastRunSize &&
         (size > kMaxMediumSize || state.pool.budget().must_see(size));
}

// For a thread that is ending, or in a callout: borrows a cache for the one call.
void* allocate_without_cache(SizeClass size_class, size_t alignment) {
  for (;;) {
    RegisteredCache* cache = state.caches.acquire(state.pool);
    if (cache == nullptr) return nullptr;
    const ThreadCache::Refill refill = cache->refill(size_class, alignment);
    state.caches.release(*cache);
    if (!refill.shard_is_busy) return refill.block;
  }
}

// Rather than wait for a shard that another thread has claimed, this thread moves to another.
void* allocate_in_class(SizeClass size_class, size_t alignment) {
  for (ThreadCache* cache = this_thread_cache();; cache = nullptr) {
    if (cache == nullptr) cache = attach_new_cache();
    if (cache == nullptr) return allocate_without_cache(size_class, alignment);
    if (void* block = nullptr; cache->stack(size_class).try_pop_aligned(block, alignment))
      return block;
    const ThreadCache::Refill refill = cache->refill(size_class, alignment);
    if (!refill.shard_is_busy) return refill.block;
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

void* allocate_large_or_fail(size_t size, size_t alignment, Contents contents = Contents::kAny) {
  if (size >= kImpossibleSize) {
    errno = ENOMEM;
    return nullptr;
  }
  read_settings_once();
  return allocate_or_fail([=] { return allocate_large(size, alignment, contents); });
}

[[noreturn]] void reject(const void* block) { die_of_bad_free(state.pool.page_map(), block); }

// An empty run if the block is glibc's.
SYMALLOC_ALWAYS_INLINE LargeBlock find_large(void* block) {
  const uintptr_t address = address_of(block);
  Region* region = state.pool.page_map().region_of(address);
  const LargeBlock large = region == nullptr ? LargeBlock{} : LargeBlock::at(*region, address);
  if (!large.run) [[unlikely]] {
    const bool is_in_pool = region != nullptr && region->backing_at(address) != Backing::kUnmapped;
    if (is_in_pool || !os::may_be_glibcs(block)) reject(block);
  }
  if (large.holder != Holder::kProcess) [[unlikely]]
    die_of(Misuse::kWrongHeap, address);
  return large;
}

SYMALLOC_NOINLINE void deallocate_uncached(void* block, uint32_t tag) {
  if (tag == 0) {
    const LargeBlock large = find_large(block);
    return large.run ? free_large(large) : os::glibc_free(block);
  }
  const size_t size = size_of_tagged_block(state.pool.page_map(), block, tag);
  if (size == 0) reject(block);
  SYMALLOC_ASSERT(shard_of_tag(tag) <= state.caches.count());
  if (ThreadCache* cache = attach_new_cache()) return cache->free(block, tag);
  if (classes_borrowed(tag) != 0) state.repaid_bytes.add(bytes_borrowed(tag));
  state.caches.at(shard_of_tag(tag))->shard().send({&block, 1}, size);
}

// A block that only shrinks needs no memory, and so cannot fail.
void* keep_if_it_fits(void* block, size_t old_size, size_t size, size_t alignment,
                      int saved_errno) {
  if (size > old_size || !is_aligned(address_of(block), alignment)) return nullptr;
  errno = saved_errno;
  return block;
}

SYMALLOC_NOINLINE void* move_out_of_class(void* block, size_t size, size_t alignment, uint32_t tag,
                                          size_t old_size) {
  const int saved_errno = size <= old_size ? errno : 0;
  const size_t ample = size_with_headroom(old_size, size);
  void* moved = nullptr;
  if (grows_into_run(old_size, size)) {
    moved = allocate_large_or_fail(size, alignment);
  } else if (alignment > kUsualAlignment || !this_thread_stacks()
                                                 .stack(size_class_of(std::max(ample, alignment)))
                                                 .try_pop(moved)) {
    moved = allocate(ample, alignment);
  }
  if (moved == nullptr) return keep_if_it_fits(block, old_size, size, alignment, saved_errno);
  std::memcpy(moved, block, std::min(size, old_size));
  if (!this_thread_stacks().try_free(block, tag)) deallocate(block);
  return moved;
}

SYMALLOC_ALWAYS_INLINE void* reallocate_in_class(void* block, size_t size, size_t alignment,
                                                 uint32_t tag, size_t old_size) {
  if (old_size == 0) reject(block);
  if (fits_well(old_size, size) && is_aligned(address_of(block), alignment)) return block;
  return move_out_of_class(block, size, alignment, tag, old_size);
}

// Apart, so that reallocate() needs no frame.
SYMALLOC_NOINLINE void* reallocate_in_host(void* block, size_t size, size_t alignment,
                                           uint32_t tag) {
  if ((tag & kUserHeapTag) != 0) die_of(Misuse::kWrongHeap, address_of(block));
  return reallocate_in_class(block, size, alignment, tag,
                             size_of_tagged_block(state.pool.page_map(), block, tag));
}

// For a block that cannot grow where it lies. One that keeps moving for a little more gets
// headroom, or its copies would add up to the square of its size.
void* allocate_larger(const LargeBlock& old, size_t size, size_t alignment) {
  if (!is_creeping_step(old.size(), size)) return allocate_large_or_fail(size, alignment);
  const size_t ample = old.size() + state.pool.budget().headroom_for(old.size());
  void* block = old.is_creeping ? allocate_large(ample, alignment, Contents::kAny) : nullptr;
  if (block == nullptr) block = allocate_large_or_fail(size, alignment);
  if (block == nullptr) return nullptr;
  LargeBlock larger = find_large(block);
  larger.is_creeping = true;
  return publish(larger);
}

SYMALLOC_NOINLINE void* reallocate_large(void* block, size_t size, size_t alignment) {
  const LargeBlock large = find_large(block);
  if (!large.run) return os::glibc_realloc(block, size);
  const bool stays_large = stays_run(size);
  if (void* resized = stays_large ? resize_large(large, size, alignment) : nullptr) {
    state.helper.start_if_threaded();
    return resized;
  }
  const int saved_errno = errno;
  void* moved = !stays_large          ? allocate(size, alignment)
                : size > large.size() ? allocate_larger(large, size, alignment)
                                      : allocate_large_or_fail(size, alignment);
  if (moved == nullptr) {
    // The attempt emptied the caches, which may have made room to grow.
    void* resized = size <= large.size() ? block : resize_large(large, size, alignment);
    return resized == nullptr ? nullptr
                              : keep_if_it_fits(resized, size, size, alignment, saved_errno);
  }
  move_out_of_large(large, moved, std::min(size, large.size()));
  free_large(large);
  return moved;
}

}  // namespace

void* allocate_run(size_t size, size_t alignment, Contents contents) {
  return allocate_large_or_fail(size, std::max(alignment, kUnstaggered), contents);
}

void* allocate(size_t size) {
  if (is_large(size)) return allocate_large_or_fail(size, 1);
  const SizeClass size_class = size_class_of(std::max(size, kUsualAlignment));
  return allocate_or_fail([=] { return allocate_in_class(size_class, 1); });
}

void* allocate(size_t size, size_t alignment, Contents contents) {
  if (is_large(size) || alignment > kPageSize ||
      (contents == Contents::kZero && size >= tuning::kLeastRunSize)) {
    return allocate_large_or_fail(size, alignment, contents);
  }
  const SizeClass size_class = size_class_of(size_for_alignment(size, alignment));
  void* block = allocate_or_fail([=] { return allocate_in_class(size_class, alignment); });
  SYMALLOC_ASSERT(is_aligned(address_of(block), alignment));
  return block != nullptr && contents == Contents::kZero ? std::memset(block, 0, size) : block;
}

void deallocate(void* block) {
  if (block == nullptr) return;
  const uint32_t tag = state.pool.page_map().tag_of(address_of(block));
  if ((tag & kUserHeapTag) != 0) die_of(Misuse::kWrongHeap, address_of(block));
  ThreadCache* cache = this_thread_cache();
  if (tag == 0 || cache == nullptr) return deallocate_uncached(block, tag);
  cache->free(block, tag);
}

void* reallocate(void* block, size_t size, size_t alignment) {
  SYMALLOC_ASSERT(block != nullptr && is_power_of_two(alignment));
  const uintptr_t address = address_of(block);
  Region* region = state.pool.page_map().region_describing(address);
  const uint32_t tag = region == nullptr ? 0 : region->tag(address).get();
  if (tag == 0) return reallocate_large(block, size, alignment);
  if ((tag & (kHostTag | kUserHeapTag)) != 0)
    return reallocate_in_host(block, size, alignment, tag);
  const SizeClass size_class = class_of_tag(tag);
  if (!is_block_start(*region, address, size_class)) reject(block);
  return reallocate_in_class(block, size, alignment, tag, block_size(size_class));
}

size_t checked_size(const void* address) {
  Region* region = state.pool.page_map().region_of(address_of(address));
  return region == nullptr ? 0 : size_of_block_at(*region, address_of(address));
}

}  // namespace symalloc::process
