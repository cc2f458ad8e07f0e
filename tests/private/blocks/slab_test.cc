// Size classes, labels and slabs, each alone.
#include "src/private/blocks/slab.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <numeric>
#include <random>
#include <vector>

#include "src/private/blocks/labels.h"
#include "src/private/blocks/size_classes.h"
#include "tests/private/blocks/own_region.h"

namespace symalloc {
namespace {

TEST(SizeClasses, EverySizeGetsTheSmallestClassThatHoldsIt) {
  for (size_t size = 0; size <= kMaxMediumSize; ++size) {
    const SizeClass size_class = size_class_of(size);
    ASSERT_TRUE(size_class >= 1 && size_class < kSizeClassCount) << size;
    ASSERT_GE(block_size(size_class), size);
    ASSERT_LT(block_size(size_class - 1), std::max<size_t>(size, 1));
  }
}

TEST(SizeClasses, WasteAtMostAnEighthAbove128Bytes) {
  for (size_t size = 1; size <= kMaxMediumSize; ++size) {
    ASSERT_LE(block_size(size_class_of(size)) - size, std::max<size_t>(size / 8, 15)) << size;
  }
}

TEST(SizeClasses, BlocksOverEightBytesAreAlignedToSixteen) {
  for (size_t size = 9; size <= kMaxMediumSize; ++size) {
    ASSERT_EQ(block_size(size_class_of(size)) % 16, 0) << size;
  }
}

TEST(SizeClasses, GiveEveryAlignmentThatTheyClaim) {
  for (size_t alignment = 1; alignment <= kPageSize; alignment *= 2) {
    for (size_t size = 0; size <= kMaxMediumSize; ++size) {
      if (!class_has_alignment(size, alignment)) break;
      const size_t served = block_size(size_class_of(size_for_alignment(size, alignment)));
      ASSERT_TRUE(served >= size && served % alignment == 0) << size << ", " << alignment;
    }
  }
}

// A slab never touches its blocks, so any address will do.
constexpr uintptr_t kStart = uintptr_t{1} << 40;

Slab make_slab(size_t pages, SizeClass size_class) {
  static const test::OwnRegion unread(kPageSize);
  return {unread.region(), {kStart, pages * kPageSize}, size_class};
}

Slab full_grown_slab(SizeClass size_class) {
  return make_slab(kSizeClasses[size_class].slab_pages, size_class);
}

std::vector<void*> take(Slab& slab, size_t wanted) {
  std::vector<void*> blocks(wanted);
  blocks.resize(slab.take(blocks.data(), wanted));
  return blocks;
}

size_t put_back(Slab& slab, const std::vector<void*>& blocks) {
  return slab.put_back_neighbours(blocks);
}

TEST(SizeClasses, AFullGrownSlabWastesLittle) {
  for (SizeClass size_class = 1; size_class < kFirstMediumClass; ++size_class) {
    const Slab slab = full_grown_slab(size_class);
    EXPECT_LE(slab.run().bytes - slab.free_count() * block_size(size_class),
              slab.run().bytes / tuning::kFullSlabPerWaste)
        << block_size(size_class);
  }
}

TEST(Labels, ATagHoldsEveryClassAndShardWhetherOrNotItDrains) {
  for (const ShardId shard : {1U, 2U, kMaxShards - 1}) {
    for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
      for (const uint32_t marks : {0U, kDrainingTag, kDrainingTag | kHostTag}) {
        ASSERT_EQ(shard_of_tag(make_tag(shard, size_class) | marks), shard);
        ASSERT_EQ(class_of_tag(make_tag(shard, size_class) | marks), size_class);
      }
    }
  }
}

TEST(Labels, AnEdgeHoldsEveryOffsetAndAWholeRegion) {
  for (size_t offset = 0; offset < kPageSize; offset += kGranule) {
    const uintptr_t detail =
        Edge(offset, kRegionSize, true).as_start() | Edge(offset + 1, kPageSize, false).as_end();
    const Edge start = Edge::start_in(detail);
    const Edge end = Edge::end_in(detail);
    ASSERT_TRUE(start.offset_in_page() == offset && end.offset_in_page() == offset);
    ASSERT_TRUE(start.extent_bytes() == kRegionSize && end.extent_bytes() == kPageSize);
    ASSERT_TRUE(start.is_gap() && !end.is_gap());
  }
}

TEST(Slab, FreesExactlyTheBlocksOfASequenceInEitherDirection) {
  for (const bool is_downwards : {false, true}) {
    for (const size_t first : {0, 3, 63, 64}) {
      for (const size_t count : {1, 7, 8, 9, 64, 130, 448}) {
        Slab slab = full_grown_slab(size_class_of(48));
        std::vector<void*> blocks = take(slab, kMaxSlabBlocks);
        if (is_downwards) std::reverse(blocks.begin(), blocks.end());
        // The sequence goes on past the end of the span.
        const std::span<void*> freed = std::span(blocks).subspan(first, count);
        ASSERT_EQ(slab.put_back_neighbours(freed), count);
        std::sort(freed.begin(), freed.end());
        ASSERT_TRUE(std::ranges::equal(take(slab, kMaxSlabBlocks), freed));
      }
    }
  }
}

TEST(Slab, ASequenceStopsBeforeABlockThatIsFreeOrInterior) {
  for (const size_t bad : {0, 5, 100}) {
    Slab slab = full_grown_slab(size_class_of(48));
    std::vector<void*> blocks = take(slab, 200);
    ASSERT_TRUE(slab.put_back(address_of(blocks[bad])));
    const size_t free_before = slab.free_count();
    const size_t count = put_back(slab, blocks);
    EXPECT_LE(count, bad);
    EXPECT_EQ(take(slab, kMaxSlabBlocks).size(), free_before + count);
    for (void*& block : blocks) block = static_cast<char*>(block) + 16;
    EXPECT_EQ(put_back(slab, blocks), 0);
  }
}

TEST(Slab, EveryBlockOfEveryClassGoesOutOnceAndComesBack) {
  std::mt19937 random(1);
  for (SizeClass size_class = 1; size_class < kFirstMediumClass; ++size_class) {
    Slab slab = full_grown_slab(size_class);
    std::vector<void*> blocks = take(slab, kMaxSlabBlocks + 1);
    ASSERT_TRUE(slab.is_full() && blocks.size() == slab.blocks_out());
    for (size_t i = 0; i < blocks.size(); ++i) {
      ASSERT_EQ(address_of(blocks[i]), kStart + i * block_size(size_class));
    }
    ASSERT_LE(address_of(blocks.back()) + block_size(size_class), slab.run().end());

    std::shuffle(blocks.begin(), blocks.end(), random);
    blocks.resize(divide_up(blocks.size(), 2));
    for (std::vector<void*> rest = blocks; !rest.empty();) {
      const size_t count = put_back(slab, rest);
      ASSERT_NE(count, 0);
      rest.erase(rest.begin(), rest.begin() + static_cast<ptrdiff_t>(count));
    }
    std::sort(blocks.begin(), blocks.end());
    ASSERT_EQ(take(slab, kMaxSlabBlocks), blocks);
  }
}

TEST(Slab, LeavesTheBlockJustPastItsEndToItsNeighbour) {
  Slab slab = make_slab(1, size_class_of(kPageSize / 4));
  const std::vector<void*> blocks = take(slab, 4);
  EXPECT_EQ(put_back(slab, {blocks[3], pointer_to(slab.run().end())}), 1);
  EXPECT_EQ(put_back(slab, {blocks[0], pointer_to(kStart - kPageSize / 4)}), 1);
}

TEST(Slab, RefusesABlockThatIsFreeOrComesTwice) {
  Slab slab = full_grown_slab(size_class_of(16));
  const std::vector<void*> blocks = take(slab, 64);
  EXPECT_TRUE(slab.put_back(address_of(blocks[0])));
  EXPECT_FALSE(slab.put_back(address_of(blocks[0])));
  EXPECT_EQ(put_back(slab, {blocks[1], blocks[0]}), 0);
  EXPECT_EQ(put_back(slab, {blocks[63], blocks[2], blocks[63]}), 0);
  EXPECT_EQ(slab.blocks_out(), 63);
}

TEST(Slab, GivesUpOnlyEmptyPagesAndLosesJustTheBlocksThatTouchThem) {
  std::mt19937 random(1);
  for (int round = 0; round < 50; ++round) {
    for (SizeClass size_class = 1; size_class < kFirstMediumClass; ++size_class) {
      Slab slab = full_grown_slab(size_class);
      const size_t size = block_size(size_class);
      const auto pages_of = [&](void* block) {
        return 1U << slab.page_of(address_of(block)) |
               1U << slab.page_of(address_of(block) + size - 1);
      };
      std::vector<void*> blocks = take(slab, kMaxSlabBlocks);
      uint32_t pinned = 0;
      for (size_t kept = 1 + random() % 3; kept > 0 && !blocks.empty(); --kept) {
        const auto block = blocks.begin() + static_cast<ptrdiff_t>(random() % blocks.size());
        pinned |= pages_of(*block);
        blocks.erase(block);
      }
      for (void* block : blocks) slab.put_back(address_of(block));
      const size_t out = slab.blocks_out();

      std::vector<size_t> pages(slab.run().pages().count());
      std::iota(pages.begin(), pages.end(), 0);
      std::shuffle(pages.begin(), pages.end(), random);
      for (const size_t page : pages) slab.give_up_page(page);
      ASSERT_EQ(slab.held_page_bits(), pinned) << size;
      ASSERT_EQ(slab.blocks_out(), out) << size;
      std::erase_if(blocks, [&](void* block) { return (pages_of(block) & ~pinned) != 0; });
      ASSERT_EQ(take(slab, kMaxSlabBlocks), blocks) << size;
    }
  }
}

}  // namespace
}  // namespace symalloc
