// Single operations under Google Benchmark, on whichever allocator is preloaded.
#include <benchmark/benchmark.h>

#include <array>
#include <cstdlib>
#include <new>

#include "bench/probes/free_list.h"
#include "bench/workloads/toolkit.h"

namespace symalloc::bench {
namespace {

constexpr size_t kSmall = 64;

template <typename Allocate, typename Release>
void time_pairs(benchmark::State& state, Allocate allocate, Release release) {
  // As in a real program, the block has a neighbour: otherwise every free would empty a slab.
  void* neighbour = allocate();
  for ([[maybe_unused]] auto iteration : state) {
    void* block = allocate();
    *static_cast<volatile char*>(block) = 1;
    release(block);
  }
  release(neighbour);
}

void bare_free_list(benchmark::State& state) {
  alignas(void*) std::array<std::array<char, kSmall>, 2> blocks{};
  for (auto& block : blocks) free_list_push(block.data());
  time_pairs(
      state, [] { return free_list_pop(); }, [](void* memory) { free_list_push(memory); });
  for (size_t i = 0; i < blocks.size(); ++i) free_list_pop();
}

template <typename Allocate>
void time_with_free(benchmark::State& state, Allocate allocate) {
  time_pairs(state, allocate, [](void* block) { std::free(block); });
}

void malloc_free(benchmark::State& state) {
  time_with_free(state, [size = state.range()] { return std::malloc(size); });
}

// The next size cannot be foreseen, by the allocator or by the processor.
void malloc_free_mixed(benchmark::State& state) {
  Random random(0);
  time_with_free(state, [&, most = state.range()] { return std::malloc(random.skewed(16, most)); });
}

void calloc_free(benchmark::State& state) {
  time_with_free(state, [size = state.range()] { return std::calloc(1, size); });
}

void aligned_alloc_free(benchmark::State& state) {
  time_with_free(state, [size = state.range()] { return std::aligned_alloc(size, size); });
}

void malloc_realloc_free(benchmark::State& state) {
  time_with_free(state,
                 [size = state.range()] { return std::realloc(std::malloc(size), 2 * size); });
}

void new_delete(benchmark::State& state) {
  const size_t size = state.range();
  time_pairs(
      state, [size] { return operator new(size); },
      [size](void* block) { operator delete(block, size); });
}

BENCHMARK(bare_free_list);
BENCHMARK(malloc_free)->Arg(16)->Arg(kSmall)->Arg(kKiB);
BENCHMARK(malloc_free)->RangeMultiplier(2)->Range(4 * kKiB, kMiB);
BENCHMARK(malloc_free_mixed)->Arg(kKiB)->Arg(kMiB);
BENCHMARK(new_delete)->Arg(kSmall);
BENCHMARK(calloc_free)->Arg(kSmall);
BENCHMARK(aligned_alloc_free)->Arg(kSmall);
BENCHMARK(malloc_realloc_free)->Arg(kSmall);

}  // namespace
}  // namespace symalloc::bench

BENCHMARK_MAIN();
