#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "src/base/follow.h"
#include "src/base/relaxed.h"
#include "src/private/pages/page_bits.h"
#include "src/private/thread/shared_shard.h"
#include "src/private/thread/thread_cache.h"

namespace symalloc::process {

// Which calls the inline fast paths serve. The rest reach the slow paths, to be inspected there.
enum class FastPaths : uint8_t { kBoth, kFreeOnly, kNone };

// A thread cache, its shard, and who has them. It is never destroyed, so a stale tag still names a
// shard.
class alignas(kPageSize) RegisteredCache : public ThreadCache, private SharedShard {
 public:
  RegisteredCache(CentralPool& pool, ShardTable& table, ShardId id)
      : ThreadCache(static_cast<SharedShard&>(*this)), SharedShard(pool, table, id) {}
  static RegisteredCache* of(SharedShard* shard) { return static_cast<RegisteredCache*>(shard); }
  using SharedShard::contents;

  std::atomic<uint64_t> thread = 0;  // An os::this_thread_identity(), or 0.
};

static_assert(sizeof(RegisteredCache) <= 2 * kPageSize, "every thread pays for this");

// Every thread cache there has been. One whose thread has gone serves the next thread. Lock-free.
class CacheRegistry {
 public:
  // For the calling thread, with a shard that was not claimed a moment ago. Null if there is no
  // memory.
  RegisteredCache* acquire(CentralPool& pool);
  void release(RegisteredCache& cache);

  ShardId count() const { return shards_.count(); }
  size_t in_use() const { return shards_.threads.get(); }
  // What it holds besides the caches.
  size_t own_bytes() const {
    return shards_.bytes() + room_.load() % kPageSize * sizeof(RegisteredCache);
  }
  // Null if it is still being made, or never was.
  RegisteredCache* at(ShardId id) const { return RegisteredCache::of(shards_.at(id)); }

  template <typename Visit>
  void for_each(Visit visit) const {
    for_each(FollowHere(), visit);
  }
  template <typename Follow, typename Visit>
  void for_each(Follow follow, Visit visit) const {
    for (ShardId id = 1; id <= count(); ++id) {
      if (SharedShard* shard = shards_.at(id, follow)) visit(*follow(RegisteredCache::of(shard)));
    }
  }

  // Runs `work` if no thread has the cache, and lets none take it meanwhile.
  template <typename Work>
  void if_vacant(RegisteredCache& cache, Work work) {
    const PageRange id{cache.shard().id(), cache.shard().id() + size_t{1}};
    if (vacant().claim(id) == id.begin) return;
    work();
    vacant().publish(id);
  }

  // Releases the caches of threads that ended without saying so.
  void release_orphans() {
    for (ShardId left = count(); left != 0; --left) release_one_orphan();
  }

  // kNone can only be chosen before the first allocation. The others may follow each other.
  void set_fast_paths(FastPaths paths);

 private:
  RegisteredCache* take_vacant();
  RegisteredCache* create(CentralPool& pool);
  uintptr_t take_room(CentralPool& pool);
  void release_one_orphan();
  PageBits vacant() { return PageBits(vacant_words_.data()); }

  Relaxed<ShardId> next_orphan_;
  // Where the next cache goes, plus how many fit there. A change releases those pages.
  std::atomic<uintptr_t> room_ = 0;
  std::atomic<FastPaths> fast_paths_ = FastPaths::kBoth;
  ShardTable shards_;
  // A cache passes from release() to acquire() through its bit.
  std::array<PageBits::Word, kMaxShards / PageBits::kWordBits> vacant_words_{};
};

}  // namespace symalloc::process
