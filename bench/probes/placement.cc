// What a program pays for where its blocks lie: one pass over equal arrays as the allocator places
// them, and over the same when the program staggers them itself.
#include <benchmark/benchmark.h>

#include "bench/workloads/arrays.h"

namespace symalloc::bench {
namespace {

void time_passes(benchmark::State& state, size_t stagger) {
  Arrays arrays(state.range(), stagger);
  uint64_t pass = 0;
  arrays.write_in_step(pass);
  for ([[maybe_unused]] auto iteration : state) arrays.write_in_step(++pass);
  benchmark::DoNotOptimize(arrays.sum());
}

void equal_arrays(benchmark::State& state) { time_passes(state, 0); }
void staggered_arrays(benchmark::State& state) { time_passes(state, 2 * kCacheLine); }

BENCHMARK(equal_arrays)->Arg(32 * kKiB)->Arg(512 * kKiB)->Arg(4 * kMiB);
BENCHMARK(staggered_arrays)->Arg(32 * kKiB)->Arg(512 * kKiB)->Arg(4 * kMiB);

}  // namespace
}  // namespace symalloc::bench

BENCHMARK_MAIN();
