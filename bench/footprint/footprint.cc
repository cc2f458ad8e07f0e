// Workloads on which an allocator's bets cost memory: that blocks are filled, that sizes repeat,
// and that a thread which was busy will be so again.
#include <malloc.h>

#include <array>
#include <deque>
#include <semaphore>
#include <utility>

#include "bench/workloads/suite.h"
#include "bench/workloads/toolkit.h"

namespace symalloc::bench {
namespace {

// A stack grows down, and most fibres never get far.
template <size_t kCount, size_t kSize>
uint64_t fibre_stacks(Crew /*crew*/) {
  constexpr size_t kUsed = 8 * kKiB;
  std::vector<std::pair<void*, Block*>> stacks(kCount);
  for (auto& [stack, top] : stacks) {
    stack = checked(std::malloc(kSize));
    top = Block::in(static_cast<char*>(stack) + kSize - kUsed, kUsed);
  }
  uint64_t sum = 0;
  for (const auto& [stack, top] : stacks) {
    sum += top->verified_size();
    std::free(stack);
  }
  return sum;
}

uint64_t sparse_calloc(Crew /*crew*/) {
  constexpr size_t kSize = 150 * kMiB;
  auto* table = static_cast<unsigned char*>(checked(std::calloc(kSize, 1)));
  Random random(0);
  uint64_t sum = 0;
  for (size_t write = 0; write < 800; ++write) sum += ++table[random.below(kSize)];
  std::free(table);
  return sum;
}

// Values are evicted at random to make room for new ones, which grow in steps to 80 KB. A few of
// every earlier size stay behind.
template <size_t kFirstSize>
uint64_t evicting_cache(Crew /*crew*/) {
  constexpr size_t kCapacity = 150 * kMiB;
  Random random(0);
  std::vector<Block*> values;
  size_t held = 0;
  uint64_t sum = 0;
  for (size_t usual = kFirstSize; usual <= 80'000; usual += usual / 2) {
    for (size_t added = 0; added < kCapacity;) {
      const size_t size = random.between(usual, usual + usual / 4);
      while (held + size > kCapacity) {
        std::swap(values[random.below(values.size())], values.back());
        held -= Block::release(values.back());
        values.pop_back();
      }
      values.push_back(Block::make(size));
      held += size;
      added += size;
    }
    sum += values.size();
  }
  return sum + Block::release_all(values);
}

// Each thread churns a few buffers, and sleeps on them until all have done so. Only one is awake at
// a time, so that hundreds do not swamp the machine.
uint64_t sleeping_threads(Crew crew) {
  struct Sleeper {
    std::binary_semaphore wake{0};
    std::thread thread;
  };
  std::deque<Sleeper> sleepers(crew.threads);
  std::binary_semaphore asleep(0);
  Random random(0);
  uint64_t sum = 0;
  for (Sleeper& sleeper : sleepers) {
    sleeper.thread = std::thread([&] {
      std::vector<Block*> buffers(6);
      for (size_t step = 0; step < 100'000 / crew.parts; ++step) {
        Block*& buffer = buffers[random.below(buffers.size())];
        sum += Block::replace(buffer, random.skewed(kKiB, 128 * kKiB));
      }
      asleep.release();
      sleeper.wake.acquire();
      sum += Block::release_all(buffers);
    });
    asleep.acquire();
  }
  for (Sleeper& sleeper : sleepers) {
    sleeper.wake.release();
    sleeper.thread.join();
  }
  return sum;
}

uint64_t array_cycles(Crew /*crew*/) {
  uint64_t sum = 0;
  for (size_t round = 0; round < 6; ++round) {
    sum += Block::release_all(
        {Block::make(24 * kMiB), Block::make(34 * kMiB), Block::make(48 * kMiB)});
  }
  return sum;
}

// One small block in 400 stays. The room between those must then serve larger ones.
uint64_t scattered_survivors(Crew /*crew*/) {
  constexpr size_t kSmall = 256;
  constexpr size_t kLarger = 6 * kKiB;
  std::vector<Block*> blocks(150 * kMiB / kSmall);
  for (Block*& block : blocks) block = Block::make(kSmall);
  uint64_t sum = 0;
  for (size_t i = 0; i < blocks.size(); ++i) {
    if (i % 400 != 0) sum += Block::release(std::exchange(blocks[i], nullptr));
  }
  malloc_trim(0);
  std::vector<Block*> larger(100 * kMiB / kLarger);
  for (Block*& block : larger) block = Block::make(kLarger);
  return sum + Block::release_all(larger) + Block::release_all(blocks);
}

constexpr auto kWorkloads = std::to_array<Workload>({
    {"fibre_stacks_96k", fibre_stacks<4'000, 96 * kKiB>},
    {"fibre_stacks_512k", fibre_stacks<2'000, 512 * kKiB>},
    {"fibre_stacks_4m", fibre_stacks<300, 4 * kMiB>},
    {"sparse_calloc", sparse_calloc},
    {"evicting_cache", evicting_cache<4'000>},
    {"evicting_cache_small", evicting_cache<400>},
    {"sleeping_threads", sleeping_threads},
    {"array_cycles", array_cycles},
    {"scattered_survivors", scattered_survivors},
});

}  // namespace
}  // namespace symalloc::bench

int main(int argc, char** argv) {
  return symalloc::bench::run_suite(symalloc::bench::kWorkloads, argc, argv);
}
