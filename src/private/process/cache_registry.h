#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "src/base/assertion.h"
#include "src/base/relaxed.h"
#include "src/private/pages/page_bits.h"
#include "src/private/process/recent_runs.h"
#include "src/private/thread/thread_cache.h"

namespace symalloc::process {

// Which calls the inline fast paths serve. The rest reach the slow paths, to be inspected there.
enum class FastPaths : uint8_t { kBoth, kFreeOnly, kNone };

// A thread cache, and who has it. It is never destroyed, so a stale tag still names a heap.
struct alignas(kPageSize) RegisteredCache : ThreadCache {
  using ThreadCache::ThreadCache;

  // For any thread. Moves the recent runs to the pool, and returns whether there were any.
  bool release_recent_runs();

  RecentRuns recent_runs;
  std::atomic<uint64_t> thread = 0;  // An os::this_thread_identity(), or 0.
};

static_assert(sizeof(RegisteredCache) <= 2 * kPageSize, "every thread pays for this");

// Every thread cache there has been. One whose thread has gone serves the next thread. Lock-free.
class CacheRegistry {
 public:
  // For the calling thread, with a heap that was not claimed a moment ago. Null if there is no
  // memory.
  RegisteredCache* acquire(SlabHost& host);
  void release(RegisteredCache& cache);

  HeapId count() const { return std::min(count_.get(), kMaxCaches - 1); }
  size_t in_use() const { return in_use_.get(); }
  // Null if it is still being made, or never was.
  RegisteredCache* at(HeapId id) const {
    SYMALLOC_ASSERT(id != 0 && id < kMaxCaches);
    return std::atomic_ref(caches_[id]).load();
  }

  template <typename Visit>
  void for_each(Visit visit) const {
    for (HeapId id = 1; id <= count(); ++id) {
      if (RegisteredCache* cache = at(id)) visit(*cache);
    }
  }

  // Releases the caches of threads that ended without saying so.
  void release_orphans() {
    for (HeapId left = count(); left != 0; --left) release_one_orphan();
  }

  // kNone can only be chosen before the first allocation. The others may follow each other.
  void set_fast_paths(FastPaths paths);

 private:
  static constexpr HeapId kMaxCaches = HeapId{1} << 18;

  RegisteredCache* take_vacant();
  RegisteredCache* create(SlabHost& host);
  void release_one_orphan();
  PageBits vacant() { return PageBits(vacant_words_.data()); }

  Relaxed<HeapId> count_;
  Relaxed<HeapId> in_use_;
  Relaxed<HeapId> next_orphan_;
  std::atomic<FastPaths> fast_paths_ = FastPaths::kBoth;
  // A cache passes from release() to acquire() through its bit.
  std::array<PageBits::Word, kMaxCaches / PageBits::kWordBits> vacant_words_{};
  // Not std::atomic, of which clang will not construct so many at compile time.
  mutable std::array<RegisteredCache*, kMaxCaches> caches_{};
};

}  // namespace symalloc::process
