// A shared host's speed swings by tens of percent over seconds. Processes that run side by side,
// each for a moment in turn, meet the same swings, so that these leave their ratio alone.
#pragma once

#include <vector>

#include "src/cli/process.h"

namespace symalloc::bench {

// Only one runs at any time, with the processes that it starts; the first begins. An outcome's
// seconds, and a launch's timeout, count the turns of that process alone.
std::vector<cli::Outcome> run_in_turns(const std::vector<cli::Launch>& launches);

}  // namespace symalloc::bench
