#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "src/base/bits.h"
#include "src/base/relaxed.h"
#include "src/policy/retention.h"
#include "src/private/pages/malloc_parameters.h"
#include "src/private/tuning.h"

namespace symalloc {

// How much free memory the process may keep: in the pool, and on lease to each thread. The pool's
// part is what Retention says, as the program's own parameters amend it.
class Budget : public Retention {
 public:
  // Off the line that Retention writes.
  alignas(kCacheLine) Relaxed<size_t> soft_limit;  // 0 is none.
  MallocParameters parameters;

  // What the pool may keep beside so many bytes in use, for each of Retention's wishes.
  size_t allowed(size_t used) const { return kept_of(wanted(), used); }
  size_t tolerated(size_t used) const { return kept_of(wanted_with_slack(used), used); }
  size_t fragments_allowed(size_t used) const;
  size_t misfits_allowed(size_t used, size_t request) const {
    return wanted_in_misfits(used, request) + exempt_bytes();
  }
  // Whether the pool would keep a block of this size, were it handed out now and then freed.
  bool would_keep(size_t bytes, size_t used, uint64_t now_ms) const;
  // By how much the pool's count of cached bytes may now fall short, and the most that it should.
  Relaxed<size_t> cached_lag;
  size_t cached_lag_allowed(size_t used) const { return cap(used) / tuning::kCapPerCachedLag; }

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
    note_level(cached);
    exempt_.lower_to(cached);
  }
  size_t take_unused(size_t cached, uint64_t now_ms) {
    return subtract_or_zero(end_period(cached, now_ms), exempt_bytes());
  }

 private:
  // Of a thread's lease, what counts towards the part that they share. It goes in doublings, so
  // that few changes write the sum.
  static size_t counted(size_t leased) {
    if (leased <= tuning::kLeastLease) return 0;
    return std::min(std::bit_ceil(leased) - tuning::kLeastLease, tuning::kMostShare);
  }
  size_t counted_cap(size_t used) const { return subtract_or_zero(cap(used), cached_lag.get()); }
  size_t kept_of(size_t bytes, size_t used) const;
  size_t within_limit(size_t bytes, size_t threads) const;

  Relaxed<size_t> least_exempt_size_;
  Relaxed<size_t> exempt_;
  alignas(kCacheLine) Relaxed<size_t> leased_;  // To all threads.
};

}  // namespace symalloc
