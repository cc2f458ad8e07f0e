#include "src/private/user_heaps/user_heap.h"

#include <array>
#include <atomic>
#include <cstring>
#include <mutex>
#include <random>
#include <set>
#include <vector>

#include "src/private/entry/calls.h"
#include "src/private/entry/control.h"
#include "src/private/user_heaps/account.h"
#include "src/private/user_heaps/default_heap.h"
#include "src/private/user_heaps/registry.h"
#include "tests/support/fresh_process.h"
#include "tests/support/supplier.h"
#include "tests/support/validator.h"

namespace symalloc::test {
namespace {

using user_heaps::UserHeap;

Supplier supplier;

void* supplied(void* block, size_t size) {
  require(supplier.holds(granted(block), size), "a block is not in the supplied memory", block);
  return block;
}

std::vector<void*> fill(UserHeap* heap, size_t size, size_t count) {
  std::vector<void*> blocks(count);
  for (void*& block : blocks) block = supplied(heap->allocate(size), size);
  return blocks;
}

std::vector<void*> exhaust(UserHeap* heap, size_t size) {
  std::vector<void*> blocks;
  while (void* block = heap->allocate(size)) blocks.push_back(supplied(block, size));
  return blocks;
}

void empty(UserHeap* heap, const std::vector<void*>& blocks) {
  for (void* block : blocks) heap->deallocate(block);
}

void expect_clean_end(UserHeap* heap) {
  EXPECT_TRUE(heap->destroy());
  EXPECT_EQ(supplier.lent_bytes(), 0);
  EXPECT_SOUND(validate_empty_heap());
}

FRESH_TEST(UserHeap, AsksOnlyWhenItMustAndGivesAllBackAtTheEnd) {
  UserHeap* heap = supplier.make_heap({.granularity = 1000});
  EXPECT_EQ(supplier.requests(), 0);
  fill(heap, 100, 100);
  EXPECT_EQ(supplier.requests(), 1);
  fill(heap, 100'000, 1000);
  expect_clean_end(heap);
}

FRESH_TEST(UserHeap, AFixedOneServesNearlyAllOfItsMemoryInEachSizeInTurn) {
  UserHeap* heap = supplier.make_heap({.fixed_bytes = 8 * kMiB});
  EXPECT_EQ(heap->allocate(9 * kMiB), nullptr);
  for (const size_t size : {size_t{64}, 7 * kMiB, 4 * kKiB, 28 * kKiB, size_t{512}, 64 * kKiB}) {
    const std::vector<void*> blocks = exhaust(heap, size);
    EXPECT_GE(blocks.size() * size, 7 * kMiB) << size;
    empty(heap, blocks);
  }
  EXPECT_EQ(supplier.requests(), 1);
  expect_clean_end(heap);
}

FRESH_TEST(UserHeap, AFixedOneAsksForEnoughIfItGetsNoMore) {
  const auto acquire = [](intptr_t /*id*/, size_t& bytes) { return entry::allocate(bytes); };
  for (const size_t first : {size_t{100}, 2 * kMiB}) {
    UserHeap* heap = granted(UserHeap::create({.acquire = acquire, .fixed = true}));
    EXPECT_EQ(heap->allocate(kImpossibleSize / 2), nullptr);
    EXPECT_NE(heap->allocate(first), nullptr);
    EXPECT_NE(heap->allocate(200 * kKiB), nullptr);
  }
}

FRESH_TEST(UserHeap, MemoryWithoutAWholePageServesNothing) {
  UserHeap* heap = supplier.make_heap({.fixed_bytes = 1000});
  EXPECT_EQ(heap->allocate(8), nullptr);
  heap->reset();
  expect_clean_end(heap);
}

FRESH_TEST(UserHeap, ReleasesWhatEmpties) {
  UserHeap* heap = supplier.make_heap({});
  const std::vector<void*> blocks = fill(heap, kMiB, 100);
  const size_t most = supplier.lent_bytes();
  empty(heap, blocks);
  EXPECT_LT(supplier.lent_bytes(), most / 2);
  const size_t requests = supplier.requests();
  for (int i = 0; i < 100; ++i) empty(heap, fill(heap, kMiB, 1));
  EXPECT_LE(supplier.requests(), requests + 1);
  expect_clean_end(heap);
}

FRESH_TEST(UserHeap, KeepAllReleasesNothing) {
  UserHeap* heap = supplier.make_heap({.keep_all = true});
  for (const size_t size : {kMiB, kRegionSize / 2, 3 * kRegionSize / 2}) {
    const std::vector<void*> blocks = fill(heap, size, 3);
    const size_t lent = supplier.lent_bytes();
    empty(heap, {blocks[0], blocks[1]});
    heap->reset();
    EXPECT_EQ(supplier.lent_bytes(), lent) << size;
  }
  expect_clean_end(heap);
}

FRESH_TEST(UserHeap, AfterAResetTheSameBlocksNeedNoMoreMemory) {
  UserHeap* heap = supplier.make_heap({});
  size_t requests = 0;
  for (int round = 0; round < 2; ++round) {
    requests = supplier.requests();
    for (const size_t size : {48, 5000, 100'000}) fill(heap, size, 200);
    heap->reset();
  }
  EXPECT_EQ(supplier.requests(), requests);
  expect_clean_end(heap);
}

FRESH_TEST(UserHeap, ServesABlockAndMemoryLargerThanARegion) {
  UserHeap* heap = supplier.make_heap({});
  void* block = granted(heap->allocate(2 * kRegionSize, 8 * kMiB));
  EXPECT_TRUE(is_aligned(address_of(block), 8 * kMiB) && supplier.holds(block, 2 * kRegionSize));
  EXPECT_EQ(heap->usable_size(block), 2 * kRegionSize);
  heap->deallocate(block);
  expect_clean_end(heap);

  heap = supplier.make_heap({.fixed_bytes = 3 * kRegionSize});
  EXPECT_GE(exhaust(heap, kRegionSize / 8).size(), 23);
  expect_clean_end(heap);

  heap = supplier.make_heap({.fixed_bytes = 2 * kRegionSize});
  fill(heap, 100, 1000);
  fill(heap, 1200 * kMiB, 1);
  expect_clean_end(heap);
}

FRESH_TEST(UserHeap, AFailureLeavesTheBlockAsItWas) {
  UserHeap* heap = supplier.make_heap({});
  for (const size_t size : {size_t{100}, 100 * kKiB}) {
    auto* block = static_cast<char*>(granted(heap->allocate(size)));
    block[size - 1] = 7;
    supplier.set_limit(supplier.lent_bytes());
    for (const size_t too_much : {kGiB, size_t{PTRDIFF_MAX}, SIZE_MAX}) {
      EXPECT_EQ(heap->reallocate(block, too_much), nullptr);
    }
    EXPECT_EQ(heap->allocate(1, size_t{1} << 63), nullptr);
    EXPECT_EQ(block[size - 1], 7);
    supplier.set_limit(kGiB);
  }
  expect_clean_end(heap);
}

FRESH_TEST(UserHeap, GivesMemoryBackIfItCannotDescribeIt) {
  UserHeap* heap = supplier.make_heap({});
  entry::set_hard_limit(1);
  EXPECT_EQ(heap->allocate(100 * kMiB), nullptr);
  EXPECT_EQ(supplier.lent_bytes(), 0);
  entry::set_hard_limit(0);
  EXPECT_NE(heap->allocate(100 * kMiB), nullptr);
  expect_clean_end(heap);
}

FRESH_TEST(UserHeap, NestsInABlockOfAnother) {
  UserHeap* outer = supplier.make_heap({});
  const auto acquire = [](intptr_t id, size_t& bytes) {
    return pointer_to<UserHeap>(id)->allocate(bytes);
  };
  const auto release = [](intptr_t id, void* memory, size_t /*bytes*/) {
    pointer_to<UserHeap>(id)->deallocate(memory);
    return 0;
  };
  UserHeap* inner =
      granted(UserHeap::create({acquire, release, reinterpret_cast<intptr_t>(outer)}));
  for (const size_t size : {size_t{16}, kMiB}) {
    for (void* block : fill(inner, size, 20)) EXPECT_EQ(UserHeap::supplied_with(block), inner);
    for (void* block : fill(outer, size, 20)) EXPECT_EQ(UserHeap::supplied_with(block), outer);
  }
  EXPECT_EQ(UserHeap::supplied_with(&supplier), nullptr);
  EXPECT_TRUE(inner->destroy());
  for (void* block : fill(outer, 1000, 20'000)) ASSERT_EQ(UserHeap::supplied_with(block), outer);
  expect_clean_end(outer);
}

// Each count ends at another place in a slab that has several words.
FRESH_TEST(UserHeap, TheRestOfANewSlabIsFoundAndCountedAndGoesWithATrim) {
  constexpr size_t kSize = 48;
  for (size_t count = 5000; count < 5600; count += 37) {
    UserHeap* heap = supplier.make_heap({});
    fill(heap, kSize, count);
    heap->reset();
    const std::vector<void*> blocks = fill(heap, kSize, count);
    EXPECT_EQ(std::set(blocks.begin(), blocks.end()).size(), count);
    for (void* block : blocks) ASSERT_EQ(UserHeap::supplied_with(block), heap);
    EXPECT_EQ(heap->usage().live, count * kSize);
    empty(heap, blocks);
    heap->trim();
    EXPECT_EQ(heap->usage().live, 0);
    EXPECT_LE(heap->usage().cached, tuning::kNurseryBytes);
    expect_clean_end(heap);
  }
}

// Each block starts with its size and ends with that size's low byte.
void trade_among_threads(UserHeap* heap) {
  std::array<std::atomic<void*>, 64> slots{};
  const auto trade = [&](unsigned seed) {
    std::mt19937 random(seed);
    for (int step = 0; step < 20'000; ++step) {
      const size_t size = 16 + random() % (size_t{16} << random() % 17);
      auto* block = static_cast<size_t*>(granted(heap->allocate(size)));
      *block = size;
      reinterpret_cast<uint8_t*>(block)[size - 1] = static_cast<uint8_t>(size);
      auto* old = static_cast<size_t*>(slots[random() % slots.size()].exchange(block));
      if (old == nullptr) continue;
      if (step % 4 == 0) old = static_cast<size_t*>(granted(heap->reallocate(old, *old + 5000)));
      require(reinterpret_cast<uint8_t*>(old)[*old - 1] == static_cast<uint8_t>(*old),
              "a block was overwritten", old);
      heap->deallocate(old);
      if (step % 1000 == 0) step % 3 == 0 ? heap->trim() : UserHeap::trim_all();
      if (step % 1000 == 1) require(heap->usage().committed != 0, "the heap holds nothing");
    }
  };
  std::vector<std::thread> threads;
  for (unsigned seed = 0; seed < 4; ++seed) threads.emplace_back(trade, seed);
  for (std::thread& thread : threads) thread.join();
  for (std::atomic<void*>& slot : slots) heap->deallocate(slot.load());
  EXPECT_EQ(heap->usage().live, 0);
  // The trays of threads that have gone pin nothing.
  heap->trim();
  EXPECT_LT(heap->usage().committed, 48 * kKiB);
  expect_clean_end(heap);
}

FRESH_TEST(UserHeap, ThreadsTradeBlocksWhileItGrowsAndShrinks) {
  trade_among_threads(supplier.make_heap({}));
}

FRESH_TEST(UserHeap, ThreadsTradeBlocksOverThePool) {
  trade_among_threads(granted(UserHeap::create()));
}

FRESH_TEST(UserHeap, ATrimOfTheProcessMayMeetAResetOrADestroy) {
  std::atomic<bool> is_done = false;
  std::thread trimmer([&] {
    while (!is_done) UserHeap::trim_all();
  });
  for (int request = 0; request < 100; ++request) {
    UserHeap* heap = granted(UserHeap::create());
    for (int round = 0; round < 3; ++round) {
      heap->reset();
      in_thread([heap] {
        for (size_t size = 1; size < 9000; size += 97) granted(heap->allocate(size));
      });
    }
    heap->destroy();
  }
  is_done = true;
  trimmer.join();
  EXPECT_SOUND(validate_empty_heap());
}

FRESH_TEST(UserHeap, MemoryFollowsTheLargestBlock) {
  UserHeap* heap = supplier.make_heap({});
  for (size_t size = 24 * kKiB; size <= 120 * kMiB; size += 24 * kKiB)
    empty(heap, fill(heap, size, 1));
  EXPECT_LT(supplier.most_lent_bytes(), 150 * kMiB);
  EXPECT_LT(supplier.requests(), 100);
  expect_clean_end(heap);
}

// Side by side, so that each is in the way of another.
FRESH_TEST(UserHeap, ReallocInSmallStepsCopiesLittle) {
  constexpr size_t kFinalSize = 2 * kMiB;
  for (const size_t fixed_bytes : {size_t{0}, 64 * kMiB, size_t{1}}) {
    UserHeap* heap =
        fixed_bytes == 1 ? UserHeap::create() : supplier.make_heap({.fixed_bytes = fixed_bytes});
    std::array<void*, 6> buffers{};
    for (void*& buffer : buffers) buffer = granted(heap->allocate(1));
    size_t copied = 0;
    for (size_t size = 1000; size < kFinalSize; size += 1000) {
      for (void*& buffer : buffers) {
        const void* old = std::exchange(buffer, granted(heap->reallocate(buffer, size)));
        copied += buffer != old ? size : 0;
      }
    }
    // A buffer can spare only an eighth as headroom.
    EXPECT_LT(copied / (buffers.size() * kFinalSize), fixed_bytes > 1 ? 12 : 5) << fixed_bytes;
    expect_clean_end(heap);
  }
}

FRESH_TEST(UserHeap, AllOfASmallBufferServesAnotherThreadWhileTheFirstSleeps) {
  for (const size_t bytes : {8 * kKiB, 64 * kKiB, 256 * kKiB}) {
    auto* buffer = static_cast<char*>(granted(entry::allocate_aligned(bytes, kPageSize)));
    UserHeap* heap = granted(UserHeap::create({.buffer = {buffer, bytes}, .fixed = true}));
    for (int round = 0; round < 2; ++round, heap->reset()) {
      std::vector<void*> blocks;
      while (void* block = heap->allocate(1024)) blocks.push_back(block);
      EXPECT_GE(blocks.size() * 1024, bytes - bytes / 32 - kPageSize);
      empty(heap, blocks);
      in_thread([&] { EXPECT_EQ(heap->allocate(bytes), buffer); });
    }
    heap->destroy();
    entry::deallocate(buffer);
  }
}

FRESH_TEST(UserHeap, ASmallLimitIsNotUsedUpByAThreadThatSleeps) {
  UserHeap* heap = granted(UserHeap::create());
  heap->account().limit.set(80 * kKiB);
  std::vector<void*> blocks;
  while (void* block = heap->allocate(1000)) blocks.push_back(block);
  empty(heap, blocks);
  in_thread([&] { EXPECT_NE(heap->allocate(40 * kKiB), nullptr); });
}

FRESH_TEST(UserHeap, NoMixOfSizesPassesItsLimit) {
  constexpr size_t kLimit = 3 * kMiB;
  for (const size_t largest : {size_t{64}, 4 * kKiB, 64 * kKiB, 2 * kMiB}) {
    for (UserHeap* heap : {UserHeap::create(), supplier.make_heap({})}) {
      heap->account().limit.set(kLimit);
      std::mt19937 random(largest);
      for (int refusals = 0; refusals < 20;)
        refusals += heap->allocate(1 + random() % largest) == nullptr ? 1 : 0;
      EXPECT_LE(heap->usage().peak, kLimit + kPageSize) << largest;
      EXPECT_GT(heap->usage().live, kLimit / 5 * 4) << largest;
      EXPECT_TRUE(heap->destroy());
    }
  }
  EXPECT_SOUND(validate_empty_heap());
}

// Each thread has a heap for a while, and leaves its counted blocks to the others.
FRESH_TEST(DefaultHeap, CountedBlocksOutliveTheirHeapsInAnyThread) {
  Exchange exchange;
  const auto work = [&](uint64_t seed) {
    Churn churn(seed, exchange);
    for (int request = 0; request < 10; ++request) {
      UserHeap* heap = granted(UserHeap::create());
      user_heaps::set_default_heap(heap);
      // Judged before another thread can free them. How much the churn makes depends on the others.
      std::vector<Block> blocks;
      for (const size_t size : {size_t{100}, 20 * kKiB, 2 * kMiB}) {
        const size_t before = heap->usage().live;
        blocks.push_back(granted(Block::allocate(size)));
        require(heap->usage().live >= before + size, "a block was not counted");
      }
      for (Block& block : blocks) block = exchange.swap(address_of(block.get()) / 16, block);
      free_all(blocks);
      churn.run(kHasThreadSanitizer ? 200 : 1000);
      user_heaps::set_default_heap(nullptr);
      heap->destroy();
      churn.run(200);
    }
  };
  std::vector<std::thread> threads;
  for (uint64_t seed = 0; seed < 3; ++seed) threads.emplace_back(work, seed);
  for (std::thread& thread : threads) thread.join();
  std::vector<Block> survivors = exchange.take_all();
  free_all(survivors);
  UserHeap::trim_all();
  entry::release_all();
  // Only the shared heaps' own data is left. How many there are depends on the threads' caches.
  size_t metadata = 0;
  for (auto* each = user_heaps::registry::first(); each;
       each = user_heaps::registry::after(*each)) {
    const symalloc_usage usage = each->heap->usage();
    EXPECT_EQ(usage.committed, usage.metadata);
    metadata += usage.metadata;
  }
  EXPECT_LE(entry::totals().live, metadata + metadata / 8);  // A class adds up to an eighth.
}

// As a hook on mmap may.
FRESH_TEST(DefaultHeap, EqualLargeBlocksThatReallocMovesStayCounted) {
  UserHeap* heap = granted(UserHeap::create());
  user_heaps::set_default_heap(heap);
  std::vector<Block> blocks = allocate_blocks(8, 2 * kMiB);
  for (Block& block : blocks) ASSERT_TRUE(block.reallocate(3 * kMiB));
  EXPECT_GE(heap->usage().live, blocks.size() * 3 * kMiB);
  free_all(blocks);
  EXPECT_EQ(heap->usage().live, 0);
}

FRESH_TEST(DefaultHeap, CallsFromInsideAHeapDoNotWaitForItsLock) {
  UserHeap* heap = granted(UserHeap::create());
  user_heaps::set_default_heap(heap);
  granted(entry::allocate(100));
  void* counted = granted(entry::allocate(10'000));
  const size_t live = heap->usage().live;
  void* uncounted = nullptr;
  {
    const std::lock_guard guard(user_heaps::registry::lock());
    for (auto* each = user_heaps::registry::first(); each;
         each = user_heaps::registry::after(*each))
      each->lock->lock();
    entry::deallocate(counted);
    uncounted = granted(entry::allocate(10'000));
    for (auto* each = user_heaps::registry::first(); each;
         each = user_heaps::registry::after(*each))
      each->lock->unlock();
  }
  EXPECT_GE(live, 10'000);
  EXPECT_LT(heap->usage().live, 200);
  entry::deallocate(uncounted);
  entry::deallocate(granted(entry::allocate(100)));
  EXPECT_EQ(entry::allocate(10'000), counted);
}

}  // namespace
}  // namespace symalloc::test
