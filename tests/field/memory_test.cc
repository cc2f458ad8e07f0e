// Programs that make allocators hold far more memory than they use. All run with default settings,
// but for those that ask for the helper thread.
#include <dlfcn.h>
#include <malloc.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <tbb/scalable_allocator.h>

#include <array>
#include <atomic>
#include <barrier>
#include <mutex>

#include "tests/api/blocks.h"
#include "tests/api/footprint.h"
#include "tests/api/observe.h"
#include "tests/api/own_process.h"
#include "tests/api/sleepers.h"

namespace symalloc::test {
namespace {

using namespace std::chrono_literals;

constexpr size_t kIdle = 45 * kMiB;

// What repeated bursts leave cached can go back only if something runs. Each test that asks for
// this has a twin, NAMEWithoutTheHelper, which holds the cache to its cap.
#define TEST_WITH_HELPER(suite, name) \
  TEST_IN_OWN_PROCESS(suite, name, on_proxy() + "SYMALLOC_HELPER_THREAD=on")

// Frees all but the block that was allocated last, and makes no further call.
void expect_idle_after_freeing(Blocks& blocks) {
  const Blocks kept(1, 100);
  blocks.free_all();
  EXPECT_TRUE(holds_less_than(kIdle, 5s));
}

TEST_ON_PROXY(Idle, AfterOneBurst) {
  Blocks blocks(500 * kMiB, 100);
  expect_idle_after_freeing(blocks);
}

TEST_ON_PROXY(Idle, AfterABurstFreedInRandomOrder) {
  Blocks blocks(300 * kMiB, 200);
  blocks.shuffle();
  expect_idle_after_freeing(blocks);
}

TEST_ON_PROXY(Idle, AfterABurstOfMixedSizesFreedInRandomOrder) {
  Blocks blocks;
  blocks.add_mixed_until(400 * kMiB, 512 * kKiB);
  blocks.shuffle();
  expect_idle_after_freeing(blocks);
}

void repeat_bursts_of_three_sizes() {
  for (int round = 0; round < 3; ++round) burst(200 * kMiB, 100);
  for (int round = 0; round < 3; ++round) burst(200 * kMiB, 10 * kMiB);
  Blocks blocks(200 * kMiB, 200 * kMiB);
  written(100);
}

TEST_WITH_HELPER(Idle, AfterRepeatedBurstsInASingleThreadedProgram) {
  repeat_bursts_of_three_sizes();
  EXPECT_TRUE(holds_less_than(kIdle, 15s));
}

TEST_ON_PROXY(Idle, AfterRepeatedBurstsInASingleThreadedProgramWithoutTheHelper) {
  repeat_bursts_of_three_sizes();
  EXPECT_TRUE(holds_less_than(kCacheCap + kOverhead));
}

// The second of the small ones earns a cache of twice its size, which the large one then fills.
TEST_ON_PROXY(Idle, AfterALargeBurstThatFollowsTwoSmallOnes) {
  constexpr size_t kSmall = 32 * kMiB;
  for (int round = 0; round < 2; ++round) burst(kSmall, kMiB);
  burst(300 * kMiB, kMiB);
  EXPECT_TRUE(holds_less_than(2 * kSmall + kOverhead));
}

TEST_ON_PROXY(Idle, ALargeHeapCachesAtMostAQuarterOfItsLiveBytes) {
  const Blocks live(640 * kMiB, 4 * kMiB);
  for (int round = 0; round < 3; ++round) burst(240 * kMiB, 4 * kMiB);
  EXPECT_TRUE(holds_less_than(live.bytes() + live.bytes() / 4 + kOverhead));
}

TEST_ON_PROXY(Idle, AfterFreeingTheBlocksOfASleepingThread) {
  Blocks blocks;
  Sleepers owner;
  owner.add(1, [&] { blocks.add_until(300 * kMiB, 200); });
  blocks.shuffle();
  expect_idle_after_freeing(blocks);
}

TEST_ON_PROXY(Idle, AfterFreeingTheBlocksOfAThreadThatEnded) {
  Blocks blocks;
  std::thread([&] { blocks.add_mixed_until(300 * kMiB, 16 * kKiB); }).join();
  blocks.shuffle();
  expect_idle_after_freeing(blocks);
}

void have_a_mixed_burst() {
  Blocks blocks;
  blocks.add_mixed_until(8 * kMiB, 64 * kKiB);
  blocks.shuffle();
}

TEST_WITH_HELPER(Idle, AfterManyThreadsHadABurstEach) {
  Sleepers workers;
  workers.add(64, have_a_mixed_burst);
  EXPECT_TRUE(holds_less_than(kIdle, 15s));
}

TEST_ON_PROXY(Idle, AfterManyThreadsHadABurstEachWithoutTheHelper) {
  constexpr size_t kThreads = 64;
  // They take turns and then wait, so that the scheduler cannot choose how much the bursts overlap.
  std::mutex turn;
  std::barrier all_done(kThreads);
  const auto in_turn = [&](const auto& step) {
    std::unique_lock lock(turn);
    step();
    lock.unlock();
    all_done.arrive_and_wait();
  };
  Sleepers workers;
  workers.add(kThreads, [&] {
    Blocks blocks;
    for (int round = 0; round < 2; ++round) {
      in_turn([&] { blocks.add_mixed_until(4 * kMiB, 64 * kKiB); });
      in_turn([&] { blocks.shuffle(); });
      in_turn([&] { blocks.free_all(); });
    }
  });
  EXPECT_TRUE(holds_less_than(kCacheCap + kThreadsCache + kOverhead));
}

TEST_WITH_HELPER(Idle, AfterAServersBurstsWhichCauseFewFaults) {
  std::array<size_t, 10> faults{};
  Sleepers server;
  server.add(1, [&] {
    for (size_t& count : faults) {
      const size_t before = page_faults();
      burst(500 * kMiB, 100);
      count = page_faults() - before;
    }
  });
  // The first burst takes at least one fault for each of its 250 huge pages.
  EXPECT_LT(faults[7] + faults[8] + faults[9], std::max<size_t>(faults[0] / 10, 250));
  EXPECT_TRUE(holds_less_than(kIdle, 15s));
}

TEST_ON_PROXY(Idle, AfterAServersBurstsWithoutTheHelper) {
  Sleepers server;
  server.add(1, [] {
    for (int round = 0; round < 4; ++round) burst(300 * kMiB, 100);
  });
  EXPECT_TRUE(holds_less_than(kCacheCap + kOverhead));
}

void expect_child_of_busy_server_to_hold_less_than(size_t bytes, std::chrono::seconds time) {
  Sleepers other;
  other.add(1, [] {});
  for (int round = 0; round < 4; ++round) burst(200 * kMiB, 1000);
  if (fork() == 0) {
    burst(4 * kMiB, 1000);
    // Not by the charge, which has the parent in it too.
    _exit(within(time, [bytes] { return resident_bytes() < bytes; }) ? 0 : 1);
  }
  int status = -1;
  wait(&status);
  EXPECT_EQ(status, 0);
}

// The parent's helper thread is not in the child, which inherits all that it was to release.
TEST_WITH_HELPER(Idle, InTheChildOfABusyServer) {
  expect_child_of_busy_server_to_hold_less_than(kIdle, 15s);
}

TEST_ON_PROXY(Idle, InTheChildOfABusyServerWithoutTheHelper) {
  expect_child_of_busy_server_to_hold_less_than(kCacheCap + kOverhead, 0s);
}

void expect_trim_reaches_sleepers(size_t threads, void (*work)(), void (*trim)()) {
  Sleepers sleepers;
  sleepers.add(threads, work);
  trim();
  EXPECT_TRUE(holds_less_than(32 * kMiB));
}

TEST_ON_PROXY(Trim, ReachesSleepingThreads) {
  expect_trim_reaches_sleepers(
      16, [] { burst(25 * kMiB, 100); }, [] { malloc_trim(0); });
}

TEST_ON_PROXY(Trim, ByTbbsCommandReachesSleepingThreads) {
  expect_trim_reaches_sleepers(
      16, [] { burst(25 * kMiB, 3000); },
      [] {
        const auto command = reinterpret_cast<decltype(&scalable_allocation_command)>(
            dlsym(RTLD_DEFAULT, "scalable_allocation_command"));
        ASSERT_NE(command, nullptr);
        EXPECT_EQ(command(TBBMALLOC_CLEAN_ALL_BUFFERS, nullptr), TBBMALLOC_OK);
      });
}

TEST_ON_PROXY(Trim, ReachesSleepersThatFreedMixedSizesInRandomOrder) {
  const auto work = [] {
    Blocks blocks;
    blocks.add_mixed_until(20 * kMiB, 32 * kKiB);
    blocks.shuffle();
  };
  expect_trim_reaches_sleepers(24, work, [] { malloc_trim(0); });
}

TEST_ON_PROXY(Trim, ReleasesThePagesBetweenScatteredSurvivors) {
  Blocks survivors;
  for (const size_t size : {100, 3000}) {
    Blocks blocks;
    while (blocks.bytes() < 300 * kMiB) {
      blocks.add_until(blocks.bytes() + 300 * kKiB, size);
      survivors.add(size);
    }
  }
  malloc_trim(0);
  EXPECT_TRUE(holds_less_than(32 * kMiB));
}

TEST_ON_PROXY(Trim, LeavesFewMappings) {
  std::vector<void*> blocks(50'000);
  // Writing all 7 GiB would change nothing about the mappings.
  for (void*& block : blocks) ASSERT_NE(block = malloc(150 * kKiB), nullptr);
  for (size_t i = 0; i < blocks.size(); i += 499) std::memset(blocks[i], 1, 150 * kKiB);
  for (size_t i = 0; i < blocks.size(); i += 2) free(blocks[i]);
  malloc_trim(0);
  EXPECT_LT(mapping_count(), 1000);
}

TEST_ON_PROXY(Trim, LeavesFewMappingsAmongBlocksOfSomeMegabytes) {
  std::vector<void*> blocks(3000);
  for (void*& block : blocks) ASSERT_NE(block = malloc(5 * kMiB), nullptr);
  for (size_t i = 0; i < blocks.size(); i += 2) free(blocks[i]);
  malloc_trim(0);
  EXPECT_LT(mapping_count(), 1000);
}

TEST_ON_PROXY(Peak, WhenThreadsTakeTurns) {
  Sleepers sleepers;
  for (int turn = 0; turn < 12; ++turn) sleepers.add(1, [] { burst(60 * kMiB, 100); });
  EXPECT_LT(peak_held_bytes(), 120 * kMiB);
}

void expect_reuse_of_a_sleepers_blocks(size_t bytes, size_t second_size, bool shuffled) {
  Blocks blocks;
  Sleepers owner;
  owner.add(1, [&] { blocks.add_until(bytes, 256); });
  if (shuffled) blocks.shuffle();
  blocks.free_all();
  blocks.add_until(bytes, second_size);
  EXPECT_LT(peak_held_bytes(), bytes * 14 / 10);
}

TEST_ON_PROXY(Peak, WhenTheOwnerOfFreedBlocksSleeps) {
  expect_reuse_of_a_sleepers_blocks(300 * kMiB, 256, false);
}

TEST_ON_PROXY(Peak, WhenTheOwnerSleepsAndTheOrderAndSizeDiffer) {
  expect_reuse_of_a_sleepers_blocks(150 * kMiB, 5000, true);
}

TEST_ON_PROXY(Peak, ThroughPhasesOfGrowingSize) {
  for (size_t size = 32; size <= 8 * kMiB; size *= 4) burst(150 * kMiB, size);
  EXPECT_LT(peak_held_bytes(), 210 * kMiB);
}

TEST_ON_PROXY(Peak, ThroughPhasesOfOddSizesInAThreadedProgram) {
  Sleepers worker;
  worker.add(1, [] {
    for (const size_t size : {75 * kMiB, size_t{250}, 3 * kMiB, 33 * kKiB, 150 * kMiB, 1025 * kKiB,
                              size_t{2100}, 50 * kMiB}) {
      Blocks(150 * kMiB, size).shuffle();
    }
  });
  EXPECT_LT(peak_held_bytes(), 210 * kMiB);
}

TEST_ON_PROXY(Peak, WhileOneThreadProducesAndAnotherConsumes) {
  std::array<Blocks, 2> batches;
  std::barrier swap(2);
  constexpr size_t kRounds = 400;
  std::thread consumer([&] {
    for (size_t round = 0; round < kRounds; ++round) {
      swap.arrive_and_wait();
      batches[round % 2].free_all();
    }
  });
  for (size_t round = 0; round < kRounds; ++round) {
    batches[round % 2].add_mixed_until(2 * kMiB, 16 * kKiB);
    swap.arrive_and_wait();
  }
  consumer.join();
  EXPECT_LT(peak_held_bytes(), 32 * kMiB);
}

TEST_ON_PROXY(Peak, WhenReallocGrowsAHugeBlock) {
  void* block = realloc(written(400 * kMiB), kGiB);
  ASSERT_NE(block, nullptr);
  EXPECT_TRUE(is_filled_with(block, 400 * kMiB, 1));
  EXPECT_LT(peak_held_bytes(), 480 * kMiB);
}

TEST_ON_PROXY(Peak, WhenTwoBuffersGrowInSmallSteps) {
  constexpr size_t kStep = 100 * kKiB;
  std::array<char*, 2> buffers{};
  for (size_t size = 0; size < 100 * kMiB; size += kStep) {
    for (char*& buffer : buffers) {
      buffer = static_cast<char*>(served(realloc(buffer, size + kStep)));
      std::memset(buffer + size, 1, kStep);
    }
  }
  EXPECT_LT(peak_held_bytes(), 260 * kMiB);
}

TEST_ON_PROXY(Peak, WithPageAlignedBlocks) {
  for (size_t total = 0; total < 100 * kMiB; total += 4096)
    std::memset(served(memalign(4096, 4096)), 1, 4096);
  EXPECT_LT(peak_held_bytes(), 120 * kMiB);
}

TEST_ON_PROXY(Footprint, OfBlocksThatReallocShrank) {
  for (const size_t size : {300 * kMiB, 20 * kMiB, kMiB, 30 * kKiB}) {
    for (size_t total = 0; total < 200 * kMiB; total += size) {
      ASSERT_NE(realloc(written(size), 100), nullptr);
    }
  }
  EXPECT_TRUE(holds_less_than(kIdle, 5s));
}

TEST_ON_PROXY(Footprint, OfZeroedBlocksThatAreNeverWritten) {
  for (const size_t size : {kGiB, 10 * kMiB}) {
    for (size_t total = 0; total < kGiB; total += size) ASSERT_NE(calloc(size, 1), nullptr);
  }
  EXPECT_TRUE(holds_less_than(kIdle));
}

// Buffers and coroutine stacks are sized for the worst case. Huge pages would make all of it real.
TEST_ON_PROXY(Footprint, OfLargeBlocksOfWhichOnlyTheStartIsWritten) {
  for (int i = 0; i < 1000; ++i) std::memset(served(malloc(kMiB)), 1, 4096);
  EXPECT_TRUE(holds_less_than(100 * kMiB));
}

// mlockall makes every mapping resident at once, and madvise then refuses to discard it.
TEST_ON_PROXY(Footprint, OfAProgramThatLocksItsMemory) {
  if (geteuid() != 0 || mlockall(MCL_CURRENT | MCL_FUTURE) != 0)
    GTEST_SKIP() << "cannot lock memory";
  Blocks blocks;
  blocks.add_mixed_until(4 * kMiB, 64 * kKiB);
  EXPECT_TRUE(holds_less_than(kIdle));
  burst(200 * kMiB, 1000);
  malloc_trim(0);
  EXPECT_TRUE(holds_less_than(kIdle));
  for (int i = 0; i < 50; ++i) ASSERT_TRUE(is_filled_with(calloc(kMiB, 1), kMiB, 0));
}

TEST_ON_PROXY(Footprint, OfShortThreadsThatLeaveBlocksBehind) {
  void* left = nullptr;
  const auto run_threads = [&left](int count) {
    for (int i = 0; i < count; ++i) {
      std::thread([&] { free(std::exchange(left, written(100))); }).join();
    }
  };
  run_threads(10);
  const size_t before = resident_bytes();
  run_threads(20'000);
  EXPECT_LT(resident_bytes(), before + 4 * kMiB);
}

TEST_ON_PROXY(Footprint, OfShortThreadsWhoseBlocksLiveOn) {
  Blocks blocks;
  const size_t before = resident_bytes();
  for (int i = 0; i < 5000; ++i) std::thread([&] { blocks.add(100); }).join();
  EXPECT_LT(resident_bytes(), before + 4 * kMiB);
}

TEST_ON_PROXY(Footprint, OfSleepingThreads) {
  const size_t before = resident_bytes();
  Sleepers sleepers;
  sleepers.add(1000, [] {
    for (size_t size = 16; size <= 2048; size *= 2) {
      for (int i = 0; i < 3; ++i) written(size);
    }
  });
  EXPECT_LT((resident_bytes() - before) / 1000, 70 * kKiB);
}

TEST(Footprint, OfATinyProgram) { EXPECT_TRUE(succeeds(on_proxy() + "tests/field/tiny")); }

TEST_ON_PROXY(Statistics, MallinfoFollowsTheBytesInUse) {
  const auto in_use = [] { return mallinfo2().uordblks + mallinfo2().hblkhd; };
  for (const size_t size : {size_t{128}, size_t{5000}, 200 * kKiB, 50 * kMiB}) {
    const size_t before = in_use();
    Blocks blocks(100 * kMiB, size);
    EXPECT_NEAR(in_use(), before + 100 * kMiB, 10 * kMiB) << size;
    std::thread([&] { blocks.free_all(); }).join();
    EXPECT_NEAR(in_use(), before, 10 * kMiB) << size;
  }
}

}  // namespace
}  // namespace symalloc::test
