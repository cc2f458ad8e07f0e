#include "bench/workloads/toolkit.h"
#include "bench/workloads/workloads.h"

namespace symalloc::bench {

uint64_t large_buffers(Crew crew) {
  return churn(crew, divide_up(32, crew.parts), 2'400,
               [](Random& random) { return random.skewed(64 * kKiB, 2 * kMiB); });
}

uint64_t huge_blocks(Crew crew) {
  return churn(crew, divide_up(8, crew.parts), 80,
               [](Random& random) { return random.between(5 * kMiB, 25 * kMiB); });
}

// Buffers grow side by side, by an eighth at a time, each to a length of its own.
uint64_t realloc_growth(Crew crew) {
  constexpr size_t kFirstSize = 16;
  struct Buffer {
    Block* block;
    size_t final_size;
  };
  return in_threads(crew.threads, [&](size_t thread) {
    Random random(thread);
    const auto start = [&] {
      return Buffer{Block::make(kFirstSize), random.skewed(256, 4 * kMiB)};
    };
    std::vector<Buffer> buffers(divide_up(32, crew.parts));
    for (Buffer& buffer : buffers) buffer = start();
    uint64_t sum = 0;
    for (size_t step = 0; step < crew.steps_of(24'000); ++step) {
      Buffer& buffer = buffers[random.below(buffers.size())];
      const size_t size = buffer.block->size();
      if (size < buffer.final_size) {
        buffer.block = Block::grow(buffer.block, size + size / 8 + kFirstSize);
      } else {
        sum += Block::release(buffer.block);
        buffer = start();
      }
    }
    for (const Buffer& buffer : buffers) sum += Block::release(buffer.block);
    return sum;
  });
}

// Logs or columns that fill at one pace, so that each is always in the way of another.
uint64_t page_appends(Crew crew) {
  constexpr size_t kStep = 4 * kKiB;
  return in_threads(crew.threads, [&](size_t /*thread*/) {
    std::vector<Block*> buffers(divide_up(24, crew.parts));
    for (Block*& buffer : buffers) buffer = Block::make(kStep);
    for (size_t size = 2 * kStep; size <= 6 * kMiB; size += kStep) {
      for (Block*& buffer : buffers) buffer = Block::grow(buffer, size);
    }
    return Block::release_all(buffers);
  });
}

}  // namespace symalloc::bench
