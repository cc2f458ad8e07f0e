// Programs that run into a limit, or ask for the impossible.
#include <malloc.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include <new>

#include "tests/api/blocks.h"
#include "tests/api/fails_with.h"
#include "tests/api/observe.h"
#include "tests/api/own_process.h"
#include "tests/api/sleepers.h"

namespace symalloc::test {
namespace {

constexpr size_t kLimit = 300 * kMiB;

std::string limited(const std::string& resource) {
  // prlimit itself runs on the proxy too.
  return on_proxy() + "prlimit --" + resource + "=" + std::to_string(kLimit);
}

void expect_two_thirds_served(size_t size) {
  Blocks blocks;
  errno = 0;
  blocks.add_until(SIZE_MAX, size);
  const int error = errno;
  const size_t served = blocks.bytes();
  blocks.free_all();
  EXPECT_EQ(error, ENOMEM) << size;
  EXPECT_GE(served, kLimit / 3 * 2) << size;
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
TEST_IN_OWN_PROCESS(Limits, FreedAddressSpaceServesOthers, limited("as")) {
  expect_two_thirds_served(1000);
  EXPECT_NE(mmap(nullptr, kLimit / 2, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), MAP_FAILED);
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
  for (size_t size = kMiB; size >= 8; size /= 2) blocks.add_until(SIZE_MAX, size);
  full = true;
  full.notify_one();
  thread.join();
  expect_two_thirds_served(1000);
}

TEST_IN_OWN_PROCESS(Limits, ReallocShrinksABlockInAFullHeap, limited("as")) {
  void* block = std::memset(malloc(kMiB), 1, kMiB);
  Blocks blocks;
  for (size_t size = kMiB; size >= 8; size /= 2) blocks.add_until(SIZE_MAX, size);
  block = realloc(block, 24);
  blocks.free_all();
  ASSERT_NE(block, nullptr);
  EXPECT_TRUE(is_filled_with(block, 24, 1));
}

TEST(Limits, ATinyProgramNeedsLittleAddressSpace) {
  EXPECT_TRUE(succeeds("ulimit -v 24576 && " + on_proxy() + "tests/field/tiny"));
}

// At vm.max_map_count, even munmap and madvise fail where they would split a mapping.
TEST_ON_PROXY(Limits, NoMappingIsLeft) {
  constexpr size_t kMostMappings = 100'000;
  const auto page = static_cast<size_t>(getpagesize());
  Blocks old_blocks;
  old_blocks.add_mixed_until(100 * kMiB, 4 * kMiB);
  old_blocks.add(80 * kMiB);
  old_blocks.shuffle();
  auto* stripes = static_cast<char*>(
      mmap(nullptr, kMostMappings * page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  size_t made = 0;
  while (made < kMostMappings && mprotect(stripes + made * page, page, PROT_READ) == 0) made += 2;
  if (made == kMostMappings) GTEST_SKIP() << "vm.max_map_count is raised here";

  old_blocks.free_all();
  malloc_trim(0);
  bool all_zero = true;
  for (const size_t size : {size_t{100}, 100 * kKiB, 5 * kMiB, 80 * kMiB}) {
    void* block = calloc(size, 1);
    all_zero = all_zero && (block == nullptr || is_filled_with(block, size, 0));
    free(block);
  }
  munmap(stripes, kMostMappings * page);
  EXPECT_TRUE(all_zero);
  burst(200 * kMiB, 1000);
  malloc_trim(0);
  EXPECT_LT(resident_bytes(), 32 * kMiB);
}

// Crypto and RDMA libraries lock part of a block. mremap then refuses the block, whose mapping is
// in pieces, and madvise stops part of the way through.
TEST_ON_PROXY(Limits, PartOfABlockIsLocked) {
  for (const size_t size : {100 * kKiB, 3 * kMiB, 80 * kMiB}) {
    auto* block = static_cast<char*>(std::memset(malloc(size), 1, size));
    if (mlock(block + size / 2, 1) != 0) GTEST_SKIP() << "cannot lock memory";
    block = static_cast<char*>(realloc(block, 3 * size));
    ASSERT_NE(block, nullptr);
    EXPECT_TRUE(is_filled_with(block, size, 1));
    mlock(block + size / 2, 1);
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
    void* block = std::memset(malloc(old_size), 1, old_size);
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
  EXPECT_TRUE(fails_with(ENOMEM, [] { return realloc(malloc(100 * kMiB), kSize); }));
}

}  // namespace
}  // namespace symalloc::test
