#include "src/private/process/maintenance.h"

#include "src/private/process/state.h"
#include "src/private/process/this_thread.h"

namespace symalloc::process {
namespace {

bool tend_all_heaps(bool thorough) {
  bool released = empty_own_cache();
  // Twice, as reading one heap's parcels sends them back to another.
  for (const bool is_last_pass : {false, true}) {
    state.caches.for_each([&](RegisteredCache& cache) {
      if (&cache != this_thread_cache()) cache.request_flush();
      released |= cache.release_recent_runs();
      released |= cache.heap().tend(thorough && is_last_pass);
    });
  }
  return released;
}

}  // namespace

bool empty_own_cache() {
  RegisteredCache* cache = this_thread_cache();
  if (cache == nullptr) return false;
  bool released = cache->flush();
  released |= cache->release_recent_runs();
  return cache->heap().tend() || released;
}

bool empty_caches() { return tend_all_heaps(false); }

bool trim() {
  state.caches.release_orphans();
  const bool moved = tend_all_heaps(true);
  return state.pool.trim() != 0 || moved;
}

bool tidy() {
  bool is_busy = false;
  state.caches.for_each([&](RegisteredCache& cache) {
    // A lone thread that keeps working must not keep a helper: its process is single-threaded
    // again.
    const bool counts =
        state.caches.in_use() > 1 || cache.thread.load(std::memory_order_relaxed) == 0;
    is_busy |= cache.heap().age() && counts;
    cache.release_recent_runs();
  });
  state.pool.release_surplus();
  return state.pool.budget().has_earned() ||
         state.pool.cached_bytes() > state.pool.budget().exempt_bytes() + tuning::kBaseCache / 2 ||
         (is_busy && state.pool.committed_bytes() > tuning::kBaseCache);
}

Census take_census() {
  Census census{};
  // Signed: a block in one thread's stack may belong to another's heap.
  std::array<ptrdiff_t, kSizeClassCount> live_blocks{};
  size_t outbox_bytes = 0;
  size_t array_bytes = 0;
  size_t slab_bytes = 0;
  size_t recent_bytes = 0;
  state.caches.for_each([&](RegisteredCache& cache) {
    for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
      const SlabHeap::ClassUsage usage = cache.heap().usage(size_class);
      const size_t arrays = cache.array_blocks(size_class);
      live_blocks[size_class] +=
          static_cast<ptrdiff_t>(usage.blocks_out - cache.stack(size_class).size() - arrays);
      census.classes[size_class].slab_bytes += usage.slab_bytes;
      slab_bytes += usage.slab_bytes;
      array_bytes += arrays * block_size(size_class);
    }
    outbox_bytes += cache.outbox_bytes();
    recent_bytes += cache.recent_runs.bytes();
    census.metadata_bytes += sizeof(RegisteredCache) + cache.heap().descriptor_bytes();
  });
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    const auto blocks = static_cast<size_t>(std::max<ptrdiff_t>(live_blocks[size_class], 0));
    census.classes[size_class].live_bytes = blocks * block_size(size_class);
    census.small_live_bytes += blocks * block_size(size_class);
  }
  census.small_live_bytes = subtract_or_zero(census.small_live_bytes, outbox_bytes);
  census.large_live_bytes =
      subtract_or_zero(state.pool.used_bytes(), slab_bytes + recent_bytes + census.metadata_bytes);
  census.cached_bytes = state.pool.cached_bytes() + recent_bytes +
                        subtract_or_zero(slab_bytes, census.small_live_bytes + array_bytes);
  census.metadata_bytes += array_bytes;
  census.threads = state.caches.in_use();
  return census;
}

}  // namespace symalloc::process
