// What `symalloc compare` is asked to run, and what it has measured.
#pragma once

#include <cstddef>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "src/cli/allocators.h"
#include "src/cli/statistics.h"

namespace symalloc::cli {

// A figure that the load, or else the command, prints.
struct Metric {
  std::string name;
  std::string pattern;
};

struct Job {
  std::vector<std::string> command;
  // Shell commands. With the second, the command is a server.
  std::string ready;
  std::string drive;
  double idle_seconds = 5;
  std::vector<Metric> metrics;
  size_t repetitions = 7;
  double timeout_seconds = 0;
  bool warm_up = true;
  bool same_output = false;  // A run fails if it prints something else than most runs do.
  bool keep_output = false;

  bool is_service() const { return !drive.empty(); }
};

// What every run measures, by its key in the file. The last is for a server only.
inline constexpr const char* kSeconds = "seconds";
inline constexpr const char* kPeakBytes = "peak_bytes";
inline constexpr const char* kCpuSeconds = "cpu_seconds";
inline constexpr const char* kPageFaults = "page_faults";
inline constexpr const char* kIdleBytes = "idle_bytes";

// No sample is further from 0, so that no sum or square of them overflows.
inline constexpr double kLargest = 1e100;

// The memory of one run, from its start.
struct Timeline {
  std::vector<double> seconds;
  std::vector<double> bytes;
  std::optional<double> load_end;
};

// The runs on one allocator. After a failure it holds no samples.
struct Series {
  using Samples = std::map<std::string, std::vector<double>>;  // In the order of the rounds.

  Allocator allocator;
  std::string version = {};
  std::string failure = {};
  Samples costs = {};
  Samples metrics = {};
  std::vector<std::string> outputs = {};
  Timeline timeline = {};  // Of a run with a middling peak.
};

struct Conditions {
  std::string date;
  std::string machine;
  std::string version;   // Of this command.
  Environment settings;  // That every allocator got.
};

struct Results {
  Job job;
  std::optional<Conditions> conditions;  // 0.1.0 recorded none, nor CPU time.
  std::vector<Series> series;
  bool is_cut_short = false;

  // The first that did not fail, or null. Ratios are to it.
  const Series* baseline() const;
};

// One of the costs or the metrics, and how it is shown.
struct Measure {
  std::string key;
  std::string heading;
  double unit = 1;
  int decimals = -1;  // Or as many as the value needs.
  Series::Samples Series::*kind = &Series::costs;

  const std::vector<double>& samples_in(const Series& series) const {
    return (series.*kind).at(key);
  }
};
std::vector<Measure> measures_of(const Results& results);

struct Figure {
  Distribution distribution;
  std::optional<Ratio> ratio;
  bool within_noise;
};
Figure figure_of(const Measure& measure, const Series& series, const Series& baseline);

}  // namespace symalloc::cli
