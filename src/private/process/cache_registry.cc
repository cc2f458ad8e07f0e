#include "src/private/process/cache_registry.h"

#include <new>
#include <utility>

#include "src/base/assertion.h"
#include "src/os/thread.h"
#include "src/private/process/state.h"

namespace symalloc::process {

RegisteredCache* CacheRegistry::acquire(CentralPool& pool) {
  RegisteredCache* cache = take_vacant();
  if (cache == nullptr) {
    // Two for each new cache, so that the search keeps ahead.
    release_one_orphan();
    release_one_orphan();
    cache = take_vacant();
  }
  if (cache == nullptr) cache = create(pool);
  if (cache == nullptr) return nullptr;
  SYMALLOC_ASSERT(cache->thread.load(std::memory_order_relaxed) == 0);
  SYMALLOC_ASSERT(cache->outbox().is_empty());
  cache->thread.store(os::this_thread_identity(), std::memory_order_release);
  shards_.threads.add(1);
  return cache;
}

void CacheRegistry::release(RegisteredCache& cache) {
  SYMALLOC_ASSERT(this_thread_cache() != &cache);
  cache.flush();
  cache.shard().abandon();
  cache.thread.store(0, std::memory_order_relaxed);
  shards_.threads.subtract(1);
  vacant().publish({cache.shard().id(), cache.shard().id() + size_t{1}});
}

RegisteredCache* CacheRegistry::take_vacant() {
  const size_t end = count() + size_t{1};
  for (size_t id = 1; (id = vacant().find_set({id, end})) < end; ++id) {
    if (vacant().claim({id, id + 1}) == id) continue;
    RegisteredCache* cache = at(static_cast<ShardId>(id));
    // Its claimant may have stopped for good, or have been left behind by fork.
    if (cache->shard().try_claim()) {
      cache->shard().wake_up();
      cache->shard().unclaim();
      return cache;
    }
    vacant().publish({id, id + 1});
  }
  return nullptr;
}

// 0 if there is no memory.
uintptr_t CacheRegistry::take_room(CentralPool& pool) {
  constexpr size_t kBytes = sizeof(RegisteredCache);
  uintptr_t room = room_.load();
  while (room % kPageSize != 0) {
    if (room_.compare_exchange_weak(room, room + kBytes - 1)) return align_down(room, kPageSize);
  }
  size_t caches = count() == 0 || pool.budget().hard_limit.get() != 0 ? 1 : tuning::kCachesTogether;
  Run run = pool.take(Pages::covering(caches * kBytes));
  if (!run && std::exchange(caches, 1) != 1) run = pool.take(Pages::covering(kBytes));
  if (caches != 1 && !room_.compare_exchange_strong(room, run.start + kBytes + caches - 1))
    pool.give({run.start + kBytes, run.bytes - kBytes});
  return run.start;
}

RegisteredCache* CacheRegistry::create(CentralPool& pool) {
  const Run run{take_room(pool), sizeof(RegisteredCache)};
  if (!run) return nullptr;
  const ShardId id = shards_.reserve_id(pool);
  if (id == 0) {
    pool.give(run);
    return nullptr;
  }
  if (id == tuning::kManyThreads) pool.budget().cores.set(os::core_count());
  auto* cache = new (pointer_to(run.start)) RegisteredCache(pool, shards_, id);
  // Listed before the mode is read, so that set_fast_paths() either finds it or came first.
  shards_.add(cache->shard());
  const FastPaths paths = fast_paths_.load();
  if (paths == FastPaths::kBoth) cache->enable_fast_allocate(true);
  if (paths != FastPaths::kNone) cache->enable_fast_free();
  if (fast_paths_.load() != paths) cache->enable_fast_allocate(paths != FastPaths::kBoth);
  return cache;
}

// A thread that first allocates after its last round of key destructors is never told that it is
// ending. So before a cache is made, an old one is checked.
void CacheRegistry::release_one_orphan() {
  const ShardId id = next_orphan_.get() < count() ? next_orphan_.get() + 1 : 1;
  next_orphan_.set(id);
  RegisteredCache* cache = at(id);
  if (cache == nullptr) return;
  uint64_t thread = cache->thread.load(std::memory_order_acquire);
  if (thread != 0 && os::has_ended(thread) && cache->thread.compare_exchange_strong(thread, 0)) {
    release(*cache);
  }
}

void CacheRegistry::set_fast_paths(FastPaths paths) {
  fast_paths_.store(paths);
  for_each([paths](ThreadCache& cache) { cache.enable_fast_allocate(paths == FastPaths::kBoth); });
}

}  // namespace symalloc::process
