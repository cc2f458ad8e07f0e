// Slab heaps and thread caches over a fake host. One thread plays all the parts, in set orders.
#include "src/private/thread/thread_cache.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <cstring>
#include <memory>
#include <random>
#include <set>
#include <vector>

#include "tests/support/churn.h"
#include "tests/support/fake_host.h"

namespace symalloc::test {
namespace {

using Blocks = std::vector<void*>;
using Host = FakeHost<8 * kMiB>;

constexpr size_t kSize = 64;
constexpr SizeClass kClass = size_class_of(kSize);

class Caches : public testing::Test {
 protected:
  Caches() {
    for (ThreadCache* cache : {&first, &second, &third}) {
      host->add(cache->heap());
      cache->enable_fast_allocate(true);
      cache->enable_fast_free();
    }
  }

  // Stops early if memory runs out.
  static Blocks take(SlabHeap& heap, size_t count, SizeClass size_class = kClass) {
    Blocks blocks(count);
    require(heap.try_claim(), "the heap is claimed");
    size_t taken = 0;
    while (taken < count) {
      const size_t more = heap.take(size_class, &blocks[taken], count - taken);
      if (more == 0) break;
      taken += more;
    }
    heap.unclaim();
    blocks.resize(taken);
    return blocks;
  }

  static void put_back(SlabHeap& heap, const Blocks& blocks) {
    require(heap.try_claim(), "the heap is claimed");
    heap.put_back(blocks);
    heap.unclaim();
  }

  static Blocks allocate(ThreadCache& cache, size_t count, SizeClass size_class = kClass) {
    Blocks blocks(count);
    for (void*& block : blocks) {
      if (!cache.stack(size_class).try_pop(block)) block = granted(cache.refill(size_class).block);
    }
    return blocks;
  }

  void free(ThreadCache& cache, const Blocks& blocks) {
    for (void* block : blocks) cache.free(block, host->tag_of(block));
  }

  static void end_thread(ThreadCache& cache) {
    cache.flush();
    cache.heap().abandon();
  }

  static size_t blocks_out(SlabHeap& heap) { return heap.usage(kClass).blocks_out; }

  static size_t stacked_bytes(ThreadCache& cache) {
    size_t bytes = 0;
    for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
      bytes += cache.stack(size_class).size() * block_size(size_class);
    }
    return bytes;
  }

  std::unique_ptr<Host> host = std::make_unique<Host>();
  ThreadCache first{*host, 1};
  ThreadCache second{*host, 2};
  ThreadCache third{*host, 3};
  SlabHeap& owner = first.heap();
  SlabHeap& other = second.heap();
};
using SlabHeapTest = Caches;
using ThreadCacheTest = Caches;

TEST_F(SlabHeapTest, FillsTheHostWithAnyClassAndGivesAllOfItBack) {
  for (SizeClass size_class = 1; size_class < kSizeClassCount; size_class += 4) {
    const size_t size = block_size(size_class);
    Blocks blocks = take(owner, 8 * kMiB / size, size_class);
    EXPECT_GT(blocks.size() * size, 7 * kMiB) << size;
    EXPECT_EQ(owner.usage(size_class).blocks_out, blocks.size());
    put_back(owner, blocks);
    owner.tend();
    EXPECT_EQ(host->used_bytes(), 0) << size;
  }
}

TEST_F(SlabHeapTest, OnlyTheStartsOfBlocksHaveASize) {
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    const size_t size = block_size(size_class);
    const Blocks blocks = take(owner, 256 * kKiB / size, size_class);
    Region& region = host->region_of(0);
    size_t sized_bytes = 0;
    for (uintptr_t address = region.range().start; address < region.range().start + kMiB;
         address += 8) {
      sized_bytes += size_of_block_at(region, address);
    }
    EXPECT_LE(sized_bytes, owner.usage(size_class).slab_bytes) << size;
    for (void* block : blocks) ASSERT_EQ(size_of_block_at(region, address_of(block)), size);
    put_back(owner, blocks);
    owner.tend();
  }
}

TEST_F(SlabHeapTest, ReusesFreedBlocksBeforeItAsksTheHost) {
  const Blocks blocks = take(owner, 10'000);
  Blocks odd;
  for (size_t i = 1; i < blocks.size(); i += 2) odd.push_back(blocks[i]);
  put_back(owner, odd);
  const size_t used = host->used_bytes();
  take(owner, odd.size());
  EXPECT_EQ(host->used_bytes(), used);
}

TEST_F(SlabHeapTest, KeepsNoMoreEmptySlabsThanItsAllowance) {
  put_back(owner, take(owner, 100'000));
  EXPECT_LE(host->used_bytes(), Host::kAllowance);
}

TEST_F(SlabHeapTest, AFewSentBlocksWaitForTheOwner) {
  owner.send(take(owner, 3), 3 * kSize);
  EXPECT_EQ(blocks_out(owner), 3);
  ASSERT_TRUE(owner.try_claim());
  owner.wake_up();
  EXPECT_EQ(blocks_out(owner), 0);
}

TEST_F(SlabHeapTest, SendersEmptyTheHeapOfAnOwnerThatSleeps) {
  for (void* block : take(owner, 3 * Inbox::kHeavy + 1)) owner.send({&block, 1}, kSize);
  EXPECT_EQ(host->used_bytes(), 0);
}

TEST_F(SlabHeapTest, BlocksSentWhileTheOwnerHoldsItsClaimAreNotStranded) {
  const Blocks blocks = take(owner, 3 * Inbox::kHeavy);
  ASSERT_TRUE(owner.try_claim());
  for (void* block : blocks) owner.send({&block, 1}, kSize);
  owner.unclaim();
  EXPECT_EQ(host->used_bytes(), 0);
}

TEST_F(SlabHeapTest, AgesOnlyWhileItIsUnused) {
  const Blocks blocks = take(owner, 2);
  owner.send({&blocks[0], 1}, kSize);
  owner.age();
  EXPECT_EQ(blocks_out(owner), 2);
  owner.age();
  EXPECT_EQ(blocks_out(owner), 1);
  owner.send({&blocks[1], 1}, kSize);
  EXPECT_EQ(host->used_bytes(), 0);
}

TEST_F(SlabHeapTest, AdoptsOnlyFromADormantHeapThatNobodyHolds) {
  const Blocks kept = take(owner, 1);
  take(third.heap(), 1);
  owner.abandon();
  ASSERT_TRUE(owner.try_claim());
  put_back(other, take(other, 1));
  other.tend();
  EXPECT_EQ(host->owner_of(kept[0]), owner.id());
  owner.unclaim();

  take(other, 1);
  EXPECT_EQ(host->owner_of(kept[0]), other.id());
  EXPECT_EQ(blocks_out(other), 2);
  EXPECT_EQ(blocks_out(owner) + owner.descriptor_bytes(), 0);
  EXPECT_EQ(blocks_out(third.heap()), 1);
}

TEST_F(SlabHeapTest, ABlockFollowsItsSlabToAHeapThatHasSinceGoneDormant) {
  const Blocks kept = take(owner, 1);
  owner.abandon();
  put_back(other, take(other, 1));
  other.abandon();
  ASSERT_EQ(host->owner_of(kept[0]), other.id());
  owner.send(kept, kSize);  // By a thread that read the tag before the adoption.
  EXPECT_EQ(host->used_bytes(), 0);
}

TEST_F(SlabHeapTest, AThoroughTendDiscardsOnlyFreeBlocks) {
  const Blocks blocks = take(owner, 200);
  for (void* block : blocks) std::memset(block, 1, kSize);
  put_back(owner, {blocks[1], blocks[2]});
  EXPECT_TRUE(owner.tend(true));
  EXPECT_FALSE(owner.tend(true));
  for (size_t i = 0; i < blocks.size(); ++i) {
    const auto* bytes = static_cast<const char*>(blocks[i]);
    EXPECT_EQ(std::count(bytes, bytes + kSize, 1), i == 1 || i == 2 ? 0 : kSize) << i;
  }
}

TEST_F(SlabHeapTest, ADoubleFreeEndsTheProcess) {
  const Blocks blocks = take(owner, 2);
  put_back(owner, {blocks[0]});
  EXPECT_DEATH(put_back(owner, {blocks[0]}), "symalloc: double or invalid free");
}

TEST_F(ThreadCacheTest, TheFastPathsFailOnZeroes) {
  ThreadStacks none;
  void* block = nullptr;
  for (size_t size = 0; size <= 2 * ThreadStacks::kMaxFastSize; ++size) {
    ASSERT_FALSE(none.try_allocate(size, block) || none.try_allocate_unsampled(size, block));
  }
  EXPECT_FALSE(none.near_tags().covers(0));
  EXPECT_FALSE(none.try_free(nullptr, 0));
  EXPECT_FALSE(none.try_free(&block, make_tag(1, kClass)));
}

TEST_F(ThreadCacheTest, TheFastPathsServeEachSizeFromItsClass) {
  for (size_t size = 0; size <= ThreadStacks::kMaxFastSize; ++size) {
    void* block = allocate(first, 1, size_class_of(size))[0];
    ASSERT_TRUE(first.try_free(block, host->tag_of(block)));
    void* again = nullptr;
    ASSERT_TRUE(first.try_allocate(size, again) && again == block) << size;
  }
}

TEST_F(ThreadCacheTest, WhileProfilingTheyStopShortOfTheNextSample) {
  free(first, allocate(first, 3));
  first.enable_fast_allocate(false);
  first.bytes_to_sample() = 2 * kSize;
  void* block = nullptr;
  EXPECT_FALSE(first.try_allocate(kSize, block));
  EXPECT_TRUE(first.try_allocate_unsampled(kSize, block));
  EXPECT_FALSE(first.try_allocate_unsampled(kSize, block));
  EXPECT_EQ(first.bytes_to_sample(), kSize);
}

TEST_F(ThreadCacheTest, ARefillBringsItsRegionNearAndNothingElse) {
  const uintptr_t block = address_of(allocate(first, 1)[0]);
  const NearTags& near = first.near_tags();
  const auto range = host->region_of(block).range();
  ASSERT_TRUE(near.covers(range.start) && near.covers(range.end() - 1));
  EXPECT_FALSE(near.covers(range.start - 1) || near.covers(range.end()));
  EXPECT_EQ(near.tag_of(block), make_tag(owner.id(), kClass));
}

TEST_F(ThreadCacheTest, IdleStacksDoNotAddUpInThePeak) {
  constexpr size_t kBatchBytes = 128 * kKiB;
  size_t peak = 0;
  for (SizeClass size_class = size_class_of(256); size_class <= size_class_of(kKiB); ++size_class) {
    for (int round = 0; round < 8; ++round) {
      const Blocks batch = allocate(first, kBatchBytes / block_size(size_class), size_class);
      peak = std::max(peak, host->used_bytes());
      free(first, batch);
    }
  }
  EXPECT_LE(peak, 5 * kBatchBytes);
}

TEST_F(ThreadCacheTest, AFlushGivesBackEveryClass) {
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    const Blocks blocks = allocate(first, 256 * kKiB / block_size(size_class), size_class);
    EXPECT_EQ(std::set(blocks.begin(), blocks.end()).size(), blocks.size());
    free(first, blocks);
  }
  EXPECT_TRUE(first.flush());
  EXPECT_FALSE(first.flush());
  owner.tend();
  EXPECT_EQ(host->used_bytes(), 0);
}

TEST_F(ThreadCacheTest, StacksGrowOnlyWithinTheAllowance) {
  size_t least_bytes = 0;
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    for (int round = 0; round < 10; ++round) free(first, allocate(first, 16, size_class));
    least_bytes += kSizeClasses[size_class].least_stack * block_size(size_class);
    ASSERT_LE(stacked_bytes(first), least_bytes + Host::kAllowance);
  }
}

TEST_F(ThreadCacheTest, AFlushOnRequestComesAtTheNextSlowCall) {
  free(first, allocate(first, 10));
  first.request_flush();
  allocate(first, 1, size_class_of(kKiB));
  EXPECT_EQ(blocks_out(owner), 0);
}

TEST_F(ThreadCacheTest, ShedsItsStacksWhenItOnlyFreesAllOverTheHeap) {
  Blocks blocks = allocate(first, 4 * kMiB / kSize);
  std::shuffle(blocks.begin(), blocks.end(), std::mt19937(1));
  free(first, blocks);
  EXPECT_EQ(stacked_bytes(first), 0);
  EXPECT_EQ(blocks_out(owner) * kSize, first.outbox_bytes());
}

TEST_F(ThreadCacheTest, NeverWaitsForItsHeap) {
  const Blocks blocks = allocate(first, 2000);
  ASSERT_TRUE(owner.try_claim());
  EXPECT_TRUE(first.refill(size_class_of(kKiB)).heap_is_busy);
  free(first, blocks);
  first.flush();
  owner.unclaim();
  owner.tend();
  EXPECT_EQ(host->used_bytes(), 0);
}

TEST_F(ThreadCacheTest, MixedBlocksEachGoHome) {
  Blocks mixed;
  for (int i = 0; i < 1000; ++i) mixed.push_back(allocate(i % 3 == 0 ? first : second, 1)[0]);
  end_thread(first);
  end_thread(second);
  free(third, mixed);
  end_thread(third);
  EXPECT_EQ(host->used_bytes(), 0);
}

TEST_F(ThreadCacheTest, ParcelsGoBackToASenderThatHasEnded) {
  free(second, allocate(first, 100));
  end_thread(second);
  end_thread(first);
  EXPECT_EQ(host->used_bytes(), 0);
}

TEST_F(ThreadCacheTest, FreesWhenThereIsNoMemoryForStacksOrParcels) {
  const Blocks blocks = take(owner, 8 * kMiB / kSize);
  const ThreadCache::Refill refill = second.refill(size_class_of(kMaxSmallSize));
  EXPECT_TRUE(refill.block == nullptr && !refill.heap_is_busy);
  free(second, {blocks.begin(), blocks.begin() + 300});
  free(first, {blocks.begin() + 300, blocks.end()});
  end_thread(second);
  end_thread(first);
  EXPECT_EQ(host->used_bytes(), 0);
}

}  // namespace
}  // namespace symalloc::test
