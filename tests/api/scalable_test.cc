// The contract of the scalable_* calls.
#include <gtest/gtest.h>
#include <symalloc/symalloc.h>
#include <sys/mman.h>
#include <tbb/scalable_allocator.h>

#include <array>
#include <cerrno>
#include <cstring>
#include <set>

#include "tests/api/blocks.h"
#include "tests/api/fails_with.h"

namespace symalloc::test {
namespace {

// One from each way of serving a block.
constexpr std::array kSizes = std::to_array<size_t>(
    {1, 8, 9, 24, 100, 1000, 1025, 9000, 70 * kKiB, 600 * kKiB, 5 * kMiB, 70 * kMiB});
constexpr std::array kBadAlignments = std::to_array<size_t>({0, 3, 24, 4097, SIZE_MAX});

TEST(Scalable, EmptyBlocksAreRealAndDistinct) {
  const std::set<void*> blocks = {
      scalable_malloc(0),           scalable_malloc(0),
      scalable_calloc(0, 8),        scalable_calloc(8, 0),
      scalable_realloc(nullptr, 0), scalable_aligned_realloc(nullptr, 0, 64)};
  EXPECT_EQ(blocks.size(), 6);
  for (void* block : blocks) {
    EXPECT_GT(scalable_msize(block), 0);
    scalable_free(block);
  }
  scalable_free(nullptr);
  scalable_aligned_free(nullptr);
}

TEST(Scalable, BlocksAreAlignedAndWasteLittle) {
  for (size_t size = 1; size < 3 * kMiB; size += 1 + size / 50) {
    void* block = scalable_malloc(size);
    ASSERT_TRUE(is_aligned(address_of(block), size > 8 ? 16 : 8)) << size;
    ASSERT_GE(scalable_msize(block), size);
    ASSERT_LE(scalable_msize(block), size + std::max<size_t>(size / 8, 15)) << size;
    scalable_free(block);
  }
}

TEST(Scalable, EveryUsableByteBelongsToOneBlock) {
  for (const size_t size : kSizes) {
    std::array<void*, 3> blocks{};
    for (size_t i = 0; i < blocks.size(); ++i) {
      blocks[i] = scalable_malloc(size);
      ASSERT_GE(scalable_msize(blocks[i]), size);
      std::memset(blocks[i], static_cast<int>(i), scalable_msize(blocks[i]));
    }
    for (size_t i = 0; i < blocks.size(); ++i) {
      EXPECT_TRUE(is_filled_with(blocks[i], scalable_msize(blocks[i]), i)) << size;
      scalable_free(blocks[i]);
    }
  }
}

TEST(Scalable, CallocClearsReusedMemory) {
  for (const size_t size : kSizes) {
    scalable_free(std::memset(scalable_malloc(size), 0xff, size));
    void* block = scalable_calloc(size, 1);
    EXPECT_TRUE(is_filled_with(block, size, 0)) << size;
    scalable_free(block);
  }
}

TEST(Scalable, ReallocKeepsContentsBetweenAnyTwoSizes) {
  for (const size_t from : kSizes) {
    for (const size_t to : kSizes) {
      const size_t kept = std::min(from, to);
      void* block = scalable_realloc(std::memset(scalable_malloc(from), 7, kept), to);
      ASSERT_GE(scalable_msize(block), to);
      EXPECT_TRUE(is_filled_with(block, kept, 7)) << from << " to " << to;
      scalable_free(block);
    }
  }
}

TEST(Scalable, ReallocToZeroFrees) {
  void* plain = served(scalable_malloc(8 * kMiB));
  void* aligned = served(scalable_aligned_malloc(8 * kMiB, 256));
  const size_t live = symalloc_private_usage().live;
  EXPECT_EQ(scalable_realloc(plain, 0), nullptr);
  EXPECT_EQ(scalable_aligned_realloc(aligned, 0, 256), nullptr);
  EXPECT_LE(symalloc_private_usage().live + 16 * kMiB, live);
}

TEST(Scalable, HonoursEveryAlignment) {
  for (size_t alignment = 1; alignment <= 128 * kMiB; alignment *= 2) {
    for (const size_t size : kSizes) {
      SCOPED_TRACE(testing::Message() << size << " bytes aligned to " << alignment);
      const size_t kept = std::min<size_t>(size, 4096);
      void* block = scalable_aligned_malloc(size, alignment);
      ASSERT_GE(scalable_msize(block), size);
      ASSERT_TRUE(is_aligned(address_of(block), alignment));
      block = scalable_aligned_realloc(std::memset(block, 9, kept), size + size / 2, 2 * alignment);
      ASSERT_GE(scalable_msize(block), size + size / 2);
      ASSERT_TRUE(is_aligned(address_of(block), 2 * alignment));
      ASSERT_TRUE(is_filled_with(block, kept, 9));
      scalable_aligned_free(block);
    }
  }
}

TEST(Scalable, AlignedCallsRefuseBadArguments) {
  void* block = std::memset(scalable_aligned_malloc(100, 64), 3, 100);
  EXPECT_TRUE(fails_with(EINVAL, [] { return scalable_aligned_malloc(0, 64); }));
  for (const size_t bad : kBadAlignments) {
    EXPECT_TRUE(fails_with(EINVAL, [&] { return scalable_aligned_malloc(8, bad); }));
    EXPECT_TRUE(fails_with(EINVAL, [&] { return scalable_aligned_realloc(nullptr, 8, bad); }));
    EXPECT_TRUE(fails_with(EINVAL, [&] { return scalable_aligned_realloc(block, 8, bad); }));
    EXPECT_TRUE(fails_with(EINVAL, [&] { return scalable_aligned_realloc(block, 0, bad); }));
  }
  EXPECT_TRUE(is_filled_with(block, 100, 3));
  scalable_aligned_free(block);
}

TEST(Scalable, PosixMemalignReportsOnlyByItsResult) {
  void* const untouched = &errno;
  void* block = untouched;
  errno = EDOM;
  for (const size_t bad : kBadAlignments)
    EXPECT_EQ(scalable_posix_memalign(&block, bad, 8), EINVAL);
  EXPECT_EQ(scalable_posix_memalign(&block, sizeof(void*) / 2, 8), EINVAL);
  EXPECT_EQ(scalable_posix_memalign(&block, 64, SIZE_MAX - 8), ENOMEM);
  EXPECT_EQ(scalable_posix_memalign(&block, size_t{1} << 63, 8), ENOMEM);
  EXPECT_EQ(block, untouched);
  EXPECT_EQ(scalable_posix_memalign(&block, 64, 0), 0);
  EXPECT_EQ(errno, EDOM);
  EXPECT_GT(scalable_msize(block), 0);
  scalable_free(block);
}

TEST(Scalable, ImpossibleSizesLeaveTheOldBlockIntact) {
  for (const size_t old_size : kSizes) {
    const size_t written = std::min(old_size, kMiB);
    void* block = std::memset(scalable_malloc(old_size), 5, written);
    for (const size_t size : {SIZE_MAX, SIZE_MAX - 4096, SIZE_MAX / 2, size_t{1} << 56}) {
      EXPECT_TRUE(fails_with(ENOMEM, [&] { return scalable_malloc(size); }));
      EXPECT_TRUE(fails_with(ENOMEM, [&] { return scalable_calloc(size, 1); }));
      EXPECT_TRUE(fails_with(ENOMEM, [&] { return scalable_calloc(size, size); }));
      EXPECT_TRUE(fails_with(ENOMEM, [&] { return scalable_aligned_malloc(size, kMiB); }));
      EXPECT_TRUE(fails_with(ENOMEM, [&] { return scalable_realloc(block, size); }));
      EXPECT_TRUE(fails_with(ENOMEM, [&] { return scalable_aligned_realloc(block, size, 64); }));
    }
    EXPECT_GE(scalable_msize(block), old_size);
    EXPECT_TRUE(is_filled_with(block, written, 5));
    scalable_free(block);
  }
}

TEST(Scalable, MsizeOfNullIsAnError) {
  errno = 0;
  EXPECT_EQ(scalable_msize(nullptr), 0);
  EXPECT_EQ(errno, EINVAL);
}

TEST(Scalable, MsizeOfAnyOtherAddressIsZero) {
  static int in_data = 0;
  int on_stack = 0;
  void* from_glibc = std::malloc(100);
  void* forbidden = mmap(nullptr, kMiB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  ASSERT_NE(forbidden, MAP_FAILED);
  for (void* address : std::to_array<void*>({&in_data, &on_stack, from_glibc, forbidden})) {
    EXPECT_EQ(scalable_msize(address), 0) << address;
  }
  for (size_t bit = 0; bit < 64; ++bit) EXPECT_EQ(scalable_msize(pointer_to(1ULL << bit)), 0);
  EXPECT_EQ(scalable_msize(pointer_to(UINTPTR_MAX)), 0);
  munmap(forbidden, kMiB);
  std::free(from_glibc);
}

TEST(Scalable, MsizeOfAnInteriorOrAliasedAddressIsZero) {
  for (const size_t size : kSizes) {
    const uintptr_t block = address_of(served(scalable_malloc(size)));
    const size_t usable = scalable_msize(pointer_to(block));
    ASSERT_GE(usable, size);
    for (size_t offset = 1; offset < usable; offset *= 2) {
      EXPECT_EQ(scalable_msize(pointer_to(block + offset)), 0) << offset << " into " << size;
    }
    for (size_t bit = 48; bit < 56; ++bit) {
      EXPECT_EQ(scalable_msize(pointer_to(block | 1ULL << bit)), 0) << bit;
    }
    scalable_free(pointer_to(block));
  }
}

TEST(Scalable, ModesAndCommandsRefuseBadArguments) {
  int reserved = 0;
  EXPECT_EQ(scalable_allocation_mode(TBBMALLOC_USE_HUGE_PAGES, 2), TBBMALLOC_INVALID_PARAM);
  EXPECT_EQ(scalable_allocation_mode(TBBMALLOC_USE_HUGE_PAGES, -1), TBBMALLOC_INVALID_PARAM);
  for (const int unknown : {-1, 3, 65536}) {
    EXPECT_EQ(scalable_allocation_mode(unknown, 0), TBBMALLOC_INVALID_PARAM);
    EXPECT_EQ(scalable_allocation_command(unknown, nullptr), TBBMALLOC_INVALID_PARAM);
  }
  for (const int command : {TBBMALLOC_CLEAN_ALL_BUFFERS, TBBMALLOC_CLEAN_THREAD_BUFFERS}) {
    EXPECT_EQ(scalable_allocation_command(command, &reserved), TBBMALLOC_INVALID_PARAM);
  }
  EXPECT_EQ(symalloc_set_helper_thread(3), EINVAL);
}

TEST(Scalable, VersionMatchesTheHeader) {
  EXPECT_EQ(symalloc_version(), std::to_string(SYMALLOC_VERSION_MAJOR) + "." +
                                    std::to_string(SYMALLOC_VERSION_MINOR) + "." +
                                    std::to_string(SYMALLOC_VERSION_PATCH));
}

}  // namespace
}  // namespace symalloc::test
