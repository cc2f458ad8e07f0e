// Runs one job on several allocators, one after another, for `symalloc compare`.
#pragma once

#include <functional>
#include <vector>

#include "src/cli/results.h"

namespace symalloc::cli {

using ShowProgress = std::function<void(size_t done, size_t total, const Allocator& next)>;

// Who goes when in a round. The order rotates, so that drift in the machine's speed is shared out,
// and turns round, so that no allocator always inherits the machine from the same other one.
std::vector<size_t> order_of_round(size_t round, size_t allocators);

// Fills in the series, which have their allocators. Throws if the command does not exist, or if no
// preload can reach it. Whatever it throws, the results have what was measured by then.
void run_job(Results& results, const ShowProgress& show_progress);

}  // namespace symalloc::cli
