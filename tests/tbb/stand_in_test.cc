// This program is built against the distribution's oneTBB alone. Each case runs it again with
// LD_LIBRARY_PATH pointing at the stand-ins.
#define TBB_PREVIEW_MEMORY_POOL 1

#include <malloc.h>
#include <oneapi/tbb/cache_aligned_allocator.h>
#include <oneapi/tbb/concurrent_hash_map.h>
#include <oneapi/tbb/concurrent_queue.h>
#include <oneapi/tbb/concurrent_vector.h>
#include <oneapi/tbb/memory_pool.h>
#include <oneapi/tbb/parallel_for.h>
#include <oneapi/tbb/scalable_allocator.h>

#include <list>
#include <map>
#include <numeric>
#include <set>

#include "tests/api/blocks.h"
#include "tests/api/own_process.h"

extern "C" {
void __TBB_malloc_safer_free(void*, void (*)(void*));
void* __TBB_malloc_safer_realloc(void*, size_t, void* (*)(void*, size_t));
void* __TBB_malloc_safer_aligned_realloc(void*, size_t, size_t, void*);
size_t __TBB_malloc_safer_msize(void*, size_t (*)(void*));
size_t __TBB_malloc_safer_aligned_msize(void*, size_t, size_t, size_t (*)(void*, size_t, size_t));
}

namespace symalloc::test {
namespace {

const std::string kStandIns = "LD_LIBRARY_PATH=" + library("") + " ";
const std::string kStandInProxy = kStandIns + "LD_PRELOAD=" + library("libtbbmalloc_proxy.so.2");

template <void (*kBody)()>
void on_stand_in() {
  ASSERT_EQ(provider_of("scalable_malloc"), library("libtbbmalloc.so.2"));
  kBody();
}

// Once with glibc's malloc, and once with the stand-in for TBB's proxy.
#define TEST_ON_STAND_INS(name)                                                             \
  void name##_();                                                                           \
  TEST(StandIn, name) { run_in_own_process(on_stand_in<name##_>, kStandIns); }              \
  TEST(StandInWithProxy, name) { run_in_own_process(on_stand_in<name##_>, kStandInProxy); } \
  void name##_()

TEST_ON_STAND_INS(LibtbbAllocatesFromIt) {
  EXPECT_EQ(tbb::tbb_allocator<int>::allocator_type(), tbb::tbb_allocator<int>::scalable);
  EXPECT_GE(scalable_msize(tbb::tbb_allocator<char>().allocate(100)), 100);
  EXPECT_GE(scalable_msize(tbb::cache_aligned_allocator<char>().allocate(100)), 100);
  EXPECT_GE(scalable_msize(tbb::scalable_memory_resource()->allocate(100)), 100);
}

TEST_ON_STAND_INS(ContainersInAParallelFor) {
  using Row = std::vector<int, tbb::scalable_allocator<int>>;
  constexpr int kRows = 20'000;
  tbb::concurrent_queue<Row> queue;
  tbb::concurrent_hash_map<int, Row> map;
  tbb::concurrent_vector<int> sums;
  tbb::parallel_for(0, kRows, [&](int i) { queue.push(Row(1 + i % 300, i)); });
  tbb::parallel_for(0, kRows, [&](int /*unused*/) {
    Row row;
    ASSERT_TRUE(queue.try_pop(row));
    map.emplace(row.front(), row);
  });
  tbb::parallel_for(map.range(), [&](const auto& range) {
    for (const auto& [key, row] : range) {
      sums.push_back(std::accumulate(row.begin(), row.end(), 0) - key * (1 + key % 300));
    }
  });
  EXPECT_EQ(std::count(sums.begin(), sums.end(), 0), kRows);
}

// Threads allocate, resize, check and free blocks of many sizes.
template <typename Pool>
void exercise(Pool& pool, size_t largest) {
  std::vector<void*> blocks(2000);
  const auto size_of = [largest](size_t i) { return 1 + i * i * 31 % (largest >> i % 8); };
  tbb::parallel_for(size_t{0}, blocks.size(), [&](size_t i) {
    void* block = pool.malloc(size_of(i));
    ASSERT_NE(block, nullptr);
    blocks[i] = pool.realloc(std::memset(block, static_cast<int>(i), size_of(i)), 2 * size_of(i));
  });
  tbb::parallel_for(size_t{0}, blocks.size(), [&](size_t i) {
    ASSERT_TRUE(is_filled_with(blocks[i], size_of(i), i));
    pool.free(blocks[i]);
  });
}

TEST_ON_STAND_INS(MemoryPools) {
  tbb::memory_pool<std::allocator<char>> over_new;
  tbb::memory_pool<tbb::scalable_allocator<std::array<char, 24>>> over_scalable;
  for (int round = 0; round < 2; ++round) {
    exercise(over_new, 64 * kKiB);
    exercise(over_scalable, 64 * kKiB);
    over_new.recycle();
    over_scalable.recycle();
  }
}

TEST_ON_STAND_INS(NestedPools) {
  tbb::memory_pool<tbb::scalable_allocator<char>> outer;
  using FromOuter = tbb::memory_pool_allocator<char>;
  tbb::memory_pool<FromOuter> middle{FromOuter(outer)};
  tbb::fixed_pool inner(middle.malloc(16 * kMiB), 16 * kMiB);
  const std::list<int, tbb::memory_pool_allocator<int>> list(
      1000, 7, tbb::memory_pool_allocator<int>(inner));
  exercise(inner, 4 * kKiB);
  exercise(middle, 16 * kKiB);
  exercise(outer, 16 * kKiB);
  EXPECT_EQ(std::accumulate(list.begin(), list.end(), 0), 7000);
  const std::set identities = {rml::pool_identify(outer.malloc(8)),
                               rml::pool_identify(middle.malloc(8)),
                               rml::pool_identify(inner.malloc(8)), rml::pool_identify(nullptr)};
  EXPECT_EQ(identities.size(), 4);
}

TEST_ON_STAND_INS(ASmallFixedPoolAtAnOddAddress) {
  std::vector<char> buffer(48 * kKiB + 1);
  tbb::fixed_pool pool(buffer.data() + 1, buffer.size() - 1);
  for (const size_t size : {100, 3000, 100}) {
    size_t served = 0;
    for (; auto* block = static_cast<char*>(pool.malloc(size)); served += size) {
      ASSERT_TRUE(block > buffer.data() && block + size <= buffer.data() + buffer.size());
    }
    EXPECT_GT(served, 20 * kKiB) << size;
    pool.recycle();
  }
}

std::map<void*, size_t> regions;

void* acquire(intptr_t id, size_t& bytes) {
  EXPECT_EQ(id, 42);
  EXPECT_EQ(bytes % 3000, 0);
  return regions.emplace(malloc(bytes), bytes).first->first;
}

int release(intptr_t /*id*/, void* memory, size_t bytes) {
  EXPECT_EQ(regions.at(memory), bytes);
  regions.erase(memory);
  free(memory);
  return 0;
}

TEST_ON_STAND_INS(PoolsFollowTheirPolicy) {
  for (const bool keep_all : {false, true}) {
    const rml::MemPoolPolicy policy(acquire, release, 3000, false, keep_all);
    rml::MemoryPool* pool = nullptr;
    ASSERT_EQ(rml::pool_create_v1(42, &policy, &pool), rml::POOL_OK);
    std::vector<void*> blocks(40);
    for (void*& block : blocks) block = rml::pool_aligned_malloc(pool, 3 * kMiB, 4096);
    const size_t held = regions.size();
    for (void* block : blocks) {
      EXPECT_TRUE(is_aligned(address_of(block), 4096));
      EXPECT_GE(rml::pool_msize(pool, block), 3 * kMiB);
      EXPECT_EQ(rml::pool_identify(block), pool);
      EXPECT_TRUE(rml::pool_free(pool, block));
    }
    EXPECT_EQ(regions.size() == held, keep_all);
    EXPECT_EQ(rml::pool_aligned_malloc(pool, 8, 24), nullptr);
    EXPECT_EQ(rml::pool_malloc(pool, SIZE_MAX - 100), nullptr);
    EXPECT_TRUE(rml::pool_destroy(pool));
    EXPECT_TRUE(regions.empty());
  }
}

TEST_IN_OWN_PROCESS(StandIn, IdentifiesAPoolsBlocksInCheckedMode, kStandIns + "SYMALLOC_CHECK=on") {
  const rml::MemPoolPolicy policy(acquire, release, 3000);
  rml::MemoryPool* pool = nullptr;
  ASSERT_EQ(rml::pool_create_v1(42, &policy, &pool), rml::POOL_OK);
  for (const size_t alignment : {16, 4096})
    EXPECT_EQ(rml::pool_identify(rml::pool_aligned_malloc(pool, 100, alignment)), pool);
}

TEST_ON_STAND_INS(BadPoliciesAreRefused) {
  const auto create = [](const rml::MemPoolPolicy& policy) {
    rml::MemoryPool* pool = nullptr;
    return rml::pool_create_v1(42, &policy, &pool);
  };
  EXPECT_EQ(create({nullptr, release}), rml::INVALID_POLICY);
  EXPECT_EQ(create({acquire, nullptr}), rml::INVALID_POLICY);
  rml::MemPoolPolicy from_the_future(acquire, release);
  ++from_the_future.version;
  EXPECT_EQ(create(from_the_future), rml::UNSUPPORTED_POLICY);
}

TEST_IN_OWN_PROCESS(StandIn, SaferCallsPassOnWhatIsNotOurs, kStandIns) {
  static void* passed_on = nullptr;
  const auto note = [](void* block) { passed_on = block; };
  void* ours = served(__TBB_malloc_safer_realloc(nullptr, 100, realloc));
  void* theirs = served(__TBB_malloc_safer_realloc(written(10), 100, realloc));
  EXPECT_EQ(__TBB_malloc_safer_msize(ours, malloc_usable_size), scalable_msize(ours));
  EXPECT_EQ(__TBB_malloc_safer_msize(theirs, malloc_usable_size), malloc_usable_size(theirs));
  EXPECT_EQ(__TBB_malloc_safer_msize(theirs, nullptr), 0);
  EXPECT_EQ(__TBB_malloc_safer_realloc(theirs, 200, nullptr), nullptr);
  EXPECT_EQ(__TBB_malloc_safer_aligned_realloc(theirs, 200, 64, nullptr), nullptr);
  ours = __TBB_malloc_safer_aligned_realloc(ours, 200, 64, nullptr);
  EXPECT_GE(__TBB_malloc_safer_aligned_msize(ours, 64, 0, nullptr), 200);
  __TBB_malloc_safer_free(ours, note);
  EXPECT_EQ(passed_on, nullptr);
  __TBB_malloc_safer_free(theirs, note);
  EXPECT_EQ(passed_on, theirs);
}

// libtbb would open the libtbbmalloc in its own folder, were one not loaded already.
TEST(StandIn, PreloadedServesAProgramThatLinksOnlyLibtbb) {
  const std::string preload = "LD_PRELOAD=" + library("libtbbmalloc.so.2");
  EXPECT_EQ(output_of(preload + " tests/tbb/libtbb_only"), "symalloc\n");
  EXPECT_EQ(output_of("tests/tbb/libtbb_only"), "another\n");
}

// oneTBB's proxy leans on the "safer" calls, so it can be left in place over our libtbbmalloc.
TEST(StandIn, ServesOneTbbsOwnProxy) {
  const Outcome outcome = run(kStandIns +
                              "LD_PRELOAD=$(gcc -print-file-name=libtbbmalloc_proxy.so.2) "
                              "sort /proc/self/maps");
  EXPECT_EQ(outcome.status, 0) << outcome.output;
  EXPECT_NE(outcome.output.find("libsymalloc.so.0"), std::string::npos) << outcome.output;
}

}  // namespace
}  // namespace symalloc::test
