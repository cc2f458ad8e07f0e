// Times every malloc and free while a heap churns, and prints the 99.99th percentile in
// nanoseconds. The figure includes one reading of the clock.
#include <algorithm>
#include <chrono>

#include "bench/workloads/toolkit.h"

int main() {
  using Clock = std::chrono::steady_clock;
  using symalloc::kKiB;
  constexpr size_t kLive = 50'000;
  constexpr size_t kSteps = 500'000;

  symalloc::bench::Random random(0);
  std::vector<Clock::duration> times(2 * kSteps);
  std::vector<char*> blocks(kLive);
  const auto choose_size = [&] {
    return random.below(100) == 0 ? random.skewed(kKiB, 256 * kKiB) : random.skewed(16, kKiB);
  };
  const auto write = [](char* block, size_t size) {
    symalloc::bench::checked(block);
    std::fill_n(block, size, 1);
    return block;
  };
  for (char*& block : blocks) {
    const size_t size = choose_size();
    block = write(static_cast<char*>(std::malloc(size)), size);
  }

  for (size_t step = 0; step < kSteps; ++step) {
    char*& block = blocks[random.below(kLive)];
    if (*block != 1) symalloc::bench::fail("a block was overwritten");
    const size_t size = choose_size();
    const Clock::time_point start = Clock::now();
    std::free(block);
    const Clock::time_point freed = Clock::now();
    block = static_cast<char*>(std::malloc(size));
    const Clock::time_point allocated = Clock::now();
    write(block, size);
    times[2 * step] = freed - start;
    times[2 * step + 1] = allocated - freed;
  }

  const auto percentile = times.end() - std::ssize(times) / 10'000;
  std::nth_element(times.begin(), percentile, times.end());
  std::printf("%.0f\n", std::chrono::duration<double, std::nano>(*percentile).count());
}
