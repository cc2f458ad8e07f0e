#include "src/cli/statistics.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdio>
#include <limits>
#include <numeric>

namespace symalloc::cli {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();

// Of the rounds at each end. One disturbed round then cannot move a ratio, or widen its interval.
constexpr double kTrimmedShare = 0.2;
// Trimming fewer than these would leave too few to tell their spread.
constexpr size_t kFewestRoundsToTrim = 8;

// The incomplete beta function I(x; a, b), for x up to a half, by its power series.
double incomplete_beta(double x, double a, double b) {
  double sum = 0;
  double term = 1;
  for (int n = 0; term > sum * 1e-16; ++n) {
    sum += term;
    term *= x * (a + b + n) / (a + 1 + n);
  }
  const double log_beta = std::lgamma(a) + std::lgamma(b) - std::lgamma(a + b);
  return sum * std::exp(a * std::log(x) + b * std::log1p(-x) - log_beta) / a;
}

// How often Student's t is within that distance of 0.
double share_within(double t, double freedom) {
  const double x = t * t / (t * t + freedom);
  return x <= 0.5 ? incomplete_beta(x, 0.5, freedom / 2)
                  : 1 - incomplete_beta(freedom / (t * t + freedom), freedom / 2, 0.5);
}

double errors_that_hold(double confidence, double freedom) {
  freedom = std::min(freedom, 1e6);  // It is the normal distribution by then.
  double low = 0;
  double high = 1;
  while (high < 1e12 && share_within(high, freedom) < confidence) high *= 2;
  while (high - low > high * 1e-10) {
    const double middle = (low + high) / 2;
    (share_within(middle, freedom) < confidence ? low : high) = middle;
  }
  return high;
}

double mean_of(std::span<const double> values) {
  return std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(values.size());
}

// So that an eighth does not come back as a little more.
double without_last_bits(double value, double scale) {
  return std::abs(value) > 1e15 ? value : std::round(value * scale) / scale;
}

}  // namespace

double Distribution::spread() const {
  return median == 0 ? 0 : (upper_quartile - lower_quartile) / 2 / std::abs(median);
}

Distribution distribution_of(std::vector<double> samples) {
  std::sort(samples.begin(), samples.end());
  const auto quantile = [&](double share) {
    const double rank = share * static_cast<double>(samples.size() - 1);
    return std::lerp(samples[static_cast<size_t>(std::floor(rank))],
                     samples[static_cast<size_t>(std::ceil(rank))], rank - std::floor(rank));
  };
  return {quantile(0.25), quantile(0.5), quantile(0.75)};
}

double Ratio::value() const { return without_last_bits(std::exp(log), 1e12); }

bool Ratio::has_interval() const { return !std::isinf(variance); }

Interval Ratio::interval(double confidence) const {
  constexpr double kWidestMargin = 700;  // More would overflow.
  const double margin = std::min(
      errors_that_hold(confidence, degrees_of_freedom) * std::sqrt(variance), kWidestMargin);
  return {std::exp(log - margin), std::exp(log + margin)};
}

std::string Ratio::text() const {
  const auto [low, high] = interval();
  std::array<char, 1024> text{};
  std::snprintf(text.data(), text.size(), has_interval() ? "%.2f [%.2f, %.2f]" : "%.2f", value(),
                std::floor(without_last_bits(100 * low, 1e6)) / 100,
                std::ceil(without_last_bits(100 * high, 1e6)) / 100);
  return text.data();
}

std::optional<Ratio> paired_ratio(std::span<const double> above, std::span<const double> below) {
  std::vector<double> logs;
  for (size_t round = 0; round < std::min(above.size(), below.size()); ++round) {
    if (above[round] <= 0 || below[round] <= 0) return std::nullopt;
    logs.push_back(std::log(above[round]) - std::log(below[round]));
  }
  if (logs.empty()) return std::nullopt;
  if (logs.size() == 1) return Ratio{logs[0], kInfinity, kInfinity};
  std::sort(logs.begin(), logs.end());
  const auto cut = static_cast<size_t>(
      logs.size() < kFewestRoundsToTrim ? 0 : kTrimmedShare * static_cast<double>(logs.size()));
  const std::span<const double> kept = std::span(logs).subspan(cut, logs.size() - 2 * cut);
  for (double& each : logs) each = std::clamp(each, kept.front(), kept.back());
  const double winsorized_mean = mean_of(logs);
  double squares = 0;
  for (const double each : logs) squares += (each - winsorized_mean) * (each - winsorized_mean);
  const auto count = static_cast<double>(kept.size());
  return Ratio{mean_of(kept), squares / (count * (count - 1)), count - 1};
}

}  // namespace symalloc::cli
