#include "src/cli/statistics.h"

#include <algorithm>
#include <cmath>

namespace symalloc::cli {

Distribution distribution_of(std::vector<double> samples) {
  std::sort(samples.begin(), samples.end());
  const auto quantile = [&](double share) {
    const double rank = share * static_cast<double>(samples.size() - 1);
    return std::lerp(samples[static_cast<size_t>(std::floor(rank))],
                     samples[static_cast<size_t>(std::ceil(rank))], rank - std::floor(rank));
  };
  return {quantile(0.25), quantile(0.5), quantile(0.75)};
}

bool within_noise(const std::vector<double>& first, const std::vector<double>& second) {
  constexpr double kDeviationsAtFivePercent = 1.96;
  double wins = 0;
  for (const double one : first) {
    for (const double other : second) wins += one < other ? 1 : one == other ? 0.5 : 0;
  }
  const auto pairs = static_cast<double>(first.size() * second.size());
  const auto count = static_cast<double>(first.size() + second.size());
  // The normal approximation, with its continuity correction of a half.
  const double deviation = std::sqrt(pairs * (count + 1) / 12);
  return std::abs(wins - pairs / 2) - 0.5 < kDeviationsAtFivePercent * deviation;
}

}  // namespace symalloc::cli
