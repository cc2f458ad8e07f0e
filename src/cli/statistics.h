// The statistics of `symalloc compare` and of tools/bench.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

namespace symalloc::cli {

// By rank, so that one disturbed run cannot move it far.
struct Distribution {
  double lower_quartile;
  double median;
  double upper_quartile;

  // Half the distance between the quartiles, as a share of the median.
  double spread() const;
};

// `samples` is not empty.
Distribution distribution_of(std::vector<double> samples);

struct Interval {
  double low;
  double high;
};

// All arithmetic is on logarithms, where errors add up.
struct Ratio {
  double log;
  double variance;  // Of that. Infinite where a single sample leaves it unknown.
  double degrees_of_freedom;

  double value() const;
  bool has_interval() const;
  Interval interval(double confidence = 0.95) const;
  // Rounds the interval outwards, so that it never claims more than was measured.
  std::string text() const;
};

// From the rounds that measured both: a trimmed mean, with Tukey and McLaughlin's interval. Empty
// without a round, or unless every sample is positive.
std::optional<Ratio> paired_ratio(std::span<const double> above, std::span<const double> below);

}  // namespace symalloc::cli
