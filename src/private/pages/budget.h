#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "src/base/bits.h"
#include "src/base/relaxed.h"
#include "src/private/pages/malloc_parameters.h"
#include "src/private/tuning.h"

namespace symalloc {

// How much free memory the process may keep: in the pool, and on lease to each thread.
//
// The pool's part starts small, so one burst is given back as it is freed. It grows with what the
// program faults in again soon after we released it, and shrinks by what then lies unused for a
// whole release delay. Threads update it without agreement: a lost update only blurs the estimate.
class Budget {
 public:
  uint64_t delay_ms() const { return delay_ms_.get(); }
  void set_delay_ms(uint64_t delay);
  // Whether a helper thread will release what the program leaves when it goes idle.
  void set_watched(bool watched) { watched_.set(watched); }

  // For these two, 0 is none.
  Relaxed<size_t> hard_limit;
  Relaxed<size_t> soft_limit;
  MallocParameters parameters;

  // What the pool may keep beside so many bytes in use.
  size_t allowed(size_t used) const;
  // What it must have before it releases down to that.
  size_t tolerated(size_t used) const;
  // More is allowed in pieces smaller than a chunk. To release one splits a huge page, and to get
  // it back then takes a fault for every small page.
  size_t fragments_allowed(size_t used) const;
  // What may add to a peak, of the cached pages that did not fit a request.
  size_t misfits_allowed(size_t used, size_t request) const;
  // Whether the pool would keep a block of this size, were it handed out now and then freed.
  bool would_keep(size_t bytes, size_t used, uint64_t now_ms) const;
  // By how much the pool's count of cached bytes may now fall short, and the most that it should.
  Relaxed<size_t> cached_lag;
  size_t cached_lag_allowed(size_t used) const {
    return stated_cap(used) / tuning::kCapPerCachedLag;
  }
  bool has_earned() const { return earned_.get() != 0; }

  // What one of so many threads may keep in its stacks, beside the bytes that it holds, of which
  // some may be in blocks that are barely written. It has `leased` bytes now.
  size_t lease(size_t threads, size_t held, size_t sparse, size_t leased) const;
  void note_leased(size_t before, size_t after) {
    if (counted(before) != counted(after)) leased_.add(counted(after) - counted(before));
  }
  // What its arena may keep. That is more, as another thread can take it away.
  size_t spare_allowed(size_t threads, size_t held, bool is_busy = false) const;
  // Threads that run at once wait for each other at the pool, so busy ones keep more on more cores.
  // It is 0 until there have been many threads.
  Relaxed<size_t> cores;
  bool has_many_threads() const { return cores.get() != 0; }

  // What a block may be given beyond its size, if realloc keeps moving it for a little more.
  size_t headroom_for(size_t bytes) const;
  static size_t headroom_of(size_t bytes, bool is_limited) {
    return bytes / (is_limited ? tuning::kRunPerSliver : tuning::kRunPerHeadroom);
  }

  // Freed blocks over the huge size threshold are exempt from routine release, and so is what the
  // parameters ask to keep. It starts as SIZE_MAX, which is none.
  void set_huge_size_threshold(size_t bytes) { least_exempt_size_.set(bytes + 1); }
  bool is_over_threshold(size_t bytes) const { return bytes > least_exempt_size_.get() - 1; }
  // Whether a threshold applies to such a block, which must then go straight back to the pool.
  bool must_see(size_t bytes) const {
    return is_over_threshold(bytes) || parameters.wants_mapped(bytes);
  }
  size_t exempt_bytes() const { return exempt_.get() + parameters.least_cached(); }
  void note_exempt(size_t bytes) { exempt_.increase(bytes); }

  void note_cached(size_t cached) {
    least_cached_.lower_to(cached);
    most_cached_.raise_to(cached);
    exempt_.lower_to(cached);
  }
  void note_freed(uint64_t now_ms) { last_free_ms_.raise_to(now_ms); }
  void note_released(size_t bytes, uint64_t now_ms);
  void note_faulted(size_t bytes, uint64_t now_ms);
  void reset();

  bool is_period_over(uint64_t now_ms) const;
  // How many cached bytes nobody has needed for a release delay. Tells one caller in each delay.
  size_t take_unused(size_t cached, uint64_t now_ms);

  // Reads the system's limits, now and then. Returns whether the cgroup is close to its own.
  bool is_short_of_memory(size_t upcoming_bytes, uint64_t now_ms);

 private:
  // Of a thread's lease, what counts towards the part that they share. It goes in doublings, so
  // that few changes write the sum.
  static size_t counted(size_t leased) {
    if (leased <= tuning::kLeastLease) return 0;
    return std::min(std::bit_ceil(leased) - tuning::kLeastLease, tuning::kMostShare);
  }
  size_t limit() const;
  size_t stated_cap(size_t used) const;
  size_t cap(size_t used) const { return subtract_or_zero(stated_cap(used), cached_lag.get()); }
  size_t kept_of(size_t wanted, size_t used) const;
  size_t within_limit(size_t bytes, size_t threads) const;
  size_t regretted(uint64_t now_ms) const;

  Relaxed<uint64_t> delay_ms_;
  Relaxed<bool> watched_;
  Relaxed<size_t> mapping_limit_;  // For these three as well, 0 is none.
  Relaxed<size_t> cgroup_limit_;
  Relaxed<size_t> least_exempt_size_;
  alignas(kCacheLine) Relaxed<size_t> earned_;  // Those above are read far more than written.
  Relaxed<size_t> exempt_;
  Relaxed<size_t> lately_released_;
  Relaxed<uint64_t> last_release_ms_;
  Relaxed<uint64_t> last_free_ms_;
  Relaxed<uint64_t> period_start_ms_;
  Relaxed<size_t> least_cached_;
  Relaxed<size_t> most_cached_;
  Relaxed<size_t> faulted_since_reading_;
  Relaxed<uint64_t> next_reading_ms_;
  alignas(kCacheLine) Relaxed<size_t> leased_;  // To all threads.
};

}  // namespace symalloc
