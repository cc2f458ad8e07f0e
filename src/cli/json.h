// The results of a comparison, for programs. The man page describes their file.
#pragma once

#include <filesystem>
#include <string>

#include "src/cli/results.h"

namespace symalloc::cli {

std::string json_of(const Results& results);

// Throws a message that names the place of a mistake.
Results load_results(const std::filesystem::path& file);

// What scatter.py draws.
std::string chart_of(const Results& results);

}  // namespace symalloc::cli
