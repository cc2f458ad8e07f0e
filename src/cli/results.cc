#include "src/cli/results.h"

#include <algorithm>

#include "src/base/bits.h"

namespace symalloc::cli {

const Series* Results::baseline() const {
  const auto found = std::find_if(series.begin(), series.end(),
                                  [](const Series& each) { return each.failure.empty(); });
  return found == series.end() ? nullptr : &*found;
}

std::vector<Measure> measures_of(const Results& results) {
  const Job& job = results.job;
  const Measure time{kSeconds, job.is_service() ? "load's time, ms" : "time, ms", 1e-3, 1};
  const Measure peak{kPeakBytes, "peak, MiB", kMiB, 1};
  const Measure cpu{kCpuSeconds, job.is_service() ? "server's CPU, ms" : "CPU, ms", 1e-3, 1};
  std::vector<Measure> measures = {time, peak};
  if (results.conditions) measures.push_back(cpu);
  if (job.is_service()) measures.push_back({kIdleBytes, "after idling, MiB", kMiB, 1});
  for (const Metric& metric : job.metrics)
    measures.push_back({.key = metric.name, .heading = metric.name, .kind = &Series::metrics});
  measures.push_back({kPageFaults, "page faults", 1, 0});
  return measures;
}

Figure figure_of(const Measure& measure, const Series& series, const Series& baseline) {
  // Fewer rounds say too little about their own spread.
  constexpr size_t kFewestRoundsToTell = 4;
  const std::vector<double>& samples = measure.samples_in(series);
  const std::vector<double>& base = measure.samples_in(baseline);
  Figure figure{distribution_of(samples), paired_ratio(samples, base), true};
  if (figure.ratio && std::min(samples.size(), base.size()) >= kFewestRoundsToTell) {
    const auto [low, high] = figure.ratio->interval();
    figure.within_noise = low <= 1 && 1 <= high;
  }
  return figure;
}

}  // namespace symalloc::cli
