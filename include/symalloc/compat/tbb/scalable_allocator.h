/* TBB's allocator interface, served by libsymalloc. For C, and C++11 or later. */
#ifndef SYMALLOC_COMPAT_TBB_SCALABLE_ALLOCATOR_H_
#define SYMALLOC_COMPAT_TBB_SCALABLE_ALLOCATOR_H_

/* Where oneTBB is installed, its header declares these names for us: its other headers include it,
 * and two sets of the same enumerators cannot meet in one file. The calls still reach whichever
 * library is linked. Define SYMALLOC_WITHOUT_ONETBB to have the declarations below regardless. */
#if !defined(SYMALLOC_WITHOUT_ONETBB) && defined(__has_include)
#if __has_include(<oneapi/tbb/scalable_allocator.h>)
#include <oneapi/tbb/scalable_allocator.h>
#endif
#endif

#ifndef __TBB_scalable_allocator_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* As in the C library. Failure is null with errno set to ENOMEM, and leaves the old block alone. */
void* scalable_malloc(size_t size);
void* scalable_calloc(size_t count, size_t size);
void* scalable_realloc(void* block, size_t size);
void scalable_free(void* block);
int scalable_posix_memalign(void** result, size_t alignment, size_t size);

/* EINVAL unless `alignment` is a power of two. The first also refuses a size of 0. */
void* scalable_aligned_malloc(size_t size, size_t alignment);
void* scalable_aligned_realloc(void* block, size_t size, size_t alignment);
void scalable_aligned_free(void* block);

/* The usable size of the block that starts at `address`, or 0. Safe for any address. */
size_t scalable_msize(void* address);

typedef enum {
  TBBMALLOC_OK,
  TBBMALLOC_INVALID_PARAM,
  TBBMALLOC_UNSUPPORTED,
  TBBMALLOC_NO_MEMORY,
  TBBMALLOC_NO_EFFECT
} ScalableAllocationResult;

typedef enum {
  TBBMALLOC_USE_HUGE_PAGES,                  /* 0 or 1. */
  USE_HUGE_PAGES = TBBMALLOC_USE_HUGE_PAGES, /* Its old name. */
  TBBMALLOC_SET_SOFT_HEAP_LIMIT,             /* Past this many bytes, free memory is not kept. */
  TBBMALLOC_SET_HUGE_SIZE_THRESHOLD          /* Larger free blocks are kept until a clean-up. */
} AllocationModeParam;

typedef enum { TBBMALLOC_CLEAN_ALL_BUFFERS, TBBMALLOC_CLEAN_THREAD_BUFFERS } ScalableAllocationCmd;

/* Both return a ScalableAllocationResult. `reserved` must be null. */
int scalable_allocation_mode(int mode, intptr_t value);
int scalable_allocation_command(int command, void* reserved);

#ifdef __cplusplus
} /* extern "C" */

#include <cstdlib>
#include <new>
#include <type_traits>

#if __cplusplus >= 201703L
#include "../../symalloc.hpp"
#endif

namespace tbb {

template <typename T>
class scalable_allocator {
 public:
  using value_type = T;
  using is_always_equal = std::true_type;
  using propagate_on_container_move_assignment = std::true_type;

  scalable_allocator() = default;
  template <typename U>
  scalable_allocator(const scalable_allocator<U>& /*other*/) noexcept {}

  T* allocate(size_t count) {
    const size_t size = count > SIZE_MAX / sizeof(T) ? SIZE_MAX : count * sizeof(T);
    void* block = alignof(T) > alignof(max_align_t) && size != 0
                      ? scalable_aligned_malloc(size, alignof(T))
                      : scalable_malloc(size);
    if (block != nullptr) return static_cast<T*>(block);
#ifdef __cpp_exceptions
    throw std::bad_alloc();
#else
    std::abort();
#endif
  }
  void deallocate(T* block, size_t /*count*/) noexcept { scalable_free(block); }

  template <typename U>
  bool operator==(const scalable_allocator<U>& /*other*/) const noexcept {
    return true;
  }
  template <typename U>
  bool operator!=(const scalable_allocator<U>& /*other*/) const noexcept {
    return false;
  }
};

#if __cplusplus >= 201703L && __has_include(<memory_resource>)
inline std::pmr::memory_resource* scalable_memory_resource() noexcept {
  return symalloc::memory_resource();
}
#endif

} /* namespace tbb */

#endif /* __cplusplus */
#endif /* __TBB_scalable_allocator_H */
#endif /* SYMALLOC_COMPAT_TBB_SCALABLE_ALLOCATOR_H_ */
