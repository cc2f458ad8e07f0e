#include "src/symmetric/heap/range_allocator.h"

#include <gtest/gtest.h>

#include <map>
#include <random>
#include <vector>

namespace symalloc::symmetric {
namespace {

constexpr size_t kGranule = RangeAllocator::kGranule;

std::optional<size_t> allocate(RangeAllocator& ranges, size_t size, size_t alignment = 1) {
  const auto* const block = ranges.allocate(size, alignment, kGranule).block;
  if (block == nullptr) return std::nullopt;
  return block->begin();
}

Range release(RangeAllocator& ranges, size_t offset) {
  return ranges.release(ranges.find(offset)).gap;
}

TEST(RangeAllocator, TakesTheSmallestGapAndMergesNeighbours) {
  RangeAllocator ranges(1024);
  for (const size_t size : {64, 16, 32, 16}) allocate(ranges, size);
  release(ranges, 0);
  release(ranges, 80);
  EXPECT_EQ(allocate(ranges, 17), 80);
  EXPECT_EQ(release(ranges, 64), (Range{0, 80}));
  EXPECT_EQ(release(ranges, 112), (Range{112, 1024}));
  EXPECT_EQ(allocate(ranges, 1024 - 112 + 1), std::nullopt);
  EXPECT_EQ(allocate(ranges, 1024 - 112), 112);
  EXPECT_EQ(allocate(ranges, 81), std::nullopt);
  EXPECT_EQ(release(ranges, 80), (Range{0, 112}));
  EXPECT_EQ(release(ranges, 112), (Range{0, 1024}));
}

// A PE that backs out of an allocation must go on like one that never made it.
TEST(RangeAllocator, MatchesAModelAndForgetsWhatWasUndone) {
  constexpr size_t kCapacity = kMiB / 4;
  std::mt19937 random(1);
  RangeAllocator ranges(kCapacity);
  RangeAllocator backs_out(kCapacity);
  std::map<size_t, size_t> model;  // From begin to end.
  for (int step = 0; step < 30'000; ++step) {
    const size_t size = 1 + random() % (size_t{16} << random() % 11);
    if (const auto extra = allocate(backs_out, size * 2, 256)) release(backs_out, *extra);
    const auto chosen = model.lower_bound(random() % kCapacity);
    if (chosen == model.end() || random() % 2 == 0) {
      const size_t alignment = size_t{1} << random() % 10;
      const std::optional<size_t> offset = allocate(ranges, size, alignment);
      ASSERT_EQ(allocate(backs_out, size, alignment), offset);
      ASSERT_TRUE(is_aligned(offset.value_or(0), alignment));
      ASSERT_TRUE(!offset || model.emplace(*offset, *offset + size).second);
    } else if (ranges.can_resize(ranges.find(chosen->first), size)) {
      for (RangeAllocator* each : {&ranges, &backs_out}) {
        each->resize(each->find(chosen->first), size);
      }
      chosen->second = chosen->first + size;
    } else {
      ASSERT_EQ(release(ranges, chosen->first), release(backs_out, chosen->first));
      model.erase(chosen);
    }

    if (step % 16 != 0) continue;
    size_t top = 0;
    size_t live = 0;
    size_t largest_gap = 0;
    for (const auto& [begin, end] : model) {
      ASSERT_GE(begin, top);
      largest_gap = std::max(largest_gap, begin - top);
      live += end - begin;
      top = align_up(end, kGranule);
    }
    ASSERT_LE(top, kCapacity);
    ASSERT_EQ(ranges.top(), top);
    ASSERT_EQ(ranges.live_bytes(), live);
    const size_t fit = ranges.largest_fit();
    ASSERT_TRUE(fit <= largest_gap && fit >= largest_gap - largest_gap / 64);
    if (fit == 0) continue;
    const size_t offset = allocate(ranges, fit).value();
    ASSERT_LT(offset, top);
    release(ranges, offset);
  }
}

TEST(RangeAllocator, KeepsGuardsAndRetiredBlocksOutOfUse) {
  RangeAllocator ranges(1024, 32);
  EXPECT_EQ(allocate(ranges, 16), 0);
  EXPECT_EQ(allocate(ranges, 16), 48);
  RangeAllocator::Block* const first = ranges.find(0);
  ranges.retire(first);
  EXPECT_EQ(ranges.find(0), nullptr);
  EXPECT_FALSE(ranges.is_in_a_block(8));
  EXPECT_EQ(ranges.live_bytes(), 16);
  EXPECT_EQ(allocate(ranges, 16), 96);
  ranges.release(first);
  EXPECT_EQ(ranges.largest_fit(), 16);
  EXPECT_EQ(allocate(ranges, 16), 0);
}

TEST(RangeAllocator, GivesBackItsRecordsAfterABurst) {
  constexpr size_t kBlocks = 300'000;
  RangeAllocator ranges(kGiB);
  for (size_t index = 0; index < kBlocks; ++index) allocate(ranges, kGranule);
  for (size_t index = 0; index < kBlocks; ++index) release(ranges, index * kGranule);
  EXPECT_LE(ranges.metadata_bytes(), 512 * kKiB);
}

// A search that walked the gaps would take 10^11 steps here, and never finish.
TEST(RangeAllocator, CopesWithAMillionBlocksBetweenGapsThatDoNotFit) {
  constexpr size_t kBlocks = 1'000'000;
  RangeAllocator ranges(kGiB);
  for (size_t index = 0; index < 2 * kBlocks; ++index) allocate(ranges, kGranule);
  for (size_t index = 0; index < kBlocks; ++index) release(ranges, (2 * index + 1) * kGranule);
  for (size_t index = 0; index < kBlocks / 10; ++index) {
    ASSERT_EQ(allocate(ranges, kGranule, 2 * kGranule), (2 * kBlocks + 2 * index) * kGranule);
  }
}

}  // namespace
}  // namespace symalloc::symmetric
