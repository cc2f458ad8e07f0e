#include "src/private/pages/cache_budget.h"

#include <algorithm>

namespace symalloc {

void CacheBudget::set_delay_ms(uint64_t delay) {
  // Thirty years is for ever, and keeps the arithmetic on times from overflowing.
  delay_ms_.set(std::min(delay, uint64_t{1} << 40));
}

size_t CacheBudget::allowed(size_t used) const {
  if (delay_ms() == 0) return 0;
  const size_t wanted = kBase + earned_.get();
  return watched_.get() ? wanted : std::min(wanted, kUnwatched + used);
}

void CacheBudget::note_released(size_t bytes, uint64_t now_ms) {
  if (bytes == 0) return;
  if (now_ms > last_release_ms_.exchange(now_ms) + delay_ms()) lately_released_.set(0);
  lately_released_.increase(bytes);
}

void CacheBudget::note_faulted(size_t bytes, uint64_t now_ms) {
  const size_t released = lately_released_.get();
  if (released == 0 || now_ms > last_release_ms_.get() + 2 * delay_ms()) return;
  const size_t regretted = std::min(bytes, released);
  lately_released_.set(released - regretted);
  earned_.increase(regretted);
}

void CacheBudget::reset() {
  earned_.set(0);
  lately_released_.set(0);
}

bool CacheBudget::is_period_over(uint64_t now_ms) {
  const uint64_t start = period_start_ms_.get();
  return now_ms > start + delay_ms() && period_start_ms_.replace(start, now_ms);
}

size_t CacheBudget::end_period(size_t cached) {
  const size_t unused = std::min(least_cached_.exchange(cached), cached);
  const size_t swing = subtract_or_zero(most_cached_.exchange(cached), unused);
  // Halving, rather than a drop to the swing, spares a burst that outlasts one period.
  const size_t earned = subtract_or_zero(earned_.get(), unused);
  earned_.set(std::max(earned / 2, std::min(earned_.get(), swing)));
  return unused;
}

}  // namespace symalloc
