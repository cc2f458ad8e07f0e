// What a service relies on in its heaps: their footprint, names, limits, scopes and thresholds.
#include <fcntl.h>
#include <gtest/gtest.h>
#include <malloc.h>
#include <symalloc/inspect.h>
#include <sys/eventfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <deque>
#include <span>
#include <string>
#include <symalloc/symalloc.hpp>
#include <thread>

#include "tests/api/blocks.h"
#include "tests/api/fails_with.h"
#include "tests/api/observe.h"
#include "tests/api/own_process.h"

namespace symalloc::test {
namespace {

void* written_in(Heap& heap, size_t size) { return std::memset(heap.allocate(size), 1, size); }

void fill(Heap& heap, size_t total_bytes, size_t size) {
  for (size_t bytes = 0; bytes < total_bytes; bytes += size) written_in(heap, size);
}

std::string report(int format) {
  std::array<char, 16 * kKiB> text{};
  EXPECT_LT(symalloc_stats_format(text.data(), text.size(), format), text.size());
  return text.data();
}

// How often it has been signalled since the last call.
uint64_t signals_on(int event) {
  uint64_t count = 0;
  return read(event, &count, sizeof(count)) == sizeof(count) ? count : 0;
}

TEST_ON_PROXY(Heaps, ThousandsOfSmallOnesTakeAFewPagesEach) {
  constexpr size_t kHeaps = 2000;
  std::deque<Heap> heaps;
  for (const size_t step : {0, 8, 4096}) {  // Tiny blocks, one of each class, and a single one.
    const size_t resident = resident_bytes();
    const size_t committed = symalloc_private_usage().committed;
    for (size_t count = 0; count < kHeaps; ++count) {
      Heap& heap = heaps.emplace_back();
      if (step == 8) heap.set_name("connection");
      for (size_t bytes = 0, size = std::max<size_t>(step, 8); bytes < 4 * kKiB; size += step)
        written_in(heap, size), bytes += size;
    }
    EXPECT_LT((resident_bytes() - resident) / kHeaps, 24 * kKiB) << step;
    EXPECT_LT((symalloc_private_usage().committed - committed) / kHeaps, 24 * kKiB) << step;
  }
}

TEST_ON_PROXY(Heaps, MemoryFollowsTheLargestBlock) {
  Heap heap;
  for (size_t size = 24 * kKiB; size <= 120 * kMiB; size += 24 * kKiB)
    heap.deallocate(heap.allocate(size), size);
  EXPECT_LT(symalloc_private_usage().peak, 260 * kMiB);
  EXPECT_LT(heap.usage().committed, kMiB);
}

TEST_ON_PROXY(Heaps, AResetAndATrimGiveTheMemoryBack) {
  Heap heap;
  const size_t resident = resident_bytes();
  const size_t live = symalloc_private_usage().live;
  for (const size_t size : {size_t{100}, 20 * kKiB, 3 * kMiB}) fill(heap, 20 * kMiB, size);
  EXPECT_GT(symalloc_private_usage().live, live + 60 * kMiB);
  heap.reset();
  EXPECT_LT(symalloc_private_usage().live, live + 64 * kKiB);
  symalloc_trim();
  EXPECT_LT(resident_bytes(), resident + 3 * kMiB);
}

TEST_ON_PROXY(Heaps, UsageFollowsTheBlocksAndATrimTakesWhatIsCached) {
  for (const bool of_process : {false, true}) {
    Heap heap;
    EXPECT_FALSE(heap.trim());
    std::vector<void*> blocks(3000);
    for (void*& block : blocks) block = heap.allocate(256);
    void* large = heap.allocate(2 * kMiB);
    EXPECT_EQ(heap.usage().live, blocks.size() * 256 + 2 * kMiB);
    heap.deallocate(large, 2 * kMiB);
    for (void* block : std::span(blocks).first(2999)) heap.deallocate(block, 256);
    const symalloc_usage usage = heap.usage();
    EXPECT_EQ(usage.live, 256);
    EXPECT_GT(usage.cached, 100 * kKiB);
    EXPECT_EQ(usage.committed, usage.live + usage.cached + usage.metadata);
    EXPECT_GT(usage.peak, 2 * kMiB + blocks.size() * 256);
    EXPECT_TRUE(of_process ? find<int(size_t)>("malloc_trim")(0) == 1 : heap.trim());
    EXPECT_LT(heap.usage().committed, 32 * kKiB);
    EXPECT_GT(heap.usage().returned, usage.returned);
  }
}

TEST_ON_PROXY(Heaps, PastItsLimitOnlyThatHeapFails) {
  Heap limited;
  Heap other;
  symalloc_heap* heap = limited.native_handle();
  limited.set_limit(4 * kMiB);
  void* block = written_in(limited, 2 * kMiB);
  EXPECT_TRUE(fails_with(ENOMEM, [&] { return symalloc_heap_malloc(heap, 3 * kMiB); }));
  EXPECT_TRUE(fails_with(ENOMEM, [&] { return symalloc_heap_realloc(heap, block, 5 * kMiB); }));
  EXPECT_TRUE(is_filled_with(block, 2 * kMiB, 1));
  served(symalloc_heap_realloc(heap, block, 3 * kMiB));
  EXPECT_THROW(fill(limited, kMiB, 100), std::bad_alloc);
  fill(other, 8 * kMiB, 100);
  free(written(8 * kMiB));
  limited.reset();
  fill(limited, 3 * kMiB, 100);
  limited.set_limit(0);
  fill(limited, 8 * kMiB, 100);

  Heap tiny;
  tiny.set_limit(1000);
  fill(tiny, 900, 64);
  EXPECT_THROW(written_in(tiny, 64), std::bad_alloc);
}

TEST_ON_PROXY(Heaps, TheStatisticsListThemByName) {
  std::array<Heap, 3> requests;
  Heap cache;
  const Heap unnamed;
  for (Heap& request : requests) request.set_name("request"), written_in(request, 1024);
  ASSERT_EQ(cache.set_name("a \"caché\" \\"), 0);
  written_in(cache, 2 * kMiB);
  const std::string json = report(SYMALLOC_STATS_JSON);
  const size_t first =
      json.find(R"("named_heaps":[{"name":"a \"caché\" \\","heaps":1,"live":2097152,)");
  EXPECT_NE(first, std::string::npos) << json;
  EXPECT_NE(json.find(R"({"name":"request","heaps":3,"live":3072,)"), std::string::npos) << json;
  EXPECT_EQ(json.find(R"("name":"")"), std::string::npos);
  EXPECT_NE(report(SYMALLOC_STATS_TEXT).find("  request\n"), std::string::npos);
  cache.set_name("");
  EXPECT_EQ(report(SYMALLOC_STATS_TEXT).find("caché"), std::string::npos);
}

TEST_ON_PROXY(Heaps, AReportOfManyNamesKeepsTheLargestAndTheSum) {
  std::array<Heap, 500> heaps;
  for (size_t index = 0; index < heaps.size(); ++index) {
    ASSERT_EQ(heaps[index].set_name((std::string(60, '"') + std::to_string(index)).c_str()), 0);
    written_in(heaps[index], index == 321 ? kMiB : 16);
  }
  for (size_t size = 8; size <= 4096; size += 8) written(size);
  const std::string json = report(SYMALLOC_STATS_JSON);
  EXPECT_NE(json.find(R"(321","heaps":1,"live":1048576,)"), std::string::npos) << json;
  EXPECT_NE(json.find(R"({"name":"","heaps":472,"live":7552,)"), std::string::npos) << json;
}

TEST(Heaps, ABadNameChangesNothing) {
  Heap heap;
  EXPECT_STREQ(heap.name(), "");
  const std::string longest(63, 'x');
  EXPECT_EQ(heap.set_name(longest.c_str()), 0);
  for (const std::string& name :
       {longest + "x", longest.substr(1) + "é", std::string("a\nb"), std::string("\xff"),
        std::string("\xc3"), std::string("\xc0\xaf"), std::string("\xed\xa0\x80")}) {
    EXPECT_EQ(heap.set_name(name.c_str()), EINVAL) << name;
  }
  EXPECT_EQ(heap.set_name(nullptr), EINVAL);
  EXPECT_EQ(heap.name(), longest);
}

// The first block, a small one, a medium one and a large one.
void expect_free_to_abort(Heap& heap) {
  for (const size_t size : {size_t{64}, size_t{4000}, 20 * kKiB, 2 * kMiB}) {
    void* block = heap.allocate(size);
    EXPECT_DEATH(free(block), "symalloc: (wrong heap|interior pointer)") << size;
    EXPECT_DEATH(served(realloc(block, 5 * kMiB)), "symalloc: (wrong heap|interior pointer)");
    fill(heap, 16 * kKiB, 64);
  }
}

TEST_ON_PROXY(Heaps, FreeOfTheirBlocksAbortsWithAMessage) {
  Heap heap;
  expect_free_to_abort(heap);
  Heap in_buffer(served(malloc(8 * kMiB)), 8 * kMiB);
  expect_free_to_abort(in_buffer);
}

TEST_ON_PROXY(Heaps, TheyTakeNoBlockButTheirOwnAndNoneTwice) {
  Heap heap;
  Heap other;
  for (const size_t size : {size_t{64}, size_t{4000}, 20 * kKiB, 2 * kMiB}) {
    void* block = heap.allocate(size);
    EXPECT_DEATH(other.deallocate(block, size), "symalloc: wrong heap") << size;
    EXPECT_DEATH(heap.deallocate(written(size), size), "symalloc: wrong heap") << size;
    EXPECT_EQ(symalloc_heap_usable_size(other.native_handle(), block), 0);
    heap.deallocate(block, size);
    EXPECT_DEATH(heap.deallocate(block, size), "symalloc: (double free|wrong heap)") << size;
    for (Heap* each : {&heap, &other}) fill(*each, 16 * kKiB, 64);
  }
}

TEST_ON_PROXY(Heaps, AnOlderDoubleFreeOrAWriteAfterFreeAborts) {
  Heap heap;
  fill(heap, 16 * kKiB, 64);
  const std::array blocks{heap.allocate(64), heap.allocate(64)};
  for (void* block : blocks) heap.deallocate(block, 64);
  EXPECT_DEATH(heap.deallocate(blocks[0], 64), "symalloc: double free");
  std::memset(blocks[1], 0, 64);
  EXPECT_DEATH(written_in(heap, 64), "symalloc: damaged");
}

TEST_ON_PROXY(Heaps, TheChildOfAForkCanUseThemWhateverOtherThreadsDid) {
  std::vector<char> buffer(16 * kMiB);
  Heap growing;
  Heap fixed(buffer.data(), buffer.size());
  const auto use = [&] {
    Heap brief;
    brief.set_name("brief");
    const DefaultHeapScope scope(brief);
    for (const size_t size : {size_t{100}, 20 * kKiB, 2 * kMiB}) {
      for (Heap* heap : {&growing, &fixed}) heap->deallocate(heap->allocate(size), size);
      free(served(malloc(size)));
    }
  };
  std::atomic<bool> is_done = false;
  std::thread other([&] {
    while (!is_done) use();
  });
  for (int forks = 0, status = 0; forks < 200 && status == 0; ++forks) {
    if (fork() == 0) {
      alarm(20);
      use();
      _exit(0);
    }
    wait(&status);
    EXPECT_EQ(status, 0);
  }
  is_done = true;
  other.join();
}

// fork takes the lock of stdio's list after ours. Another thread holds that and waits for a stream,
// whose holder allocates.
TEST_ON_PROXY(DefaultHeap, AForkDoesNotDeadlockWithStdio) {
  alarm(60);
  FILE* stream = fopen("/dev/null", "w");
  std::atomic<bool> is_done = false;
  std::thread allocator([&] {
    Heap heap;
    const DefaultHeapScope scope(heap);
    while (!is_done) {
      flockfile(stream);
      free(served(realloc(written(100), 20'000)));
      funlockfile(stream);
    }
  });
  std::thread flusher([&] {
    while (!is_done) fflush(nullptr);
  });
  for (int forks = 0, status = 0; forks < 200; ++forks) {
    if (fork() == 0) _exit(0);
    EXPECT_TRUE(wait(&status) > 0 && status == 0);
  }
  is_done = true;
  allocator.join();
  flusher.join();
}

void counts_a_librarys_blocks() {
  Heap outer;
  Heap inner;
  void* before = written(100);
  std::array<void*, 5> blocks{};
  std::string* text = nullptr;
  {
    const DefaultHeapScope scope(outer);
    blocks = {written(100), calloc(1000, 100), aligned_alloc(256, 256), valloc(10),
              written(5 * kMiB)};
    before = served(realloc(before, 50 * kKiB));
    {
      const DefaultHeapScope nested(inner);
      text = new std::string(10'000, 'x');
    }
    blocks[0] = served(realloc(blocks[0], kMiB));
    std::thread([] { written(20 * kMiB); }).join();
  }
  written(20 * kMiB);
  EXPECT_TRUE(is_filled_with(blocks[0], 100, 1) && is_filled_with(blocks[1], 100'000, 0));
  EXPECT_TRUE(is_aligned(address_of(blocks[2]), 256) && is_aligned(address_of(blocks[3]), 4096));
  EXPECT_NEAR(outer.usage().live, 6 * kMiB + 100'000, 24 * kKiB);
  EXPECT_NEAR(inner.usage().live, 10'000, 1000);
  blocks[4] = served(realloc(blocks[4], 7 * kMiB));
  EXPECT_NEAR(outer.usage().live, 8 * kMiB + 100'000, 24 * kKiB);
  std::thread([&] {
    for (void* block : blocks) free(std::memset(block, 0xff, malloc_usable_size(block)));
    delete text;
  }).join();
  EXPECT_LT(outer.usage().live, kKiB);  // libc keeps a thread's table.
  EXPECT_EQ(inner.usage().live, 0);
}

TEST_ON_PROXY(DefaultHeap, CountsALibrarysBlocks) { counts_a_librarys_blocks(); }

TEST_IN_OWN_PROCESS(DefaultHeap, CountsThemInCheckedMode, on_proxy() + "SYMALLOC_CHECK=on") {
  counts_a_librarys_blocks();
}

TEST_ON_PROXY(DefaultHeap, ItsBlocksSurviveAResetAndItsEnd) {
  std::vector<void*> blocks;
  blocks.reserve(3000);
  const size_t live = symalloc_private_usage().live;
  for (size_t request = 0; request < 3000; ++request) {
    symalloc_heap* heap = symalloc_heap_create();
    EXPECT_EQ(symalloc_set_default_heap(heap), nullptr);
    blocks.push_back(written(request % 100 == 0 ? 100 * kKiB : 100));
    symalloc_heap_reset(heap);
    std::memset(symalloc_heap_malloc(heap, 200 * kKiB), 2, 200 * kKiB);
    symalloc_heap_destroy(heap);
  }
  // A survivor keeps little of its heap.
  EXPECT_LT(symalloc_private_usage().live - live, 30 * 104 * kKiB + 3000 * 400);
  for (void* block : blocks) {
    EXPECT_TRUE(is_filled_with(block, 100, 1));
    free(served(realloc(block, 300)));
  }
  symalloc_trim();
  EXPECT_LT(symalloc_private_usage().live, live + 64 * kKiB);
}

TEST_ON_PROXY(DefaultHeap, ItsLimitFailsMallocAndNew) {
  Heap heap;
  heap.set_limit(kMiB);
  heap.deallocate(heap.allocate(400 * kKiB), 400 * kKiB);  // It stays cached.
  Blocks blocks;
  symalloc_set_default_heap(heap.native_handle());
  const bool is_refused = blocks.add_until_refused(2 * kMiB, 1000);
  const int error = errno;
  symalloc_set_default_heap(nullptr);
  EXPECT_TRUE(is_refused && error == ENOMEM);
  EXPECT_GT(blocks.bytes(), 900 * kKiB);
  EXPECT_LE(heap.usage().peak, kMiB);
  EXPECT_THROW(written_in(heap, 100 * kKiB), std::bad_alloc);
  const auto use_new = [&] {
    const DefaultHeapScope scope(heap);
    return std::string(10'000, 'x').size();
  };
  EXPECT_THROW(use_new(), std::bad_alloc);
  blocks.free_all();
  EXPECT_EQ(use_new(), 10'000);
}

TEST_ON_PROXY(DefaultHeap, MisuseOfItsBlocksAborts) {
  Heap heap;
  symalloc_set_default_heap(heap.native_handle());
  void* block = opaque(written(100));
  symalloc_set_default_heap(nullptr);
  EXPECT_DEATH(free(std::memset(block, 1, malloc_usable_size(block) + 8)), "symalloc: damaged");
  free(block);
  EXPECT_DEATH(free(block), "symalloc: double free");
}

TEST_ON_PROXY(Thresholds, TheProcessSignalsOnceForEachCrossing) {
  const int event = eventfd(0, EFD_NONBLOCK);
  ASSERT_EQ(symalloc_set_threshold(20 * kMiB, event), 0);
  for (const size_t size : {size_t{100}, 2 * kMiB, 40 * kMiB}) {
    Blocks blocks(10 * kMiB, 100);
    EXPECT_EQ(signals_on(event) + symalloc_is_over_threshold(), 0);
    blocks.add_until(30 * kMiB, size);
    EXPECT_EQ(signals_on(event), 1) << size;
    EXPECT_EQ(symalloc_is_over_threshold(), 1);
  }
  const Blocks blocks(30 * kMiB, kMiB);
  EXPECT_EQ(signals_on(event), 1);
  ASSERT_EQ(symalloc_set_threshold(10 * kMiB, event), 0);
  EXPECT_EQ(signals_on(event), 1);
  ASSERT_EQ(symalloc_set_threshold(0, -1), 0);
  EXPECT_EQ(symalloc_is_over_threshold(), 0);
}

TEST_ON_PROXY(Thresholds, AHeapSignalsAgainOnceItWasSeenBelow) {
  const int event = eventfd(0, EFD_NONBLOCK);
  Heap heap;
  ASSERT_EQ(heap.set_threshold(41 * kMiB, event), 0);
  EXPECT_NE(heap.allocate(40 * kMiB), nullptr);
  for (int round = 0; round < 10; ++round) heap.deallocate(heap.allocate(2 * kMiB), 2 * kMiB);
  EXPECT_EQ(signals_on(event), 1);
  EXPECT_FALSE(heap.is_over_threshold());
  {
    const DefaultHeapScope scope(heap);
    written(2 * kMiB);
  }
  EXPECT_EQ(signals_on(event), 1);
  EXPECT_TRUE(heap.is_over_threshold());
}

TEST_ON_PROXY(Thresholds, NoDescriptorCanBlockOrEndTheProgram) {
  std::array<int, 2> ends{};
  ASSERT_EQ(pipe(ends.data()), 0);
  Heap heap;
  EXPECT_EQ(heap.set_threshold(kMiB, ends[0]), EBADF);
  EXPECT_EQ(symalloc_set_threshold(kMiB, 999), EBADF);
  ASSERT_EQ(heap.set_threshold(kMiB, ends[1]), 0);
  const auto cross = [&] { heap.deallocate(heap.allocate(2 * kMiB), 2 * kMiB); };
  const int capacity = fcntl(ends[1], F_GETPIPE_SZ);
  for (int bytes = 0; bytes <= capacity; bytes += sizeof(uint64_t)) cross();
  EXPECT_EQ(signals_on(ends[0]), 1);
  close(ends[0]);
  errno = 0;
  cross();
  EXPECT_EQ(errno, 0);
}

}  // namespace
}  // namespace symalloc::test
