// The exports of libtbbmalloc that oneTBB's other libraries call. The "safer" ones take any
// pointer, and pass one that is not ours to the function that they are given, if there is one.
#include <tbb/scalable_allocator.h>

#include "src/private/api/c_rules.h"
#include "src/private/entry/calls.h"

namespace api = symalloc::api;
namespace entry = symalloc::entry;

namespace {

bool is_foreign(const void* block) { return block != nullptr && entry::usable_size(block) == 0; }

}  // namespace

extern "C" {

SYMALLOC_EXPORT void __TBB_malloc_safer_free(void* block, void (*original)(void*)) {
  if (!is_foreign(block)) {
    entry::deallocate(block);
  } else if (original != nullptr) {
    original(block);
  }
}

SYMALLOC_EXPORT void* __TBB_malloc_safer_realloc(void* block, size_t size,
                                                 void* (*original)(void*, size_t)) {
  if (!is_foreign(block)) return api::resize(block, size);
  return original != nullptr ? original(block, size) : api::fail(ENOMEM);
}

// Only Windows has an aligned realloc to fall back on.
SYMALLOC_EXPORT void* __TBB_malloc_safer_aligned_realloc(void* block, size_t size, size_t alignment,
                                                         void* /*original*/) {
  if (symalloc::is_power_of_two(alignment) && is_foreign(block)) return api::fail(ENOMEM);
  return scalable_aligned_realloc(block, size, alignment);
}

SYMALLOC_EXPORT size_t __TBB_malloc_safer_msize(void* block, size_t (*original)(void*)) {
  return is_foreign(block) && original != nullptr ? original(block) : entry::checked_size(block);
}

SYMALLOC_EXPORT size_t __TBB_malloc_safer_aligned_msize(void* block, size_t alignment,
                                                        size_t offset,
                                                        size_t (*original)(void*, size_t, size_t)) {
  if (is_foreign(block) && original != nullptr) return original(block, alignment, offset);
  const size_t size = entry::checked_size(block);
  if (size == 0) errno = EINVAL;
  return size;
}

// Lets Intel's profilers watch TBB's locks. We have none to show.
// NOLINTNEXTLINE(readability-identifier-naming): the name is TBB's.
SYMALLOC_EXPORT void MallocInitializeITT() {}

}  // extern "C"
