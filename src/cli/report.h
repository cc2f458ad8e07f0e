// The results of a comparison, for people and for programs.
#pragma once

#include <string>
#include <vector>

#include "src/cli/runner.h"

namespace symalloc::cli {

// Ratios are to the first allocator that did not fail.
std::string table_of(const std::vector<Series>& results);

// The man page describes the format.
std::string json_of(const Job& job, const std::vector<Series>& results);

// What scatter.py draws.
std::string chart_of(const Job& job, const std::vector<Series>& results);

}  // namespace symalloc::cli
