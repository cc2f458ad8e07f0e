// Usage: soak SECONDS
//
// Runs generations of threads over a steady number of blocks, with the default settings, and prints
// the memory in each tenth of the time. Fails if it drifts upwards.
#include <algorithm>
#include <array>
#include <chrono>
#include <cstdio>
#include <thread>
#include <vector>

#include "src/base/parse.h"
#include "src/private/entry/control.h"
#include "tests/support/churn.h"
#include "tests/support/resident.h"

namespace symalloc::test {
namespace {

constexpr size_t kPeriods = 10;
constexpr size_t kThreads = 4;
constexpr size_t kSteps = 50'000;

Exchange exchange;

// In MiB. Each is the median of a period's generations, as a few huge blocks come and go.
struct Sample {
  double resident;
  double metadata;
  double mapped;
};

Sample run_period(std::chrono::milliseconds length, size_t& generation) {
  std::vector<Sample> samples;
  const auto end = std::chrono::steady_clock::now() + length;
  do {
    std::array<std::thread, kThreads> threads;
    for (size_t i = 0; i < kThreads; ++i) {
      threads[i] = std::thread(
          [seed = generation * kThreads + i] { Churn(seed, exchange, Trims::kNever).run(kSteps); });
    }
    for (std::thread& thread : threads) thread.join();
    ++generation;
    const entry::Usage usage = entry::usage();
    const auto in_mib = [](size_t bytes) { return static_cast<double>(bytes) / kMiB; };
    samples.push_back(
        {in_mib(resident_anonymous_bytes()), in_mib(usage.metadata), in_mib(usage.mapped)});
  } while (std::chrono::steady_clock::now() < end);
  const auto median = [&](double Sample::*field) {
    std::sort(samples.begin(), samples.end(),
              [=](auto& a, auto& b) { return a.*field < b.*field; });
    return samples[samples.size() / 2].*field;
  };
  return {median(&Sample::resident), median(&Sample::metadata), median(&Sample::mapped)};
}

// The first period warms up. The last three must come back to within a quarter of the next three.
bool is_flat(const std::vector<Sample>& periods, double Sample::*field) {
  const double early = std::max({periods[1].*field, periods[2].*field, periods[3].*field});
  const double late = std::min({periods[7].*field, periods[8].*field, periods[9].*field});
  return late <= 1.25 * early;
}

bool soak(uint64_t seconds) {
  std::printf("%8s %12s %13s %13s %11s\n", "seconds", "steps", "resident MiB", "metadata MiB",
              "mapped MiB");
  std::vector<Sample> periods;
  size_t generation = 0;
  while (periods.size() < kPeriods) {
    const Sample sample = periods.emplace_back(
        run_period(std::chrono::milliseconds(seconds * 1000 / kPeriods), generation));
    std::printf("%8zu %12zu %13.1f %13.2f %11.1f\n", seconds * periods.size() / kPeriods,
                generation * kThreads * kSteps, sample.resident, sample.metadata, sample.mapped);
    std::fflush(stdout);
  }
  const bool flat = is_flat(periods, &Sample::resident) && is_flat(periods, &Sample::metadata) &&
                    is_flat(periods, &Sample::mapped);
  std::puts(flat ? "Memory stayed flat." : "FAILED: memory drifted upwards.");
  return flat;
}

}  // namespace
}  // namespace symalloc::test

int main(int argc, char** argv) {
  const auto seconds = symalloc::parse_count(argc == 2 ? argv[1] : "");
  if (!seconds || *seconds == 0 || *seconds > UINT32_MAX) {
    std::fputs("usage: soak SECONDS\n", stderr);
    return 2;
  }
  return symalloc::test::soak(*seconds) ? 0 : 1;
}
