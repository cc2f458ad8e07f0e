// The process's heap: blocks of each kind, the life of a thread's cache, and the helper thread.
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <climits>
#include <cstdlib>
#include <latch>
#include <vector>

#include "src/private/entry/calls.h"
#include "src/private/entry/control.h"
#include "src/private/process/this_thread.h"
#include "tests/support/fake_kernel.h"
#include "tests/support/fresh_process.h"
#include "tests/support/validator.h"

namespace symalloc::test {
namespace {

using kernel::Call;

constexpr size_t kAlone = CentralPool::kAloneSize;

// Both sides of each border between kinds of block.
const std::vector<size_t> kSizes = {0,
                                    8,
                                    9,
                                    1024,
                                    1025,
                                    32 * kKiB,
                                    32 * kKiB + 1,
                                    kMaxSmallSize,
                                    kMaxSmallSize + 1,
                                    kAlone - kPageSize,
                                    kAlone,
                                    3 * kAlone};

void burst(size_t mebibytes) {
  std::vector<Block> blocks = allocate_blocks(mebibytes, kMiB);
  free_all(blocks);
}

void burst_until_the_helper_starts() {
  wait_until([] {
    burst(100);
    return kernel::calls(Call::kThreadCreate) != 0;
  });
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
  burst(2);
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
  for (const size_t size : {size_t{100}, kMaxSmallSize, kMiB, kAlone}) {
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

FRESH_TEST(Blocks, TheCensusIsExactAtRest) {
  size_t live = 0;
  for (const size_t size : kSizes) {
    std::vector<Block> blocks = allocate_blocks(size < kMiB ? 100 : 2, size);
    live += entry::usable_size(blocks.back().get());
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

FRESH_TEST(Threads, OneWhoseHeapIsHeldMovesToAnother) {
  std::vector<Block> blocks = allocate_blocks(1, 100);
  SlabHeap& held = process::this_thread_cache()->heap();
  ASSERT_TRUE(held.try_claim());
  blocks.push_back(granted(Block::allocate(5000)));
  EXPECT_NE(&process::this_thread_cache()->heap(), &held);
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
  entry::set_release_delay(100'000);
  burst_until_the_helper_starts();
  burst(100);
  burst(100);
  EXPECT_GT(entry::usage().cached, Budget::kUnwatched);
  entry::set_release_delay(20);
  wait_until([] { return kernel::running_helpers() == 0; });
  EXPECT_LE(entry::usage().cached, Budget::kUnwatched);
  EXPECT_SOUND(validate_empty_heap());
  done.count_down();
  sleeper.join();
}

FRESH_TEST(Helper, IsNotStartedInASingleThreadedProcess) {
  entry::set_helper_thread(entry::HelperThread::kAuto);
  for (int i = 0; i < 4; ++i) burst(100);
  EXPECT_EQ(kernel::calls(Call::kThreadCreate), 0);
  EXPECT_LE(entry::usage().cached, Budget::kUnwatched + kMiB);
}

FRESH_TEST(Helper, ThatCannotStartLeavesTheCacheSmall) {
  kernel::refuse_every(Call::kThreadCreate);
  entry::set_helper_thread(entry::HelperThread::kOn);
  burst_until_the_helper_starts();
  for (int i = 0; i < 3; ++i) burst(100);
  EXPECT_LE(entry::usage().cached, Budget::kUnwatched + kMiB);
}

// Or it would keep the process alive, and deaf to signals.
TEST(Helper, EndsWhenItIsTheLastThread) {
  EXPECT_TRUE(passes_in_child([] {
    entry::set_helper_thread(entry::HelperThread::kOn);
    entry::set_release_delay(1'000'000);
    for (int i = 0; i < 3; ++i) burst(100);
    require(kernel::running_helpers() == 1, "no helper runs");
    syscall(SYS_exit, 0);  // As pthread_exit, but without unwinding through GoogleTest.
  }));
}

FRESH_TEST(Validator, NoticesALeakAndABlockInTwoPlaces) {
  const Block small = granted(Block::allocate(100));
  EXPECT_STREQ(validate_empty_heap(), "blocks have leaked");
  const Block large = granted(Block::allocate(kMiB));
  EXPECT_STREQ(validate_heap({small}), "a large block is labelled but not live");
  granted(Block::allocate(100));
  entry::deallocate(small.get());
  EXPECT_STREQ(validate_heap({small, large}), "a block is in two places");
}

}  // namespace
}  // namespace symalloc::test
