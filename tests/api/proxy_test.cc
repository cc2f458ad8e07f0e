// The proxy's contract where it goes beyond that of scalable_*.
#include <malloc.h>
#include <symalloc/symalloc.h>
#include <tbb/scalable_allocator.h>
#include <unistd.h>

#include <climits>
#include <new>

#include "tests/api/blocks.h"
#include "tests/api/fails_with.h"
#include "tests/api/own_process.h"

namespace symalloc::test {
namespace {

// Checks that `block` is ours, and that `release` frees it.
template <typename Release>
void check_round_trip(void* block, size_t size, size_t alignment, Release release) {
  EXPECT_GE(scalable_msize(block), size);
  EXPECT_EQ(malloc_usable_size(block), scalable_msize(block));
  EXPECT_TRUE(is_aligned(address_of(block), alignment));
  const size_t live = symalloc_private_usage().live;
  release(block);
  if (size >= kMiB) {
    EXPECT_LE(symalloc_private_usage().live + size, live);
  }
}

TEST_ON_PROXY(Proxy, TheMallocFamilySharesOurHeap) {
  const auto page = static_cast<size_t>(getpagesize());
  for (const size_t size : {size_t{40}, 2 * kMiB}) {
    void* aligned = nullptr;
    ASSERT_EQ(posix_memalign(&aligned, 512, size), 0);
    check_round_trip(aligned, size, 512, free);
    check_round_trip(malloc(size), size, 16, scalable_free);
    check_round_trip(scalable_malloc(size), size, 16, free);
    check_round_trip(calloc(size, 1), size, 16, free);
    check_round_trip(realloc(written(1), size), size, 16, free);
    check_round_trip(reallocarray(nullptr, size / 8, 8), size, 16, free);
    check_round_trip(memalign(128, size), size, 128, free);
    check_round_trip(valloc(size), size, page, free);
    check_round_trip(find<void*(size_t)>("pvalloc")(size + 1), align_up(size + 1, page), page,
                     free);
#ifdef __GLIBC__
    check_round_trip(malloc(size), size, 16, find<void(void*)>("cfree"));
    check_round_trip(find<void*(size_t)>("__libc_malloc")(size), size, 16,
                     find<void(void*)>("__libc_free"));
#endif
    check_round_trip(malloc(size), size, 16,
                     [&](void* block) { find<void(void*, size_t)>("free_sized")(block, size); });
    check_round_trip(aligned_alloc(256, size), size, 256, [&](void* block) {
      find<void(void*, size_t, size_t)>("free_aligned_sized")(block, 256, size);
    });
  }
  check_round_trip(strdup("from inside libc"), 17, 16, free);
}

TEST_ON_PROXY(Proxy, FreeSizedTakesTheSizeGivenToRealloc) {
  const auto free_sized = find<void(void*, size_t)>("free_sized");
  free_sized(nullptr, 0);
  for (size_t from = 16; from < kMiB; from += from / 3) {
    for (const size_t to : {from / 8, from * 5 / 8, from * 7 / 8}) {
      free_sized(served(realloc(served(malloc(from)), to)), to);
      // A block filed under the wrong size would come back here.
      void* next = served(malloc(to));
      EXPECT_LE(scalable_msize(next), to + std::max<size_t>(to / 8, 15));
      free(next);
    }
  }
}

TEST_ON_PROXY(Proxy, AlignedCallsAcceptWhatGlibcAccepts) {
  check_round_trip(memalign(opaque(0), 10), 10, 16, free);
  check_round_trip(memalign(1, 10), 10, 16, free);
  check_round_trip(memalign(opaque(48), 10), 10, 64, free);
  check_round_trip(memalign(64, 0), 1, 64, free);
  check_round_trip(aligned_alloc(64, 10), 10, 64, free);
  check_round_trip(valloc(0), 1, getpagesize(), free);
  check_round_trip(find<void*(size_t)>("pvalloc")(0), getpagesize(), getpagesize(), free);
  EXPECT_TRUE(fails_with(EINVAL, [] { return memalign(opaque(SIZE_MAX / 2 + 2), 8); }));
  EXPECT_TRUE(fails_with(ENOMEM, [] { return memalign(opaque(SIZE_MAX / 2 + 1), 8); }));
  EXPECT_EQ(malloc_usable_size(nullptr), 0);
  EXPECT_EQ(realloc(written(8), 0), nullptr);
}

#ifdef __GLIBC__
TEST_ON_PROXY(Proxy, ReportsDescribeOurHeap) {
  void* untouched = served(malloc(3 * kGiB));
#if __GLIBC_PREREQ(2, 33)
  EXPECT_GE(mallinfo2().uordblks, 3 * kGiB);
#endif
  EXPECT_EQ(find<struct mallinfo()>("mallinfo")().uordblks, INT_MAX);
  EXPECT_EQ(mallopt(M_ARENA_MAX, 1), 1);

  testing::internal::CaptureStderr();
  malloc_stats();
  EXPECT_EQ(malloc_info(0, stderr), 0);
  EXPECT_EQ(malloc_info(1, stderr), -1);
  const std::string report = testing::internal::GetCapturedStderr();
  EXPECT_NE(report.find("in use bytes     = 322"), std::string::npos) << report;
  EXPECT_NE(report.find("<total type=\"live\" size=\"322"), std::string::npos) << report;
  EXPECT_TRUE(report.ends_with("</malloc>\n")) << report;
  free(untouched);
}
#endif

TEST_ON_PROXY(Proxy, AllTwentyOperatorsShareOurHeap) {
  using std::nothrow;
  constexpr std::align_val_t kAlign{1024};
  for (const size_t n : {size_t{40}, 2 * kMiB}) {
    const auto plain = [n](void* block, auto release) { check_round_trip(block, n, 16, release); };
    const auto over = [n](void* block, auto release) { check_round_trip(block, n, 1024, release); };
    plain(operator new(n), [](void* p) { operator delete(p); });
    plain(operator new(n), [n](void* p) { operator delete(p, n); });
    plain(operator new(n, nothrow), [](void* p) { operator delete(p, nothrow); });
    plain(operator new[](n), [](void* p) { operator delete[](p); });
    plain(operator new[](n), [n](void* p) { operator delete[](p, n); });
    plain(operator new[](n, nothrow), [](void* p) { operator delete[](p, nothrow); });
    over(operator new(n, kAlign), [](void* p) { operator delete(p, kAlign); });
    over(operator new(n, kAlign), [n](void* p) { operator delete(p, n, kAlign); });
    over(operator new(n, kAlign, nothrow), [](void* p) { operator delete(p, kAlign, nothrow); });
    over(operator new[](n, kAlign), [](void* p) { operator delete[](p, kAlign); });
    over(operator new[](n, kAlign), [n](void* p) { operator delete[](p, n, kAlign); });
    over(operator new[](n, kAlign, nothrow),
         [](void* p) { operator delete[](p, kAlign, nothrow); });
  }
  operator delete (nullptr, size_t{40});
}

TEST_IN_OWN_PROCESS(Proxy, NewSucceedsOnceTheHandlerMakesRoom,
                    on_proxy() + "SYMALLOC_HARD_LIMIT=64M") {
  static void* reserve = nullptr;
  std::set_new_handler([] {
    if (reserve == nullptr) throw std::bad_alloc();
    free(std::exchange(reserve, nullptr));
  });
  for (const bool throwing : {true, false}) {
    reserve = served(malloc(40 * kMiB));
    void* block = throwing ? operator new(40 * kMiB) : operator new(40 * kMiB, std::nothrow);
    EXPECT_NE(block, nullptr);
    EXPECT_EQ(reserve, nullptr);
    operator delete(block);
  }
}

}  // namespace
}  // namespace symalloc::test
