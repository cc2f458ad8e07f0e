#include "src/private/pages/budget.h"

#include <algorithm>

namespace symalloc {

size_t Budget::kept_of(size_t bytes, size_t used) const {
  const size_t own_choice = std::min(bytes, counted_cap(used));
  return std::min(std::max(own_choice, parameters.least_cached()), parameters.most_cached()) +
         exempt_.get();
}

size_t Budget::fragments_allowed(size_t used) const {
  return std::max(allowed(used), std::min(wanted_in_fragments(used), counted_cap(used)));
}

bool Budget::would_keep(size_t bytes, size_t used, uint64_t now_ms) const {
  return is_over_threshold(bytes) || bytes <= parameters.least_cached() ||
         bytes <=
             std::min({wanted() + regretted(now_ms), counted_cap(used), parameters.most_cached()});
}

size_t Budget::headroom_for(size_t bytes) const {
  // These two limits count what is never written.
  const bool is_limited = hard_limit.get() != 0 || mapping_limit() - 1 < kImpossibleSize;
  return headroom_of(bytes, is_limited);
}

size_t Budget::within_limit(size_t bytes, size_t threads) const {
  const size_t lowest = lowest_limit();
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

}  // namespace symalloc
