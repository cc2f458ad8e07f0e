#include "src/private/pages/central_pool.h"

#include <sys/mman.h>

#include <algorithm>
#include <cstring>
#include <thread>
#include <tuple>
#include <vector>

#include "tests/support/fake_kernel.h"
#include "tests/support/fresh_process.h"
#include "tests/support/validator.h"

namespace symalloc::test {
namespace {

using kernel::Call;

constexpr uint64_t kDelayMs = 1'000'000;
constexpr size_t kAlone = tuning::kAloneSize;

constinit CentralPool pool;

void start(uint64_t delay_ms = kDelayMs) {
  pool.budget().set_delay_ms(delay_ms);
  pool.release_surplus();
}

Run take(size_t bytes, size_t alignment = kPageSize, Contents contents = Contents::kAny) {
  return pool.take(Pages::covering(bytes), alignment, contents);
}

bool extend(Run run, size_t bytes) { return pool.extend(run, Pages::covering(bytes)); }

char* bytes_of(Run run) { return pointer_to<char>(run.start); }
size_t resident(Run run) { return kernel::resident_bytes(run.start, run.bytes); }
size_t mapped() { return pool.address_space().mapped_bytes(); }

bool is_mapped(uintptr_t address) { return msync(pointer_to(address), 1, MS_ASYNC) == 0; }

bool is_filled(Run run, char value) {
  return std::count(bytes_of(run), bytes_of(run) + run.bytes, value) == ptrdiff_t(run.bytes);
}

Run take_written(size_t bytes, size_t alignment = kPageSize) {
  const Run run = granted(take(bytes, alignment));
  std::memset(bytes_of(run), 1, run.bytes);
  return run;
}

std::vector<Run> take_many(size_t count, size_t bytes) {
  std::vector<Run> runs(count);
  for (Run& run : runs) run = granted(take(bytes));
  return runs;
}

std::vector<Run> take_many_written(size_t count, size_t bytes) {
  std::vector<Run> runs(count);
  for (Run& run : runs) run = take_written(bytes);
  return runs;
}

size_t resident(const std::vector<Run>& runs) {
  size_t bytes = 0;
  for (const Run run : runs) bytes += resident(run);
  return bytes;
}

void give_all(const std::vector<Run>& runs) {
  for (const Run run : runs) pool.give(run);
}

// A chunk after which the pool has mapped nothing.
Run take_last_chunk() {
  for (;;) {
    const Run run = take(kChunkSize, kChunkSize);
    Region* region = pool.page_map().region_of(run.start);
    if (region->contains(run.end()) && region->backing_at(run.end()) == Backing::kUnmapped) {
      return run;
    }
  }
}

FRESH_TEST(CentralPool, HandsOutAlignedRunsAndCountsThem) {
  start();
  size_t used = 0;
  for (size_t alignment = kPageSize; alignment <= kChunkSize; alignment *= 2) {
    EXPECT_TRUE(is_aligned(take_written(3 * kPageSize, alignment).start, alignment));
    EXPECT_EQ(pool.used_bytes(), used += 3 * kPageSize);
  }
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(CentralPool, FreedRunsCoalesceAndServeAnotherSize) {
  start();
  give_all(take_many(256, kPageSize));
  const size_t calls = kernel::calls();
  EXPECT_TRUE(take(256 * kPageSize));
  EXPECT_EQ(kernel::calls(), calls);
  EXPECT_EQ(pool.committed_bytes(), 256 * kPageSize);
}

FRESH_TEST(CentralPool, ZeroesDirtyPagesAndLeavesCleanOnesUntouched) {
  start();
  pool.address_space().set_huge_pages(HugePages::kNever);
  pool.give(take_written(64 * kKiB));
  const Run run = take(kMiB, kPageSize, Contents::kZero);
  EXPECT_LE(resident(run), 64 * kKiB);
  EXPECT_TRUE(is_filled(run, 0));
}

FRESH_TEST(CentralPool, ReleaseSparesNeighboursOnTheSameKernelPage) {
  start(0);
  std::vector<Run> kept;
  std::vector<Run> freed;
  for (size_t pages = 1; pages <= 40; ++pages) {
    kept.push_back(take_written(kPageSize));
    freed.push_back(take_written(pages * kPageSize));
  }
  give_all(freed);
  EXPECT_LE(resident(freed.back()), 2 * (os::page_size() - kPageSize));
  for (const Run run : kept) EXPECT_TRUE(is_filled(run, 1));
  for (const Run run : freed) {
    EXPECT_TRUE(is_filled(take(run.bytes, kPageSize, Contents::kZero), 0));
  }
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(CentralPool, APartlyFailedDiscardLeavesThePagesDirty) {
  start(0);
  const Run run = take_written(kMiB);
  take(kPageSize);  // Or the chunk would be unmapped instead.
  kernel::refuse_every(Call::kMadvise);
  pool.give(run);
  kernel::stop_refusing();
  EXPECT_EQ(pool.cached_bytes(), kMiB);
  EXPECT_SOUND(validate_pool(pool));
  EXPECT_TRUE(is_filled(take(kMiB, kPageSize, Contents::kZero), 0));
}

FRESH_TEST(CentralPool, GivesOneBurstBackAsItIsFreed) {
  start();
  const std::vector<Run> runs = take_many_written(300, kMiB);
  give_all(runs);
  EXPECT_LE(pool.committed_bytes(), tuning::kBaseCache);
  EXPECT_LE(resident(runs), tuning::kBaseCache);
  EXPECT_EQ(pool.peak_bytes(), 300 * kMiB);
  EXPECT_EQ(pool.returned_bytes() + pool.committed_bytes(), 300 * kMiB);
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(CentralPool, KeepsARepeatedBurstUntilItLiesUnused) {
  start();
  pool.budget().set_watched(true);
  for (int burst = 0; burst < 3; ++burst) give_all(take_many(100, kMiB));
  const std::vector<Run> runs = take_many_written(100, kMiB);
  give_all(runs);
  EXPECT_LE(pool.cached_bytes(), 100 * kMiB + tuning::kBaseCache);
  EXPECT_EQ(resident(runs), 100 * kMiB);
  for (int period = 0; period < 3; ++period) {
    kernel::advance_clock(kDelayMs + 1);
    pool.release_surplus();
  }
  EXPECT_EQ(pool.cached_bytes(), 0);
  EXPECT_EQ(resident(runs), 0);
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(CentralPool, TrimReleasesEverythingAndUnmapsIt) {
  start();
  const Run written = take_written(kMiB);
  give_all(take_many(10, kAlone - kMiB));
  pool.give(written);
  EXPECT_GT(pool.trim(), 0);
  EXPECT_EQ(pool.committed_bytes(), 0);
  EXPECT_EQ(resident(written), 0);
  EXPECT_EQ(mapped(), 0);
  EXPECT_EQ(pool.trim(), 0);
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(CentralPool, ARunTakesInTheFreePagesOnBothSidesOfEachGapThatItFills) {
  start();
  const std::vector<Run> chunks = take_many(8, kChunkSize);
  ASSERT_EQ(chunks.back().end(), chunks[0].start + 8 * kChunkSize);
  give_all({chunks[2], chunks[4]});
  pool.trim();
  ASSERT_FALSE(is_mapped(chunks[2].start) || is_mapped(chunks[4].start));
  give_all({chunks[1], chunks[3], chunks[5]});
  EXPECT_GE(granted(take(5 * kChunkSize + kPageSize)).start, chunks.back().end());
  EXPECT_EQ(granted(take(5 * kChunkSize)).start, chunks[1].start);
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(CentralPool, FragmentsAreReleasedInARound) {
  start();
  pool.address_space().set_huge_pages(HugePages::kNever);
  const std::vector<Run> halves = take_many_written(6, kMiB);
  give_all({halves[1], halves[3], halves[4]});
  pool.trim(2 * kMiB);
  ASSERT_EQ(resident(halves[4]), 0);
  pool.give({halves[5].start, kMiB / 2});
  pool.trim(2 * kMiB);
  EXPECT_EQ(resident(halves[3]), 0);
  EXPECT_EQ(resident(halves[5]), kMiB) << "its turn came before those that had waited";
  pool.trim(kPageSize);
  EXPECT_EQ(pool.cached_bytes(), 0);
}

FRESH_TEST(CentralPool, MisfitsSplitNoHugePageThatWasAskedFor) {
  start();
  pool.address_space().set_huge_pages(HugePages::kAlways);
  const std::vector<Run> runs = take_many(256, kMiB / 4);
  for (size_t i = 0; i < runs.size(); i += 2) pool.give(runs[i]);
  take_many(64, kMiB / 2);
  EXPECT_EQ(pool.returned_bytes(), 0);
  pool.address_space().set_huge_pages(HugePages::kOnEvidence);
  take_many(8, kMiB / 2);
  EXPECT_GT(pool.returned_bytes(), 0);
}

FRESH_TEST(CentralPool, UsesWhatAnotherThreadMapsMeanwhile) {
  start();
  granted(take(tuning::kSmallHeap));
  kernel::run_before_next(Call::kMmap, [] { granted(take(kPageSize)); });
  granted(take(kPageSize));
  EXPECT_EQ(mapped(), tuning::kSmallHeap + kChunkSize);
}

FRESH_TEST(CentralPool, RunsNeverSpanRegions) {
  start();
  for (const Run run : take_many(80, 31 * kMiB)) {
    EXPECT_EQ(pool.page_map().region_of(run.start), pool.page_map().region_of(run.end() - 1));
  }
  EXPECT_LT(mapped(), 3 * kGiB + kGiB / 2);
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(CentralPool, ExtendsOnlyIntoFreePages) {
  start();
  const Run whole = take(8 * kPageSize);
  const Run head{whole.start, 2 * kPageSize};
  EXPECT_FALSE(extend(head, kPageSize));
  pool.give({head.end(), 4 * kPageSize});
  EXPECT_FALSE(extend(head, 5 * kPageSize));
  EXPECT_TRUE(extend(head, 4 * kPageSize));
  EXPECT_FALSE(extend(head, size_t{1} << 47));
  EXPECT_EQ(pool.used_bytes(), whole.bytes);
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(CentralPool, ExtendingIntoAForeignMappingCostsNoAddressSpace) {
  start();
  const Run last = take_last_chunk();
  // If the kernel puts it elsewhere, something is in the way already.
  std::ignore =
      mmap(pointer_to(last.end()), kChunkSize, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  const size_t before = mapped();
  for (int attempt = 0; attempt < 20; ++attempt) EXPECT_FALSE(extend(last, kMiB));
  EXPECT_EQ(mapped(), before);
  EXPECT_TRUE(take(kChunkSize));
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(CentralPool, TheHardLimitCountsTheCacheButGivesItUpFirst) {
  start();
  pool.budget().hard_limit.set(8 * kMiB);
  const std::vector<Run> runs = take_many(8, kMiB);
  EXPECT_FALSE(take(kPageSize));
  EXPECT_FALSE(pool.take_alone(kAlone, kPageSize, Contents::kAny));
  for (size_t i = 0; i < runs.size(); i += 2) pool.give(runs[i]);
  EXPECT_TRUE(take(4 * kMiB));  // Fits in none of the holes.
  EXPECT_EQ(pool.peak_bytes(), 8 * kMiB);
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(CentralPool, WhatIsOnItsWayToTheKernelDoesNotCountAgainstTheHardLimit) {
  start();
  pool.budget().hard_limit.set(8 * tuning::kBaseCache);
  const Run cached = granted(take(tuning::kBaseCache));
  granted(take(6 * tuning::kBaseCache));
  pool.give(cached);
  static Run meanwhile;
  kernel::run_before_next(Call::kMunmap, [] { meanwhile = take(2 * tuning::kBaseCache); });
  pool.trim();
  EXPECT_TRUE(meanwhile);
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(CentralPool, AmongManyThreadsItsCountsLagUntilThereIsALimit) {
  start();
  pool.budget().cores.set(2);
  take_many(256, kMiB);
  // From one of these to the next, the count that the peak follows stands still.
  const size_t peak = pool.peak_bytes();
  granted(take(kPageSize));
  EXPECT_EQ(pool.peak_bytes(), peak);
  EXPECT_SOUND(validate_pool(pool));
  pool.budget().hard_limit.set(pool.committed_bytes() + kPageSize);
  pool.note_use();
  EXPECT_TRUE(take(kPageSize));
  EXPECT_FALSE(take(kPageSize));
}

FRESH_TEST(CentralPool, WhatItsCountLagsByStillGoesAfterTheDelay) {
  start();
  pool.budget().cores.set(2);
  const Run small = granted(take(os::page_size()));
  take_many(256, kMiB);
  pool.give(small);
  ASSERT_NE(pool.cached_bytes(), 0);
  kernel::advance_clock(kDelayMs + 1);
  pool.release_unused();
  EXPECT_EQ(pool.cached_bytes(), 0);
}

FRESH_TEST(CentralPool, TheSoftLimitReleasesButRefusesNothing) {
  start();
  pool.budget().soft_limit.set(2 * kMiB);
  const std::vector<Run> runs = take_many_written(6, kMiB);
  give_all(runs);
  EXPECT_LE(pool.committed_bytes(), 2 * kMiB);
  EXPECT_LE(resident(runs), 2 * kMiB);
}

FRESH_TEST(CentralPool, BlocksAboveTheThresholdStayUntilATrim) {
  start(0);
  pool.budget().set_huge_size_threshold(kMiB);
  const Run above = take_written(2 * kMiB);
  const Run at = take_written(kMiB);
  pool.give_block(above);
  pool.give_block(at);
  EXPECT_GE(pool.cached_bytes(), above.bytes);
  EXPECT_LT(pool.cached_bytes(), above.bytes + at.bytes);
  EXPECT_EQ(resident(above), above.bytes);
  EXPECT_FALSE(pool.is_better_alone(kAlone)) << "a mapping of its own is never kept";
  const Run part = take(kMiB);
  EXPECT_SOUND(validate_pool(pool));
  pool.give(part);
  pool.trim();
  EXPECT_EQ(pool.committed_bytes(), 0);
}

FRESH_TEST(CentralPool, ResizesAMappingWithoutCopyingOrLosingIt) {
  start();
  Run run = pool.take_alone(kAlone, 8 * kChunkSize, Contents::kZero);
  EXPECT_TRUE(is_aligned(run.start, 8 * kChunkSize));
  bytes_of(run)[kAlone - 1] = 7;
  run = pool.resize_alone(run, 4 * kAlone);
  ASSERT_TRUE(run);
  EXPECT_NE(pool.page_map().region_of(run.start), nullptr);
  EXPECT_LE(resident(run), 2 * kChunkSize);
  kernel::refuse_every(Call::kMremap);
  EXPECT_FALSE(pool.resize_alone(run, 8 * kAlone));
  EXPECT_FALSE(pool.resize_alone(run, kAlone));
  EXPECT_EQ(pool.peak_bytes(), 4 * kAlone);
  EXPECT_SOUND(validate_pool(pool, 4 * kAlone));
  kernel::stop_refusing();
  const uintptr_t before_shrinking = run.start;
  run = pool.resize_alone(run, kAlone);
  EXPECT_EQ(run.start, before_shrinking);
  EXPECT_EQ(bytes_of(run)[kAlone - 1], 7);
  EXPECT_SOUND(validate_pool(pool, kAlone));
}

FRESH_TEST(CentralPool, TriesAgainToGrowAMappingOnceItsAdviceIsUniform) {
  start();
  Run run = pool.take_alone(kAlone, kPageSize, Contents::kAny);
  *bytes_of(run) = 7;
  kernel::refuse_next(Call::kMremap);
  run = pool.resize_alone(run, 2 * kAlone);
  ASSERT_TRUE(run);
  EXPECT_EQ(*bytes_of(run), 7);
  EXPECT_SOUND(validate_pool(pool, 2 * kAlone));
}

FRESH_TEST(CentralPool, AHugeBlockThatIsWantedAgainComesFromThePool) {
  start();
  const size_t bytes = kAlone + tuning::kBaseCache;
  ASSERT_TRUE(pool.is_better_alone(bytes));
  pool.give_alone(pool.take_alone(align_up(bytes, kChunkSize), kPageSize, Contents::kAny));
  ASSERT_FALSE(pool.is_better_alone(bytes));
  pool.give(take(bytes));
  const size_t maps = kernel::calls(Call::kMmap);
  pool.give(take(bytes));
  EXPECT_EQ(kernel::calls(Call::kMmap), maps);
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(CentralPool, UnmapsAReleasedChunkAndMapsItAgain) {
  start(0);
  pool.address_space().set_huge_pages(HugePages::kNever);
  const Run run = take_written(kChunkSize, kChunkSize);
  pool.give(run);
  EXPECT_FALSE(is_mapped(run.start));
  EXPECT_EQ(mapped(), 0) << "its neighbours were never used";
  const Run again = take(kChunkSize, kChunkSize, Contents::kZero);
  EXPECT_EQ(again.start, run.start);
  EXPECT_TRUE(is_filled(again, 0));
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(CentralPool, UnmapsNeighbouringChunksWithOneCall) {
  start(0);
  pool.address_space().set_huge_pages(HugePages::kNever);
  const Run run = take_written(8 * kChunkSize);
  const size_t before = kernel::calls(Call::kMunmap);
  pool.give(run);
  EXPECT_EQ(kernel::calls(Call::kMunmap) - before, 1);
  EXPECT_EQ(mapped(), 0);
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(CentralPool, ReleasingEveryOtherChunkCostsFewMappings) {
  start(0);
  pool.address_space().set_huge_pages(HugePages::kNever);
  constexpr size_t kMappings = tuning::kMostMappingsInSmallHeap;
  const std::vector<Run> runs = take_many(kMappings + kMappings / 2, kChunkSize);
  for (const Run run : runs) *bytes_of(run) = 1;
  size_t holes = 0;
  for (size_t i = 1; i < runs.size(); i += 2) {
    pool.give(runs[i]);
    EXPECT_EQ(resident(runs[i]), 0);
    holes += is_mapped(runs[i].start) ? 0 : 1;
  }
  // Each hole is two changes. The runs begin early in a region, and so lie in one.
  EXPECT_TRUE(holes > 0 && holes <= kMappings / 2) << holes;
  EXPECT_SOUND(validate_pool(pool));
  for (size_t i = 0; i < runs.size(); i += 2) pool.give(runs[i]);
  pool.trim();
  EXPECT_EQ(mapped(), 0);
}

FRESH_TEST(CentralPool, EveryPageThatItHandsOutCanBeLabelledWhateverWasRefused) {
  start(0);
  pool.address_space().set_huge_pages(HugePages::kNever);
  // The tables of later regions are writable only while their chunks are mapped.
  take_many((tuning::kRegionsWithOpenTables + 1) * kRegionChunks, kChunkSize);
  const auto take_and_label = [] {
    const Run run = take(kAlone);
    for (uintptr_t page = run.start; page < run.end(); page += kPageSize) {
      Region& region = *pool.page_map().region_of(page);
      region.detail(page).set(0);
      region.links(page).word.set(0);
    }
    return run;
  };
  for (const std::vector<Call>& refused : std::vector<std::vector<Call>>{
           {}, {Call::kMprotect}, {Call::kMunmap}, {Call::kMprotect, Call::kMunmap}}) {
    const Run run = granted(take_and_label());
    for (const Call call : refused) kernel::refuse_every(call);
    pool.give(run);
    const Run meanwhile = take_and_label();
    kernel::stop_refusing();
    if (meanwhile) pool.give(meanwhile);
    EXPECT_SOUND(validate_pool(pool));
  }
  EXPECT_EQ(kernel::calls(Call::kMprotect) != 0, os::page_size() == kPageSize);
}

// Until it is split, the kernel frees none of it.
FRESH_TEST(CentralPool, AsksToSplitAHugePageOnlyToReleasePartOfIt) {
  start(0);
  pool.address_space().set_huge_pages(HugePages::kNever);
  const Run whole = take_written(kChunkSize, kChunkSize);
  const Run halved = take_written(kChunkSize, kChunkSize);
  pool.address_space().set_huge_pages(HugePages::kAlways);
  pool.give(whole);
  EXPECT_EQ(kernel::calls(Call::kSplit), 0);
  const Run half{halved.start, kChunkSize / 2};
  pool.give(half);
  EXPECT_EQ(kernel::calls(Call::kSplit), 1);
  EXPECT_EQ(resident(half), 0);
  EXPECT_TRUE(is_filled({half.end(), half.bytes}, 1));
  pool.give({half.end(), half.bytes / 2});
  EXPECT_EQ(kernel::calls(Call::kSplit), 2) << "the kernel may have failed the first in silence";
  EXPECT_SOUND(validate_pool(pool));
}

// Returns the rest of the chunk, resident as in a huge page whether or not the kernel grants one.
Run use_half_of_a_huge_page() {
  pool.address_space().set_huge_pages(HugePages::kAlways);
  const Run rest{take_written(kChunkSize / 2, kChunkSize).end(), kChunkSize / 2};
  std::memset(bytes_of(rest), 0, rest.bytes);
  return rest;
}

FRESH_TEST(CentralPool, TheUnusedPartOfAHugePageGoesWithTheLastOfTheCache) {
  start();
  const Run rest = use_half_of_a_huge_page();
  pool.give(take_written(kChunkSize, kChunkSize));
  kernel::advance_clock(kDelayMs + 1);
  pool.release_surplus();
  EXPECT_EQ(resident(rest), 0);
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(CentralPool, ATrimFindsItAlsoOnceItsChunkIsAdvisedSmallPages) {
  start();
  const Run rest = use_half_of_a_huge_page();
  pool.address_space().set_huge_pages(HugePages::kNever);
  pool.trim();
  EXPECT_EQ(resident(rest), 0);
}

FRESH_TEST(CentralPool, GivesUpItsAddressSpaceWhenTheKernelRefusesMore) {
  start();
  give_all(take_many(20, kMiB));
  kernel::refuse_calls(kernel::calls(), 1);
  EXPECT_TRUE(pool.take_alone(kAlone, kPageSize, Contents::kAny));
  EXPECT_EQ(mapped(), kAlone);
  EXPECT_SOUND(validate_pool(pool, kAlone));
}

// There mmap fails, and so does any munmap that would split a mapping.
FRESH_TEST(CentralPool, StillReleasesAtTheLimitOnMappings) {
  start();
  const Run run = take_written(2 * kChunkSize, kChunkSize);
  kernel::refuse_every(Call::kMmap);
  kernel::refuse_every(Call::kMunmap);
  EXPECT_FALSE(take(kAlone - kPageSize));
  pool.give(run);
  pool.trim();
  EXPECT_EQ(resident(run), 0);
  EXPECT_EQ(pool.committed_bytes(), 0);
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(CentralPool, ReleasesReservedHugePagesOnlyWhole) {
  start(0);
  kernel::simulate_reserved_huge_pages();
  pool.address_space().set_huge_pages(HugePages::kAlways);
  const Run kept = take_written(kMiB);
  give_all({take_written(kMiB), take_written(kChunkSize), take_written(3 * kMiB)});
  pool.trim();
  EXPECT_EQ(pool.committed_bytes(), kChunkSize);
  EXPECT_TRUE(is_filled(kept, 1));
  EXPECT_SOUND(validate_pool(pool));
  pool.give(kept);
  EXPECT_EQ(pool.committed_bytes(), 0);
}

// Nothing else orders the two threads, so ThreadSanitizer judges the hand-over itself.
FRESH_TEST(PageMap, ASpareThatOneThreadLeavesServesAnother) {
  PageMap& map = pool.page_map();
  Relaxed<uintptr_t> left;
  std::thread leaver([&] {
    const uintptr_t address = PageMap::Spare(map).address();
    left.set(address);
  });
  while (left.get() == 0) std::this_thread::yield();
  EXPECT_EQ(address_of(map.ensure_region(kRegionSize)), left.get());
  leaver.join();
}

FRESH_TEST(PageMap, AnswersForAnyAddressWithoutTouchingIt) {
  start();
  const Run run = take(kPageSize);
  PageMap& map = pool.page_map();
  map.region_of(run.start)->tag(run.start).set(77);
  EXPECT_EQ(map.tag_of(run.end() - 1), 77);
  EXPECT_EQ(map.tag_of(run.end()), 0);
  EXPECT_EQ(map.tag_of(0), 0);
  for (const uintptr_t address : {uintptr_t{0}, uintptr_t{1} << 48, UINTPTR_MAX}) {
    EXPECT_EQ(map.region_of(address), nullptr);
  }
  EXPECT_EQ(map.ensure_region(uintptr_t{1} << 48), nullptr);
}

FRESH_TEST(PageMap, TellsApartRegionsThatShareABucket) {
  PageMap& map = pool.page_map();
  constexpr size_t kApart = size_t{1} << 44;
  for (uintptr_t address = kApart; address <= 3 * kApart; address += kApart) {
    EXPECT_EQ(map.region_of(address), nullptr);
    EXPECT_EQ(map.ensure_region(address + 1)->range().start, address);
  }
  EXPECT_EQ(map.region_of(2 * kApart)->range().start, 2 * kApart);
}

// Of a pool that has one page in use, and tables for its first window only.
Region& start_with_window() {
  start();
  Region& region = pool.page_map().region_holding(granted(take(kPageSize)).start);
  require(region.described().bytes == tuning::kFirstWindow, "the tables are whole");
  return region;
}

// Whether the tables have room for both ends of the run.
bool can_label(Run run) {
  Region* region = pool.page_map().region_describing(run.start);
  if (region == nullptr || !region->describes(run.end() - 1)) return false;
  for (const uintptr_t page : {run.start, run.end() - 1}) {
    region->tag(page).set(0);
    region->detail(page).set(0);
    region->links(page).word.set(0);
  }
  return true;
}

FRESH_TEST(FirstWindow, ASmallHeapHasTablesForAWindowAndWidensThemAsItGrows) {
  Region& region = start_with_window();
  EXPECT_EQ(pool.page_map().tag_of(region.range().end() - 1), 0);
  EXPECT_TRUE(can_label(granted(take(tuning::kFirstWindow / 2))));
  EXPECT_EQ(region.described().bytes, tuning::kFirstWindow);
  EXPECT_TRUE(can_label(granted(take(tuning::kFirstWindow))));
  EXPECT_TRUE(can_label(region.range()));
}

FRESH_TEST(FirstWindow, WideningThatIsRefusedAtAnyCallIsUndoneAndTriedAgain) {
  start_with_window();
  for (size_t call = 0; call < 10; ++call) {
    EXPECT_TRUE(passes_in_child([call] {
      kernel::refuse_calls(kernel::calls() + call, 1);
      const Run run = granted(take(tuning::kFirstWindow));
      EXPECT_TRUE(can_label(run) && can_label(pool.page_map().region_of(run.start)->range()));
      EXPECT_SOUND(validate_pool(pool));
    })) << call;
  }
}

FRESH_TEST(FirstWindow, WhereItsTablesCannotWidenThePoolGrowsElsewhere) {
  Region& region = start_with_window();
  const uintptr_t last = region.tables() + Region::table_bytes_for(kRegionSize) - os::page_size();
  const Run foreign{os::map_at(last, os::page_size()), os::page_size()};
  std::memset(bytes_of(granted(foreign)), 7, foreign.bytes);
  for (int i = 0; i < 3; ++i) EXPECT_TRUE(can_label(take_written(tuning::kFirstWindow)));
  EXPECT_EQ(region.described().bytes, tuning::kFirstWindow);
  EXPECT_TRUE(is_filled(foreign, 7));
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(FirstWindow, AThreadThatIsWideningTheTablesHoldsNoOtherUp) {
  start_with_window();
  // The chunks come first, and then the parts of the tables: this is between two of those.
  static Run meanwhile;
  static int calls_left = 3;
  static void (*const count_down)() = [] {
    if (--calls_left != 0) return kernel::run_before_next(Call::kMmap, count_down);
    meanwhile = take(2 * tuning::kFirstWindow);
  };
  kernel::run_before_next(Call::kMmap, count_down);
  const Run run = take(tuning::kFirstWindow);
  EXPECT_TRUE(can_label(granted(run)) && can_label(granted(meanwhile)));
  EXPECT_SOUND(validate_pool(pool));
}

// As under mlockall.
FRESH_TEST(CentralPool, AChunkThatWouldNotBeDiscardedIsLeftAloneUntilATrim) {
  start();
  const std::vector<Run> runs = take_many_written(16, os::page_size());
  pool.budget().soft_limit.set(1);  // Rather than no delay, since each period tries again.
  kernel::refuse_every(Call::kMadvise);
  pool.give(runs[0]);
  EXPECT_EQ(kernel::refusals(), 1);
  const size_t calls = kernel::calls();
  for (size_t i = 2; i < runs.size(); i += 2) pool.give(runs[i]);
  EXPECT_EQ(kernel::calls(), calls);
  kernel::stop_refusing();
  pool.trim();
  EXPECT_EQ(pool.cached_bytes(), 0);
}

FRESH_TEST(CentralPool, OrUntilTheHardLimitNeedsItsPages) {
  start();
  const std::vector<Run> runs = take_many_written(16, os::page_size());
  pool.budget().soft_limit.set(1);
  kernel::refuse_every(Call::kMadvise);
  for (size_t i = 0; i < runs.size(); i += 2) pool.give(runs[i]);
  kernel::stop_refusing();
  pool.budget().soft_limit.set(0);
  pool.budget().hard_limit.set(pool.committed_bytes());
  EXPECT_TRUE(take(4 * os::page_size()));
}

FRESH_TEST(CentralPool, ToldToKeepEverythingItAdoptsOneBlockThatIsTooLongForIt) {
  start(0);
  pool.budget().parameters.set_mmap_max(0);
  pool.budget().parameters.set_trim_threshold(SIZE_MAX);
  EXPECT_FALSE(pool.is_better_alone(CentralPool::kLongestRun));
  for (int i = 0; i < 2; ++i) {
    pool.give_alone(granted(pool.take_alone(kRegionSize, kPageSize, Contents::kAny)));
    EXPECT_EQ(pool.cached_bytes(), kRegionSize);
  }
  const size_t calls = kernel::calls(Call::kMmap);
  EXPECT_TRUE(can_label(granted(take(kRegionSize / 2))));
  EXPECT_EQ(kernel::calls(Call::kMmap), calls);
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(Validator, NoticesPagesAndCountersThatDisagree) {
  start();
  const Run run = take(kPageSize);
  Region& region = *pool.page_map().region_of(run.start);
  region.free_pages().give(region.pages_of(run));
  EXPECT_STREQ(validate_pool(pool), "the bytes in use are miscounted");
}

}  // namespace
}  // namespace symalloc::test
