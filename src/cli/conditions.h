// What a reader of results must know to trust them, or to repeat them.
#pragma once

#include <string>

#include "src/cli/results.h"

namespace symalloc::cli {

Conditions present_conditions();

// It asks the library, in a process of its own that runs this subcommand.
std::string version_of(const Allocator& allocator);
inline constexpr const char* kVersionSubcommand = "preloaded-version";
int print_preloaded_version();

}  // namespace symalloc::cli
