// One run of a job: a command to its end, or a server through its load and an idle spell.
#pragma once

#include <map>
#include <string>

#include "src/cli/process.h"
#include "src/cli/results.h"

namespace symalloc::cli {

struct Trial {
  std::string failure = {};
  std::map<std::string, double> costs = {};
  std::map<std::string, double> metrics = {};
  Timeline timeline = {};
  std::string output = {};  // If the job keeps it.
  size_t output_hash = 0;   // If the job compares them.
};

// The environment is for the command alone, and so is the input, as in a Launch. Throws
// Interrupted, having ended all that it started.
Trial run_trial(const Job& job, const Environment& environment, int input);

}  // namespace symalloc::cli
