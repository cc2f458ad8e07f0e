// Which runs lose their resident pages as they are handed out.
#include <vector>

#include "tests/support/fake_kernel.h"
#include "tests/support/fresh_process.h"
#include "tests/support/validator.h"

namespace symalloc::test {
namespace {

constexpr size_t kBlock = 512 * kKiB;
constexpr size_t kPile = tuning::kPileWorthATrial / kBlock + 1;
constexpr size_t kCached = 64 * kBlock;

constinit CentralPool pool;

Run take(size_t bytes) { return granted(pool.take(Pages::covering(bytes))); }

void write(Run run, size_t bytes) {
  for (size_t offset = 0; offset < bytes; offset += kPageSize)
    *pointer_to<volatile char>(run.start + offset) = 1;
}

void cache_written_pages() {
  pool.budget().set_delay_ms(1'000'000);
  pool.budget().set_huge_size_threshold(0);
  const Run run = take(kCached);
  write(run, kCached);
  pool.give_block(run);
}

// Takes blocks, and writes so much of each. Returns how many had come with pages missing.
size_t pile_up(size_t count, size_t written, size_t size = kBlock) {
  size_t stripped = 0;
  for (size_t i = 0; i < count; ++i) {
    const Run run = take(size);
    stripped += kernel::resident_bytes(run.start, run.bytes) < size / 2 ? 1 : 0;
    write(run, written);
  }
  return stripped;
}

FRESH_TEST(SparseSize, IsStrippedOnceItPilesUpAndNoOtherSizeDoes) {
  cache_written_pages();
  EXPECT_EQ(pile_up(32, kPageSize), 32 - (kPile - 1));
  EXPECT_EQ(pile_up(2, kPageSize, 2 * kBlock), 0);
  EXPECT_EQ(pile_up(1, kPageSize), 1);
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(SparseSize, ADenseOneLosesOneBlocksPages) {
  cache_written_pages();
  EXPECT_EQ(pile_up(32, kBlock), 1);
}

FRESH_TEST(SparseSize, SoDoesOneThatIsWrittenLater) {
  cache_written_pages();
  EXPECT_EQ(pile_up(32, 0), 1);
}

FRESH_TEST(SparseSize, IsForgottenOnceItIsFilled) {
  cache_written_pages();
  pile_up(16, kPageSize);
  EXPECT_EQ(pile_up(16, kBlock), 1);
}

FRESH_TEST(SparseSize, MustPileUpAgainOnceItsNewestBlockIsFreed) {
  cache_written_pages();
  pile_up(16, kPageSize);
  const Run newest = take(kBlock);
  write(newest, kBlock);
  pool.give_block(newest);
  EXPECT_EQ(pile_up(16, kPageSize), 16 - (kPile - 2));
}

FRESH_TEST(SparseSize, OneThatLookedDenseIsTriedAgainAfterMuchGrowth) {
  cache_written_pages();
  pile_up(8, kBlock);
  EXPECT_EQ(pile_up(8, kPageSize), 0);
  take(tuning::kRetrialPerCredit * kCached);
  EXPECT_GT(pile_up(8, kPageSize), 0);
}

FRESH_TEST(SparseSize, BlocksThatComeAndGoDoNotPileUp) {
  cache_written_pages();
  const size_t calls = kernel::calls();
  for (int round = 0; round < 100; ++round) pool.give_block(take(kBlock));
  EXPECT_EQ(kernel::calls(), calls);
}

// The program on which the bet loses: every trial is in vain, or every block is stripped again.
FRESH_TEST(SparseSize, AProgramThatHasStoppedGrowingSoonMakesNoCalls) {
  cache_written_pages();
  const auto pile_up_and_free = [](size_t size, size_t written) {
    std::vector<Run> runs(2 * kPile);
    for (Run& run : runs) write(run = take(size), written);
    for (const Run run : runs) pool.give_block(run);
  };
  const auto calls_in = [&](size_t rounds) {
    const size_t calls = kernel::calls(kernel::Call::kMadvise);
    for (size_t round = 0; round < rounds; ++round) {
      pile_up_and_free(kBlock, kPageSize);
      pile_up_and_free(kBlock * (2 + round % 2), 2 * kBlock);
    }
    return kernel::calls(kernel::Call::kMadvise) - calls;
  };
  EXPECT_GT(calls_in(40), 0);
  EXPECT_EQ(calls_in(10), 0);
}

FRESH_TEST(SparseSize, IsNotTriedWhereHugePagesWereAskedFor) {
  cache_written_pages();
  pile_up(16, kPageSize);
  pool.address_space().set_huge_pages(HugePages::kAlways);
  EXPECT_FALSE(pool.strips(Pages::covering(kBlock)));
  EXPECT_EQ(pile_up(16, kPageSize), 0);
}

FRESH_TEST(SparseSize, ARefusedCallLosesNothing) {
  for (const auto call : {kernel::Call::kSplit, kernel::Call::kMadvise, kernel::Call::kMincore}) {
    EXPECT_TRUE(passes_in_child([call] {
      cache_written_pages();
      kernel::refuse_every(call);
      pile_up(32, kPageSize);
      EXPECT_SOUND(validate_pool(pool));
    }));
  }
}

}  // namespace
}  // namespace symalloc::test
