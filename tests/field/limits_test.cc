// Programs that run into a limit, or ask for the impossible.
#include <malloc.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include <new>

#include "tests/api/blocks.h"
#include "tests/api/fails_with.h"
#include "tests/api/footprint.h"
#include "tests/api/observe.h"
#include "tests/api/own_process.h"
#include "tests/api/sleepers.h"

namespace symalloc::test {
namespace {

constexpr size_t kLimit = 300 * kMiB;

std::string limit_on(const std::string& resource) {
  return "prlimit --" + resource + "=" + std::to_string(kLimit);
}

// prlimit itself runs on the proxy too.
std::string limited(const std::string& resource) { return on_proxy() + limit_on(resource); }

void expect_two_thirds_served(size_t size) {
  Blocks blocks;
  errno = 0;
  const bool is_refused = blocks.add_until_refused(2 * kLimit, size);
  const int error = errno;
  const size_t bytes = blocks.bytes();
  blocks.free_all();
  EXPECT_TRUE(is_refused) << size;
  EXPECT_EQ(error, ENOMEM) << size;
  EXPECT_GE(bytes, kLimit / 3 * 2) << size;
}

void fill_heap(Blocks& blocks) {
  for (size_t size = kMiB; size >= 8; size /= 2) {
    ASSERT_TRUE(blocks.add_until_refused(2 * kLimit, size));
  }
}

void exhaust_with_each_size() {
  for (const size_t size :
       {size_t{64}, 8 * kMiB, size_t{5000}, 210 * kMiB, 150 * kKiB, 70 * kMiB}) {
    expect_two_thirds_served(size);
  }
}

TEST_IN_OWN_PROCESS(Limits, OnAddressSpace, limited("as")) { exhaust_with_each_size(); }

TEST_IN_OWN_PROCESS(Limits, OnData, limited("data")) { exhaust_with_each_size(); }

TEST_IN_OWN_PROCESS(Limits, OnAddressSpaceInAThreadedProgram, limited("as")) {
  Sleepers sleepers;
  sleepers.add(2, [] { burst(60 * kMiB, 200); });
  sleepers.add(1, exhaust_with_each_size);
}

TEST_ON_PROXY(Limits, OnAddressSpaceSetAfterTheHeapHasGrown) {
  burst(400 * kMiB, 1000);
  const rlimit limit{kLimit, kLimit};
  ASSERT_EQ(setrlimit(RLIMIT_AS, &limit), 0);
  expect_two_thirds_served(210 * kMiB);
  expect_two_thirds_served(1000);
}

// Thread stacks, libraries and mapped files need address space too.
void expect_room_for_a_mapping() {
  EXPECT_NE(mmap(nullptr, kLimit / 2, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), MAP_FAILED)
      << "the freed address space is still taken";
}

TEST_IN_OWN_PROCESS(Limits, AddressSpaceFreedAfterARefusalServesOthers, limited("as")) {
  expect_two_thirds_served(1000);
  expect_room_for_a_mapping();
}

void expect_at_most_an_eighth_cached() {
  for (int round = 0; round < 4; ++round) burst(kLimit / 3, 3000);
  EXPECT_TRUE(holds_less_than(kLimit / 8 + kOverhead));
}

TEST_IN_OWN_PROCESS(Limits, OnAddressSpaceCapTheCache, limited("as")) {
  expect_at_most_an_eighth_cached();
}

TEST_IN_OWN_PROCESS(Limits, OnDataCapTheCache, limited("data")) {
  expect_at_most_an_eighth_cached();
}

TEST_IN_OWN_PROCESS(Limits, OnTheHeapCapTheCache,
                    on_proxy() + "SYMALLOC_HARD_LIMIT=" + std::to_string(kLimit)) {
  expect_at_most_an_eighth_cached();
}

TEST_IN_OWN_PROCESS(Limits, AThreadsFirstCallsMeetAFullHeap, limited("as")) {
  Blocks blocks;
  std::atomic<bool> full = false;
  std::thread thread([&] {
    full.wait(false);
    free(malloc(40));
    blocks.free_all();
    burst(kMiB, 40);
  });
  fill_heap(blocks);
  full = true;
  full.notify_one();
  thread.join();
  expect_two_thirds_served(1000);
}

TEST_IN_OWN_PROCESS(Limits, ReallocShrinksABlockInAFullHeap, limited("as")) {
  void* block = written(kMiB);
  Blocks blocks;
  fill_heap(blocks);
  block = realloc(block, 24);
  blocks.free_all();
  ASSERT_NE(block, nullptr);
  EXPECT_TRUE(is_filled_with(block, 24, 1));
}

TEST(Limits, ATinyProgramNeedsLittleAddressSpace) {
  EXPECT_TRUE(succeeds("ulimit -v 24576 && " + on_proxy() + "tests/field/tiny"));
}

// Uses up vm.max_map_count, with pages that differ from their neighbours.
class Stripes {
 public:
  static constexpr size_t kMost = 100'000;

  Stripes() = default;
  Stripes(const Stripes&) = delete;
  Stripes& operator=(const Stripes&) = delete;
  ~Stripes() { munmap(start_, kMost * page_); }

  // False if anything but the limit stopped it.
  bool take_every_mapping_left() {
    while (made_ < kMost && mprotect(start_ + made_ * page_, page_, PROT_READ) == 0) made_ += 2;
    return made_ != 0 && made_ < kMost && errno == ENOMEM;
  }

 private:
  size_t page_ = getpagesize();
  char* start_ = static_cast<char*>(
      mmap(nullptr, kMost* page_, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  size_t made_ = 0;
};

// At vm.max_map_count, even munmap and madvise fail where they would split a mapping.
TEST_ON_PROXY(Limits, NoMappingIsLeft) {
  if (number_in("/proc/sys/vm/max_map_count") >= Stripes::kMost) {
    GTEST_SKIP() << "vm.max_map_count is raised here";
  }
  Blocks old_blocks;
  old_blocks.add_mixed_until(100 * kMiB, 4 * kMiB);
  old_blocks.add(80 * kMiB);
  old_blocks.shuffle();
  {
    Stripes stripes;
    ASSERT_TRUE(stripes.take_every_mapping_left());
    old_blocks.free_all();
    malloc_trim(0);
    for (const size_t size : {size_t{100}, 100 * kKiB, 5 * kMiB, 80 * kMiB}) {
      // Whatever was unmapped meanwhile has made room.
      ASSERT_TRUE(stripes.take_every_mapping_left());
      void* block = calloc(size, 1);
      // The kernel grants one mapping past the limit. The largest block may need a second, for the
      // page map, depending on where it lands.
      if (size == 80 * kMiB && block == nullptr && errno == ENOMEM) continue;
      ASSERT_TRUE(is_filled_with(block, size, 0)) << size << " bytes at " << block;
      free(block);
    }
  }
  void* largest = calloc(80 * kMiB, 1);
  EXPECT_TRUE(is_filled_with(largest, 80 * kMiB, 0));
  free(largest);
  burst(200 * kMiB, 1000);
  malloc_trim(0);
  EXPECT_TRUE(holds_less_than(32 * kMiB));
}

// Crypto and RDMA libraries lock part of a block. mremap then refuses the block, whose mapping is
// in pieces, and madvise stops part of the way through.
TEST_ON_PROXY(Limits, PartOfABlockIsLocked) {
  for (const size_t size : {100 * kKiB, 3 * kMiB, 80 * kMiB}) {
    auto* block = static_cast<char*>(written(size));
    if (mlock(block + size / 2, 1) != 0) GTEST_SKIP() << "cannot lock memory";
    block = static_cast<char*>(realloc(block, 3 * size));
    ASSERT_NE(block, nullptr);
    EXPECT_TRUE(is_filled_with(block, size, 1));
    ASSERT_EQ(mlock(block + size / 2, 1), 0);
    free(block);
    malloc_trim(0);
    for (const size_t next : {size, size, 3 * size}) {
      EXPECT_TRUE(is_filled_with(calloc(next, 1), next, 0)) << next;
    }
  }
}

TEST_ON_PROXY(Limits, NoFileDescriptorIsLeft) {
  rlimit files{};
  getrlimit(RLIMIT_NOFILE, &files);
  const rlimit none{0, files.rlim_max};
  ASSERT_EQ(setrlimit(RLIMIT_NOFILE, &none), 0);
  errno = EDOM;
  for (int round = 0; round < 3; ++round) burst(60 * kMiB, 1000);
  EXPECT_EQ(errno, EDOM);
  setrlimit(RLIMIT_NOFILE, &files);
}

TEST_ON_PROXY(Limits, TheSmallestThreadStackIsEnough) {
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  ASSERT_EQ(pthread_attr_setstacksize(&attributes, PTHREAD_STACK_MIN), 0);
  const auto work = [](void* result) {
    for (const size_t size : {size_t{100}, 50 * kKiB, kMiB, 80 * kMiB}) burst(80 * kMiB, size);
    malloc_trim(0);
    return result;
  };
  pthread_t thread{};
  ASSERT_EQ(pthread_create(&thread, &attributes, work, nullptr), 0);
  EXPECT_EQ(pthread_join(thread, nullptr), 0);
}

void expect_refused(size_t size, void* block) {
  SCOPED_TRACE(size);
  void* result = nullptr;
  EXPECT_TRUE(fails_with(ENOMEM, [&] { return malloc(size); }));
  EXPECT_TRUE(fails_with(ENOMEM, [&] { return calloc(1, size); }));
  EXPECT_TRUE(fails_with(ENOMEM, [&] { return realloc(nullptr, size); }));
  EXPECT_TRUE(fails_with(ENOMEM, [&] { return realloc(opaque(block), size); }));
  EXPECT_TRUE(fails_with(ENOMEM, [&] { return reallocarray(opaque(block), size, 1); }));
  EXPECT_TRUE(fails_with(ENOMEM, [&] { return valloc(size); }));
  EXPECT_TRUE(fails_with(ENOMEM, [&] { return pvalloc(size); }));
  EXPECT_THROW(result = operator new(size), std::bad_alloc);
  EXPECT_THROW(result = operator new[](size), std::bad_alloc);
  EXPECT_EQ(operator new(size, std::nothrow), nullptr);
  for (const size_t alignment : {size_t{8}, size_t{4096}, 4 * kMiB, size_t{1} << 62}) {
    EXPECT_TRUE(fails_with(ENOMEM, [&] { return memalign(alignment, size); }));
    EXPECT_TRUE(fails_with(ENOMEM, [&] { return aligned_alloc(alignment, size); }));
    EXPECT_EQ(posix_memalign(&result, alignment, size), ENOMEM);
    EXPECT_THROW(result = operator new (size, std::align_val_t{alignment}), std::bad_alloc);
  }
  EXPECT_EQ(result, nullptr);
}

TEST_ON_PROXY(Limits, ImpossibleSizesFailAndCostNothing) {
  for (const size_t old_size : {size_t{100}, kMiB, 80 * kMiB}) {
    void* block = written(old_size);
    const size_t mapped = address_space_bytes();
    for (const size_t top : {SIZE_MAX, size_t{PTRDIFF_MAX} + 1, size_t{1} << 57}) {
      for (const size_t less : {0, 1, 15, 4095, 65'536, 2'097'152}) {
        expect_refused(opaque(top - less), block);
      }
    }
    // Products that wrap round to something small.
    for (const size_t factor : {size_t{2}, size_t{1} << 32}) {
      const size_t count = opaque(SIZE_MAX / factor + 2);
      EXPECT_TRUE(fails_with(ENOMEM, [&] { return calloc(count, factor); }));
      EXPECT_TRUE(fails_with(ENOMEM, [&] { return reallocarray(opaque(block), factor, count); }));
    }
    EXPECT_TRUE(is_filled_with(block, old_size, 1));
    EXPECT_LT(address_space_bytes(), mapped + 8 * kMiB);
  }
}

// With MAP_NORESERVE the kernel grants this, and the program is killed when it uses the block.
TEST_ON_PROXY(Limits, MoreThanTheMachineHasIsRefusedIfTheKernelWould) {
  constexpr size_t kSize = size_t{1} << 44;
  if (mmap(nullptr, kSize, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) !=
      MAP_FAILED) {
    GTEST_SKIP() << "this kernel grants anything";
  }
  EXPECT_TRUE(fails_with(ENOMEM, [] { return malloc(kSize); }));
  EXPECT_TRUE(fails_with(ENOMEM, [] { return realloc(served(malloc(100 * kMiB)), kSize); }));
}

}  // namespace
}  // namespace symalloc::test
