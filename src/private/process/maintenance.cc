#include "src/private/process/maintenance.h"

#include "src/private/process/state.h"

namespace symalloc::process {

bool empty_caches(bool thorough) {
  bool released = empty_own_cache();
  // Twice, as reading one shard's parcels sends them back to another.
  for (const bool is_last_pass : {false, true}) {
    state.caches.for_each([&](RegisteredCache& cache) {
      if (&cache != this_thread_cache()) cache.request_flush();
      released |= cache.shard().tend(thorough && is_last_pass);
    });
  }
  return released;
}

bool empty_own_cache() {
  RegisteredCache* cache = this_thread_cache();
  if (cache == nullptr) return false;
  const bool released = cache->flush();
  return cache->shard().tend() || released;
}

bool trim(size_t kept_bytes) {
  state.caches.release_orphans();
  const bool moved = empty_caches(true);
  return state.pool.trim(kept_bytes) != 0 || moved;
}

bool tidy() {
  bool is_busy = false;
  state.caches.for_each([&](RegisteredCache& cache) {
    // A lone thread that keeps working must not keep a helper: its process is single-threaded
    // again.
    const bool counts =
        state.caches.in_use() > 1 || cache.thread.load(std::memory_order_relaxed) == 0;
    is_busy |= cache.shard().age() && counts;
  });
  state.pool.release_surplus();
  return state.pool.budget().has_earned() ||
         state.pool.cached_bytes() > state.pool.budget().exempt_bytes() + tuning::kBaseCache / 2 ||
         (is_busy && state.pool.committed_bytes() > tuning::kBaseCache);
}

}  // namespace symalloc::process
