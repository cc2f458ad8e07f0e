// Shared shards and thread caches over one pool. One thread plays all the parts, in set orders.
#include <algorithm>
#include <array>
#include <set>
#include <vector>

#include "src/os/clock.h"
#include "src/private/thread/thread_cache.h"
#include "src/private/thread/validator.h"
#include "tests/support/churn.h"
#include "tests/support/fake_kernel.h"
#include "tests/support/fresh_process.h"

namespace symalloc::test {
namespace {

using Blocks = std::vector<void*>;

constexpr size_t kSize = 64;
constexpr SizeClass kClass = size_class_of(kSize);
constexpr SizeClass kMediumClass = size_class_of(4 * kMaxSmallSize);

constinit CentralPool pool;
constinit ShardTable table;

struct Thread {
  Thread() {
    table.add(shard);
    table.threads.add(1);
    cache.enable_fast_allocate(true);
    cache.enable_fast_free();
  }

  SharedShard shard{pool, table, table.reserve_id(pool)};
  ThreadCache cache{shard};
};

// They are made on first use, which is in a child.
ThreadCache& cache_of(size_t thread) {
  static std::array<Thread, 3> threads;
  pool.budget().set_delay_ms(1'000'000);
  return threads[thread].cache;
}
ThreadCache& first() { return cache_of(0); }
ThreadCache& second() { return cache_of(1); }
ThreadCache& third() { return cache_of(2); }
SharedShard& owner() { return first().shard(); }
SharedShard& other() { return second().shard(); }

uint32_t tag_of(void* block) { return pool.page_map().tag_of(address_of(block)); }
ShardId owner_of(void* block) { return shard_of_tag(tag_of(block)); }
size_t used_bytes() { return pool.used_bytes() - table.bytes(); }
size_t blocks_out(SharedShard& shard) { return shard.contents().usage(kClass).blocks_out; }

// Stops early if memory runs out.
Blocks take(SharedShard& shard, size_t count, SizeClass size_class = kClass) {
  Blocks blocks(count);
  require(shard.try_claim(), "the shard is claimed");
  size_t taken = 0;
  for (size_t more = 1; taken < count && more != 0; taken += more) {
    more = shard.take(size_class, &blocks[taken], count - taken);
  }
  shard.unclaim();
  blocks.resize(taken);
  return blocks;
}

void put_back(SharedShard& shard, const Blocks& blocks) {
  require(shard.try_claim(), "the shard is claimed");
  shard.put_back(blocks);
  shard.unclaim();
}

Blocks allocate(ThreadCache& cache, size_t count, SizeClass size_class = kClass) {
  Blocks blocks(count);
  for (void*& block : blocks) {
    if (!cache.stack(size_class).try_pop(block)) block = granted(cache.refill(size_class).block);
  }
  return blocks;
}

void free(ThreadCache& cache, const Blocks& blocks) {
  for (void* block : blocks) cache.free(block, tag_of(block));
}

// Allocates and frees by turns, which is what earns a stack.
void swing(ThreadCache& cache, size_t count, SizeClass size_class, size_t rounds) {
  while (rounds-- > 0) free(cache, allocate(cache, count, size_class));
}

void end_thread(ThreadCache& cache) {
  cache.flush();
  cache.shard().abandon();
}

size_t lease(size_t held) {
  return pool.budget().lease(table.threads.get(), held, 0, tuning::kSharedLease);
}

// What the stacks can hold beyond their first capacity.
size_t leased_bytes(ThreadCache& cache) {
  size_t bytes = 0;
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    bytes +=
        subtract_or_zero(cache.stack(size_class).capacity(), kSizeClasses[size_class].first_stack) *
        block_size(size_class);
  }
  return bytes;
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

FRESH_TEST(SharedShard, KeepsTheSparePagesThatItTakesBackButNoMoreThanItMay) {
  const Arena& arena = owner().contents().arena();
  const size_t allowed = pool.budget().spare_allowed(table.threads.get(), 0);
  const auto spare_after_burst = [&](size_t bytes) {
    put_back(owner(), take(owner(), bytes / block_size(kMediumClass), kMediumClass));
    return arena.spare_bytes();
  };
  EXPECT_LT(spare_after_burst(allowed / 2), allowed / 4);
  for (int burst = 0; burst < 3; ++burst) spare_after_burst(allowed / 2);
  EXPECT_GT(arena.spare_bytes(), allowed / 4);
  EXPECT_LE(spare_after_burst(4 * allowed), allowed);
}

FRESH_TEST(SharedShard, AFewSentBlocksWaitForTheOwner) {
  owner().send(take(owner(), 3), 3 * kSize);
  EXPECT_EQ(blocks_out(owner()), 3);
  ASSERT_TRUE(owner().try_claim());
  owner().wake_up();
  EXPECT_EQ(blocks_out(owner()), 0);
}

FRESH_TEST(SharedShard, SendersEmptyTheShardOfAnOwnerThatSleeps) {
  for (void* block : take(owner(), 3 * Inbox::kHeavy + 1)) owner().send({&block, 1}, kSize);
  EXPECT_EQ(used_bytes(), 0);
}

FRESH_TEST(SharedShard, BlocksSentWhileTheOwnerHoldsItsClaimAreNotStranded) {
  const Blocks blocks = take(owner(), 3 * Inbox::kHeavy);
  ASSERT_TRUE(owner().try_claim());
  for (void* block : blocks) owner().send({&block, 1}, kSize);
  owner().unclaim();
  EXPECT_EQ(used_bytes(), 0);
}

FRESH_TEST(SharedShard, AgesOnlyWhileItIsUnused) {
  const Blocks blocks = take(owner(), 2);
  owner().send({&blocks[0], 1}, kSize);
  owner().age();
  EXPECT_EQ(blocks_out(owner()), 2);
  owner().age();
  EXPECT_EQ(blocks_out(owner()), 1);
  owner().send({&blocks[1], 1}, kSize);
  EXPECT_EQ(used_bytes(), 0);
}

FRESH_TEST(SharedShard, AdoptsOnlyFromADormantShardThatNobodyHolds) {
  const Blocks kept = take(owner(), 1);
  take(third().shard(), 1);
  owner().abandon();
  ASSERT_TRUE(owner().try_claim());
  put_back(other(), take(other(), 1));
  other().tend();
  EXPECT_EQ(owner_of(kept[0]), owner().id());
  owner().unclaim();

  take(other(), 1);
  EXPECT_EQ(owner_of(kept[0]), other().id());
  EXPECT_EQ(blocks_out(other()), 2);
  EXPECT_EQ(blocks_out(owner()) + owner().contents().descriptor_bytes(), 0);
  EXPECT_EQ(blocks_out(third().shard()), 1);
}

FRESH_TEST(SharedShard, ABlockFollowsItsSlabToAShardThatHasSinceGoneDormant) {
  const Blocks kept = take(owner(), 1);
  owner().abandon();
  put_back(other(), take(other(), 1));
  other().abandon();
  ASSERT_EQ(owner_of(kept[0]), other().id());
  owner().send(kept, kSize);  // By a thread that read the tag before the adoption.
  EXPECT_EQ(used_bytes(), 0);
}

FRESH_TEST(SharedShard, AThoroughTendGivesUpTheEmptyPagesOfSlabs) {
  Blocks blocks = take(owner(), 4 * kMiB / kSize);
  // Too little for any slab to drain by itself.
  const uintptr_t page = align_down(address_of(blocks[blocks.size() / 2]), kPageSize);
  std::erase_if(blocks, [page](void* block) { return address_of(block) - page >= kPageSize; });
  put_back(owner(), blocks);
  owner().tend();
  const size_t used = used_bytes();
  EXPECT_TRUE(owner().tend(true));
  EXPECT_LT(used_bytes(), used);
  EXPECT_EQ(tag_of(blocks[0]), 0);
  EXPECT_FALSE(owner().tend(true));
}

FRESH_TEST(SharedShard, OneThatSetsANewPeakTakesTheSparePagesOfSleepers) {
  put_back(owner(), take(owner(), 1, kMediumClass));
  const Arena& arena = owner().contents().arena();
  table.threads.set(tuning::kManyThreads);
  ASSERT_NE(arena.spare_bytes(), 0);
  take(other(), 4 * table.count(), kSizeClassCount - 1);
  EXPECT_EQ(arena.spare_bytes(), 0);
}

// As if the process had so many threads, with a core each.
void be_one_of(uint32_t threads) {
  first().shard().table().threads.set(threads);
  pool.budget().cores.set(threads);
}

// Takes and frees runs of up to 2 MiB, one at a time.
void churn_runs(ThreadCache& cache, size_t count) {
  for (size_t i = 0; i < count; ++i) {
    const Pages pages(1 + i * 199 % kChunkPages);
    require(cache.with_arena_for(pages.bytes(),
                                 [&](SharedShard& shard) {
                                   const auto run = granted(shard.take_run(pages));
                                   shard.put_back_run(pool.page_map().region_holding(run.start),
                                                      run);
                                 }),
            "the run does not suit the arena");
  }
}

FRESH_TEST(SharedShard, OnlyAmongManyThreadsDoRunsGoThroughItsArena) {
  const auto nothing = [](SharedShard& /*shard*/) {};
  EXPECT_FALSE(first().with_arena_for(kMiB, nothing));
  be_one_of(64);
  EXPECT_TRUE(first().with_arena_for(kMiB, nothing));
  EXPECT_FALSE(first().with_arena_for(2 * tuning::kSparePerCore, nothing));
  pool.budget().set_huge_size_threshold(kMiB / 2);
  EXPECT_FALSE(first().with_arena_for(kMiB, nothing)) << "the pool must keep that one";
}

FRESH_TEST(SharedShard, ABusyOneComesToKeepJustItsLongestRun) {
  be_one_of(64);
  churn_runs(first(), 2);
  EXPECT_LE(used_bytes(), tuning::kSharedSpare / 64) << "it has not been busy yet";
  churn_runs(first(), 2 * kChunkPages);
  EXPECT_EQ(used_bytes(), kChunkSize);
  owner().tend();
  EXPECT_EQ(used_bytes(), 0);
  pool.threshold().set(kGiB, -1);
  EXPECT_FALSE(first().with_arena_for(kMiB, [](SharedShard& /*shard*/) {}))
      << "it would count as in use";
}

FRESH_TEST(SharedShard, OnManyCoresANewPeakTakesOnlyFromOneThatHasLongBeenQuiet) {
  be_one_of(64);
  churn_runs(first(), kChunkPages);
  const auto spare_after_peaks = [] {
    take(other(), 4 * table.count(), kSizeClassCount - 1);
    return owner().contents().arena().spare_bytes();
  };
  const uint64_t start = os::now_ms();
  const size_t spare = spare_after_peaks();
  if (os::now_ms() - start < tuning::kMsBeforeAsleep) {
    EXPECT_NE(spare, 0);
  }
  kernel::advance_clock(2 * tuning::kMsBeforeAsleep);
  EXPECT_EQ(spare_after_peaks(), 0);
}

FRESH_TEST(ThreadCache, TheFastPathsFailOnZeroes) {
  ThreadStacks none;
  void* block = nullptr;
  for (size_t size = 0; size <= 2 * ThreadStacks::kMaxFastSize; ++size) {
    ASSERT_FALSE(none.try_allocate(size, block) || none.try_allocate_unsampled(size, block));
  }
  EXPECT_FALSE(none.near_tags().covers(0));
  EXPECT_FALSE(none.try_free(nullptr, 0));
  EXPECT_FALSE(none.try_free(&block, make_tag(1, kClass)));
}

FRESH_TEST(ThreadCache, TheFastPathsServeEachSizeFromItsClass) {
  for (size_t size = 0; size <= 2 * kMaxSmallSize; ++size) {
    for (const bool is_packed : {true, false}) {
      const SizeClass size_class =
          size_class_of(is_packed ? size : std::max(size, kUsualAlignment));
      swing(first(), 1, size_class, 1 + 2 * size / tuning::kStackBytesPerMiss);
      void* block = allocate(first(), 1, size_class)[0];
      ASSERT_TRUE(first().try_free(block, tag_of(block)));
      ASSERT_FALSE(first().try_free(block, tag_of(block))) << "it is free twice";
      void* again = nullptr;
      is_packed ? first().try_allocate_packed(size, again) : first().try_allocate(size, again);
      ASSERT_EQ(again, block) << size;
    }
  }
}

FRESH_TEST(ThreadCache, WhileProfilingTheyStopShortOfTheNextSample) {
  free(first(), allocate(first(), 3));
  first().enable_fast_allocate(false);
  first().bytes_to_sample() = 2 * kSize;
  void* block = nullptr;
  EXPECT_FALSE(first().try_allocate(kSize, block));
  EXPECT_TRUE(first().try_allocate_unsampled(kSize, block));
  EXPECT_FALSE(first().try_allocate_unsampled(kSize, block));
  EXPECT_EQ(first().bytes_to_sample(), kSize);
}

FRESH_TEST(ThreadCache, ARefillBringsItsRegionNearAndNothingElse) {
  const uintptr_t block = address_of(allocate(first(), 1)[0]);
  const NearTags& near = first().near_tags();
  const auto range = pool.page_map().region_of(block)->described();
  ASSERT_TRUE(near.covers(range.start) && near.covers(range.end() - 1));
  EXPECT_FALSE(near.covers(range.start - 1) || near.covers(range.end()));
  EXPECT_EQ(near.tag_of(block), make_tag(owner().id(), kClass));
}

FRESH_TEST(ThreadCache, AndALaterOneAllOfThatRegion) {
  allocate(first(), 1);
  const auto far = granted(pool.take(Pages::covering(tuning::kFirstWindow)));
  allocate(first(), 1, kClass + 1);
  EXPECT_TRUE(first().near_tags().covers(far.end() - 1));
}

FRESH_TEST(ThreadCache, AFlushGivesBackEveryClass) {
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    const Blocks blocks = allocate(first(), 2 + 256 * kKiB / block_size(size_class), size_class);
    EXPECT_EQ(std::set(blocks.begin(), blocks.end()).size(), blocks.size());
    free(first(), blocks);
  }
  EXPECT_TRUE(first().flush());
  EXPECT_FALSE(first().flush());
  owner().tend();
  EXPECT_EQ(used_bytes(), 0);
}

FRESH_TEST(ThreadCache, UsingEveryClassOnceEarnsNoStack) {
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    swing(first(), 1, size_class, 1);
  }
  EXPECT_LE(leased_bytes(first()), 2 * kSizeClassCount * tuning::kStackBytesPerMiss);
  EXPECT_EQ(first().stack(kMediumClass).capacity(), 0);
}

FRESH_TEST(ThreadCache, AClassThatRepeatsEarnsAStackThatHoldsItsSwing) {
  for (const SizeClass size_class : {kClass, size_class_of(kMaxSmallSize), kMediumClass}) {
    swing(first(), 4, size_class, 1000);
    const size_t misses = first().stack(size_class).misses();
    swing(first(), 4, size_class, 10);
    EXPECT_EQ(first().stack(size_class).misses(), misses) << block_size(size_class);
  }
}

// Whether a small stack is emptied for a new slab, once the stacks of these sizes are heavy.
bool is_emptied_beside(size_t least_size, size_t most_size) {
  constexpr size_t kSwing = 16;
  for (SizeClass heavy = size_class_of(least_size); heavy <= size_class_of(most_size); ++heavy)
    swing(first(), kSwing, heavy, 1000);
  require(leased_bytes(first()) > 2 * tuning::kHeavyStacks, "the stacks are light");
  swing(first(), 1, kClass, 1);
  owner().tend();
  allocate(first(), 1, kClass + 1);
  return first().stack(kClass).blocks().empty();
}

FRESH_TEST(ThreadCache, HeavyStacksAreEmptiedBeforeASmallShardGrows) {
  EXPECT_TRUE(is_emptied_beside(kKiB, kMaxSmallSize));
}

FRESH_TEST(ThreadCache, ButNotForWhatMediumOnesWeigh) {
  EXPECT_FALSE(is_emptied_beside(2 * kMaxSmallSize, 3 * kMaxSmallSize));
}

FRESH_TEST(ThreadCache, OnlyFreeingEarnsNothing) {
  for (const SizeClass size_class : {kClass, kMediumClass}) {
    free(first(), take(owner(), 4 * kMiB / block_size(size_class), size_class));
  }
  EXPECT_EQ(leased_bytes(first()), 0);
}

FRESH_TEST(ThreadCache, StacksGrowOnlyWithinTheLease) {
  first().shard().table().threads.set(kMaxShards);
  size_t most = 0;
  for (SizeClass size_class = 1; size_class <= kMediumClass; ++size_class) {
    swing(first(), 64, size_class, 50);
    // At its largest, the shard held the swing as well.
    const size_t held = owner().contents().used_bytes() + 128 * block_size(size_class);
    ASSERT_LE(leased_bytes(first()), lease(held));
    most = std::max(most, leased_bytes(first()));
  }
  EXPECT_GT(most, tuning::kLeastLease / 2);
}

FRESH_TEST(ThreadCache, StacksHalveWhenTheLeaseShrinks) {
  swing(first(), tuning::kMostShare / 2 / block_size(kMediumClass), kMediumClass, 1000);
  const size_t leased = leased_bytes(first());
  table.threads.set(kMaxShards);
  ASSERT_GT(leased, lease(owner().contents().used_bytes()));
  for (size_t i = 0; i < 16 * tuning::kMissesBetweenLeaseChecks; ++i) {
    free(first(), take(owner(), 1, kMediumClass + 1));
  }
  EXPECT_LE(leased_bytes(first()), lease(owner().contents().used_bytes()));
  EXPECT_SOUND(validate_cache(first()));
}

FRESH_TEST(ThreadCache, AClassThatIsNoLongerUsedYieldsItsLeaseToOneThatIs) {
  first().shard().table().threads.set(kMaxShards);
  const size_t count = tuning::kLeastLease / block_size(kMediumClass);
  swing(first(), count, kMediumClass, 1000);
  const size_t earned = first().stack(kMediumClass).capacity();
  constexpr SizeClass kOther = kMediumClass - tuning::kClassesBorrowedFrom - 1;
  swing(first(), count, kOther, 8 * tuning::kRefusalsBeforeHalving);
  EXPECT_LT(first().stack(kMediumClass).capacity(), earned);
  EXPECT_GE(first().stack(kOther).capacity(), earned / 2);
}

// Returns a block for the class below, once that one's stack has all of the lease.
void* borrow_from(SizeClass lender) {
  first().shard().table().threads.set(kMaxShards);
  swing(first(), tuning::kLeastLease / block_size(lender), lender, 1000);
  swing(first(), 1, lender + 1, 500);
  return allocate(first(), 1, lender - 1)[0];
}

FRESH_TEST(ThreadCache, BorrowsOnlyOnceItsLeaseHasRunOut) {
  swing(first(), 1, kMediumClass, 1000);
  EXPECT_EQ(tag_of(allocate(first(), 1, kMediumClass - 1)[0]),
            make_tag(owner().id(), kMediumClass - 1));
  EXPECT_EQ(class_of_tag(tag_of(borrow_from(kMediumClass))), kMediumClass);
}

FRESH_TEST(ThreadCache, AmongBarelyWrittenBlocksAClassBorrowsOnlyOnceItHasAStack) {
  take(other(), 4 * tuning::kSmallHeap / kMaxMediumSize, kSizeClassCount - 1);
  ASSERT_TRUE(pool.address_space().evidence().is_sparse());
  swing(first(), 1, kMediumClass, 1);
  swing(first(), 1, kMediumClass - 1, 1);
  const Blocks blocks = allocate(first(), 2, kMediumClass - 1);
  EXPECT_EQ(classes_borrowed(tag_of(blocks[0])), 0);
  EXPECT_EQ(classes_borrowed(tag_of(blocks[1])), 1);
}

FRESH_TEST(ThreadCache, ABorrowedBlockHasTheSizeThatWasWantedUntilItIsBackOnItsStack) {
  void* block = borrow_from(kMediumClass);
  EXPECT_EQ(size_of_tagged_block(pool.page_map(), block, tag_of(block)),
            block_size(kMediumClass - 1));
  EXPECT_FALSE(first().try_free(block, tag_of(block)));
  free(first(), {block});
  EXPECT_EQ(allocate(first(), 1, kMediumClass)[0], block);
  EXPECT_EQ(tag_of(block), make_tag(owner().id(), kMediumClass));
}

FRESH_TEST(ThreadCache, ABorrowedBlockMergesWhoeverFreesItAndWhenever) {
  void* sent = borrow_from(kMediumClass);
  void* freed = allocate(first(), 1, kMediumClass - 1)[0];
  ASSERT_TRUE(classes_borrowed(tag_of(sent)) == 1 && classes_borrowed(tag_of(freed)) == 1);
  end_thread(first());
  owner().send({&sent, 1}, 0);
  free(second(), {freed});
  end_thread(second());
  EXPECT_EQ(used_bytes(), 0);
}

// Or one of its blocks could keep a page from leaving.
FRESH_TEST(ThreadCache, AStackIsEmptiedWhenASlabDrainsAndThatSlabsBlocksPassIt) {
  swing(first(), 10, kClass, 1);
  Blocks kept;
  Blocks freed;
  for (void* block : take(owner(), 16 * tuning::kFreeBeforeDraining / kSize)) {
    ((kept.size() + freed.size()) % 100 == 0 ? kept : freed).push_back(block);
  }
  put_back(owner(), freed);
  ASSERT_NE(first().stack(kClass).size(), 0);
  allocate(first(), 1, kMediumClass);
  EXPECT_EQ(first().stack(kClass).size(), 0);

  std::erase_if(kept, [](void* block) { return (tag_of(block) & kDrainingTag) == 0; });
  ASSERT_FALSE(kept.empty());
  const size_t out = blocks_out(owner());
  for (void* block : kept) {
    if (!first().try_free(block, tag_of(block))) free(first(), {block});
  }
  first().send_outbox();
  EXPECT_EQ(first().stack(kClass).size(), 0);
  EXPECT_EQ(blocks_out(owner()), out - kept.size());
}

FRESH_TEST(ThreadCache, AFlushOnRequestComesAtTheNextSlowCall) {
  free(first(), allocate(first(), 10));
  first().request_flush();
  allocate(first(), 1, size_class_of(kKiB));
  EXPECT_EQ(blocks_out(owner()), 0);
}

FRESH_TEST(ThreadCache, NeverWaitsForItsShard) {
  const Blocks blocks = allocate(first(), 2000);
  ASSERT_TRUE(owner().try_claim());
  EXPECT_TRUE(first().refill(size_class_of(kKiB)).shard_is_busy);
  free(first(), blocks);
  first().flush();
  owner().unclaim();
  owner().tend();
  EXPECT_EQ(used_bytes(), 0);
}

FRESH_TEST(ThreadCache, MixedBlocksEachGoHome) {
  Blocks mixed;
  for (int i = 0; i < 1000; ++i)
    mixed.push_back(
        allocate(i % 3 == 0 ? first() : second(), 1, i % 5 == 0 ? kMediumClass : kClass)[0]);
  end_thread(first());
  end_thread(second());
  free(third(), mixed);
  end_thread(third());
  EXPECT_EQ(used_bytes(), 0);
}

FRESH_TEST(ThreadCache, ParcelsGoBackToASenderThatHasEnded) {
  free(second(), allocate(first(), 100));
  end_thread(second());
  end_thread(first());
  EXPECT_EQ(used_bytes(), 0);
}

FRESH_TEST(ThreadCache, FreesWhenThereIsNoMemoryForStacksOrParcels) {
  pool.budget().hard_limit.set(kMiB);
  const Blocks blocks = take(owner(), kMiB / kSize);
  const ThreadCache::Refill refill = second().refill(size_class_of(kMaxSmallSize));
  EXPECT_TRUE(refill.block == nullptr && !refill.shard_is_busy);
  free(second(), {blocks.begin(), blocks.begin() + 300});
  free(first(), {blocks.begin() + 300, blocks.end()});
  end_thread(second());
  end_thread(first());
  EXPECT_EQ(used_bytes(), 0);
}

}  // namespace
}  // namespace symalloc::test
