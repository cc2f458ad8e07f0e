// A heap for each request, under Google Benchmark: the preloaded allocator's own kind of heap, and
// the standard's two memory resources over its malloc. An iteration is one block.
#include <benchmark/benchmark.h>
#include <dlfcn.h>

#include <array>
#include <cstdlib>
#include <memory_resource>

#include "bench/workloads/toolkit.h"

namespace symalloc::bench {
namespace {

template <typename Function>
void find(Function*& function, const char* name) {
  if (void* found = dlsym(RTLD_DEFAULT, name)) function = reinterpret_cast<Function*>(found);
}

// symalloc's or mimalloc's. On any other allocator a request has to free each block.
class OwnHeap {
 public:
  static void find_calls() {
    find(create_, "mi_heap_new"), find(create_, "symalloc_heap_create");
    find(destroy_, "mi_heap_destroy"), find(destroy_, "symalloc_heap_destroy");
    find(allocate_, "mi_heap_malloc"), find(allocate_, "symalloc_heap_malloc");
    find(free_, "symalloc_heap_free");
  }
  static bool must_free_each() { return create_ == nullptr; }

  OwnHeap() : heap_(create_ != nullptr ? checked(create_()) : nullptr) {}
  OwnHeap(const OwnHeap&) = delete;
  OwnHeap& operator=(const OwnHeap&) = delete;
  ~OwnHeap() {
    if (heap_ != nullptr) destroy_(heap_);
  }

  void* allocate(size_t size) {
    return checked(heap_ != nullptr ? allocate_(heap_, size) : std::malloc(size));
  }
  void deallocate(void* block, size_t /*size*/) {
    free_ != nullptr ? free_(heap_, block) : std::free(block);
  }

 private:
  static inline void* (*create_)() = nullptr;
  static inline void (*destroy_)(void*) = nullptr;
  static inline void* (*allocate_)(void*, size_t) = nullptr;
  static inline void (*free_)(void*, void*) = nullptr;
  void* heap_;
};

template <typename Resource>
struct Standard : Resource {
  static bool must_free_each() { return false; }
};
using Monotonic = Standard<std::pmr::monotonic_buffer_resource>;
using Pool = Standard<std::pmr::unsynchronized_pool_resource>;

// Makes so many blocks of 16 to 512 bytes, replaces them at random so many times over, and drops
// all.
template <typename Heap, size_t kTurnovers>
void time_requests(benchmark::State& state) {
  const auto count = static_cast<size_t>(state.range());
  // Drawn beforehand, and too many for the branch predictor.
  Random random(0);
  std::array<uint16_t, 1 << 15> sizes{};
  for (uint16_t& size : sizes) size = static_cast<uint16_t>(random.skewed(16, 512));
  std::vector<uint16_t*> blocks(count);
  size_t drawn = 0;
  const auto make = [&](Heap& heap) {
    const uint16_t size = sizes[drawn++ % sizes.size()];
    return new (heap.allocate(size)) uint16_t(size);
  };
  while (state.KeepRunningBatch(static_cast<int64_t>(count * (1 + kTurnovers)))) {
    Heap heap;
    for (uint16_t*& block : blocks) block = make(heap);
    for (size_t step = 0; step < count * kTurnovers; ++step) {
      uint16_t*& block = blocks[random.below(count)];
      heap.deallocate(block, *block);
      block = make(heap);
    }
    benchmark::ClobberMemory();
    if (!Heap::must_free_each()) continue;
    for (uint16_t* block : blocks) heap.deallocate(block, *block);
  }
}

BENCHMARK(time_requests<OwnHeap, 0>)->Name("heap")->Arg(10)->Arg(10'000);
BENCHMARK(time_requests<Monotonic, 0>)->Name("pmr_monotonic")->Arg(10)->Arg(10'000);
BENCHMARK(time_requests<Pool, 0>)->Name("pmr_pool")->Arg(10)->Arg(10'000);
BENCHMARK(time_requests<OwnHeap, 10>)->Name("heap_churn")->Arg(1000);
BENCHMARK(time_requests<Pool, 10>)->Name("pmr_pool_churn")->Arg(1000);

}  // namespace
}  // namespace symalloc::bench

int main(int argc, char** argv) {
  symalloc::bench::OwnHeap::find_calls();
  benchmark::Initialize(&argc, argv);
  benchmark::RunSpecifiedBenchmarks();
}
