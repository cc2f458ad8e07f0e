// The C++ allocators, and the heaps that free all their blocks at once.
#include <gtest/gtest.h>
#include <tbb/scalable_allocator.h>

#include <array>
#include <list>
#include <map>
#include <symalloc/symalloc.hpp>
#include <thread>

#include "tests/api/blocks.h"
#include "tests/api/fails_with.h"
#include "tests/api/footprint.h"
#include "tests/api/observe.h"
#include "tests/api/own_process.h"

namespace symalloc::test {
namespace {

struct alignas(256) OverAligned {
  char byte;
};

template <template <typename> typename Allocator>
void check_standard_allocator() {
  std::vector<OverAligned, Allocator<OverAligned>> vector(3);
  EXPECT_GE(scalable_msize(vector.data()), 3 * sizeof(OverAligned));
  EXPECT_TRUE(is_aligned(address_of(vector.data()), alignof(OverAligned)));
  EXPECT_EQ((std::list<int, Allocator<int>>(100, 7).back()), 7);
  EXPECT_TRUE(Allocator<int>() == Allocator<char>());
  // The size in bytes wraps round to 8.
  EXPECT_THROW((void)Allocator<uint64_t>().allocate(SIZE_MAX / 8 + 2), std::bad_alloc);
}

TEST(Cxx, OurAllocatorIsAStandardOne) { check_standard_allocator<Allocator>(); }
TEST(Cxx, TbbAllocatorIsAStandardOne) { check_standard_allocator<tbb::scalable_allocator>(); }

TEST(Cxx, MemoryResourceServesAnySizeAndAlignment) {
  std::pmr::memory_resource& resource = *memory_resource();
  EXPECT_EQ(resource, *tbb::scalable_memory_resource());
  EXPECT_NE(resource, *std::pmr::new_delete_resource());
  for (const size_t size : {0, 1, 8, 24, 5000}) {
    for (const size_t alignment : {1, 8, 16, 4096}) {
      const std::array blocks{resource.allocate(size, alignment),
                              resource.allocate(size, alignment)};
      for (void* block : blocks) {
        EXPECT_GE(scalable_msize(block), std::max<size_t>(size, 1));
        EXPECT_TRUE(is_aligned(address_of(block), alignment));
        resource.deallocate(block, size, alignment);
      }
    }
  }
  EXPECT_THROW((void)resource.allocate(SIZE_MAX / 4), std::bad_alloc);
}

TEST_IN_OWN_PROCESS(HeapObject, FreesAllItsBlocksWhenDestroyed, "") {
  const size_t before = symalloc_private_usage().live;
  const size_t resident_before = resident_bytes();
  {
    Heap heap;
    for (int i = 0; i < 20'000; ++i) std::memset(heap.allocate(1000), 1, 1000);
    EXPECT_GT(symalloc_private_usage().live, before + 20'000'000);
  }
  EXPECT_LT(symalloc_private_usage().live, before + 256 * kKiB);
  symalloc_trim();
  EXPECT_TRUE(holds_less_than(resident_before + 8 * kMiB));
}

TEST_IN_OWN_PROCESS(HeapObject, ResetMakesItsMemoryAvailableAgain, "") {
  const size_t resident_before = resident_bytes();
  Heap heap;
  size_t after_first_round = 0;
  for (int round = 0; round < 10; ++round) {
    for (int i = 0; i < 10'000; ++i) std::memset(heap.allocate(500), 1, 500);
    if (round == 0) after_first_round = symalloc_private_usage().live;
    heap.reset();
  }
  EXPECT_LT(symalloc_private_usage().live, after_first_round + kMiB);
  // Ten rounds come to 48 MiB.
  EXPECT_LT(peak_held_bytes(), resident_before + 20 * kMiB);
}

TEST(HeapObject, StaysWithinItsBuffer) {
  for (const size_t size : {40 * kKiB, kMiB}) {
    std::vector<char> storage(size + 2, 'x');
    char* const buffer = storage.data() + 1;
    symalloc_heap* heap = symalloc_heap_create_in(buffer, size);
    size_t served = 0;
    errno = 0;
    for (; auto* block = static_cast<char*>(symalloc_heap_malloc(heap, 64)); served += 64) {
      ASSERT_TRUE(block >= buffer && block + 64 <= buffer + size);
      std::memset(block, 0, 64);
    }
    EXPECT_EQ(errno, ENOMEM);
    EXPECT_GT(served, size / 2);
    symalloc_heap_destroy(heap);
    EXPECT_EQ(storage.front(), 'x');
    EXPECT_EQ(storage.back(), 'x');
  }
}

TEST(HeapObject, ThrowsWhenItsBufferIsFull) {
  std::vector<char> buffer(64 * kKiB);
  Heap heap(buffer.data(), buffer.size());
  EXPECT_THROW((void)heap.allocate(buffer.size() + 1), std::bad_alloc);
  EXPECT_EQ(std::pmr::vector<int>(100, 1, &heap).size(), 100);
}

TEST(HeapObject, FollowsTheRulesOfTheCLibrary) {
  EXPECT_TRUE(fails_with(EINVAL, [] { return symalloc_heap_create_in(nullptr, kMiB); }));
  const Heap owner;
  symalloc_heap* heap = owner.native_handle();
  EXPECT_TRUE(fails_with(EINVAL, [&] { return symalloc_heap_aligned_alloc(heap, 24, 8); }));
  EXPECT_TRUE(is_aligned(address_of(served(symalloc_heap_aligned_alloc(heap, kMiB, 8))), kMiB));
  void* block = std::memset(symalloc_heap_realloc(heap, nullptr, 50), 4, 50);
  EXPECT_TRUE(fails_with(ENOMEM, [&] { return symalloc_heap_realloc(heap, block, SIZE_MAX); }));
  block = symalloc_heap_realloc(heap, block, 3 * kMiB);
  EXPECT_GE(symalloc_heap_usable_size(heap, block), 3 * kMiB);
  EXPECT_TRUE(is_filled_with(block, 50, 4));
  EXPECT_EQ(symalloc_heap_realloc(heap, block, 0), nullptr);
  EXPECT_EQ(symalloc_heap_usable_size(heap, nullptr), 0);
  symalloc_heap_free(heap, nullptr);
  symalloc_heap_destroy(nullptr);
}

TEST(HeapObject, IsSharedByThreads) {
  Heap heap;
  const auto fill_and_check = [&heap](char letter) {
    std::pmr::map<int, std::pmr::string> map(&heap);
    for (int i = 0; i < 50'000; ++i) map[i % 977] = std::pmr::string(i % 3000, letter, &heap);
    for (const auto& [key, text] : map)
      EXPECT_TRUE(is_filled_with(text.data(), text.size(), letter));
  };
  std::vector<std::jthread> threads;
  for (const char letter : {'a', 'b', 'c', 'd'}) threads.emplace_back(fill_and_check, letter);
}

}  // namespace
}  // namespace symalloc::test
