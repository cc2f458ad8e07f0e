// Programs written for oneTBB and its allocator's API.
#pragma once

#include <cstddef>
#include <cstdint>

namespace symalloc::bench {

// parallel.cc: oneTBB's scheduler and containers, which reach the allocator through libtbb.
uint64_t tbb_pipeline(size_t threads);
uint64_t tbb_hash_map(size_t threads);
uint64_t tbb_containers(size_t threads);

// calls.cc
uint64_t scalable_containers(size_t threads);
uint64_t scalable_calls(size_t threads);

// pools.cc
uint64_t small_pools(size_t threads);
uint64_t large_pools(size_t threads);

}  // namespace symalloc::bench
