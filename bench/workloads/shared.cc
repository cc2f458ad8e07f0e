#include <condition_variable>
#include <deque>
#include <mutex>

#include "bench/workloads/toolkit.h"
#include "bench/workloads/workloads.h"

namespace symalloc::bench {
namespace {

// A bounded queue. Blocks travel in batches, or its lock would cost more than any allocator. Either
// side is woken only when it is half full: to wake one for every batch would measure the scheduler.
class Channel {
 public:
  static constexpr size_t kBatch = 1'024;

  void send(std::vector<Block*> batch, bool is_last) {
    std::unique_lock lock(mutex_);
    has_room_.wait(lock, [&] { return batches_.size() < kCapacity; });
    batches_.push_back(std::move(batch));
    if (batches_.size() == kCapacity / 2 || is_last) has_batch_.notify_all();
  }

  std::vector<Block*> receive() {
    std::unique_lock lock(mutex_);
    has_batch_.wait(lock, [&] { return !batches_.empty(); });
    std::vector<Block*> batch = std::move(batches_.front());
    batches_.pop_front();
    if (batches_.size() == kCapacity / 2) has_room_.notify_all();
    return batch;
  }

 private:
  static constexpr size_t kCapacity = 32;

  std::mutex mutex_;
  std::condition_variable has_room_;
  std::condition_variable has_batch_;
  std::deque<std::vector<Block*>> batches_;
};

// Half of the threads allocate, and the other half free.
uint64_t pass_blocks(size_t pairs, size_t channel_count, size_t blocks, size_t largest) {
  std::vector<Channel> channels(channel_count);
  const size_t batches = blocks / Channel::kBatch / pairs;
  return in_new_threads(2 * pairs, [&](size_t thread) {
    Channel& channel = channels[thread / 2 % channel_count];
    Random random(thread);
    uint64_t sum = 0;
    for (size_t i = 0; i < batches; ++i) {
      if (thread % 2 == 0) {
        std::vector<Block*> batch(Channel::kBatch);
        for (Block*& block : batch) block = Block::make(random.skewed(16, largest));
        channel.send(std::move(batch), i + 1 == batches);
      } else {
        sum += Block::release_all(channel.receive());
      }
    }
    return sum;
  });
}

// Slow if the allocator gives another thread a block in the same cache line.
uint64_t hammer_small_blocks(size_t threads) {
  constexpr size_t kWrites = 1'000;
  uint64_t sum = 0;
  for (size_t round = 0; round < 800'000 / threads; ++round) {
    void* block = std::malloc(sizeof(uint64_t));
    if (block == nullptr) fail("out of memory");
    volatile uint64_t& counter = *static_cast<uint64_t*>(block);
    counter = 0;
    for (size_t i = 0; i < kWrites; ++i) counter = counter + 1;
    sum += counter;
    std::free(block);
  }
  return sum;
}

}  // namespace

uint64_t producer_consumer(size_t threads) {
  const size_t pairs = divide_up(threads, 2);
  return pass_blocks(pairs, pairs, 3'000'000, 128);
}

uint64_t many_to_many(size_t threads) {
  return pass_blocks(divide_up(threads, 2), 1, 2'000'000, kKiB);
}

// Sessions outlive the threads that serve them: each generation takes over another's blocks.
uint64_t server(size_t threads) {
  constexpr size_t kGenerations = 32;
  std::vector<std::vector<Block*>> sessions(threads, std::vector<Block*>(32'000 / threads));
  uint64_t total = 0;
  for (size_t generation = 0; generation < kGenerations; ++generation) {
    total += in_new_threads(threads, [&](size_t thread) {
      Random random(generation * threads + thread);
      std::vector<Block*>& blocks = sessions[(thread + generation) % threads];
      uint64_t sum = 0;
      for (size_t request = 0; request < 100'000 / threads; ++request) {
        Block*& slot = blocks[random.below(blocks.size())];
        sum += Block::replace(slot, random.skewed(16, kKiB));
      }
      return sum;
    });
  }
  for (const std::vector<Block*>& blocks : sessions) total += Block::release_all(blocks);
  return total;
}

uint64_t false_sharing_active(size_t threads) {
  return in_threads(threads, [&](size_t) { return hammer_small_blocks(threads); });
}

// Each thread first frees one of a row of neighbours, which its allocator may then hand back to it.
uint64_t false_sharing_passive(size_t threads) {
  std::vector<Block*> neighbours(threads);
  for (Block*& block : neighbours) block = Block::make(sizeof(uint64_t));
  return in_threads(threads, [&](size_t thread) {
    const size_t size = Block::release(neighbours[thread]);
    return size + hammer_small_blocks(threads);
  });
}

}  // namespace symalloc::bench
