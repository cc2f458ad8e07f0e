#include "src/private/blocks/shard.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <cstring>
#include <iterator>
#include <random>
#include <vector>

#include "src/private/blocks/validator.h"
#include "tests/private/blocks/own_region.h"
#include "tests/support/churn.h"
#include "tests/support/fresh_process.h"

namespace symalloc::test {
namespace {

using Blocks = std::vector<void*>;

constexpr size_t kBytes = std::max(8 * kMiB, 32 * tuning::kFreeBeforeDraining);
// Its blocks straddle pages.
constexpr SizeClass kClass = size_class_of(1100);
constexpr size_t kSize = block_size(kClass);
constexpr size_t kMany = kBytes / 2 / kSize;
// It takes two of their places.
constexpr SizeClass kLodgerClass = size_class_of(2 * kSize);

class ShardTest : public testing::Test {
 protected:
  ShardTest() { shard.arena().add_pages(region, region.range()); }
  void TearDown() override { EXPECT_SOUND(ShardValidator::validate(shard)); }

  // Stops early if it needs pages.
  static Blocks take(Shard& from, size_t count, SizeClass size_class = kClass) {
    Blocks blocks(count);
    size_t taken = 0;
    for (size_t more = 1; taken < count && more != 0; taken += more) {
      more = from.take(size_class, &blocks[taken], count - taken);
    }
    blocks.resize(taken);
    return blocks;
  }
  void put_back(const Blocks& blocks) { EXPECT_EQ(shard.put_back(region, blocks), blocks.size()); }

  // Frees all but one in `stride`, and returns those.
  Blocks thin_out(const Blocks& blocks, size_t stride) {
    Blocks kept;
    Blocks freed;
    for (size_t i = 0; i < blocks.size(); ++i)
      (i % stride == 0 ? kept : freed).push_back(blocks[i]);
    put_back(freed);
    return kept;
  }

  Blocks take_lodgers(size_t most = SIZE_MAX) {
    Blocks lodgers;
    for (void* lodger = nullptr;
         lodgers.size() < most && (lodger = shard.take_lodger(kLodgerClass)) != nullptr;) {
      lodgers.push_back(lodger);
    }
    return lodgers;
  }

  size_t size_at(void* block) { return size_of_block_at(region, address_of(block)); }
  uint32_t tag_of(void* block) { return region.tag(address_of(block)).get(); }
  Slab& slab_of(void* block) { return Slab::of_detail(region.detail(address_of(block)).get()); }
  size_t count_draining(const Blocks& blocks) {
    return std::ranges::count_if(blocks,
                                 [&](void* block) { return (tag_of(block) & kDrainingTag) != 0; });
  }
  size_t slab_bytes() const { return shard.usage(kClass).slab_bytes; }
  bool is_all_back() { return shard.arena().longest_spare_run().bytes() == kBytes; }

  OwnRegion memory{kBytes};
  Region& region = memory.region();
  Shard shard{1};
};

TEST_F(ShardTest, FillsItsPagesWithAnyClassAndGetsAllOfThemBack) {
  for (SizeClass size_class = 1; size_class < kSizeClassCount; size_class += 3) {
    const size_t size = block_size(size_class);
    const Blocks blocks = take(shard, kBytes / size, size_class);
    EXPECT_GE(blocks.size() * size, kBytes / 8 * 7) << size;
    put_back(blocks);
    ASSERT_TRUE(is_all_back()) << size;
  }
}

TEST_F(ShardTest, ThePagesThatItAsksForServeTheRequest) {
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    Shard poor(2);
    Blocks blocks;
    // The first may go to its descriptors.
    for (int tries = 0; tries < 2 && blocks.empty(); ++tries) {
      const auto [least, most] = poor.pages_needed(size_class);
      ASSERT_LE(least, most);
      poor.arena().add_pages(region, shard.arena().take_pages(least).run);
      blocks = take(poor, 1, size_class);
    }
    ASSERT_EQ(poor.put_back(region, blocks), 1) << block_size(size_class);
    while (const PlacedRun spare = poor.arena().take_spare_pages())
      shard.arena().add_pages(region, spare.run);
  }
  EXPECT_TRUE(is_all_back());
}

TEST_F(ShardTest, OnlyTheStartsOfSmallBlocksHaveASize) {
  for (SizeClass size_class = 1; size_class < kFirstMediumClass; ++size_class) {
    const size_t size = block_size(size_class);
    const Blocks blocks = take(shard, 256 * kKiB / size, size_class);
    size_t sized_bytes = 0;
    for (size_t offset = 0; offset < kMiB; offset += 8) {
      sized_bytes += size_of_block_at(region, region.range().start + offset);
    }
    EXPECT_LE(sized_bytes, shard.usage(size_class).slab_bytes) << size;
    for (void* block : blocks) ASSERT_EQ(size_of_block_at(region, address_of(block)), size);
    put_back(blocks);
  }
}

TEST_F(ShardTest, ReusesFreedBlocksBeforeItMakesASlab) {
  const Blocks blocks = take(shard, kMany);
  const size_t bytes = slab_bytes();
  take(shard, kMany - thin_out(blocks, 2).size());
  EXPECT_EQ(slab_bytes(), bytes);
}

TEST_F(ShardTest, ASparseSlabDoesNotDrainWhileItsClassHasLittleRoom) {
  Blocks blocks = take(shard, kMany);
  blocks.erase(blocks.begin(), blocks.end() - tuning::kFreeBeforeDraining / kSize);
  const size_t bytes = slab_bytes();
  EXPECT_EQ(count_draining(thin_out(blocks, 8)), 0);
  EXPECT_EQ(shard.take_draining_classes(), 0);
  EXPECT_GE(slab_bytes(), bytes - kMaxSlabPages.bytes());
}

TEST_F(ShardTest, SparseSlabsDrainOnceItHasMuchAndGiveUpTheirEmptyPages) {
  const Blocks kept = thin_out(take(shard, kMany), 20);
  EXPECT_GT(count_draining(kept), kept.size() / 4);
  EXPECT_EQ(shard.take_draining_classes(), uint64_t{1} << kClass);
  EXPECT_EQ(shard.take_draining_classes(), 0);
  EXPECT_LT(slab_bytes(), kMany * kSize / 4 * 3);
  shard.drain_slabs();
  EXPECT_LE(slab_bytes(), kept.size() * 2 * kPageSize);
  put_back(kept);
  EXPECT_TRUE(is_all_back());
}

TEST_F(ShardTest, WhatMovesIntoTheLostPagesSparesTheBlocksThatStay) {
  const Blocks kept = thin_out(take(shard, kMany), 13);
  shard.drain_slabs();
  for (void* block : kept) std::memset(block, 1, kSize);
  Blocks all = kept;
  for (const size_t size : {kMaxSmallSize + 1, kSize, size_t{256}}) {
    for (void* block : take(shard, kBytes / 3 / size, size_class_of(size))) {
      all.push_back(std::memset(block, 2, size));
    }
  }
  for (void* block : kept) {
    ASSERT_EQ(std::count(static_cast<char*>(block), static_cast<char*>(block) + kSize, 1), kSize);
    ASSERT_EQ(size_of_block_at(region, address_of(block)), kSize);
  }
  // In address order, so that the blocks in a slab's holes come right after its own.
  std::ranges::sort(all);
  put_back(all);
  EXPECT_TRUE(is_all_back());
}

TEST_F(ShardTest, ADrainingSlabIsUsedLastButBeforeANewOne) {
  Blocks blocks = take(shard, kMany);
  put_back({blocks[kMany / 16]});
  const Blocks kept = thin_out({blocks.begin() + kMany / 8, blocks.end()}, 20);
  shard.drain_slabs();
  const size_t draining = count_draining(kept);
  const size_t bytes = slab_bytes();
  EXPECT_EQ(take(shard, 1)[0], blocks[kMany / 16]);
  EXPECT_EQ(count_draining(kept), draining);
  EXPECT_EQ(count_draining(take(shard, kept.size() / 2)), 0);
  EXPECT_LT(count_draining(kept), draining);
  EXPECT_EQ(slab_bytes(), bytes);
}

TEST_F(ShardTest, AdoptsASlabThatHasLostPagesAndLeavesThoseToTheDonor) {
  const Blocks kept = thin_out(take(shard, kMany), 20);
  shard.drain_slabs();
  const Blocks in_holes = take(shard, kMany / 8, kFirstMediumClass);
  const size_t bytes = slab_bytes();
  Shard heir(2);
  EXPECT_FALSE(heir.adopt_slab(shard, kClass)) << "it has no page for a descriptor";
  heir.arena().add_pages(region, shard.arena().take_pages(Pages(kBytes / 64 / kPageSize)).run);
  while (heir.adopt_slab(shard, kClass)) {
  }
  EXPECT_EQ(shard.classes_with_room(), 0);
  EXPECT_EQ(heir.usage(kClass).slab_bytes + slab_bytes(), bytes);
  EXPECT_SOUND(ShardValidator::validate(heir));
  EXPECT_TRUE(std::ranges::any_of(kept, [&](void* block) {
    return shard_of_tag(tag_of(block)) == heir.id() && !slab_of(block).is_whole();
  }));

  put_back(in_holes);
  for (void* block : kept) {
    if (shard.put_back(region, {&block, 1}) == 0) {
      ASSERT_EQ(heir.put_back(region, {&block, 1}), 1);
    }
  }
  while (const PlacedRun spare = heir.arena().take_spare_pages())
    shard.arena().add_pages(region, spare.run);
  EXPECT_TRUE(is_all_back());
}

TEST_F(ShardTest, LodgersFillTheRoomBetweenSurvivorsAndSpareThem) {
  const Blocks blocks = take(shard, kMany);
  EXPECT_TRUE(take_lodgers().empty());
  const Blocks kept = thin_out(blocks, 3);
  for (void* block : kept) std::memset(block, 1, kSize);
  const size_t before = slab_bytes();
  const Blocks lodgers = take_lodgers();
  EXPECT_GT(lodgers.size(), kept.size() / 2);
  EXPECT_EQ(slab_bytes(), before);
  for (void* lodger : lodgers) {
    ASSERT_EQ(size_at(lodger), 2 * kSize);
    ASSERT_EQ(size_at(static_cast<char*>(lodger) + kSize), 0);
    std::memset(lodger, 2, size_at(lodger));
  }
  for (void* block : kept) {
    ASSERT_EQ(std::count(static_cast<char*>(block), static_cast<char*>(block) + kSize, 1), kSize);
    ASSERT_EQ(size_at(block), kSize);
  }
  put_back(kept);
  put_back(lodgers);
  EXPECT_TRUE(is_all_back());
}

TEST_F(ShardTest, ALodgerHasTheSizeOfItsClassWhateverItsRow) {
  for (const size_t host : {64, 80, 128, 208, 256, 704}) {
    const Blocks kept = thin_out(take(shard, kBytes / 4 / host, size_class_of(host)), 2400 / host);
    size_t lodged = 0;
    for (SizeClass size_class = size_class_of(host) + 1; size_class < kSizeClassCount;
         ++size_class) {
      void* lodger = shard.take_lodger(size_class);
      if (lodger == nullptr) continue;
      ++lodged;
      EXPECT_EQ(size_at(lodger), block_size(size_class)) << host;
      put_back({lodger});
    }
    EXPECT_GT(lodged, 3) << host;
    put_back(kept);
    ASSERT_TRUE(is_all_back()) << host;
  }
}

TEST_F(ShardTest, ASlabThatIsUsedAgainPassesTheStacksUntilItsLastLodgerLeaves) {
  const Blocks kept = thin_out(take(shard, kMany), 3);
  const Blocks lodger = take_lodgers(1);
  ASSERT_EQ(lodger.size(), 1);
  take(shard, kMany);
  ASSERT_FALSE(slab_of(lodger[0]).is_draining);
  EXPECT_EQ(tag_of(lodger[0]), make_tag(shard.id(), kClass) | kHostTag);
  put_back(lodger);
  EXPECT_EQ(tag_of(lodger[0]), make_tag(shard.id(), kClass));
}

TEST_F(ShardTest, ALodgerThatIsFreedTwiceOrInPartEndsTheProcess) {
  thin_out(take(shard, kMany), 3);
  const Blocks lodgers = take_lodgers(2);
  ASSERT_EQ(lodgers.size(), 2);
  put_back({lodgers[0]});
  EXPECT_DEATH(put_back({lodgers[0]}), "symalloc: double free");
  EXPECT_DEATH(put_back({static_cast<char*>(lodgers[1]) + kSize}), "symalloc: interior pointer");
}

TEST_F(ShardTest, EverythingComesBackAfterWavesOfEveryKind) {
  std::mt19937 random(1);
  Blocks live;
  for (int wave = 0; wave < 200; ++wave) {
    const SizeClass size_class = size_class_of(48 + random() % 12 * (random() % 2 == 0 ? 70 : 700));
    const Blocks blocks = take(shard, random() % (kBytes / 4) / block_size(size_class), size_class);
    live.insert(live.end(), blocks.begin(), blocks.end());
    std::ranges::copy(take_lodgers(random() % 100), std::back_inserter(live));
    if (wave % 2 == 0) std::ranges::shuffle(live, random);
    live = thin_out(live, 1 + random() % 12);
    if (wave % 16 == 0) shard.drain_slabs();
    ASSERT_STREQ(ShardValidator::validate(shard), nullptr) << wave;
  }
  put_back(live);
  EXPECT_TRUE(is_all_back());
}

// A slab's pages are looked at only now and then, and a lodger may arrive anywhere in between.
TEST_F(ShardTest, ALodgerHidesNoEmptyPage) {
  constexpr SizeClass kHost = size_class_of(256);
  std::mt19937 random(1);
  Blocks live;
  for (void* block : take(shard, kBytes / 4 / block_size(kHost), kHost)) {
    random() % 4 == 0 ? live.push_back(block) : put_back({block});
  }
  for (; !live.empty(); live.pop_back()) {
    put_back({live.back()});
    void* lodger = random() % 4 == 0 ? shard.take_lodger(size_class_of(512)) : nullptr;
    if (lodger == nullptr) continue;
    ASSERT_STREQ(ShardValidator::validate(shard), nullptr);
    put_back({lodger});
  }
  EXPECT_TRUE(is_all_back());
}

TEST_F(ShardTest, ADoubleFreeEndsTheProcess) {
  const Blocks blocks = take(shard, 2);
  put_back({blocks[0]});
  EXPECT_DEATH(put_back({blocks[0]}), "symalloc: double free");
}

// Alone, and among so many neighbours that they are freed together.
TEST_F(ShardTest, SoDoesAnInteriorPointerInEveryClass) {
  for (SizeClass size_class = 2; size_class < kFirstMediumClass; ++size_class) {
    const Blocks blocks = take(shard, 2 * tuning::kNeighbours, size_class);
    for (const size_t count : {size_t{2}, blocks.size()}) {
      Blocks freed(blocks.begin(), blocks.begin() + static_cast<ptrdiff_t>(count));
      freed[1] = static_cast<char*>(freed[1]) + (count == 2 ? 1 : block_size(size_class) - 8);
      EXPECT_DEATH(put_back(freed), "symalloc: interior pointer") << block_size(size_class);
    }
  }
}

TEST_F(ShardTest, SoDoesAnOverrunIntoADescriptor) {
  const Blocks blocks = take(shard, 2 * tuning::kNeighbours, size_class_of(64));
  for (const size_t bytes : {size_t{8}, size_t{24}, sizeof(Slab)}) {
    for (const int value : {0, 0x41}) {
      const auto overrun = [&] {
        std::memset(static_cast<void*>(&slab_of(blocks[0])), value, bytes);
      };
      constexpr const char* kMessage =
          "^symalloc: damaged descriptor[^\n]*--check[^\n]*\n(qemu: [^\n]*\n)?$";
      EXPECT_DEATH((overrun(), take(shard, 1, size_class_of(64))), kMessage);
      EXPECT_DEATH((overrun(), put_back(blocks)), kMessage);
      EXPECT_DEATH((overrun(), put_back({blocks[0]})), kMessage);
    }
  }
}

TEST_F(ShardTest, SoDoesOneOfABlockThatWasLostWithThePageOfItsEnd) {
  const Blocks kept = thin_out(take(shard, kMany), 20);
  shard.drain_slabs();
  // It starts a page that it shares with others, of which the last reaches into the next.
  const auto first = std::ranges::find_if(kept, [&](void* block) {
    const Slab& slab = slab_of(block);
    return address_of(block) == slab.run().start && slab.run().bytes > kPageSize;
  });
  ASSERT_NE(first, kept.end());
  void* const lost = static_cast<char*>(*first) + kPageSize / kSize * kSize;
  EXPECT_DEATH(shard.put_back(region, {&lost, 1}), "symalloc: double free");
}

}  // namespace
}  // namespace symalloc::test
