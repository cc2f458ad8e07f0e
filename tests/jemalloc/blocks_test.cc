// jemalloc's *allocx calls.
#include "tests/api/blocks.h"

#include <symalloc/symalloc.h>

#include <algorithm>
#include <cstring>
#include <vector>

#include "tests/api/observe.h"
#include "tests/jemalloc/on_twin.h"

namespace symalloc::test {
namespace {

// Calls visit(size, flags, alignment).
template <typename Visit>
void for_each_request(Visit visit, size_t largest = 5 * kMiB) {
  for (const int shift : {0, 3, 4, 6, 12, 16}) {
    for (size_t size = 1; size < largest; size += size / 2 + 1) {
      visit(size, MALLOCX_LG_ALIGN(shift), size_t{1} << shift);
    }
  }
}

bool holds(const void* block, size_t from, size_t to, char value) {
  const auto* bytes = static_cast<const char*>(block);
  return from >= to ||
         (bytes[from] == value && std::memcmp(bytes + from, bytes + from + 1, to - from - 1) == 0);
}

// So that a block that should be zeroed does not come fresh from the kernel.
void soil(size_t size, int flags) {
  void* block = served(mallocx(size, flags));
  sdallocx(std::memset(block, 0x55, sallocx(block, 0)), size, flags);
}

void check_sizes_and_alignments() {
  for_each_request([](size_t size, int flags, size_t alignment) {
    void* block = served(mallocx(size, flags | MALLOCX_TCACHE_NONE | MALLOCX_ARENA(0)));
    EXPECT_TRUE(is_aligned(address_of(block), alignment));
    EXPECT_GE(nallocx(size, flags), size);
    EXPECT_GE(sallocx(block, 0), nallocx(size, flags)) << size << " " << alignment;
    if (size <= 32 * kKiB && alignment <= 4096) {
      EXPECT_EQ(sallocx(block, 0), nallocx(size, flags)) << size << " " << alignment;
    }
    std::memset(block, 1, sallocx(block, 0));
    size % 2 == 0 ? free(block) : sdallocx(block, nallocx(size, flags), flags);
    dallocx(served(malloc(size)), 0);
  });
}

TEST_ON_TWIN_AND_JEMALLOC(Blocks, HaveTheirSizeAndAlignment) { check_sizes_and_alignments(); }

TEST_IN_OWN_PROCESS(Blocks, AlsoInCheckedMode, on_twin() + "SYMALLOC_CHECK=on") {
  check_sizes_and_alignments();
}

void check_nallocx_against_every_call() {
  for (size_t size = 1; size < 40 * kMiB; size += size / 5 + 1) {
    const size_t promised = nallocx(size, 0);
    for (void* block : {malloc(size), malloc(size), calloc(size, 1),
                        realloc(malloc(size / 2), size), realloc(malloc(size + size / 3), size)}) {
      EXPECT_GE(sallocx(served(block), 0), promised) << size;
      free(block);
    }
  }
}

TEST_ON_TWIN_AND_JEMALLOC(Blocks, FromAnyCallHaveWhatNallocxSays) {
  check_nallocx_against_every_call();
}

TEST_IN_OWN_PROCESS(Blocks, AlsoWhileTheyAreSampled,
                    on_twin() + "SYMALLOC_PROFILE=/dev/null SYMALLOC_PROFILE_INTERVAL=4K") {
  check_nallocx_against_every_call();
}

TEST_ON_TWIN(Blocks, AlsoWhileTheyCountTowardsAHeap) {
  symalloc_heap* heap = find<decltype(symalloc_heap_create)>("symalloc_heap_create")();
  find<decltype(symalloc_set_default_heap)>("symalloc_set_default_heap")(heap);
  check_nallocx_against_every_call();
}

TEST_ON_TWIN_AND_JEMALLOC(Blocks, AreZeroedToTheirEndAndSoIsWhatTheyGain) {
  for_each_request(
      [](size_t size, int flags, size_t alignment) {
        soil(size, flags);
        void* block = served(mallocx(size, flags | MALLOCX_ZERO));
        EXPECT_TRUE(holds(block, 0, sallocx(block, 0), 0)) << size;
        std::memset(block, 7, size);
        for (const size_t larger : {size + 1, size * 3}) {
          soil(larger, flags);
          block = served(rallocx(block, larger, flags | MALLOCX_ZERO));
          EXPECT_TRUE(is_aligned(address_of(block), alignment));
          EXPECT_TRUE(holds(block, 0, size, 7)) << size;
          EXPECT_TRUE(holds(block, size, sallocx(block, 0), 0)) << size << " " << alignment;
        }
        dallocx(block, flags);
      },
      2 * kMiB);
}

TEST_ON_TWIN_AND_JEMALLOC(Blocks, ALargeZeroedOneIsNotTouched) {
  for (const int flags : {0, MALLOCX_ALIGN(4096)}) {
    const size_t before = resident_bytes();
    void* block = served(mallocx(512 * kMiB, flags | MALLOCX_ZERO));
    EXPECT_LT(resident_bytes(), before + 16 * kMiB);
    dallocx(block, 0);
  }
}

TEST_ON_TWIN_AND_JEMALLOC(Blocks, TakeANewAlignmentAsTheyAreResized) {
  for_each_request([](size_t size, int flags, size_t alignment) {
    void* block = served(rallocx(written(1000), size, flags));
    EXPECT_TRUE(is_aligned(address_of(block), alignment));
    EXPECT_GE(sallocx(block, 0), nallocx(size, flags));
    EXPECT_TRUE(holds(block, 0, std::min<size_t>(size, 1000), 1));
    free(block);
  });
}

TEST_ON_TWIN(Blocks, XallocxSaysWhatTheBlockHasWhereItLies) {
  for_each_request([](size_t size, int flags, size_t /*alignment*/) {
    void* block = served(mallocx(size, flags));
    const size_t before = sallocx(block, 0);
    const size_t after = xallocx(block, size * 2, size, flags);
    EXPECT_GE(after, before);
    EXPECT_EQ(after, sallocx(block, 0));
    sdallocx(block, after, flags);
  });
}

TEST_ON_TWIN_AND_JEMALLOC(Blocks, ImpossibleRequestsFailAndHarmNothing) {
  void* block = written(100);
  for (const auto& [size, flags] :
       std::vector<std::pair<size_t, int>>{{SIZE_MAX, 0},
                                           {SIZE_MAX - 8, MALLOCX_ALIGN(64)},
                                           {SIZE_MAX, MALLOCX_ZERO},
                                           {1, MALLOCX_LG_ALIGN(63)},
                                           {1, MALLOCX_LG_ALIGN(63) | MALLOCX_ZERO}}) {
    EXPECT_EQ(nallocx(size, flags), 0);
    EXPECT_EQ(mallocx(size, flags), nullptr);
    EXPECT_EQ(rallocx(block, size, flags), nullptr);
  }
  EXPECT_TRUE(holds(block, 0, 100, 1));
  free(block);
}

}  // namespace
}  // namespace symalloc::test
