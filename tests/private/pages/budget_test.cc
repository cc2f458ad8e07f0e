#include "src/private/pages/budget.h"

#include <sys/resource.h>

#include "tests/support/fresh_process.h"

namespace symalloc {
namespace {

constexpr uint64_t kDelay = 1000;
constexpr size_t kBurst = 4 * tuning::kUnwatchedCache;

class BudgetTest : public testing::Test {
 protected:
  BudgetTest() {
    budget.set_delay_ms(kDelay);
    budget.set_watched(true);
  }
  void release_and_want_again(uint64_t after) {
    budget.note_released(kBurst, now);
    budget.note_faulted(kBurst, now += after);
  }
  size_t lease(size_t threads, size_t held, size_t sparse, size_t leased = 0) const {
    return budget.lease(threads, held, sparse, leased);
  }
  // In which the program has freed something.
  size_t end_busy_period(size_t cached) {
    budget.note_freed(now += kDelay + 1);
    return budget.take_unused(cached, now);
  }

  Budget budget;
  uint64_t now = 1'000'000;
};

TEST_F(BudgetTest, OneBurstEarnsNothing) {
  budget.note_faulted(kBurst, now);
  budget.note_released(kBurst, now);
  EXPECT_EQ(budget.allowed(0), tuning::kBaseCache);
  EXPECT_FALSE(budget.has_earned());
}

TEST_F(BudgetTest, GrowsByTwiceWhatIsSoonWantedAgain) {
  release_and_want_again(100 * kDelay);
  EXPECT_EQ(budget.allowed(0), tuning::kBaseCache);
  release_and_want_again(kDelay / 2);
  EXPECT_EQ(budget.allowed(0), tuning::kBaseCache + 2 * kBurst);
  EXPECT_TRUE(budget.has_earned());
  budget.reset();
  EXPECT_EQ(budget.allowed(0), tuning::kBaseCache);
}

TEST_F(BudgetTest, WouldKeepABlockLikeOneThatItHasJustReleased) {
  EXPECT_FALSE(budget.would_keep(kBurst, 0, now));
  budget.note_released(kBurst, now);
  EXPECT_TRUE(budget.would_keep(kBurst, 0, now + 1));
  EXPECT_FALSE(budget.would_keep(kBurst, 0, now + 100 * kDelay));
}

TEST_F(BudgetTest, IsCappedWhileNobodyWatches) {
  release_and_want_again(1);
  budget.set_watched(false);
  EXPECT_EQ(budget.allowed(0), tuning::kUnwatchedCache);
  EXPECT_EQ(budget.fragments_allowed(tuning::kUnwatchedCache), tuning::kUnwatchedCache);
  EXPECT_EQ(budget.allowed(kBurst / 2 * tuning::kUsedPerUnwatchedCache), kBurst / 2);
}

TEST_F(BudgetTest, TakesOnlyAShareOfAHardLimit) {
  release_and_want_again(1);
  budget.hard_limit.set(kMiB * tuning::kLimitPerCache);
  EXPECT_EQ(budget.allowed(0), kMiB);
  EXPECT_EQ(budget.fragments_allowed(kGiB), kMiB);
  for (const size_t threads : {1, 10, 1000}) EXPECT_LE(threads * lease(threads, kGiB, kGiB), kMiB);
}

TEST_F(BudgetTest, TakesOnlyAShareOfALimitOnAddressSpace) {
  EXPECT_TRUE(test::passes_in_child([this] {
    rlimit limit{};
    getrlimit(RLIMIT_AS, &limit);
    limit.rlim_cur = std::min<rlim_t>(limit.rlim_max, 1024 * kGiB);
    setrlimit(RLIMIT_AS, &limit);
    budget.is_short_of_memory(0, now);
    EXPECT_LE(lease(1, SIZE_MAX / 2, 0), 1024 * kGiB / tuning::kLimitPerCache);
  }));
}

TEST_F(BudgetTest, TheLeaseShrinksAsThreadsMultiplyAndGrowsWithWhatOneHolds) {
  EXPECT_GT(lease(1, 0, 0), lease(1000, 0, 0));
  for (const size_t threads : {1, 10, 1000, 100'000}) {
    EXPECT_GE(lease(threads, 0, 0), tuning::kLeastLease);
    EXPECT_LE(threads * (lease(threads, 0, 0) - tuning::kLeastLease), tuning::kSharedLease);
  }
  EXPECT_GT(lease(2, kGiB, 0), lease(2, 0, 0));
  EXPECT_GT(lease(2, kGiB, kGiB), lease(2, kGiB, 0));
}

TEST_F(BudgetTest, AThreadAmongManyFillsUpItsShareWithAPartOfWhatItHolds) {
  constexpr size_t kLight = tuning::kHeldByALightThread;
  EXPECT_EQ(lease(1000, kLight, 0), lease(1000, 0, 0) + kLight / tuning::kHeldPerLease);
  EXPECT_GT(lease(1000, 4 * kMiB, 0), kMiB);
  EXPECT_LT(lease(1000, 4 * kMiB, 0), 4 * kMiB / 3);
  EXPECT_EQ(lease(1000, kGiB, 0), lease(1, kGiB, 0));
}

TEST_F(BudgetTest, WhatSleepersHaveLeasedIsNotLeasedAgain) {
  const size_t whole = lease(2, 0, 0);
  constexpr size_t kSleepers = tuning::kSharedLease / tuning::kMostShare;
  for (size_t i = 0; i < kSleepers; ++i) budget.note_leased(0, whole);
  EXPECT_EQ(lease(2, 0, 0), tuning::kLeastLease);
  EXPECT_EQ(lease(2, 0, 0, whole), whole) << "its own do not count against it";
  budget.note_leased(whole, 0);
  EXPECT_EQ(lease(2, 0, 0), whole);
}

TEST_F(BudgetTest, ArenasShareTheirSparePagesAndHaveNoneWithoutADelay) {
  for (const size_t threads : {1, 10, 1000}) {
    EXPECT_LE(threads * budget.spare_allowed(threads, 0), tuning::kSharedSpare);
  }
  EXPECT_GT(budget.spare_allowed(1, kGiB), budget.spare_allowed(1, 0));
  budget.set_delay_ms(0);
  EXPECT_EQ(budget.spare_allowed(1, kGiB), 0);
}

TEST_F(BudgetTest, OnlyBusyArenasAmongManyThreadsKeepMoreOnMoreCores) {
  const size_t usual = budget.spare_allowed(128, 0);
  budget.cores.set(2);
  EXPECT_EQ(budget.spare_allowed(128, 0, true), usual);
  budget.cores.set(64);
  EXPECT_EQ(budget.spare_allowed(128, 0), usual);
  EXPECT_EQ(budget.spare_allowed(128, 0, true), tuning::kSparePerCore / 2);
  EXPECT_EQ(budget.spare_allowed(2, 0, true), tuning::kMostShare);
  budget.hard_limit.set(128 * kMiB);
  EXPECT_EQ(budget.spare_allowed(128, 0, true), kMiB / tuning::kLimitPerCache);
}

TEST_F(BudgetTest, ToleratesALittleMoreWhileMuchIsInUseButNotPastItsCap) {
  EXPECT_EQ(budget.tolerated(0), budget.allowed(0));
  EXPECT_GT(budget.tolerated(kGiB), budget.allowed(kGiB));
  budget.set_delay_ms(0);
  EXPECT_EQ(budget.tolerated(kGiB), 0);
}

TEST_F(BudgetTest, ReleasesOnlyWhatLayUnusedForAWholePeriod) {
  end_busy_period(100 * kMiB);
  budget.note_cached(30 * kMiB);
  budget.note_cached(100 * kMiB);
  EXPECT_EQ(end_busy_period(100 * kMiB), 30 * kMiB);
}

TEST_F(BudgetTest, ReleasesEverythingADelayAfterTheLastFree) {
  end_busy_period(0);
  const uint64_t last_free = now += kDelay / 2;
  budget.note_freed(last_free);
  budget.note_cached(kBurst);
  EXPECT_EQ(budget.take_unused(kBurst, last_free + kDelay - 1), 0) << "it was in use that period";
  EXPECT_EQ(budget.take_unused(kBurst, last_free + kDelay + 1), kBurst);
}

TEST_F(BudgetTest, SparesWhatIsExempt) {
  budget.note_exempt(kBurst);
  EXPECT_GE(budget.allowed(0), kBurst);
  EXPECT_EQ(budget.take_unused(kBurst + kMiB, now), kMiB);
  budget.note_cached(0);
  EXPECT_EQ(budget.exempt_bytes(), 0);
}

TEST_F(BudgetTest, DecaysWhileIdleSoThatTheHelperCanEnd) {
  release_and_want_again(1);
  for (int period = 0; period < 64; ++period) budget.take_unused(0, now += kDelay + 1);
  EXPECT_FALSE(budget.has_earned());
}

TEST_F(BudgetTest, TellsOneCallerInEachPeriod) {
  EXPECT_EQ(budget.take_unused(kMiB, now), kMiB);
  EXPECT_EQ(budget.take_unused(kMiB, now + kDelay / 2), 0);
  EXPECT_EQ(budget.take_unused(kMiB, now + 2 * kDelay), kMiB);
  EXPECT_EQ(budget.take_unused(kMiB, now + 2 * kDelay), 0);
}

TEST_F(BudgetTest, TakesTheExtremeDelays) {
  budget.set_delay_ms(0);
  EXPECT_EQ(budget.allowed(kGiB) + budget.fragments_allowed(kGiB), 0);
  budget.set_delay_ms(UINT64_MAX);
  EXPECT_EQ(budget.take_unused(kGiB, now), 0);
}

}  // namespace
}  // namespace symalloc
