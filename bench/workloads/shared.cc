#include <array>
#include <atomic>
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
uint64_t pass_blocks(Crew crew, bool share_a_channel, size_t blocks, size_t largest) {
  const size_t pairs = divide_up(crew.threads, 2);
  std::vector<Channel> channels(share_a_channel ? 1 : pairs);
  const size_t batches = blocks / Channel::kBatch / divide_up(crew.parts, 2) * crew.laps;
  return in_new_threads(2 * pairs, [&](size_t thread) {
    Channel& channel = channels[thread / 2 % channels.size()];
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

constexpr std::array<size_t, 4> kCounterSizes = {8, 16, 32, 48};
using Counters = std::array<void*, kCounterSizes.size()>;

// Slow if the allocator gives another thread a block in the same cache line. The additions are
// atomic, so that their speed does not hang on how well the processor happens to forward each store
// to the next load.
uint64_t count_in_small_blocks(size_t rounds) {
  constexpr size_t kAdditions = 200;
  uint64_t sum = 0;
  for (size_t round = 0; round < rounds; ++round) {
    void* block = checked(std::malloc(kCounterSizes[round % kCounterSizes.size()]));
    auto* counter = new (block) std::atomic<uint64_t>(0);
    for (size_t i = 0; i < kAdditions; ++i) counter->fetch_add(1, std::memory_order_relaxed);
    sum += counter->load(std::memory_order_relaxed);
    std::free(block);
  }
  return sum;
}

// Several sizes and generations of threads, so that no one lucky or unlucky place decides the row.
uint64_t count_side_by_side(Crew crew, bool free_neighbours_first) {
  constexpr size_t kGenerations = 4;
  uint64_t total = 0;
  for (size_t generation = 0; generation < kGenerations; ++generation) {
    std::vector<Counters> neighbours(crew.threads);
    for (size_t size = 0; free_neighbours_first && size < kCounterSizes.size(); ++size) {
      for (Counters& gift : neighbours) gift[size] = checked(std::malloc(kCounterSizes[size]));
    }
    total += in_new_threads(crew.threads, [&](size_t thread) {
      for (void* block : neighbours[thread]) std::free(block);
      return count_in_small_blocks(crew.steps_of(64'000));
    });
  }
  return total;
}

}  // namespace

uint64_t producer_consumer(Crew crew) { return pass_blocks(crew, false, 3'000'000, 128); }

uint64_t many_to_many(Crew crew) { return pass_blocks(crew, true, 2'000'000, kKiB); }

// Sessions outlive the threads that serve them: each generation takes over another's blocks.
uint64_t server(Crew crew) {
  constexpr size_t kGenerations = 32;
  std::vector<std::vector<Block*>> sessions(crew.threads, std::vector<Block*>(32'000 / crew.parts));
  uint64_t total = 0;
  for (size_t generation = 0; generation < kGenerations; ++generation) {
    total += in_new_threads(crew.threads, [&](size_t thread) {
      Random random(generation * crew.threads + thread);
      std::vector<Block*>& blocks = sessions[(thread + generation) % crew.threads];
      uint64_t sum = 0;
      for (size_t request = 0; request < crew.steps_of(100'000); ++request) {
        Block*& slot = blocks[random.below(blocks.size())];
        sum += Block::replace(slot, random.skewed(16, kKiB));
      }
      return sum;
    });
  }
  for (const std::vector<Block*>& blocks : sessions) total += Block::release_all(blocks);
  return total;
}

uint64_t false_sharing_active(Crew crew) { return count_side_by_side(crew, false); }

// Each thread first frees one of a row of neighbours, which its allocator may then hand back to it.
uint64_t false_sharing_passive(Crew crew) { return count_side_by_side(crew, true); }

}  // namespace symalloc::bench
