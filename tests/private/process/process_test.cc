// The process's heap: blocks of each kind, the life of a thread's cache, and the helper thread.
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <cstdlib>
#include <latch>
#include <map>
#include <set>
#include <span>
#include <vector>

#include "src/private/entry/calls.h"
#include "src/private/entry/control.h"
#include "src/private/process/state.h"
#include "tests/support/fake_kernel.h"
#include "tests/support/fresh_process.h"
#include "tests/support/validator.h"

namespace symalloc::test {
namespace {

using kernel::Call;

constexpr size_t kAlone = tuning::kAloneSize;
constexpr uint64_t kDelayMs = 100'000;

// Both sides of each border between kinds of block.
const std::vector<size_t> kSizes = {0,
                                    8,
                                    9,
                                    1024,
                                    1025,
                                    tuning::kLeastRunSize,
                                    tuning::kLeastRunSize + 1,
                                    kMaxSmallSize,
                                    kMaxSmallSize + 1,
                                    kMaxMediumSize,
                                    kMaxMediumSize + 1,
                                    kAlone - kPageSize,
                                    kAlone,
                                    3 * kAlone};

// More than the pool may keep with nobody watching.
constexpr size_t kBurst = 2 * tuning::kUnwatchedCache;

void burst(size_t bytes = kBurst) {
  std::vector<Block> blocks = allocate_blocks(bytes / (2 * kMaxMediumSize), 2 * kMaxMediumSize);
  free_all(blocks);
}

size_t cached_in_pool() { return process::state.pool.cached_bytes(); }

void burst_until_the_helper_starts() {
  wait_until([] {
    std::vector<Block> blocks = allocate_blocks(2, tuning::kHeapWorthAHelper);
    free_all(blocks);
    return kernel::calls(Call::kThreadCreate) != 0;
  });
}

std::vector<Block> leave_room_for_lodgers(size_t count) {
  std::vector<Block> blocks = allocate_blocks(count, 256);
  for (size_t i = 0; i < count; ++i) {
    if (i % 6 != 0) blocks[i].free();
  }
  return blocks;
}

FRESH_TEST(Blocks, LodgersServeOnlyPlainRequestsAndCanBeResizedAndFreedAnywhere) {
  constexpr size_t kCount = 20'000;
  std::vector<Block> live = leave_room_for_lodgers(kCount);
  std::vector<Block> lodgers = allocate_blocks(kCount / 12, 512);
  ASSERT_GT(std::ranges::count_if(lodgers, &Block::is_lodger), lodgers.size() / 2);
  for (size_t i = 0; i < 1000; ++i) live.push_back(granted(Block::allocate(512, 512)));
  for (size_t i = 0; i < 200; ++i) ASSERT_TRUE(lodgers[i].reallocate(200 + 5 * i));
  std::thread([&] { free_all(lodgers); }).join();
  EXPECT_SOUND(validate_heap(live));
  free_all(live);
  EXPECT_SOUND(validate_empty_heap());
}

FRESH_TEST(Blocks, ASizeThatComesAndGoesSoonStopsLodging) {
  std::vector<Block> live = leave_room_for_lodgers(20'000);
  while (!live.emplace_back(granted(Block::allocate(1024))).is_lodger())
    ASSERT_LT(live.size(), 30'000);
  size_t lodgers = 0;
  for (size_t pair = 0; pair < 8 * tuning::kHostBytesPerSlab / 1024; ++pair) {
    Block block = granted(Block::allocate(1024));
    lodgers += block.is_lodger() ? 1 : 0;
    block.free();
  }
  EXPECT_LT(lodgers, 2 * tuning::kHostBytesPerSlab / 1024);
}

// Leaves a class with no room but in hosts. Returns how many pairs of calls then lay in one.
size_t churn_the_size_of_hosts(size_t alignment, const std::function<void()>& before_churn) {
  std::vector<Block> live = leave_room_for_lodgers(20'000);
  const std::vector<Block> lodgers = allocate_blocks(20'000 / 6, 1024);
  before_churn();
  while (!live.emplace_back(granted(Block::allocate(256))).is_in_host())
    require(live.size() < 30'000, "there is no host");
  size_t in_hosts = 0;
  for (size_t pair = 0; pair < 8 * tuning::kHostBytesPerSlab / 256; ++pair) {
    Block block = granted(Block::allocate(256, alignment));
    in_hosts += block.is_in_host() ? 1 : 0;
    block.free();
  }
  return in_hosts;
}

FRESH_TEST(Blocks, TheSizeOfTheHostsSoonHasItsStackAgain) {
  entry::set_release_delay(0);  // So that no spare page is at hand.
  EXPECT_LT(churn_the_size_of_hosts(1, [] {}), 3 * tuning::kHostBytesPerSlab / 256);
}

FRESH_TEST(Blocks, HostsGoOnServingItWhenThereAreNoPagesForASlab) {
  const auto forbid_pages = [] {
    entry::set_hard_limit(1);
    // Parts of the kernel's larger pages stay cached.
    while (process::state.pool.take(Pages(1))) {
    }
  };
  EXPECT_GT(churn_the_size_of_hosts(64, forbid_pages), 4 * tuning::kHostBytesPerSlab / 256);
}

FRESH_TEST(Blocks, AFreedLodgerCountsAsFreeAtItsOwnSize) {
  const std::vector<Block> survivors = leave_room_for_lodgers(20'000);
  std::vector<Block> lodgers = allocate_blocks(20'000 / 12, 1024);
  std::erase_if(lodgers, std::not_fn(&Block::is_lodger));
  ASSERT_GT(lodgers.size(), 100);
  lodgers.resize(100);
  const size_t before = entry::usage().live;
  free_all(lodgers);
  EXPECT_EQ(before - entry::usage().live, 100 * 1024);
}

FRESH_TEST(Blocks, ReallocateBetweenEveryTwoKinds) {
  for (const size_t from : kSizes) {
    for (const size_t to : kSizes) {
      Block block = granted(Block::allocate(from));
      granted(block.reallocate(to));
      block.free();
    }
  }
  EXPECT_SOUND(validate_empty_heap());
}

FRESH_TEST(Blocks, KeepEveryAlignmentThroughReallocation) {
  for (const size_t alignment : {size_t{32}, kPageSize, 16 * kPageSize, 2 * kChunkSize, kGiB}) {
    Block block = granted(Block::allocate(1, alignment));
    for (const size_t size : kSizes) granted(block.reallocate(size, alignment));
    EXPECT_SOUND(validate_heap({block}));
    block.free();
  }
  EXPECT_SOUND(validate_empty_heap());
}

FRESH_TEST(Blocks, ImpossibleSizesFailAndHarmNothing) {
  burst(4 * kMaxMediumSize);
  for (const size_t from : {size_t{8}, kMiB, kAlone}) {
    Block block = granted(Block::allocate(from));
    for (const size_t size :
         {size_t{1} << 48, size_t{PTRDIFF_MAX}, SIZE_MAX - kPageSize, SIZE_MAX}) {
      EXPECT_FALSE(Block::allocate(size) || Block::allocate_zeroed(size) ||
                   Block::allocate(size, kChunkSize) || block.reallocate(size));
    }
    EXPECT_FALSE(Block::allocate(1, size_t{1} << 63) || block.reallocate(1, size_t{1} << 63));
    EXPECT_SOUND(validate_heap({block}));
    block.free();
  }
  EXPECT_LT(entry::usage().peak, kGiB);
}

FRESH_TEST(Blocks, ShrinkingNeedsNoMemory) {
  std::vector<Block> blocks;
  blocks.reserve(kSizes.size());
  for (const size_t size : kSizes) blocks.push_back(granted(Block::allocate(size)));
  entry::set_hard_limit(1);
  for (Block& block : blocks) EXPECT_TRUE(block.reallocate(1));
  EXPECT_SOUND(validate_heap(blocks));
}

FRESH_TEST(Blocks, OnlyTheStartOfOneOfOursHasASize) {
  for (const size_t size :
       {size_t{100}, kMaxSmallSize, 5 * kKiB, kMaxMediumSize, 2 * kMaxMediumSize, kAlone}) {
    const char* block = static_cast<char*>(granted(Block::allocate(size)).get());
    for (const size_t offset : {size_t{1}, size_t{16}, size / 2}) {
      EXPECT_EQ(entry::checked_size(block + offset), 0);
    }
  }
  void* foreign = std::malloc(100);
  for (const uintptr_t address : {uintptr_t{0}, address_of(foreign), UINTPTR_MAX}) {
    EXPECT_EQ(entry::checked_size(pointer_to(address)), 0);
  }
  std::free(foreign);
}

// A set of the processor's first cache has eight lines or more.
void expect_staggered(const std::vector<Block>& arrays, size_t size) {
  std::map<size_t, size_t> starts;
  for (const Block& array : arrays) ++starts[address_of(array.get()) % kPageSize / kCacheLine];
  for (const auto& [line, count] : starts) EXPECT_LE(count, 6) << "of " << size << " at " << line;
}

FRESH_TEST(Blocks, EqualArraysAreStaggeredHoweverTheyAreMade) {
  constexpr size_t kArrays = 24;
  for (const size_t size : {128 * kKiB, 512 * kKiB, 3 * kMiB, kAlone}) {
    for (const auto make : {+[](size_t bytes) { return Block::allocate(bytes); },
                            +[](size_t bytes) { return Block::allocate(bytes, kCacheLine); },
                            &Block::allocate_zeroed}) {
      EXPECT_TRUE(passes_in_child([&] {
        std::vector<Block> arrays(kArrays);
        for (Block& array : arrays) array = granted(make(size));
        expect_staggered(arrays, size);
        EXPECT_SOUND(validate_heap(arrays));
        for (Block& array : arrays)
          ASSERT_TRUE(array.reallocate(2 * size) && array.reallocate(size));
        free_all(arrays);
        EXPECT_SOUND(validate_empty_heap());
      }));
    }
  }
}

FRESH_TEST(Blocks, AnArrayTakesThePlaceOfOneThatWasNotStaggered) {
  Block first = granted(Block::allocate(3 * kMiB));
  granted(Block::allocate(2 * kMiB));
  const void* place = first.get();
  first.free();
  EXPECT_EQ(granted(Block::allocate(3 * kMiB)).get(), place);
}

FRESH_TEST(Blocks, NoneIsStaggeredOutOfALimitOrAReserve) {
  const auto expect_no_stagger = [](size_t size) {
    for (int i = 0; i < 4; ++i) {
      Block block = granted(Block::allocate(size));
      EXPECT_EQ(entry::usable_size(block.get()), size);
      block.free();
    }
  };
  entry::set_hard_limit(kAlone + kMiB);
  expect_no_stagger(kAlone);
  entry::set_hard_limit(0);
  entry::set_malloc_parameter(entry::kTrimThresholdParameter, -1);
  expect_no_stagger(3 * kMiB);
}

FRESH_TEST(Blocks, OtherLongBlocksStartOnAPageAndSoDoManyThatAreBarelyWritten) {
  for (size_t size = tuning::kLeastPageAlignedSize; size < 8 * kMiB; size += size / 4)
    EXPECT_TRUE(is_aligned(address_of(granted(Block::allocate(size)).get()), kPageSize)) << size;
  if (os::page_size() != kPageSize) return;  // The marks would fill much of such a block.
  for (const size_t size : {512 * kKiB, 3 * kMiB}) {
    const std::vector<Block> stacks = allocate_blocks(2 * tuning::kBlocksAlwaysStaggered, size);
    for (const Block& stack : std::span(stacks).last(8))
      EXPECT_TRUE(is_aligned(address_of(stack.get()), kPageSize)) << size;
  }
}

FRESH_TEST(Blocks, TheCachesOfThreadsThatStartFarApartLieTogether) {
  std::set<uintptr_t> chunks;
  granted(Block::allocate(1));
  for (size_t thread = 0; thread < tuning::kCachesTogether; ++thread) {
    chunks.insert(address_of(process::state.caches.acquire(process::state.pool)) / kChunkSize);
    granted(Block::allocate(kChunkSize));
  }
  EXPECT_EQ(chunks.size(), 1);
}

FRESH_TEST(Blocks, TheCensusIsExactAtRest) {
  size_t live = 0;
  for (const size_t size : kSizes) {
    std::vector<Block> blocks = allocate_blocks(size < kMiB ? 100 : 2, size);
    live += blocks.back().counted_size();
    blocks.pop_back();
    free_all(blocks);
    EXPECT_EQ(entry::usage().live, live);
    EXPECT_EQ(entry::usage().committed, process::state.pool.committed_bytes());
  }
}

FRESH_TEST(Threads, OneAfterAnotherShareACache) {
  std::vector<Block> left;
  for (int i = 0; i < 100; ++i) in_thread([&] { left.push_back(granted(Block::allocate(100))); });
  EXPECT_EQ(process::state.caches.count(), 1);
  EXPECT_SOUND(validate_heap(left));
  free_all(left);
  EXPECT_SOUND(validate_empty_heap());
}

FRESH_TEST(Threads, OneWhoseShardIsHeldMovesToAnother) {
  std::vector<Block> blocks = allocate_blocks(1, 100);
  SharedShard& held = process::this_thread_cache()->shard();
  ASSERT_TRUE(held.try_claim());
  blocks.push_back(granted(Block::allocate(5000)));
  EXPECT_NE(&process::this_thread_cache()->shard(), &held);
  in_thread([&] { free_all(blocks); });
  held.unclaim();
  EXPECT_SOUND(validate_empty_heap());
}

// The first call comes in round `first_round` of the thread's key destructors, and more in each
// later one. After the last round libc tells the allocator nothing.
void allocate_in_destructors(int first_round) {
  struct Visit {
    pthread_key_t key{};
    int rounds_to_skip = 0;
  } visit{.rounds_to_skip = first_round - 1};
  pthread_key_create(&visit.key, [](void* argument) {
    auto& self = *static_cast<Visit*>(argument);
    if (self.rounds_to_skip-- <= 0) granted(Block::allocate(100)).free();
    pthread_setspecific(self.key, &self);
  });
  in_thread([&] { pthread_setspecific(visit.key, &visit); });
  pthread_key_delete(visit.key);
}

FRESH_TEST(Threads, AllocatingWhileTheyEndLeaksNoCaches) {
  granted(Block::allocate(1)).free();
  for (int i = 0; i < 200; ++i) allocate_in_destructors(1 + i % PTHREAD_DESTRUCTOR_ITERATIONS);
  EXPECT_LT(process::state.caches.count(), 20);
  EXPECT_SOUND(validate_heap({}));
}

FRESH_TEST(Threads, WithoutAThreadKeyCachesAreStillReused) {
  kernel::refuse_every(Call::kKeyCreate);
  for (int i = 0; i < 200; ++i) in_thread([] { granted(Block::allocate(100)).free(); });
  EXPECT_LT(process::state.caches.count(), 20);
  EXPECT_SOUND(validate_heap({}));
}

FRESH_TEST(Helper, ReleasesAnIdleCacheAndThenEnds) {
  std::latch done(1);
  std::thread sleeper([&] { done.wait(); });
  entry::set_helper_thread(entry::HelperThread::kAuto);
  entry::set_release_delay(kDelayMs);
  // It ends whenever it finds no work, so the cache is earned first.
  for (int i = 0; i < 2; ++i) burst();
  burst_until_the_helper_starts();
  for (int i = 0; i < 3; ++i) burst();
  EXPECT_GT(cached_in_pool(), tuning::kUnwatchedCache);
  entry::set_release_delay(20);
  wait_until([] { return kernel::running_helpers() == 0; });
  EXPECT_LE(cached_in_pool(), tuning::kUnwatchedCache);
  EXPECT_SOUND(validate_empty_heap());
  done.count_down();
  sleeper.join();
}

FRESH_TEST(Helper, IsNotStartedInASingleThreadedProcess) {
  entry::set_helper_thread(entry::HelperThread::kAuto);
  for (int i = 0; i < 4; ++i) burst();
  EXPECT_EQ(kernel::calls(Call::kThreadCreate), 0);
  EXPECT_LE(cached_in_pool(), tuning::kUnwatchedCache);
}

FRESH_TEST(Helper, ThatCannotStartLeavesTheCacheSmall) {
  kernel::refuse_every(Call::kThreadCreate);
  entry::set_helper_thread(entry::HelperThread::kOn);
  for (int i = 0; i < 3; ++i) burst();
  EXPECT_LE(cached_in_pool(), tuning::kUnwatchedCache);
}

FRESH_TEST(Helper, IsOffUnlessAskedFor) {
  in_thread([] {
    for (int i = 0; i < 4; ++i) burst();
  });
  EXPECT_EQ(kernel::calls(Call::kThreadCreate), 0);
}

// Starting a thread takes the loader's locks, which the caller of malloc may hold.
FRESH_TEST(Helper, OnIsStartedByItsSetterAndNeverByAnAllocation) {
  kernel::refuse_next(Call::kThreadCreate);
  entry::set_helper_thread(entry::HelperThread::kOn);
  EXPECT_EQ(kernel::calls(Call::kThreadCreate), 1);
  in_thread([] {
    for (int i = 0; i < 4; ++i) burst();
  });
  EXPECT_EQ(kernel::calls(Call::kThreadCreate), 1);
  for (int i = 0; i < 2; ++i) entry::set_helper_thread(entry::HelperThread::kOn);
  EXPECT_EQ(kernel::running_helpers(), 1);
}

FRESH_TEST(Helper, OnStartsAgainInTheChildOfAFork) {
  entry::set_release_delay(kDelayMs);
  entry::set_helper_thread(entry::HelperThread::kOn);
  EXPECT_TRUE(passes_in_child([] {
    ASSERT_EQ(kernel::calls(Call::kThreadCreate), 2);
    burst();
    kernel::advance_clock(2 * kDelayMs);
    wait_until([] { return cached_in_pool() == 0; });
  }));
}

FRESH_TEST(Tidy, ReleasesWhatHasLainUnusedForTheDelayAndNoSooner) {
  entry::set_release_delay(kDelayMs);
  for (int i = 0; i < 3; ++i) burst();
  const size_t cached = cached_in_pool();
  EXPECT_GT(cached, tuning::kBaseCache);
  entry::tidy();
  EXPECT_EQ(cached_in_pool(), cached);
  for (int i = 0; i < 2; ++i) {
    kernel::advance_clock(kDelayMs + 1);
    entry::tidy();
  }
  EXPECT_LT(cached_in_pool(), kChunkSize);
  EXPECT_EQ(kernel::calls(Call::kThreadCreate), 0);
  EXPECT_SOUND(validate_empty_heap());
}

FRESH_TEST(Tidy, EmptiesTheInboxOfAThreadThatSleeps) {
  std::vector<Block> blocks = allocate_blocks(10, 2 * kMaxSmallSize);
  const Arena& arena = process::this_thread_cache()->shard().contents().arena();
  in_thread([&] {
    free_all(blocks);
    entry::release_thread_cache();
    EXPECT_NE(arena.block_bytes(), 0);
    for (int i = 0; i < 2; ++i) entry::tidy();
    EXPECT_EQ(arena.held_bytes(), 0);
  });
}

// Or it would keep the process alive, and deaf to signals.
TEST(Helper, EndsWhenItIsTheLastThread) {
  EXPECT_TRUE(passes_in_child([] {
    entry::set_helper_thread(entry::HelperThread::kOn);
    entry::set_release_delay(1'000'000);
    for (int i = 0; i < 3; ++i) burst();
    require(kernel::running_helpers() == 1, "no helper runs");
    syscall(SYS_exit, 0);  // As pthread_exit, but without unwinding through GoogleTest.
  }));
}

FRESH_TEST(Validator, NoticesALeakAndABlockInTwoPlaces) {
  const Block small = granted(Block::allocate(100));
  EXPECT_STREQ(validate_empty_heap(), "blocks have leaked");
  const Block large = granted(Block::allocate(2 * kMaxMediumSize));
  EXPECT_STREQ(validate_heap({small}), "a large block is labelled but not live");
  granted(Block::allocate(100));
  entry::deallocate(small.get());
  EXPECT_STREQ(validate_heap({small, large}), "a block is in two places");
}

FRESH_TEST(Validator, NoticesAMediumBlockWhoseEndsDisagree) {
  const Block block = granted(Block::allocate(4 * kPageSize, kPageSize));
  EXPECT_SOUND(validate_heap({block}));
  const uintptr_t last_page = address_of(block.get()) + 3 * kPageSize;
  process::state.pool.page_map().region_of(last_page)->detail(last_page).set(0);
  EXPECT_STREQ(validate_heap({block}), "the ends of an extent disagree");
}

}  // namespace
}  // namespace symalloc::test
