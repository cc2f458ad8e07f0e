// The argument rules of the C library's allocation calls, which several front ends share.
#pragma once

#include <algorithm>
#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <cstdlib>

#include "src/base/bits.h"
#include "src/base/compiler.h"
#include "src/base/relaxed.h"
#include "src/base/saved_errno.h"
#include "src/private/entry/calls.h"
#include "src/private/entry/control.h"
#include "src/private/user_heaps/user_heap.h"

namespace symalloc::api {

inline std::nullptr_t fail(int error) {
  errno = error;
  return nullptr;
}

// A product that overflows becomes a size that no heap can serve.
SYMALLOC_ALWAYS_INLINE size_t array_size(size_t count, size_t size) {
  size_t total = 0;
  return __builtin_mul_overflow(count, size, &total) ? SIZE_MAX : total;
}

// realloc's rules: a null block is a new one, and a size of 0 frees.
SYMALLOC_ALWAYS_INLINE void* resize(void* block, size_t size, size_t alignment = 1) {
  SYMALLOC_ASSERT(alignment <= kUsualAlignment);
  if (block == nullptr) return entry::allocate(size);
  if (size != 0) return entry::reallocate(block, size, alignment);
  entry::deallocate(block);
  return nullptr;
}

// The same rules in a user heap.
inline void* resize_in(user_heaps::UserHeap& heap, void* block, size_t size, size_t alignment) {
  if (block == nullptr) return heap.allocate(size, alignment);
  if (size != 0) return heap.reallocate(block, size, alignment);
  heap.deallocate(block);
  return nullptr;
}

// Whether anything was released, of the user heaps' memory or the process's.
inline bool trim_everything(size_t kept_bytes = 0) {
  const bool has_moved = user_heaps::UserHeap::trim_all();
  return entry::release_all(kept_bytes) || has_moved;
}

// Whether the process's malloc takes from this heap: through one of our proxies, or through
// oneTBB's over our scalable_malloc.
inline bool serves_malloc() {
  static constinit Relaxed<bool> has_served;
  if (has_served.get()) return true;
  const SavedErrno saved_errno;
  void* block = std::calloc(1, 1);
  if (entry::checked_size(block) != 0) has_served.set(true);
  std::free(block);
  return has_served.get();
}

// posix_memalign's rules: the error is the result, and errno stays as it was.
inline int allocate_aligned_into(void** result, size_t alignment, size_t size,
                                 size_t least_alignment = 1) {
  if (!is_power_of_two(alignment) || alignment < sizeof(void*)) return EINVAL;
  const SavedErrno saved_errno;
  void* block = entry::allocate_aligned(size, std::max(alignment, least_alignment));
  if (block == nullptr) return ENOMEM;
  *result = block;
  return 0;
}

}  // namespace symalloc::api
