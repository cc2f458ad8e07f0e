// The statistics of `symalloc compare`, under C's names, for harness/intervals.py.
#include "src/cli/statistics.h"

#include <cstdio>

namespace cli = symalloc::cli;

#pragma GCC visibility push(default)
extern "C" {

bool paired_ratio(const double* above, const double* below, size_t rounds, cli::Ratio* ratio) {
  const auto found = cli::paired_ratio({above, rounds}, {below, rounds});
  if (found) *ratio = *found;
  return found.has_value();
}

double value_of(const cli::Ratio* ratio) { return ratio->value(); }

void interval_of(const cli::Ratio* ratio, double confidence, cli::Interval* interval) {
  *interval = ratio->interval(confidence);
}

void text_of(const cli::Ratio* ratio, char* text, size_t size) {
  std::snprintf(text, size, "%s", ratio->text().c_str());
}

double spread_of(const double* samples, size_t count) {
  return cli::distribution_of({samples, samples + count}).spread();
}
}
#pragma GCC visibility pop
