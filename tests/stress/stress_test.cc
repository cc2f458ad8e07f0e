// Generations of threads whose blocks move between them and outlive them.
#include <array>
#include <atomic>
#include <functional>
#include <utility>
#include <vector>

#include "src/private/entry/control.h"
#include "src/private/process/state.h"
#include "tests/support/fake_kernel.h"
#include "tests/support/fresh_process.h"
#include "tests/support/validator.h"

namespace symalloc::test {
namespace {

constexpr size_t kThreads = 6;
constexpr size_t kSteps = 5000;

Exchange exchange;

// The calling thread runs `meanwhile` at least once, and until the generation has ended.
void run_generation(size_t generation, const std::function<void()>& meanwhile) {
  std::atomic<size_t> running = kThreads;
  std::vector<std::thread> threads;
  for (size_t i = 0; i < kThreads; ++i) {
    threads.emplace_back([&, i] {
      Churn(generation * kThreads + i, exchange).run(kSteps);
      running.fetch_sub(1, std::memory_order_relaxed);
    });
  }
  do {
    meanwhile();
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  } while (running.load(std::memory_order_relaxed) != 0);
  for (std::thread& thread : threads) thread.join();
}

void expect_whole_heap() {
  stop_helper();
  std::vector<Block> survivors = exchange.take_all();
  EXPECT_SOUND(validate_heap(survivors));
  free_all(survivors);
  EXPECT_SOUND(validate_empty_heap());
}

FRESH_TEST(Stress, WithTheDefaultSettings) {
  for (size_t generation = 0; generation < 3; ++generation) run_generation(generation, [] {});
  expect_whole_heap();
}

FRESH_TEST(Stress, WhileTheHelperAgesShardsAndAnotherThreadTrims) {
  entry::set_release_delay(1);
  entry::set_helper_thread(entry::HelperThread::kOn);
  run_generation(10, [] { entry::usage(); });
  run_generation(11, [] { entry::release_all(); });
  EXPECT_GT(kernel::calls(kernel::Call::kThreadCreate), 0);
  expect_whole_heap();
}

FRESH_TEST(Stress, WhileTheSettingsChange) {
  std::mt19937 random(1);
  run_generation(20, [&] {
    entry::use_huge_pages(random() % 8 == 0);
    entry::set_release_delay(random() % 3 * 10);
    entry::set_soft_limit(random() % 3 * 32 * kMiB);
    entry::set_hard_limit(random() % 2 * 64 * kGiB);
    entry::set_huge_size_threshold(random() % 3 * kMiB - 1);  // The first is none.
    entry::set_helper_thread(static_cast<entry::HelperThread>(random() % 3));
  });
  expect_whole_heap();
}

// Large blocks then go through the arenas, and the pool's counts lag unless there is a limit.
FRESH_TEST(Stress, AmongManyThreadsOnManyCores) {
  process::State& state = process::state;
  process::read_settings_once();
  std::array<process::RegisteredCache*, tuning::kManyThreads> idle{};
  for (auto*& cache : idle) cache = granted(state.caches.acquire(state.pool));
  state.pool.budget().cores.set(64);
  run_generation(25, [] {});
  size_t changes = 0;
  run_generation(26, [&] { entry::set_hard_limit(++changes % 2 * 64 * kGiB); });
  for (auto* cache : idle) state.caches.release(*cache);
  expect_whole_heap();
}

// Once the kernel has refused address space, free chunks are unmapped and mapped again.
FRESH_TEST(Stress, WhileAddressSpaceIsScarce) {
  entry::set_release_delay(0);
  kernel::refuse_every(kernel::Call::kMmap);
  EXPECT_FALSE(Block::allocate(kMiB));
  kernel::stop_refusing();
  run_generation(30, [] {});
  expect_whole_heap();
}

// The child inherits whatever the other threads were in the middle of, and their blocks.
FRESH_TEST(Stress, ChildrenOfForkGoOnWithTheHeap) {
  // ThreadSanitizer cannot start a thread in such a child.
  if (!kHasThreadSanitizer) entry::set_helper_thread(entry::HelperThread::kOn);
  size_t forks = 0;
  const auto in_child = [&] {
    Churn(forks, exchange).run(300);
    if (!kHasThreadSanitizer) in_thread([&] { Churn(forks, exchange).run(300); });
    entry::release_all();
    for (Block& block : exchange.take_all()) block.free();
  };
  for (size_t generation = 40; forks < 10; ++generation) {
    run_generation(generation, [&] {
      ++forks;
      EXPECT_TRUE(passes_in_child(in_child));
    });
  }
  expect_whole_heap();
}

// Each producer fills a batch and then waits, so its shard goes dormant and wakes again and again.
FRESH_TEST(Stress, ConsumersFreeWhatSleepingProducersMade) {
  std::vector<std::thread> producers;
  for (size_t i = 0; i < kThreads; ++i) {
    producers.emplace_back([i] {
      for (size_t round = 0; round < 8; ++round) {
        std::vector<Block> batch = (i + round) % 3 == 0
                                       ? allocate_blocks(300, kMaxSmallSize * (1 + round) + 1)
                                       : allocate_blocks(6000, 16 << (i + round) % 4);
        std::thread consumer([&] { free_all(batch); });
        // Sometimes it comes back while the consumer is tending its shard.
        if (round % 2 == 0) Churn(round, exchange).run(500);
        consumer.join();
      }
    });
  }
  for (std::thread& producer : producers) producer.join();
  expect_whole_heap();
}

// Each thread leaves a few blocks in many slabs, and lodgers between them. The others free those
// while the slabs drain.
FRESH_TEST(Stress, SlabsDrainWhileOthersFreeIntoThemAndAdoptThem) {
  std::atomic<size_t> seen_draining = 0;
  std::atomic<size_t> seen_in_hosts = 0;
  const auto thin_out = [&](size_t seed) {
    std::minstd_rand random(seed + 1);
    const size_t size = 48 + seed % 3 * 600;
    std::vector<Block> blocks = allocate_blocks(8 * tuning::kFreeBeforeDraining / size, size);
    std::vector<Block> survivors;
    for (Block& block : blocks) random() % 16 == 0 ? survivors.push_back(block) : block.free();
    for (size_t bytes = 0; bytes < 8 * tuning::kFreeBeforeDraining; bytes += 2 * size) {
      survivors.push_back(granted(Block::allocate(2 * size)));
    }
    for (const Block block : survivors) {
      const uint32_t tag = process::state.pool.page_map().tag_of(address_of(block.get()));
      if ((tag & kDrainingTag) != 0) seen_draining.fetch_add(1, std::memory_order_relaxed);
      if ((tag & kHostTag) != 0) seen_in_hosts.fetch_add(1, std::memory_order_relaxed);
      exchange.swap(random(), block).free();
    }
  };
  std::vector<std::thread> threads;
  for (size_t i = 0; i < kThreads; ++i) {
    threads.emplace_back([&, i] {
      for (size_t round = 0; round < 6; ++round) in_thread([&] { thin_out(i * 7 + round); });
    });
  }
  for (std::thread& thread : threads) thread.join();
  EXPECT_GT(seen_draining, 0);
  EXPECT_GT(seen_in_hosts, 0);
  expect_whole_heap();
}

// A sample's holes are punched in a new mapping, and must never hit another thread's block.
FRESH_TEST(Stress, WhileTheEvidenceForHugePagesComesAndGoes) {
  entry::set_release_delay(0);
  std::vector<std::thread> threads;
  for (size_t i = 0; i < kThreads; ++i) {
    threads.emplace_back([i] {
      for (size_t round = 0; round < 6; ++round) {
        std::vector<Block> blocks(40);
        for (Block& block : blocks) {
          block = granted(Block::allocate((100 + 30 * i) * kKiB));
          if (round % 3 != 2) block.touch();
        }
        exchange.swap(round, std::exchange(blocks[round], {})).free();
        free_all(blocks);
      }
    });
  }
  for (std::thread& thread : threads) thread.join();
  expect_whole_heap();
}

}  // namespace
}  // namespace symalloc::test
