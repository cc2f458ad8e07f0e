// Runs one command on several allocators, one after another, for `symalloc compare`.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "src/cli/allocators.h"

namespace symalloc::cli {

struct Job {
  std::vector<std::string> command;
  size_t repetitions = 7;
  double timeout_seconds = 0;
  bool warm_up = true;
  bool same_output = false;  // A run fails if it prints something else than most runs do.
  bool keep_output = false;
};

// The runs on one allocator. After a failure it holds no samples.
struct Series {
  Allocator allocator;
  std::string failure = {};
  std::vector<double> seconds = {};
  std::vector<double> peak_bytes = {};
  std::vector<double> page_faults = {};
  std::vector<std::string> outputs = {};
};

using ShowProgress = std::function<void(size_t done, size_t total, const Allocator& next)>;

// Who goes when in a round. The order rotates, so that drift in the machine's speed is shared out,
// and turns round, so that no allocator always inherits the machine from the same other one.
std::vector<size_t> order_of_round(size_t round, size_t allocators);

// Throws if the command does not exist, or if no preload can reach it.
std::vector<Series> run_job(const Job& job, const std::vector<Allocator>& allocators,
                            const ShowProgress& show_progress);

}  // namespace symalloc::cli
