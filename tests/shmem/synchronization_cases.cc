// Waits, tests, locks, teams and collectives.
#include <gmock/gmock.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <set>
#include <vector>

#include "tests/shmem/job.h"

namespace symalloc::testing {
namespace {

using ::testing::ElementsAre;

std::array<long, SHMEM_SYNC_SIZE> unused_sync;

TEST(Waiting, ComparesWithTheSignOfTheType) {
  static short negative = -1;
  static unsigned long large = ~0UL;
  for (const auto& [comparison, below, equal] : {std::tuple(SHMEM_CMP_EQ, 0, 1),
                                                 {SHMEM_CMP_NE, 1, 0},
                                                 {SHMEM_CMP_LT, 1, 0},
                                                 {SHMEM_CMP_LE, 1, 1},
                                                 {SHMEM_CMP_GT, 0, 0},
                                                 {SHMEM_CMP_GE, 0, 1}}) {
    EXPECT_EQ(shmem_test(&negative, comparison, short{1}), below);
    EXPECT_EQ(shmem_test(&negative, comparison, short{-1}), equal);
  }
  EXPECT_EQ(shmem_test(&large, SHMEM_CMP_GT, 1UL), 1);
}

TEST(Waiting, HonoursMasksVectorsAndEmptySets) {
  const Symmetric<int> flags(4);
  const std::array<int, 4> wanted = {1, 2, 3, 4};
  const std::array<int, 4> first_masked = {1, 0, 0, 0};
  const std::array<int, 4> all_masked = {1, 1, 1, 1};
  std::array<size_t, 4> found{};
  int* const set = flags.data();
  EXPECT_EQ(shmem_test_any(set, 4, nullptr, SHMEM_CMP_NE, 0), SIZE_MAX);
  EXPECT_EQ(shmem_test_some(set, 4, found.data(), nullptr, SHMEM_CMP_NE, 0), 0);
  EXPECT_EQ(shmem_test_all(set, 4, all_masked.data(), SHMEM_CMP_NE, 0), 1);
  EXPECT_EQ(shmem_wait_until_any(set, 4, all_masked.data(), SHMEM_CMP_NE, 0), SIZE_MAX);
  EXPECT_EQ(shmem_wait_until_some(set, 0, found.data(), nullptr, SHMEM_CMP_NE, 0), 0);
  shmem_sync_all();

  be_late_on(0);
  for (int index = 1; index < 4; ++index) shmem_atomic_set(&set[index], index + 1, right());
  EXPECT_EQ(shmem_wait_until_any(set, 4, nullptr, SHMEM_CMP_EQ, 3), 2);
  shmem_wait_until_all_vector(set, 4, first_masked.data(), SHMEM_CMP_EQ, wanted.data());
  EXPECT_EQ(shmem_test_all_vector(set, 4, nullptr, SHMEM_CMP_EQ, wanted.data()), 0);
  EXPECT_EQ(shmem_wait_until_some(set, 4, found.data(), nullptr, SHMEM_CMP_GT, 2), 2);
  EXPECT_THAT(found, ElementsAre(2, 3, 0, 0));
  std::set<size_t> returned;
  for (int call = 0; call < 100; ++call) {
    returned.insert(shmem_wait_until_any_vector(set, 4, nullptr, SHMEM_CMP_EQ, wanted.data()));
  }
  EXPECT_THAT(returned, ElementsAre(1, 2, 3));
}

TEST(Locks, ExcludeAndCompleteThePutsInside) {
  constexpr int kRounds = 30;
  static long lock = 0;
  static int total = 0;
  for (int round = 0; round < kRounds; ++round) {
    if (round % 3 != 0 || shmem_test_lock(&lock) != 0) shmem_set_lock(&lock);
    shmem_p(&total, shmem_g(&total, last_pe()) + 1, last_pe());
    shmem_clear_lock(&lock);
  }
  shmem_barrier_all();
  EXPECT_EQ(shmem_g(&total, last_pe()), kRounds * pes());
  EXPECT_EQ(lock, 0);

  shmem_barrier_all();
  if (me() == 0) shmem_set_lock(&lock);
  shmem_barrier_all();
  EXPECT_TRUE(me() == 0 || shmem_test_lock(&lock) == 1);
  shmem_barrier_all();
  if (me() == 0) shmem_clear_lock(&lock);
}

// Large enough that each member of a small team reduces several chunks.
constexpr size_t kLength = 5000;

void check_reductions(shmem_team_t team, const Symmetric<long>& source,
                      const Symmetric<long>& dest) {
  const long rank = shmem_team_my_pe(team);
  const long size = shmem_team_n_pes(team);
  const auto expect = [&](long per_index, long constant) {
    for (const size_t index : {size_t{0}, kLength / 2, kLength - 1}) {
      EXPECT_EQ(dest[index], per_index * static_cast<long>(index) + constant);
    }
  };
  std::iota(source.begin(), source.end(), rank);
  shmem_sum_reduce(team, dest.data(), source.data(), kLength);
  expect(size, size * (size - 1) / 2);
  shmem_max_reduce(team, dest.data(), source.data(), kLength);
  expect(1, size - 1);
  shmem_min_reduce(team, dest.data(), source.data(), kLength);
  expect(1, 0);
  shmem_sum_inscan(team, dest.data(), source.data(), kLength);
  expect(rank + 1, rank * (rank + 1) / 2);
  std::ranges::copy(source, dest.begin());
  shmem_sum_exscan(team, dest.data(), dest.data(), kLength);
  expect(rank, rank * (rank - 1) / 2);
}

void check_data_movement(shmem_team_t team, const Symmetric<long>& source,
                         const Symmetric<long>& dest) {
  const long rank = shmem_team_my_pe(team);
  const long size = shmem_team_n_pes(team);
  std::iota(source.begin(), source.end(), 1000 * rank);
  shmem_broadcast(team, dest.data(), source.data(), kLength, static_cast<int>(size - 1));
  EXPECT_EQ(dest.back(), 1000 * (size - 1) + static_cast<long>(kLength) - 1);
  shmem_fcollect(team, dest.data(), source.data(), 2);
  for (long member = 0; member < size; ++member) EXPECT_EQ(dest[2 * member + 1], 1000 * member + 1);
  shmem_collect(team, dest.data(), source.data(), rank);
  for (long member = 1; member < size; ++member) {
    EXPECT_EQ(dest[member * (member - 1) / 2], 1000 * member);
  }
  shmem_alltoall(team, dest.data(), source.data(), 2);
  for (long member = 0; member < size; ++member) {
    EXPECT_EQ(dest[2 * member + 1], 1000 * member + 2 * rank + 1);
  }
  std::ranges::fill(dest, -1);
  shmem_alltoalls(team, dest.data(), source.data(), 2, 3, 2);
  for (long member = 0; member < size; ++member) {
    EXPECT_EQ(dest[4 * member + 2], 1000 * member + 6 * rank + 3);
    EXPECT_EQ(dest[4 * member + 3], -1);
  }
}

void check_collectives(shmem_team_t team) {
  const Symmetric<long> source(kLength);
  const Symmetric<long> dest(kLength);
  if (team == SHMEM_TEAM_INVALID) return;
  be_late_on(0);
  check_reductions(team, source, dest);
  check_data_movement(team, source, dest);
  EXPECT_EQ(shmem_sync(team), 0);
}

TEST(Collectives, WorkOnThePredefinedTeams) {
  check_collectives(SHMEM_TEAM_WORLD);
  check_collectives(SHMEM_TEAM_SHARED);
}

TEST(Collectives, WrapSmallIntegersAndHandleEveryKindOfType) {
  static std::array<uint8_t, 64> bytes;
  static std::array<symalloc_complexd, 2> complex = {2.0};
  static std::array<long double, 2> real = {0.5L};
  static std::array<unsigned, 4> bits;
  bytes.fill(200);
  shmem_sum_reduce(SHMEM_TEAM_WORLD, bytes.data(), bytes.data(), bytes.size());
  EXPECT_EQ(bytes[5], 200 * pes() % 256);
  shmem_prod_reduce(SHMEM_TEAM_WORLD, &complex[1], &complex[0], 1);
  EXPECT_EQ(__real__ complex[1], std::ldexp(1, pes()));
  shmem_sum_reduce(SHMEM_TEAM_WORLD, &real[1], &real[0], 1);
  EXPECT_EQ(real[1], 0.5L * pes());
  bits[0] = me() == 0 ? 3 : 1;
  shmem_and_reduce(SHMEM_TEAM_WORLD, &bits[1], &bits[0], 1);
  shmem_or_reduce(SHMEM_TEAM_WORLD, &bits[2], &bits[0], 1);
  shmem_xor_reduce(SHMEM_TEAM_WORLD, &bits[3], &bits[0], 1);
  EXPECT_THAT(bits, ElementsAre(bits[0], pes() == 1 ? 3 : 1, 3, 2 + pes() % 2));
}

TEST(Collectives, OnAnActiveSetLeaveOutTheOthersAndTheRootsDest) {
  const Symmetric<long> source;
  const Symmetric<long> dest;
  const int size = (pes() + 1) / 2;
  if (me() % 2 != 0) return;
  source[0] = me() + 1;
  shmem_broadcast64(dest.data(), source.data(), 1, 0, 0, 1, size, unused_sync.data());
  EXPECT_EQ(dest[0], me() == 0 ? 0 : 1);
  shmem_long_sum_to_all(dest.data(), source.data(), 1, 0, 1, size, nullptr, unused_sync.data());
  EXPECT_EQ(dest[0], size * size);
  be_late_on(0);
  shmem_p(source.data(), -1L, (me() + 2) % (2 * size));
  shmem_barrier(0, 1, size, unused_sync.data());
  EXPECT_EQ(source[0], -1);
}

TEST(Teams, SplitBackwardsAndRenumberAContext) {
  const int size = (pes() + 1) / 2;
  const shmem_team_config_t config = {3};
  shmem_team_t team = SHMEM_TEAM_INVALID;
  ASSERT_EQ(shmem_team_split_strided(SHMEM_TEAM_WORLD, last_pe(), -2, size, &config,
                                     SHMEM_TEAM_NUM_CONTEXTS, &team),
            0);
  check_collectives(team);
  const Symmetric<int> arrivals;
  const bool is_member = (last_pe() - me()) % 2 == 0;
  EXPECT_EQ(shmem_team_my_pe(team), is_member ? (last_pe() - me()) / 2 : -1);
  shmem_ctx_t ctx = SHMEM_CTX_DEFAULT;
  EXPECT_EQ(shmem_team_create_ctx(team, 0, &ctx) == 0, is_member);
  if (is_member) {
    shmem_team_config_t kept = {0};
    shmem_team_t owner = SHMEM_TEAM_INVALID;
    shmem_team_get_config(team, SHMEM_TEAM_NUM_CONTEXTS, &kept);
    shmem_ctx_get_team(ctx, &owner);
    EXPECT_EQ(kept.num_contexts, 3);
    EXPECT_EQ(owner, team);
    EXPECT_EQ(shmem_team_translate_pe(team, 0, SHMEM_TEAM_WORLD), last_pe());
    EXPECT_EQ(shmem_team_translate_pe(SHMEM_TEAM_WORLD, last_pe() - 1, team), -1);
    shmem_ctx_session_start(ctx, SHMEM_CTX_SESSION_BATCH, nullptr, 0);
    shmem_atomic_inc(ctx, arrivals.data(), 0);
    shmem_ctx_session_stop(ctx);
  }
  shmem_team_destroy(team);
  shmem_sync_all();
  EXPECT_EQ(arrivals[0], me() == last_pe() ? size : 0);
}

TEST(Teams, SplitIntoRowsAndColumnsAndRefuseBadTriplets) {
  shmem_team_t row = SHMEM_TEAM_INVALID;
  shmem_team_t column = SHMEM_TEAM_INVALID;
  for (const auto& [start, stride, size] : {std::tuple(0, 1, pes() + 1), {-1, 1, 1}, {0, 0, 2}}) {
    EXPECT_NE(shmem_team_split_strided(SHMEM_TEAM_WORLD, start, stride, size, nullptr, 0, &row), 0);
  }
  ASSERT_EQ(shmem_team_split_2d(SHMEM_TEAM_WORLD, 3, nullptr, 0, &row, nullptr, 0, &column), 0);
  EXPECT_EQ(shmem_team_my_pe(row), me() % 3);
  EXPECT_EQ(shmem_team_my_pe(column), me() / 3);
  EXPECT_EQ(shmem_team_n_pes(row), std::min(3, pes() - me() / 3 * 3));
  check_collectives(column);
  shmem_team_destroy(row);
  shmem_team_destroy(column);
}

TEST(Teams, TheSharedOneIsWhereDirectPointersReach) {
  const Symmetric<int> number;
  number[0] = me();
  shmem_barrier_all();
  for (int pe = 0; pe < pes(); ++pe) {
    const int member = shmem_team_translate_pe(SHMEM_TEAM_WORLD, pe, SHMEM_TEAM_SHARED);
    const auto* const direct = static_cast<int*>(shmem_ptr(number.data(), pe));
    EXPECT_EQ(direct == nullptr ? -1 : *direct, member < 0 ? -1 : pe);
    EXPECT_EQ(shmem_team_ptr(SHMEM_TEAM_SHARED, number.data(), member), direct);
    EXPECT_EQ(shmem_addr_accessible(number.data(), pe), 1);
    EXPECT_EQ(shmem_addr_accessible(&pe, pe), 0);
  }
  EXPECT_EQ(shmem_pe_accessible(pes()), 0);
}

TEST(Barriers, AQuietAndASyncMeetABarrier) {
  const Symmetric<int> inbox;
  shmem_p(inbox.data(), 1, right());
  if (me() % 2 == 0) {
    shmem_barrier_all();
  } else {
    shmem_quiet();
    me() == 1 ? shmem_sync_all() : static_cast<void>(shmem_team_sync(SHMEM_TEAM_WORLD));
  }
  EXPECT_EQ(inbox[0], 1);
}

TEST(Teams, OfTheSameMembersAreMadeByTwoThreadsAtOnce) {
  const auto copy_of = [](shmem_team_t parent) {
    shmem_team_t copy = SHMEM_TEAM_INVALID;
    EXPECT_EQ(shmem_team_split_strided(parent, 0, 1, shmem_team_n_pes(parent), nullptr, 0, &copy),
              0);
    return copy;
  };
  const auto split_again = [&](shmem_team_t parent, size_t count, long* words) {
    for (int round = 0; round < 5; ++round) {
      shmem_team_t team = copy_of(parent);
      shmem_long_sum_reduce(team, words, words, count);  // Two that were mixed up would disagree.
      shmem_team_destroy(team);
    }
    shmem_team_destroy(parent);
  };
  const Symmetric<long> words(3);
  shmem_team_t first = copy_of(SHMEM_TEAM_SHARED);
  const std::jthread other(split_again, copy_of(SHMEM_TEAM_SHARED), 2, &words[1]);
  split_again(first, 1, words.data());
}

TEST(Layout, IsTheOneAskedFor) {
  const char* const expected = getenv("EXPECTED_PES_PER_NODE");
  ASSERT_NE(expected, nullptr);
  EXPECT_EQ(std::to_string(shmem_team_n_pes(SHMEM_TEAM_SHARED)), expected);
  if (const char* const why = getenv("LAYOUT_SKIPPED")) GTEST_SKIP() << why;
}

}  // namespace
}  // namespace symalloc::testing
