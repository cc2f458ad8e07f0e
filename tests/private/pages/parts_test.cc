// The pool's bitmaps, which call no kernel.
#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <random>
#include <thread>
#include <vector>

#include "src/private/pages/free_pages.h"
#include "src/private/pages/page_bits.h"
#include "src/private/pages/striped_count.h"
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
    if (value) {
      bits.set(range);
    } else {
      ASSERT_EQ(bits.clear(range), ones);
    }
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
  PageRange take(size_t count, size_t alignment = 1) {
    return pages.take(Pages(count), Pages(count), Pages(alignment));
  }

  std::array<PageBits::Word, kPages / PageBits::kWordBits> words{};
  FreePages pages{words.data(), kRegionChunks};
};

TEST_F(FreePagesTest, StartsWithNone) {
  EXPECT_TRUE(take(1).empty());
  EXPECT_FALSE(pages.take_exactly({0, 1}));
  EXPECT_EQ(pages.bits().count({0, kPages}), 0);
}

TEST_F(FreePagesTest, NeighboursCoalesceAcrossEveryLevelOfHints) {
  for (const size_t boundary : {size_t{64}, kChunkPages, 8 * kChunkPages, 64 * kChunkPages}) {
    pages.give({boundary - 3, boundary});
    EXPECT_TRUE(take(4).empty());  // Lowers the hints.
    pages.give({boundary, boundary + 2});
    EXPECT_EQ(take(5).begin, boundary - 3);
  }
}

TEST_F(FreePagesTest, ServesTheWholeRegionAndItsLastPage) {
  pages.give({0, kPages});
  EXPECT_EQ(pages.bits().count({0, kPages}), kPages);
  EXPECT_TRUE(take(kPages + 1).empty());
  EXPECT_FALSE(pages.take_exactly({kPages - 1, kPages + 1}));
  EXPECT_EQ(take(kPages - 1).count(), kPages - 1);
  EXPECT_EQ(take(1).begin, kPages - 1);
}

TEST_F(FreePagesTest, AlignsAndLeavesTheGapFree) {
  pages.give({1, 40});
  EXPECT_EQ(take(4, 16).begin, 16);
  EXPECT_TRUE(take(12, 16).empty());
  EXPECT_EQ(take(12).begin, 1);
}

TEST_F(FreePagesTest, AFailedClaimGivesBackWhatItHadTaken) {
  pages.give({0, 1000});
  EXPECT_FALSE(pages.take_exactly({10, 1001}));
  EXPECT_EQ(pages.bits().count({0, kPages}), 1000);
  EXPECT_TRUE(test::finds_every_run(pages, kPages));
}

TEST_F(FreePagesTest, TakesTheFirstFitAndWhatFollowsItUpToTheMost) {
  for (const PageRange run : {PageRange{0, 1}, {10, 15}, {20, 100}}) pages.give(run);
  EXPECT_EQ(pages.take(Pages(2), Pages(8)).end, 15);
  EXPECT_EQ(pages.take(Pages(2), Pages(8)).end, 28);
}

// With the trees for alignments and for long runs, against a search of every page.
TEST(StripedCount, LagsByAtMostABatchForEachThreadAndCatchesUpWhenThatShrinks) {
  constexpr size_t kBatch = 100;
  constexpr size_t kThreads = 4;
  StripedCount count;
  EXPECT_EQ(count.add(7), 7);
  count.set_batch(kBatch);
  EXPECT_EQ(count.add(kBatch), 7);
  std::vector<std::jthread> threads(kThreads - 1);
  for (std::jthread& thread : threads) {
    thread = std::jthread([&] {
      for (int i = 0; i < 1000; ++i) i % 4 == 3 ? count.subtract(3) : count.add(3);
    });
  }
  threads.clear();
  constexpr size_t kSum = 7 + kBatch + (kThreads - 1) * 1500;
  EXPECT_EQ(count.exactly(), kSum);
  EXPECT_NEAR(count.get(), kSum, kThreads * kBatch);
  count.set_batch(0);
  EXPECT_EQ(count.get(), kSum);
}

TEST(FreePages, AlwaysTakesTheFirstFit) {
  constexpr size_t kChunks = 12;
  constexpr size_t kPages = kChunks * kChunkPages;
  std::array<PageBits::Word, kPages / PageBits::kWordBits> words{};
  FreePages::MoreHints hints{};
  FreePages pages(words.data(), kChunks, &hints);
  pages.give({0, kPages});
  std::vector<PageRange> taken;
  std::mt19937 random(1);
  for (int step = 0; step < 20'000; ++step) {
    const size_t count = 1 + random() % (size_t{2} << random() % 11);
    // Each alignment is first asked for when the pages are already in disorder.
    const size_t alignment = size_t{1} << random() % std::min(1 + step / 500, 10);
    size_t first_fit = kPages;
    size_t longest = 0;
    for (PageRange run; !(run = pages.bits().first_stretch({run.end, kPages})).empty();) {
      longest = std::max(longest, run.count());
      const size_t begin = align_up(run.begin, alignment);
      if (begin + count <= run.end) first_fit = std::min(first_fit, begin);
    }
    if (step % 8 == 0) {
      ASSERT_EQ(pages.longest_run(Pages(0)).count(), longest) << step;
    }
    const PageRange run = pages.take(Pages(count), Pages(count), Pages(alignment));
    ASSERT_EQ(run.empty() ? kPages : run.begin, first_fit) << step;
    if (!run.empty()) taken.push_back(run);
    for (size_t left = run.empty() ? random() % 8 : 0; left != 0 && !taken.empty(); --left) {
      std::swap(taken[random() % taken.size()], taken.back());
      pages.give(taken.back());
      taken.pop_back();
    }
  }
}

}  // namespace
}  // namespace symalloc
