// What the workloads share: seeded numbers, blocks that are written and read, and threads.
#pragma once

#include <bit>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <latch>
#include <numeric>
#include <thread>
#include <vector>

#include "bench/workloads/suite.h"
#include "src/base/bits.h"

namespace symalloc::bench {

// A linear congruential generator (Knuth's MMIX constants): cheap enough not to hide the allocator.
class Random {
 public:
  explicit Random(uint64_t seed) : state_((seed + 1) * 0x9e3779b97f4a7c15) {}

  // For a limit of at most 2^32.
  size_t below(size_t limit) {
    state_ = state_ * 6364136223846793005 + 1442695040888963407;
    return (state_ >> 32) * limit >> 32;
  }

  size_t between(size_t least, size_t most) { return least + below(most - least + 1); }

  // Every doubling is as likely as the next, so small sizes are common, as in real programs.
  // Both bounds are powers of two.
  size_t skewed(size_t least, size_t most) {
    const size_t floor = least << below(std::countr_zero(most) - std::countr_zero(least));
    return floor + below(floor);
  }

 private:
  uint64_t state_;
};

[[noreturn]] inline void fail(const char* message) {
  std::fprintf(stderr, "%s\n", message);
  std::_Exit(1);
}

inline void* checked(void* memory) {
  if (memory == nullptr) fail("out of memory");
  return memory;
}

// A block of at least 8 bytes that knows its size. It is marked in every cache line if small and in
// every page if large, and the marks are checked when it is freed.
class Block {
 public:
  static Block* make(size_t size) { return in(std::malloc(size), size); }

  // Uses the first `size` bytes of what an allocator has returned, which may be more.
  static Block* in(void* memory, size_t size) {
    auto* block = static_cast<Block*>(checked(memory));
    block->mark(0, size);
    return block;
  }

  static Block* grow(Block* block, size_t size) {
    const size_t old_size = block->size_;
    block = static_cast<Block*>(checked(std::realloc(block, size)));
    block->mark(old_size, size);
    return block;
  }

  // Returns the size, which the workloads add up to a checksum.
  static size_t release(Block* block) {
    if (block == nullptr) return 0;
    const size_t size = block->verified_size();
    std::free(block);
    return size;
  }

  static size_t replace(Block*& slot, size_t size) {
    const size_t old_size = release(slot);
    slot = make(size);
    return old_size;
  }

  static uint64_t release_all(const std::vector<Block*>& blocks) {
    uint64_t sum = 0;
    for (Block* block : blocks) sum += release(block);
    return sum;
  }

  size_t size() const { return size_; }

  size_t verified_size() {
    const size_t size = size_;
    unsigned damage = byte(size - 1) ^ kMark;
    for (size_t at = next_mark(0); at < size; at = next_mark(at)) damage |= byte(at) ^ kMark;
    if (damage != 0) fail("a block was overwritten");
    return size;
  }

 private:
  static constexpr unsigned char kMark = 0xa5;

  static size_t next_mark(size_t offset) {
    const size_t step = offset < kKiB ? kCacheLine : offset < 16 * kKiB ? kKiB : 4 * kKiB;
    return align_down(offset, step) + step;
  }

  unsigned char& byte(size_t offset) { return reinterpret_cast<unsigned char*>(this)[offset]; }

  void mark(size_t from, size_t size) {
    size_ = static_cast<uint32_t>(size);
    for (size_t at = next_mark(from == 0 ? 0 : from - 1); at < size; at = next_mark(at))
      byte(at) = kMark;
    byte(size - 1) = kMark;
  }

  uint32_t size_;
};

// Adds up work(0) to work(count - 1), each in a new thread.
template <typename Work>
uint64_t in_new_threads(size_t count, const Work& work) {
  std::vector<uint64_t> sums(count);
  std::vector<std::thread> threads;
  threads.reserve(count);
  for (size_t i = 0; i < count; ++i) threads.emplace_back([&, i] { sums[i] = work(i); });
  for (std::thread& thread : threads) thread.join();
  return std::accumulate(sums.begin(), sums.end(), uint64_t{0});
}

// The same, but one thread means a single-threaded process.
template <typename Work>
uint64_t in_threads(size_t count, const Work& work) {
  return count == 1 ? work(0) : in_new_threads(count, work);
}

// Each thread keeps `live` blocks, and replaces one at random in each of its share of `steps`.
template <typename MakeBlock>
uint64_t churn_blocks(Crew crew, size_t live, size_t steps, const MakeBlock& make_block) {
  // Without it, the peak would depend on how many threads end before the last one starts.
  std::latch all_filled(static_cast<ptrdiff_t>(crew.threads));
  return in_threads(crew.threads, [&](size_t thread) {
    Random random(thread);
    std::vector<Block*> blocks(live);
    for (Block*& block : blocks) block = make_block(random);
    all_filled.arrive_and_wait();
    uint64_t sum = 0;
    for (size_t left = crew.steps_of(steps); left != 0; --left) {
      Block*& slot = blocks[random.below(live)];
      sum += Block::release(slot);
      slot = make_block(random);
    }
    return sum + Block::release_all(blocks);
  });
}

// The same, with blocks that are written whole.
template <typename ChooseSize>
uint64_t churn(Crew crew, size_t live, size_t steps, const ChooseSize& choose_size) {
  return churn_blocks(crew, live, steps,
                      [&](Random& random) { return Block::make(choose_size(random)); });
}

}  // namespace symalloc::bench
