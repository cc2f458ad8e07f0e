/* Uses the public headers in whichever dialect of C or C++ it is compiled as. */
#ifdef ONETBB_FIRST
#include <oneapi/tbb/scalable_allocator.h>
#endif

#include <symalloc/symalloc.h>
#include <tbb/scalable_allocator.h>

#ifdef ONETBB_LAST
#include <oneapi/tbb/scalable_allocator.h>
#endif

#ifdef __cplusplus
#include <vector>
#if defined(ONETBB_FIRST) || defined(ONETBB_LAST)
#define TBB_PREVIEW_MEMORY_POOL 1
#include <tbb/memory_pool.h>
#endif
#if __cplusplus >= 201703L
#include <symalloc/symalloc.hpp>
#endif
#endif

int main(void) {
#ifdef __cplusplus
  std::vector<int, tbb::scalable_allocator<int>> numbers(10);
  if (scalable_msize(numbers.data()) == 0) return 1;
#if __cplusplus >= 201703L
  if (scalable_msize(tbb::scalable_memory_resource()->allocate(10)) == 0) return 1;
  if (scalable_msize(symalloc::Allocator<int>().allocate(10)) == 0) return 1;
#endif
#endif
  if (scalable_malloc(1 << 20) == NULL || symalloc_private_usage().live < 1 << 20) return 1;
  return scalable_allocation_mode(USE_HUGE_PAGES, 2) == TBBMALLOC_INVALID_PARAM ? 0 : 1;
}
