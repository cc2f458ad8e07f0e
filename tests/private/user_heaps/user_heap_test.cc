#include "src/private/user_heaps/user_heap.h"

#include <array>
#include <atomic>
#include <cstring>
#include <random>
#include <vector>

#include "src/private/entry/calls.h"
#include "src/private/entry/control.h"
#include "tests/support/fresh_process.h"
#include "tests/support/supplier.h"
#include "tests/support/validator.h"

namespace symalloc::test {
namespace {

using entry::UserHeap;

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
  for (const size_t size : {kMiB, kRegionSize / 2}) {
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
  const auto acquire = [](void* context, size_t& bytes) {
    return static_cast<UserHeap*>(context)->allocate(bytes);
  };
  const auto release = [](void* context, void* memory, size_t /*bytes*/) {
    static_cast<UserHeap*>(context)->deallocate(memory);
    return true;
  };
  UserHeap* inner = granted(UserHeap::create({acquire, release, outer, 0, false, false}));
  for (const size_t size : {size_t{16}, kMiB}) {
    for (void* block : fill(inner, size, 20)) EXPECT_EQ(UserHeap::owner_of(block), inner);
    for (void* block : fill(outer, size, 20)) EXPECT_EQ(UserHeap::owner_of(block), outer);
  }
  EXPECT_EQ(UserHeap::owner_of(&supplier), nullptr);
  EXPECT_TRUE(inner->destroy());
  expect_clean_end(outer);
}

// Each block starts with its size and ends with that size's low byte.
FRESH_TEST(UserHeap, ThreadsTradeBlocksWhileItGrowsAndShrinks) {
  UserHeap* heap = supplier.make_heap({});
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
    }
  };
  std::vector<std::thread> threads;
  for (unsigned seed = 0; seed < 4; ++seed) threads.emplace_back(trade, seed);
  for (std::thread& thread : threads) thread.join();
  expect_clean_end(heap);
}

}  // namespace
}  // namespace symalloc::test
