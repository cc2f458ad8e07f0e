// Programs written for oneTBB and its allocator's API.
#pragma once

#include <cstdint>

#include "bench/workloads/suite.h"

namespace symalloc::bench {

// parallel.cc: oneTBB's scheduler and containers, which reach the allocator through libtbb.
uint64_t tbb_pipeline(Crew crew);
uint64_t tbb_hash_map(Crew crew);
uint64_t tbb_containers(Crew crew);

// calls.cc
uint64_t scalable_containers(Crew crew);
uint64_t scalable_calls(Crew crew);

// pools.cc
uint64_t small_pools(Crew crew);
uint64_t large_pools(Crew crew);

}  // namespace symalloc::bench
