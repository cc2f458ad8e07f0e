// TBB's C interface. Linked into both libsymalloc and the stand-in for libtbbmalloc.
#include <tbb/scalable_allocator.h>

#include "src/private/api/c_rules.h"
#include "src/private/entry/calls.h"
#include "src/private/entry/control.h"

namespace api = symalloc::api;
namespace entry = symalloc::entry;

extern "C" {

SYMALLOC_EXPORT void* scalable_malloc(size_t size) { return entry::allocate_packed(size); }

SYMALLOC_EXPORT void scalable_free(void* block) { entry::deallocate(block); }

SYMALLOC_EXPORT void* scalable_calloc(size_t count, size_t size) {
  return entry::allocate_zeroed(api::array_size(count, size));
}

SYMALLOC_EXPORT void* scalable_realloc(void* block, size_t size) {
  return api::resize(block, size);
}

SYMALLOC_EXPORT int scalable_posix_memalign(void** result, size_t alignment, size_t size) {
  return api::allocate_aligned_into(result, alignment, size);
}

SYMALLOC_EXPORT void* scalable_aligned_malloc(size_t size, size_t alignment) {
  if (size == 0 || !symalloc::is_power_of_two(alignment)) return api::fail(EINVAL);
  return entry::allocate_aligned(size, alignment);
}

SYMALLOC_EXPORT void* scalable_aligned_realloc(void* block, size_t size, size_t alignment) {
  if (!symalloc::is_power_of_two(alignment)) return api::fail(EINVAL);
  if (block == nullptr) return entry::allocate_aligned(size, alignment);
  if (size != 0) return entry::reallocate(block, size, alignment);
  entry::deallocate(block);
  return nullptr;
}

SYMALLOC_EXPORT void scalable_aligned_free(void* block) { entry::deallocate(block); }

SYMALLOC_EXPORT size_t scalable_msize(void* address) {
  if (address != nullptr) return entry::checked_size(address);
  errno = EINVAL;
  return 0;
}

SYMALLOC_EXPORT int scalable_allocation_mode(int mode, intptr_t value) {
  switch (mode) {
    case TBBMALLOC_USE_HUGE_PAGES:
      if (value != 0 && value != 1) return TBBMALLOC_INVALID_PARAM;
      return entry::use_huge_pages(value == 1) ? TBBMALLOC_OK : TBBMALLOC_NO_EFFECT;
    // As in TBB, a size is unsigned: programs pass SIZE_MAX for "none".
    case TBBMALLOC_SET_SOFT_HEAP_LIMIT:
      entry::set_soft_limit(static_cast<size_t>(value));
      return TBBMALLOC_OK;
    case TBBMALLOC_SET_HUGE_SIZE_THRESHOLD:
      entry::set_huge_size_threshold(static_cast<size_t>(value));
      return TBBMALLOC_OK;
    default:
      return TBBMALLOC_INVALID_PARAM;
  }
}

SYMALLOC_EXPORT int scalable_allocation_command(int command, void* reserved) {
  if (reserved != nullptr) return TBBMALLOC_INVALID_PARAM;
  switch (command) {
    case TBBMALLOC_CLEAN_ALL_BUFFERS:
      return api::trim_everything() ? TBBMALLOC_OK : TBBMALLOC_NO_EFFECT;
    case TBBMALLOC_CLEAN_THREAD_BUFFERS:
      return entry::release_thread_cache() ? TBBMALLOC_OK : TBBMALLOC_NO_EFFECT;
    default:
      return TBBMALLOC_INVALID_PARAM;
  }
}

}  // extern "C"
