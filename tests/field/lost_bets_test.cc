// Each policy that spends memory for speed is a bet on what the program does next. These programs
// do the opposite, and the loss must stay small.
#include <malloc.h>

#include <array>
#include <deque>

#include "tests/api/blocks.h"
#include "tests/api/own_process.h"
#include "tests/api/sleepers.h"
#include "tests/field/workloads.h"

namespace symalloc::test {
namespace {

// The bet: after blocks that were filled, the next will be too, and so deserve huge pages.

constexpr size_t kStack = 512 * kKiB;
constexpr size_t kDenseBlock = 300 * kKiB;

TEST_PEAK_NEAR_GLIBCS(LostBets, FibreStacksFollowADensePhase) {
  const Blocks dense(128 * kMiB, kDenseBlock);
  start_fibres(2000, kStack);
}

TEST_PEAK_NEAR_GLIBCS(LostBets, DenseAndSparsePhasesAlternate) {
  Blocks dense;
  for (int round = 0; round < 12; ++round) {
    dense.add_until(dense.bytes() + 12 * kMiB, kDenseBlock);
    start_fibres(200, kStack);
  }
}

// Here a stack may also be given pages that are still resident, and hold them for good.
TEST_PEAK_NEAR_GLIBCS(LostBets, FibreStacksFollowAFreedDensePhase) {
  for (int round = 0; round < 3; ++round) burst(48 * kMiB, kDenseBlock);
  start_fibres(2000, kStack);
}

TEST_PEAK_NEAR_GLIBCS(LostBets, FreedDenseAndSparsePhasesAlternate) {
  for (int round = 0; round < 8; ++round) {
    burst(24 * kMiB, round % 2 == 0 ? kDenseBlock : 1000);
    start_fibres(200, kStack);
  }
}

// The heap grows only in the bursts, so no sample ever holds a stack.
TEST_PEAK_NEAR_GLIBCS(LostBets, AFewStacksFollowEachFreedBurst) {
  for (int round = 0; round < 12; ++round) {
    burst(24 * kMiB, kDenseBlock);
    start_fibres(20, kStack);
  }
}

// While they are allocated, there is nothing to learn from.
TEST_PEAK_NEAR_GLIBCS(LostBets, StacksAreAllocatedFirstAndTouchedLater) {
  std::vector<void*> stacks(2000);
  for (void*& stack : stacks) stack = served(malloc(kStack));
  for (void* stack : stacks) run_fibre_on(stack, kStack);
}

TEST_PEAK_NEAR_GLIBCS(LostBets, StacksLieBetweenSmallBlocks) {
  Blocks small;
  for (int fibre = 0; fibre < 2000; ++fibre) {
    small.add_mixed_until(small.bytes() + 16 * kKiB, 4 * kKiB);
    start_fibres(1, 256 * kKiB);
  }
}

TEST_PEAK_NEAR_GLIBCS(LostBets, ASparseTableFollowsADensePhase) {
  const Blocks dense(64 * kMiB, kDenseBlock);
  use_sparse_table();
}

// A sample from the start of such a block finds it full.
TEST_PEAK_NEAR_GLIBCS(LostBets, BlocksAreFilledToJustPastAHugePage) {
  for (int i = 0; i < 64; ++i) std::memset(served(malloc(8 * kMiB)), 1, 2 * kMiB + 64 * kKiB);
}

// The blocks are filled, but not the room between them.
void align_far_beyond_the_size(size_t alignment) {
  const Blocks dense(32 * kMiB, kDenseBlock);
  for (int i = 0; i < 600; ++i) std::memset(served(memalign(alignment, 16 * kKiB)), 1, 16 * kKiB);
}

TEST_PEAK_NEAR_GLIBCS(LostBets, BlocksAreAlignedToManyTimesTheirSize) {
  align_far_beyond_the_size(256 * kKiB);
}

TEST_PEAK_NEAR_GLIBCS(LostBets, BlocksAreAlignedToAHugePage) {
  align_far_beyond_the_size(2 * kMiB);
}

// Released chunks go back on huge pages once the program is seen to fill them again.
TEST_PEAK_NEAR_GLIBCS(LostBets, StacksFollowAFewFilledBlocksBetweenSurvivors) {
  Blocks survivors;
  Blocks dense;
  for (int round = 0; round < 4; ++round) {
    Blocks(64 * kMiB, 60 * kKiB).thin_out(20, 60 * kKiB, survivors);
    malloc_trim(0);
    dense.add_until(dense.bytes() + 6 * kMiB, 20 * kKiB);
    start_fibres(200, 256 * kKiB);
  }
}

// The bet: a very large block is filled from one end, so its inside deserves huge pages.

TEST_PEAK_NEAR_GLIBCS(LostBets, VeryLargeBlocksAreWrittenHereAndThere) {
  constexpr size_t kSize = 8 * kMiB;
  std::minstd_rand random(1);
  for (int i = 0; i < 100; ++i) write_at_random(served(malloc(kSize)), kSize, 6, random);
}

// The bet: a thread that has missed its cache often will go on, and deserves a larger one.

TEST_PEAK_NEAR_GLIBCS(LostBets, ThreadsChurnLongInTurnAndThenSleep) {
  std::deque<Buffers> all;
  Sleepers sleepers;
  for (unsigned thread = 1; thread <= 100; ++thread) {
    sleepers.add(1, [&] { all.emplace_back(32, thread).churn(10'000, 16, 16 * kKiB); });
  }
}

// Each has then leased all that its blocks entitle it to.
TEST_PEAK_NEAR_GLIBCS(LostBets, ThreadsThatHoldMuchChurnAndThenSleep) {
  std::deque<Buffers> all;
  Sleepers sleepers;
  for (unsigned thread = 1; thread <= 16; ++thread) {
    sleepers.add(1, [&] { all.emplace_back(192, thread).churn(8'000, 4 * kKiB, 32 * kKiB); });
  }
}

// Blocks that are barely written are cheap to cache, until they are written after all.
TEST_PEAK_NEAR_GLIBCS(LostBets, AChurnStartsToFillItsBlocks) {
  Buffers buffers(128, 1);
  buffers.churn(200'000, 4 * kKiB, 256 * kKiB, 64);
  buffers.churn(20'000, 4 * kKiB, 256 * kKiB);
}

// Or they are filled and stay, just after the stacks have been stocked with twice their size.
TEST_PEAK_NEAR_GLIBCS(LostBets, BorrowedBlocksAreFilledAndStay) {
  Blocks kept;
  for (int round = 0; round < 8; ++round) {
    Buffers(256, 1).churn(20'000, 64 * kKiB, 256 * kKiB, 64);
    kept.add_until(kept.bytes() + 16 * kMiB, 68 * kKiB);
  }
}

// The bet: free medium blocks merge with their neighbours, and their thread will use them again.

void ask_for_more_than_the_gaps_hold(size_t size) {
  Blocks survivors;
  Blocks(96 * kMiB, size).thin_out(2, size, survivors);
  burst(48 * kMiB, size + size / 8);
}

TEST_PEAK_NEAR_GLIBCS(LostBets, GapsOfAboutAPageAreJustTooSmall) {
  ask_for_more_than_the_gaps_hold(4200);
}

TEST_PEAK_NEAR_GLIBCS(LostBets, GapsOfSomePagesAreJustTooSmall) {
  ask_for_more_than_the_gaps_hold(32 * kKiB);
}

// glibc maps each of these by itself, and so has no gaps.
TEST_PEAK_NEAR_GLIBCS(LostBets, GapsOfManyPagesAreJustTooSmall) {
  ask_for_more_than_the_gaps_hold(600 * kKiB);
}

TEST_PEAK_NEAR_GLIBCS(LostBets, ThreadsFreeMuchAndSleepWhileAnotherAllocates) {
  Blocks survivors;
  Sleepers sleepers;
  std::minstd_rand random(1);
  // No small block is allocated, as one would pin the top of glibc's heap and loosen the bound.
  const auto have_a_burst = [&random] {
    std::array<void*, 128> blocks{};
    for (void*& block : blocks) block = written(skewed_size(random, 4 * kKiB, kMiB));
    std::shuffle(blocks.begin(), blocks.end(), random);
    for (void* block : blocks) free(block);
  };
  for (int thread = 0; thread < 32; ++thread) {
    sleepers.add(1, [&] {
      survivors.add(20 * kKiB);
      have_a_burst();
    });
  }
  burst(48 * kMiB, 100 * kKiB);
}

// The bet: a slab that has become sparse will empty, if it is left alone.

TEST_PEAK_NEAR_GLIBCS(LostBets, AFewSmallBlocksOfEverySizeStay) {
  Blocks survivors;
  for (const size_t shift : {0, 16, 32}) {
    for (const size_t size : {64, 1000, 160, 2500, 400, 4000}) {
      Blocks(48 * kMiB, size + shift).thin_out(400, size + shift, survivors);
    }
  }
}

// The bet: a block that is put between the survivors will not outlast them.

TEST_PEAK_NEAR_GLIBCS(LostBets, LodgersOutliveTheBlocksAroundThem) {
  Blocks lodgers;
  {
    Blocks hosts;
    Blocks(96 * kMiB, 500).thin_out(4, 500, hosts);
    Blocks visitors;
    visitors.add_until(32 * kMiB, 1300);
    visitors.thin_out(4, 1300, lodgers);
  }
  burst(96 * kMiB, 100 * kKiB);
}

// The bet: memory that was faulted in again will be wanted again.

void change_size_after_bursts(size_t first_size, size_t last_size) {
  for (int round = 0; round < 4; ++round) burst(120 * kMiB, first_size);
  burst(120 * kMiB, last_size);
}

TEST_PEAK_NEAR_GLIBCS(LostBets, OneHugeBlockFollowsBurstsOfSmallOnes) {
  change_size_after_bursts(3000, 120 * kMiB);
}

TEST_PEAK_NEAR_GLIBCS(LostBets, SmallBlocksFollowBurstsOfHugeOnes) {
  change_size_after_bursts(60 * kMiB, 3000);
}

// The bet: a buffer that has twice been moved for a little more will go on growing.

TEST_PEAK_NEAR_GLIBCS(LostBets, BuffersCreepJustFarEnoughToGetHeadroom) {
  std::vector<void*> buffers(100);
  for (size_t size = 1500 * kKiB; size < 1516 * kKiB; size += 4 * kKiB) {
    for (void*& buffer : buffers) buffer = std::memset(served(realloc(buffer, size)), 1, size);
  }
  for (void* buffer : buffers) free(buffer);
}

}  // namespace
}  // namespace symalloc::test
