// Statistics by rank, which one disturbed run cannot move far.
#pragma once

#include <vector>

namespace symalloc::cli {

struct Distribution {
  double lower_quartile;
  double median;
  double upper_quartile;

  // Half the distance between the quartiles, as a share of the median.
  double spread() const { return median == 0 ? 0 : (upper_quartile - lower_quartile) / 2 / median; }
};

// `samples` is not empty.
Distribution distribution_of(std::vector<double> samples);

// Whether chance could explain the difference: a Mann-Whitney test at the 5% level. Three runs of
// each are too few to show any difference.
bool within_noise(const std::vector<double>& first, const std::vector<double>& second);

}  // namespace symalloc::cli
