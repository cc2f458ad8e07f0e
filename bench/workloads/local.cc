#include <array>

#include "bench/workloads/toolkit.h"
#include "bench/workloads/workloads.h"

namespace symalloc::bench {

uint64_t tiny_blocks(Crew crew) {
  return churn(crew, 8, 24'000'000, [](Random& random) { return random.between(8, 64); });
}

uint64_t random_set(Crew crew) {
  return churn(crew, 480'000 / crew.parts, 600'000,
               [](Random& random) { return random.skewed(16, 512); });
}

uint64_t medium_sizes(Crew crew) {
  return churn(crew, 2'048 / crew.parts, 600'000,
               [](Random& random) { return random.skewed(kKiB, 64 * kKiB); });
}

// Buffers that are sized for the worst case, and mostly hold a short message.
uint64_t partly_written(Crew crew) {
  return churn_blocks(crew, 2'048 / crew.parts, 300'000, [](Random& random) {
    const size_t size = random.skewed(4 * kKiB, 256 * kKiB);
    return Block::in(std::malloc(size), size / random.skewed(4, 64));
  });
}

uint64_t barely_written(Crew crew) {
  return churn_blocks(crew, 4'096 / crew.parts, 4'000'000, [](Random& random) {
    return Block::in(std::malloc(random.skewed(8, 128 * kKiB)), 8);
  });
}

uint64_t small_batches(Crew crew) {
  return in_threads(crew.threads, [&](size_t thread) {
    Random random(thread);
    std::vector<Block*> batch;
    uint64_t sum = 0;
    for (size_t round = 0; round < crew.steps_of(16'000); ++round) {
      const size_t size = random.skewed(16, 256);
      batch.resize(random.skewed(64, 4'096));
      for (Block*& block : batch) block = Block::make(size);
      if (round % 2 == 0) {
        sum += Block::release_all(batch);
      } else {
        for (size_t i = batch.size(); i-- > 0;) sum += Block::release(batch[i]);
      }
    }
    return sum;
  });
}

// Each phase fills the heap with blocks of another size. A few live on through the next phase.
uint64_t phases(Crew crew) {
  constexpr std::array<size_t, 8> kSizes = {48, 3'000, 160, 40'000, 24, 700, 200'000, 9'000};
  constexpr size_t kPhaseBytes = 32 * kMiB;
  constexpr size_t kOneSurvivorIn = 500;
  return in_threads(crew.threads, [&](size_t thread) {
    Random random(thread);
    std::vector<Block*> blocks;
    std::vector<Block*> survivors;
    uint64_t sum = 0;
    for (size_t phase = 0; phase < 2 * kSizes.size() * crew.laps; ++phase) {
      const size_t size = kSizes[phase % kSizes.size()];
      blocks.resize(kPhaseBytes / crew.parts / (size + size / 4));
      for (Block*& block : blocks) block = Block::make(random.between(size, size + size / 2));
      sum += Block::release_all(survivors);
      survivors.clear();
      for (Block* block : blocks) {
        if (random.below(kOneSurvivorIn) == 0) {
          survivors.push_back(block);
        } else {
          sum += Block::release(block);
        }
      }
    }
    return sum + Block::release_all(survivors);
  });
}

}  // namespace symalloc::bench
