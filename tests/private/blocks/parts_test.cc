// Size classes, slabs and the inbox, each alone.
#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <random>
#include <utility>
#include <vector>

#include "src/private/blocks/inbox.h"
#include "src/private/blocks/page_labels.h"
#include "src/private/blocks/size_classes.h"
#include "src/private/blocks/slab.h"

namespace symalloc {
namespace {

TEST(SizeClasses, EverySizeGetsTheSmallestClassThatHoldsIt) {
  for (size_t size = 0; size <= kMaxSmallSize; ++size) {
    const SizeClass size_class = size_class_of(size);
    ASSERT_TRUE(size_class >= 1 && size_class < kSizeClassCount) << size;
    ASSERT_GE(block_size(size_class), size);
    ASSERT_LT(block_size(size_class - 1), std::max<size_t>(size, 1));
  }
}

TEST(SizeClasses, WasteAtMostAnEighthAbove128Bytes) {
  for (size_t size = 1; size <= kMaxSmallSize; ++size) {
    ASSERT_LE(block_size(size_class_of(size)) - size, std::max<size_t>(size / 8, 15)) << size;
  }
}

TEST(SizeClasses, BlocksOverEightBytesAreAlignedToSixteen) {
  for (size_t size = 9; size <= kMaxSmallSize; ++size) {
    ASSERT_EQ(block_size(size_class_of(size)) % 16, 0) << size;
  }
}

TEST(SizeClasses, GiveEveryAlignmentUpToAPage) {
  for (size_t alignment = 1; alignment <= kPageSize; alignment *= 2) {
    for (size_t size = 0; size <= kMaxSmallSize; ++size) {
      const size_t served = block_size(size_class_of(size_for_alignment(size, alignment)));
      ASSERT_TRUE(served >= size && served % alignment == 0) << size << ", " << alignment;
    }
  }
}

// A slab never touches its blocks, so any address will do.
constexpr uintptr_t kStart = uintptr_t{1} << 40;

Slab full_grown_slab(SizeClass size_class) {
  return {{kStart, kSizeClasses[size_class].slab_pages * kPageSize}, size_class};
}

std::vector<void*> take(Slab& slab, size_t wanted) {
  std::vector<void*> blocks(wanted);
  blocks.resize(slab.take(blocks.data(), wanted));
  return blocks;
}

size_t put_back(Slab& slab, const std::vector<void*>& blocks) {
  return slab.put_back_neighbours(blocks);
}

TEST(SizeClasses, AFullGrownSlabWastesUnderAThirtySecond) {
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    const Slab slab = full_grown_slab(size_class);
    EXPECT_LT(slab.run().bytes - slab.capacity() * block_size(size_class), slab.run().bytes / 32)
        << block_size(size_class);
  }
}

TEST(PageLabels, ATagHoldsEveryClassAndHeap) {
  for (const HeapId heap : {1U, 2U, (1U << 18) - 1}) {
    for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
      ASSERT_EQ(heap_of_tag(make_tag(heap, size_class)), heap);
      ASSERT_EQ(class_of_tag(make_tag(heap, size_class)), size_class);
    }
  }
}

TEST(Slab, EveryBlockOfEveryClassGoesOutOnceAndComesBack) {
  std::mt19937 random(1);
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    Slab slab = full_grown_slab(size_class);
    std::vector<void*> blocks = take(slab, kMaxSlabBlocks + 1);
    ASSERT_TRUE(slab.is_full() && blocks.size() == slab.capacity());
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
  Slab slab({kStart, kPageSize}, size_class_of(kPageSize / 4));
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
  EXPECT_EQ(slab.free_count(), slab.capacity() - 63);
}

TEST(Slab, ReportsItsGapsOnceAfterAFree) {
  Slab slab({kStart, 8 * kPageSize}, size_class_of(kPageSize));
  const std::vector<void*> blocks = take(slab, 7);
  using Gaps = std::vector<std::pair<size_t, size_t>>;
  const auto new_gaps = [&] {
    Gaps gaps;
    slab.for_each_new_gap([&](uintptr_t begin, uintptr_t end) {
      gaps.emplace_back((begin - kStart) / kPageSize, (end - kStart) / kPageSize);
    });
    return gaps;
  };
  put_back(slab, {blocks[0], blocks[2], blocks[3]});
  EXPECT_EQ(new_gaps(), (Gaps{{0, 1}, {2, 4}, {7, 8}}));
  EXPECT_EQ(new_gaps(), Gaps{});
}

TEST(Inbox, DeliversBareBlocksAndParcelsOnce) {
  std::array<uintptr_t, 5> cells{1, 1, 1, 1, 1};
  std::array<void*, Inbox::parcel_bytes(2) / sizeof(void*)> parcel{};
  std::vector<void*> sent{&cells[0], &cells[1], &cells[2], &cells[3], &cells[4]};
  Inbox inbox;
  EXPECT_EQ(inbox.push_bare({&sent[0], 2}, 2), 2);
  EXPECT_EQ(inbox.push_parcel(parcel.data(), {&sent[2], 2}, 2), 4);
  EXPECT_EQ(inbox.push_bare({&sent[4], 1}, 1), 5);
  EXPECT_TRUE(cells[2] == 1 && cells[3] == 1) << "a parcel's blocks are not touched";

  std::vector<void*> received;
  inbox.take_all([&](uintptr_t* node, std::span<void* const> contents) {
    received.push_back(node);
    received.insert(received.end(), contents.begin(), contents.end());
    *node = 1;  // The visitor may free it.
  });
  sent.push_back(parcel.data());
  EXPECT_TRUE(std::is_permutation(sent.begin(), sent.end(), received.begin(), received.end()));
  EXPECT_TRUE(inbox.is_empty());
}

TEST(Inbox, AHugeBacklogSaturatesAndSparesTheLink) {
  uintptr_t cell = 0;
  void* const block = &cell;
  Inbox inbox;
  EXPECT_EQ(inbox.push_bare({&block, 1}, Inbox::weight_of(1, kGiB)), Inbox::kHeavy);
  void* received = nullptr;
  inbox.take_all([&](void* node, std::span<void* const> /*contents*/) { received = node; });
  EXPECT_EQ(received, block);
  EXPECT_EQ(inbox.push_bare({&block, 1}, 1), 1);
}

}  // namespace
}  // namespace symalloc
