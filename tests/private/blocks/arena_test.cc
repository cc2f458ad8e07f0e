#include "src/private/blocks/arena.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <random>
#include <vector>

#include "src/private/blocks/validator.h"
#include "src/private/pages/validator.h"
#include "tests/private/blocks/own_region.h"
#include "tests/support/fresh_process.h"

namespace symalloc::test {
namespace {

constexpr size_t kPages = 1024;
constexpr size_t kSmallest = block_size(kFirstMediumClass);
constexpr size_t kNone = SIZE_MAX;

// Places are offsets into the region.
class ArenaTest : public testing::Test {
 protected:
  void TearDown() override { EXPECT_SOUND(ShardValidator::validate(shard)); }

  void add(Arena& to, size_t first_page, size_t pages) {
    to.add_pages(region, region.run_of({first_page, first_page + pages}));
  }
  size_t take(size_t size, size_t alignment = 1) {
    void* block = arena.take(size_class_of(size), alignment);
    return block == nullptr ? kNone : address_of(block) - base;
  }
  void put_back(size_t place) { arena.put_back(region, base + place); }

  OwnRegion memory{kPages * kPageSize};
  Region& region = memory.region();
  const uintptr_t base = region.range().start;
  Shard shard{1};
  Arena& arena = shard.arena();
};

TEST_F(ArenaTest, HasNothingUntilItIsGivenPages) {
  EXPECT_EQ(take(kSmallest), kNone);
  EXPECT_FALSE(arena.take_pages(Pages(1)) || arena.take_spare_pages());
  add(arena, 0, 1);
  EXPECT_EQ(take(kSmallest), kNone);
  add(arena, 1, 1);
  EXPECT_EQ(take(kSmallest), 0);
}

TEST_F(ArenaTest, PacksBlocksAndMergesThemInEveryOrder) {
  // Between them, their edges fall on every granule of a page.
  for (size_t size = kSmallest; size <= 2 * kPageSize; size += kGranule) {
    std::vector<size_t> order{0, 1, 2, 3};
    do {
      const Pages pages = Pages::covering(order.size() * size);
      add(arena, 0, pages.count());
      for (size_t i = 0; i < order.size(); ++i) ASSERT_EQ(take(size), i * size);
      for (const size_t i : order) put_back(i * size);
      ASSERT_EQ(arena.take_spare_pages().run.bytes, pages.bytes()) << size;
      ASSERT_EQ(arena.held_bytes() + arena.block_bytes() + arena.spare_bytes(), 0);
      ASSERT_STREQ(validate_unlabelled(region, region.range()), nullptr);
    } while (std::ranges::next_permutation(order).found);
  }
}

TEST_F(ArenaTest, ACrumbJoinsWhicheverNeighbourIsFreedFirst) {
  for (const bool left_goes_first : {false, true}) {
    add(arena, 0, 4);
    const size_t left = take(kSmallest);
    const size_t right = take(2 * kPageSize, kPageSize);
    ASSERT_EQ(right, 2 * kPageSize);
    put_back(left_goes_first ? left : right);
    // It is longer than the block that was freed.
    const size_t wider = take(2 * kPageSize + (left_goes_first ? 0 : 2 * kGranule));
    ASSERT_EQ(wider, left_goes_first ? 0 : kSmallest);
    put_back(wider);
    put_back(left_goes_first ? right : left);
    EXPECT_EQ(arena.take_spare_pages().run.bytes, 4 * kPageSize);
  }
}

TEST_F(ArenaTest, NewPagesMergeWithGapsAndCrumbsOnBothSides) {
  add(arena, 0, 2);
  take(kSmallest);
  add(arena, 3, 1);
  add(arena, 2, 1);
  EXPECT_EQ(take(2 * kPageSize + 6 * kGranule), kSmallest);
}

TEST_F(ArenaTest, PagesThatCameAsABlockMergeLikeAnyOther) {
  add(arena, 0, 1);
  add(arena, 3, 1);
  arena.add_block(region, region.run_of({1, 3}), size_class_of(2 * kPageSize));
  EXPECT_EQ(size_of_block_at(region, base + kPageSize), 2 * kPageSize);
  put_back(kPageSize);
  EXPECT_EQ(arena.take_spare_pages().run.bytes, 4 * kPageSize);
  EXPECT_EQ(arena.held_bytes(), 0);
}

TEST_F(ArenaTest, NeverMergesWithAnotherShardsPagesOrPastItsRegion) {
  Arena other(2);
  add(other, 1, kPages - 2);
  add(arena, 0, 1);
  add(arena, kPages - 1, 1);
  EXPECT_EQ(arena.longest_spare_run(), Pages(1));
  EXPECT_EQ(other.longest_spare_run(), Pages(kPages - 2));
}

TEST_F(ArenaTest, TakesTheSmallerOfTwoGapsThatFit) {
  add(arena, 0, 50);
  add(arena, 100, 3);
  add(arena, 200, 20);
  EXPECT_EQ(take(2 * kPageSize), 100 * kPageSize);
  EXPECT_EQ(take(2 * kPageSize), 200 * kPageSize);
}

TEST_F(ArenaTest, AlignsOnRequest) {
  add(arena, 0, kPages);
  for (size_t alignment = 1; alignment <= kPageSize; alignment *= 2) {
    take(kSmallest);
    EXPECT_TRUE(is_aligned(take(kSmallest, alignment), std::max(alignment, kGranule)));
  }
}

TEST_F(ArenaTest, StaggersEqualBlocksOfWholePagesAtAGranuleEach) {
  add(arena, 0, kPages);
  for (const size_t size : {16 * kKiB, 128 * kKiB}) {
    size_t last = take(size);
    for (size_t i = 0; i < 2 * kPageSize / kGranule; ++i) {
      const size_t next = take(size);
      EXPECT_EQ(next, last + size + kGranule);
      last = next;
    }
  }
}

TEST_F(ArenaTest, DoesNotStaggerABlockOutOfAGapThatJustHoldsIt) {
  add(arena, 0, 32);
  add(arena, 100, 32);
  EXPECT_EQ(take(32 * kPageSize) + take(32 * kPageSize), 100 * kPageSize);
}

TEST_F(ArenaTest, RemovesOnlyABlockOfWholePages) {
  add(arena, 0, 20);
  const size_t whole = take(2 * kPageSize);
  EXPECT_FALSE(arena.remove_block(region, base + take(kSmallest)));
  EXPECT_FALSE(arena.remove_block(region, base + whole + kGranule));
  const auto run = arena.remove_block(region, base + whole);
  EXPECT_TRUE(run.start == base + whole && run.bytes == 2 * kPageSize);
  EXPECT_SOUND(validate_unlabelled(region, run));
  EXPECT_EQ(arena.held_bytes(), 18 * kPageSize);
}

TEST_F(ArenaTest, SparesOnlyWholePagesAndTheLongestRunFirst) {
  add(arena, 0, 20);
  take(kSmallest);
  const size_t middle = take(3 * kPageSize);
  take(kSmallest);
  put_back(middle);
  EXPECT_EQ(arena.spare_bytes(), (2 + 14) * kPageSize);
  EXPECT_EQ(arena.take_spare_pages().run.start, base + 6 * kPageSize);
  EXPECT_FALSE(arena.take_pages(Pages(3)));
  EXPECT_EQ(arena.take_spare_pages().run.start, base + 2 * kPageSize);
  EXPECT_FALSE(arena.take_spare_pages());
  EXPECT_EQ(arena.held_bytes(), 4 * kPageSize);
}

TEST_F(ArenaTest, OnlyTheStartOfALiveBlockHasASize) {
  add(arena, 0, 20);
  const size_t freed = take(kSmallest);
  const size_t live = take(3 * kPageSize);
  put_back(freed);
  for (size_t place = 0; place < 20 * kPageSize; place += 16) {
    ASSERT_EQ(size_of_block_at(region, base + place), place == live ? 3 * kPageSize : 0) << place;
  }
}

TEST_F(ArenaTest, ADoubleOrInteriorFreeEndsTheProcess) {
  add(arena, 0, 20);
  const size_t first = take(kSmallest);
  const size_t merged = take(kSmallest);
  const size_t live = take(3 * kPageSize);
  put_back(first);
  put_back(merged);
  for (const size_t place : {first, merged, live + 16, live + kGranule, live + kPageSize,
                             align_down(live + 3 * kPageSize, kPageSize)}) {
    EXPECT_DEATH(put_back(place), place < live ? "double free" : "interior pointer") << place;
  }
}

// The state of every granule.
class Model {
 public:
  enum class State : uint8_t { kAbsent, kFree, kTaken };

  // False if some were not `from`.
  bool change(size_t place, size_t bytes, State from, State to) {
    const auto part = std::span(granules_).subspan(place / kGranule, bytes / kGranule);
    if (!std::ranges::all_of(part, [from](State state) { return state == from; })) return false;
    std::ranges::fill(part, to);
    return true;
  }
  size_t bytes(State state) const { return std::ranges::count(granules_, state) * kGranule; }

  struct Room {
    size_t longest = 0;
    size_t in_whole_pages = 0;
  };
  Room room() const {
    Room room;
    size_t length = 0;
    for (size_t i = 0; i < granules_.size(); ++i) {
      length = granules_[i] == State::kFree ? length + kGranule : 0;
      room.longest = std::max(room.longest, length);
      if (length >= kPageSize && (i + 1) * kGranule % kPageSize == 0)
        room.in_whole_pages += kPageSize;
    }
    return room;
  }

 private:
  std::vector<State> granules_{kPages * kPageSize / kGranule, State::kAbsent};
};

TEST_F(ArenaTest, AgreesWithAModelOfItsGranules) {
  using enum Model::State;
  Model model;
  std::vector<symalloc::Run> live;
  std::mt19937 random(1);
  for (int step = 0; step < 10'000; ++step) {
    const size_t action = random() % 16;
    if (action < 4) {
      const size_t pages = 1 + random() % (size_t{1} << random() % 6);
      const size_t first = random() % (kPages - pages + 1);
      if (model.change(first * kPageSize, pages * kPageSize, kAbsent, kFree))
        add(arena, first, pages);
    } else if (action == 4) {
      const symalloc::Run run =
          (random() % 8 == 0 ? arena.take_spare_pages() : arena.take_pages(Pages(1 + random() % 4)))
              .run;
      if (!run) continue;
      ASSERT_TRUE(model.change(run.start - base, run.bytes, kFree, kAbsent)) << step;
      ASSERT_STREQ(validate_unlabelled(region, run), nullptr) << step;
    } else if (action < 11) {
      const size_t size =
          block_size(size_class_of(kSmallest + random() % (kPageSize << random() % 6)));
      const size_t alignment = size_t{1} << random() % (kPageShift + 1);
      const size_t place = take(size, alignment);
      if (place == kNone) {
        // It looks at one gap in each bin, so it may pass over one that barely fits.
        ASSERT_LT(model.room().longest, (size + kPageSize) * 5 / 4) << step;
        continue;
      }
      ASSERT_TRUE(is_aligned(place, alignment) && model.change(place, size, kFree, kTaken)) << step;
      live.push_back({place, size});
    } else if (!live.empty()) {
      std::swap(live[random() % live.size()], live.back());
      ASSERT_EQ(size_of_block_at(region, base + live.back().start), live.back().bytes) << step;
      put_back(live.back().start);
      model.change(live.back().start, live.back().bytes, kTaken, kFree);
      live.pop_back();
    }
    ASSERT_EQ(arena.spare_bytes(), model.room().in_whole_pages) << step;
    ASSERT_EQ(arena.block_bytes(), model.bytes(kTaken)) << step;
    ASSERT_EQ(arena.held_bytes(), region.range().bytes - model.bytes(kAbsent)) << step;
    ASSERT_STREQ(ShardValidator::validate(shard), nullptr) << step;
  }
}

}  // namespace
}  // namespace symalloc::test
