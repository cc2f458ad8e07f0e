// The pool's parts, which call no kernel.
#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <random>
#include <vector>

#include "src/private/pages/budget.h"
#include "src/private/pages/free_pages.h"
#include "src/private/pages/page_bits.h"
#include "src/private/pages/spare_mappings.h"
#include "tests/support/free_runs.h"

namespace symalloc {
namespace {

TEST(PageBits, AgreesWithAnArrayOfBools) {
  constexpr size_t kPages = 256;
  std::array<PageBits::Word, kPages / 64> words{};
  PageBits bits(words.data());
  std::array<bool, kPages> model{};
  std::mt19937 random(1);
  // Half of the ends lie on or beside a word's boundary.
  const auto any_end = [&] {
    return random() % 2 == 0
               ? random() % (kPages + 1)
               : std::clamp<size_t>(random() % 5 * 64 + random() % 3, 1, kPages + 1) - 1;
  };
  for (int step = 0; step < 20'000; ++step) {
    const auto [begin, end] = std::minmax({any_end(), any_end()});
    const PageRange range{begin, end};
    bool* const first = model.data() + begin;
    bool* const last = model.data() + end;
    const auto find = [&](bool value) { return std::find(first, last, value) - model.data(); };
    const auto after_last = [&](bool value) {
      return std::find(std::reverse_iterator(last), std::reverse_iterator(first), value).base() -
             model.data();
    };
    const size_t ones = std::count(first, last, true);
    ASSERT_EQ(bits.count(range), ones);
    ASSERT_EQ(bits.find_set(range), find(true));
    ASSERT_EQ(bits.find_clear(range), find(false));
    ASSERT_EQ(bits.after_last_set(range), after_last(true));
    ASSERT_EQ(bits.after_last_clear(range), after_last(false));
    const bool value = random() % 2 == 0;
    ASSERT_EQ(value ? bits.set(range) : bits.clear(range), value ? range.count() - ones : ones);
    std::fill(first, last, value);
  }
}

TEST(PageBits, ClaimStopsBeforeTheFirstWordThatLacksAPage) {
  std::array<PageBits::Word, 3> words{};
  PageBits bits(words.data());
  bits.publish({10, 150});
  EXPECT_EQ(bits.claim({5, 20}), 5);
  EXPECT_EQ(bits.count({0, 192}), 140);
  EXPECT_EQ(bits.claim({20, 160}), 128);
  EXPECT_EQ(bits.count({0, 192}), 10 + 22);
  EXPECT_EQ(bits.claim({128, 150}), 150);
  EXPECT_EQ(bits.first_stretch({0, 192}).count(), 10);
}

class FreePagesTest : public testing::Test {
 protected:
  static constexpr size_t kPages = kRegionChunks * kChunkPages;
  std::array<PageBits::Word, kPages / PageBits::kWordBits> words{};
  FreePages pages{words.data(), kRegionChunks};
};

TEST_F(FreePagesTest, StartsWithNone) {
  EXPECT_TRUE(pages.take(1).empty());
  EXPECT_FALSE(pages.take_exactly({0, 1}));
  EXPECT_EQ(pages.longest_run(), 0);
}

TEST_F(FreePagesTest, NeighboursCoalesceAcrossEveryLevelOfHints) {
  for (const size_t boundary : {size_t{64}, kChunkPages, 8 * kChunkPages, 64 * kChunkPages}) {
    pages.give({boundary - 3, boundary});
    EXPECT_TRUE(pages.take(4).empty());  // Lowers the hints.
    pages.give({boundary, boundary + 2});
    EXPECT_EQ(pages.take(5).begin, boundary - 3);
  }
}

TEST_F(FreePagesTest, ServesTheWholeRegionAndItsLastPage) {
  pages.give({0, kPages});
  EXPECT_EQ(pages.longest_run(), kPages);
  EXPECT_TRUE(pages.take(kPages + 1).empty());
  EXPECT_FALSE(pages.take_exactly({kPages - 1, kPages + 1}));
  EXPECT_EQ(pages.take(kPages - 1).count(), kPages - 1);
  EXPECT_EQ(pages.take(1).begin, kPages - 1);
}

TEST_F(FreePagesTest, AlignsRelativeToThePhaseAndLeavesTheGapFree) {
  pages.give({1, 40});
  EXPECT_EQ(pages.take(4, 16, 3).begin, 13);
  EXPECT_TRUE(pages.take(12, 16, 3).empty());
  EXPECT_EQ(pages.take(12).begin, 1);
}

TEST_F(FreePagesTest, AFailedClaimGivesBackWhatItHadTaken) {
  pages.give({0, 1000});
  EXPECT_FALSE(pages.take_exactly({10, 1001}));
  EXPECT_EQ(pages.longest_run(), 1000);
  EXPECT_TRUE(test::finds_every_run(pages, kPages));
}

class CacheBudgetTest : public testing::Test {
 protected:
  static constexpr uint64_t kDelay = 1000;
  static constexpr size_t kBurst = 500 * kMiB;

  CacheBudgetTest() {
    budget.set_delay_ms(kDelay);
    budget.set_watched(true);
    base = budget.allowed(0);
  }
  void release_and_want_again(uint64_t after) {
    budget.note_released(kBurst, now);
    budget.note_faulted(kBurst, now += after);
  }

  Budget budget;
  size_t base;
  uint64_t now = 1'000'000;
};

TEST_F(CacheBudgetTest, OneBurstEarnsNothing) {
  budget.note_faulted(kBurst, now);
  budget.note_released(kBurst, now);
  EXPECT_EQ(budget.allowed(0), base);
  EXPECT_FALSE(budget.needs_watching());
}

TEST_F(CacheBudgetTest, GrowsByWhatIsSoonWantedAgain) {
  release_and_want_again(100 * kDelay);
  EXPECT_EQ(budget.allowed(0), base);
  release_and_want_again(kDelay / 2);
  EXPECT_GE(budget.allowed(0), kBurst);
  EXPECT_TRUE(budget.needs_watching());
  budget.reset();
  EXPECT_EQ(budget.allowed(0), base);
}

TEST_F(CacheBudgetTest, KeepsLittleForAnIdleProcessThatNobodyWatches) {
  release_and_want_again(1);
  budget.set_watched(false);
  EXPECT_LE(budget.allowed(0), Budget::kUnwatched);
}

TEST_F(CacheBudgetTest, ReleasesOnlyWhatLayUnusedForAWholePeriod) {
  budget.end_period(100 * kMiB);
  budget.note_cached(30 * kMiB);
  budget.note_cached(100 * kMiB);
  EXPECT_EQ(budget.end_period(100 * kMiB), 30 * kMiB);
}

TEST_F(CacheBudgetTest, DecaysWhileIdleSoThatTheHelperCanEnd) {
  release_and_want_again(1);
  for (int period = 0; period < 20; ++period) budget.end_period(0);
  EXPECT_FALSE(budget.needs_watching());
}

TEST_F(CacheBudgetTest, OneCallerEndsEachPeriod) {
  EXPECT_TRUE(budget.is_period_over(now));
  EXPECT_FALSE(budget.is_period_over(now + kDelay / 2));
  EXPECT_TRUE(budget.is_period_over(now + 2 * kDelay));
  EXPECT_FALSE(budget.is_period_over(now + 2 * kDelay));
}

TEST_F(CacheBudgetTest, TakesTheExtremeDelays) {
  budget.set_delay_ms(0);
  EXPECT_EQ(budget.allowed(kGiB), 0);
  budget.set_delay_ms(UINT64_MAX);
  EXPECT_FALSE(budget.is_period_over(now));
}

TEST(SpareMappings, ReturnsTheClosestInSizeOnce) {
  SpareMappings spares;
  for (const size_t chunks : {16, 64, 32}) spares.put({{chunks * kGiB, chunks * kChunkSize}});
  EXPECT_EQ(spares.largest(), 64 * kChunkSize);
  for (const size_t chunks : {32, 16, 64}) {
    EXPECT_EQ(spares.take(30 * kChunkSize, false).run.start, chunks * kGiB);
  }
  EXPECT_FALSE(spares.take(kChunkSize, true).run);
}

TEST(SpareMappings, HoldsTheHighestAddressAndSparesKeptOnes) {
  SpareMappings spares;
  const symalloc::Run run{(uintptr_t{1} << 48) - kPageSize, 1024 * kGiB};
  ASSERT_TRUE(spares.put({run, true}));
  EXPECT_FALSE(spares.take(run.bytes, false).run);
  const SpareMappings::Spare spare = spares.take(run.bytes, true);
  EXPECT_TRUE(spare.kept && spare.run.start == run.start && spare.run.bytes == run.bytes);
}

TEST(SpareMappings, RefusesWhatItCannotHoldAndLosesNothing) {
  SpareMappings spares;
  EXPECT_FALSE(spares.put({{kGiB, kChunkSize + kPageSize}}));
  size_t held = 0;
  while (held < 1000 && spares.put({{(held + 1) * kGiB, kChunkSize}})) ++held;
  EXPECT_LT(held, 1000);
  while (spares.take(kChunkSize, false).run) --held;
  EXPECT_EQ(held, 0);
}

}  // namespace
}  // namespace symalloc
