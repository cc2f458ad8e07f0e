#include "src/private/pages/budget.h"

#include <algorithm>

#include "src/os/memory.h"
#include "src/os/memory_headroom.h"
#include "src/os/sandbox.h"

namespace symalloc {

void Budget::set_delay_ms(uint64_t delay) {
  // Thirty years is for ever, and keeps the arithmetic on times from overflowing.
  delay_ms_.set(std::min(delay, uint64_t{1} << 40));
}

size_t Budget::limit() const {
  size_t lowest = SIZE_MAX;
  // A helper thread sees the cgroup fill up, and can make room then.
  const size_t cgroup_limit = watched_.get() ? 0 : cgroup_limit_.get();
  for (const size_t limit : {hard_limit.get(), mapping_limit_.get(), cgroup_limit}) {
    if (limit != 0) lowest = std::min(lowest, limit);
  }
  return lowest;
}

size_t Budget::stated_cap(size_t used) const {
  if (delay_ms() == 0) return 0;
  const size_t unwatched = std::max(tuning::kUnwatchedCache, used / tuning::kUsedPerUnwatchedCache);
  return std::min(watched_.get() ? SIZE_MAX : unwatched, limit() / tuning::kLimitPerCache);
}

size_t Budget::allowed(size_t used) const {
  return kept_of(tuning::kBaseCache + earned_.get(), used);
}

size_t Budget::tolerated(size_t used) const {
  return kept_of(tuning::kBaseCache + earned_.get() + used / tuning::kUsedPerRelease, used);
}

size_t Budget::kept_of(size_t wanted, size_t used) const {
  const size_t own_choice = std::min(wanted, cap(used));
  return std::min(std::max(own_choice, parameters.least_cached()), parameters.most_cached()) +
         exempt_.get();
}

size_t Budget::fragments_allowed(size_t used) const {
  const size_t wanted = std::max(2 * tuning::kBaseCache, used * tuning::kFragmentsPerUsed);
  return std::max(allowed(used), std::min(wanted, cap(used)));
}

size_t Budget::misfits_allowed(size_t used, size_t request) const {
  return std::max(tuning::kMisfitsAtPeak, used / tuning::kUsedPerMisfit) + exempt_bytes() +
         std::min(request * tuning::kMisfitsPerRequest, used / tuning::kUsedPerLargeMisfit);
}

bool Budget::would_keep(size_t bytes, size_t used, uint64_t now_ms) const {
  return is_over_threshold(bytes) || bytes <= parameters.least_cached() ||
         bytes <= std::min({tuning::kBaseCache + earned_.get() + regretted(now_ms), cap(used),
                            parameters.most_cached()});
}

size_t Budget::headroom_for(size_t bytes) const {
  // These two limits count what is never written.
  const bool is_limited = hard_limit.get() != 0 || mapping_limit_.get() - 1 < kImpossibleSize;
  return headroom_of(bytes, is_limited);
}

size_t Budget::within_limit(size_t bytes, size_t threads) const {
  const size_t lowest = limit();
  return lowest == SIZE_MAX ? bytes : std::min(bytes, lowest / tuning::kLimitPerCache / threads);
}

size_t Budget::lease(size_t threads, size_t held, size_t sparse, size_t leased) const {
  const size_t own =
      tuning::kLeastLease + held / tuning::kHeldPerLease + sparse * tuning::kSparseLeasePerHeld;
  // Sleepers may have taken the shared part, and cannot be made to give it back.
  const size_t unleased = subtract_or_zero(tuning::kSharedLease + counted(leased), leased_.get());
  const size_t share = std::min(tuning::kSharedLease / threads, unleased) +
                       subtract_or_zero(held, tuning::kHeldByALightThread) / tuning::kHeldPerShare;
  return within_limit(own + std::min(share, tuning::kMostShare), threads);
}

size_t Budget::spare_allowed(size_t threads, size_t held, bool is_busy) const {
  if (delay_ms() == 0) return 0;
  size_t share = std::min(tuning::kSharedSpare / threads, tuning::kMostShare);
  if (is_busy && threads >= tuning::kManyThreads)
    share = std::max(share, tuning::kSparePerCore * std::min(cores.get(), threads) / threads);
  return within_limit(share + held / tuning::kHeldPerSpare, threads);
}

// What we released so lately that it would have been better kept, if it is wanted now.
size_t Budget::regretted(uint64_t now_ms) const {
  return now_ms > last_release_ms_.get() + 2 * delay_ms() ? 0 : lately_released_.get();
}

void Budget::note_released(size_t bytes, uint64_t now_ms) {
  if (bytes == 0) return;
  if (now_ms > last_release_ms_.exchange(now_ms) + delay_ms()) lately_released_.set(0);
  lately_released_.increase(bytes);
}

void Budget::note_faulted(size_t bytes, uint64_t now_ms) {
  const size_t released = regretted(now_ms);
  if (released == 0) return;
  lately_released_.set(subtract_or_zero(released, bytes));
  earned_.increase(std::min(bytes, released) * tuning::kEarnedPerRegret);
}

void Budget::reset() {
  earned_.set(0);
  lately_released_.set(0);
}

bool Budget::is_period_over(uint64_t now_ms) const {
  const uint64_t start = period_start_ms_.get();
  const uint64_t idle_from = last_free_ms_.get() + delay_ms();
  // A program that has freed nothing for a delay need not wait for the period to end.
  return now_ms > start + delay_ms() || (now_ms > idle_from && start <= idle_from);
}

size_t Budget::take_unused(size_t cached, uint64_t now_ms) {
  const uint64_t start = period_start_ms_.get();
  const bool was_idle = now_ms > last_free_ms_.get() + delay_ms();
  if (!is_period_over(now_ms) || !period_start_ms_.replace(start, now_ms)) return 0;
  const size_t least = std::min(least_cached_.exchange(cached), cached);
  const size_t unused = was_idle ? cached : least;
  const size_t swing = subtract_or_zero(most_cached_.exchange(cached), unused);
  // Halving, rather than a drop to the swing, spares a burst that outlasts one period.
  const size_t earned = subtract_or_zero(earned_.get(), unused);
  earned_.set(std::max(earned / 2, std::min(earned_.get(), swing)));
  return subtract_or_zero(unused, exempt_bytes());
}

bool Budget::is_short_of_memory(size_t upcoming_bytes, uint64_t now_ms) {
  if (cgroup_limit_.get() != 0) faulted_since_reading_.increase(upcoming_bytes);
  if (now_ms < next_reading_ms_.get() &&
      faulted_since_reading_.get() < tuning::kBytesBetweenReadings) {
    return false;
  }
  faulted_since_reading_.set(0);
  const os::Permit permit;
  if (!permit) return false;
  const auto cgroup = os::cgroup_headroom();
  cgroup_limit_.set(cgroup ? cgroup->limit : 0);
  mapping_limit_.set(os::mapping_limit());
  next_reading_ms_.set(now_ms +
                       (cgroup ? tuning::kMsBetweenReadings : tuning::kMsBetweenReadingsIfFree));
  return cgroup && cgroup->headroom < upcoming_bytes + tuning::kBytesBetweenReadings +
                                          cgroup->limit / tuning::kLimitPerCache;
}

}  // namespace symalloc
