#include "src/policy/retention.h"

#include "src/os/memory.h"
#include "src/os/memory_headroom.h"
#include "src/os/sandbox.h"

namespace symalloc {

void Retention::set_delay_ms(uint64_t delay) {
  // Thirty years is for ever, and keeps the arithmetic on times from overflowing.
  delay_ms_.set(std::min(delay, uint64_t{1} << 40));
}

size_t Retention::lowest_limit() const {
  size_t lowest = SIZE_MAX;
  // A helper thread sees the cgroup fill up, and can make room then.
  const size_t cgroup_limit = watched_.get() ? 0 : cgroup_limit_.get();
  for (const size_t limit : {hard_limit.get(), mapping_limit_.get(), cgroup_limit}) {
    if (limit != 0) lowest = std::min(lowest, limit);
  }
  return lowest;
}

size_t Retention::cap(size_t used) const {
  if (delay_ms() == 0) return 0;
  const size_t unwatched = std::max(tuning::kUnwatchedCache, used / tuning::kUsedPerUnwatchedCache);
  return std::min(watched_.get() ? SIZE_MAX : unwatched, lowest_limit() / tuning::kLimitPerCache);
}

size_t Retention::wanted_in_misfits(size_t used, size_t request) {
  return std::max(tuning::kMisfitsAtPeak, used / tuning::kUsedPerMisfit) +
         std::min(request * tuning::kMisfitsPerRequest, used / tuning::kUsedPerLargeMisfit);
}

// What we released so lately that it would have been better kept, if it is wanted now.
size_t Retention::regretted(uint64_t now_ms) const {
  return now_ms > last_release_ms_.get() + 2 * delay_ms() ? 0 : lately_released_.get();
}

void Retention::note_released(size_t bytes, uint64_t now_ms) {
  if (bytes == 0) return;
  if (now_ms > last_release_ms_.exchange(now_ms) + delay_ms()) lately_released_.set(0);
  lately_released_.increase(bytes);
}

void Retention::note_faulted(size_t bytes, uint64_t now_ms) {
  const size_t released = regretted(now_ms);
  if (released == 0) return;
  lately_released_.set(subtract_or_zero(released, bytes));
  earned_.increase(std::min(bytes, released) * tuning::kEarnedPerRegret);
}

void Retention::reset() {
  earned_.set(0);
  lately_released_.set(0);
}

bool Retention::is_period_over(uint64_t now_ms) const {
  const uint64_t start = period_start_ms_.get();
  const uint64_t idle_from = last_free_ms_.get() + delay_ms();
  // A program that has freed nothing for a delay need not wait for the period to end.
  return now_ms > start + delay_ms() || (now_ms > idle_from && start <= idle_from);
}

size_t Retention::end_period(size_t cached, uint64_t now_ms) {
  const uint64_t start = period_start_ms_.get();
  const bool was_idle = now_ms > last_free_ms_.get() + delay_ms();
  if (!is_period_over(now_ms) || !period_start_ms_.replace(start, now_ms)) return 0;
  const size_t least = std::min(least_cached_.exchange(cached), cached);
  const size_t unused = was_idle ? cached : least;
  const size_t swing = subtract_or_zero(most_cached_.exchange(cached), unused);
  // Halving, rather than a drop to the swing, spares a burst that outlasts one period.
  const size_t earned = subtract_or_zero(earned_.get(), unused);
  earned_.set(std::max(earned / 2, std::min(earned_.get(), swing)));
  return unused;
}

bool Retention::is_short_of_memory(size_t upcoming_bytes, uint64_t now_ms) {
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
