// What the library can say of its own process, worked out for another.
#pragma once

#include <string>

#include "src/cli/target.h"
#include "src/inspect/report.h"
#include "src/inspect/tallies.h"

namespace symalloc::cli {

// It points to the target's name.
inspect::Statistics statistics_of(const Target& target);

std::string profile_of(const Target& target, inspect::Moment moment);

}  // namespace symalloc::cli
