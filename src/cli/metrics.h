// Figures in a program's output.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "src/cli/process.h"
#include "src/cli/results.h"

namespace symalloc::cli {

// Each is NAME=REGEX, or else it throws.
std::vector<Metric> parse_metrics(const std::vector<std::string>& texts);

// The number in the last match: in its first group, if it has one.
std::optional<double> find_metric(const Metric& metric, const ScratchFile& output);

}  // namespace symalloc::cli
