#include <tbb/scalable_allocator.h>

#include "bench/tbb/workloads.h"
#include "bench/workloads/containers.h"
#include "bench/workloads/toolkit.h"

namespace symalloc::bench {
namespace {

// A block, and the call that frees it.
struct Held {
  Block* block = nullptr;
  bool aligned = false;
};

size_t release(const Held& held) {
  if (held.block == nullptr) return 0;
  const size_t size = held.block->verified_size();
  if (held.aligned) {
    scalable_aligned_free(held.block);
  } else {
    scalable_free(held.block);
  }
  return size;
}

// Of every eight blocks, one is zeroed, one is aligned to a cache line and one has grown.
Held make(size_t step, size_t size) {
  switch (step % 8) {
    case 0:
      return {Block::in(scalable_calloc(1, size), size)};
    case 1:
      return {Block::in(scalable_aligned_malloc(size, kCacheLine), size), true};
    case 2: {
      void* half = checked(scalable_malloc(size / 2));
      return {Block::in(scalable_msize(half) < size ? scalable_realloc(half, size) : half, size)};
    }
    default:
      return {Block::in(scalable_malloc(size), size)};
  }
}

}  // namespace

uint64_t scalable_containers(Crew crew) { return Containers<tbb::scalable_allocator>::run(crew); }

uint64_t scalable_calls(Crew crew) {
  return in_threads(crew.threads, [&](size_t thread) {
    Random random(thread);
    std::vector<Held> blocks(8'192 / crew.parts);
    uint64_t sum = 0;
    for (size_t step = 0; step < 3'000'000 / crew.parts; ++step) {
      Held& held = blocks[random.below(blocks.size())];
      sum += release(held);
      held = make(step, random.skewed(16, 2 * kKiB));
    }
    for (const Held& held : blocks) sum += release(held);
    return sum;
  });
}

}  // namespace symalloc::bench
