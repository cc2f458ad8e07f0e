// A libtbbmalloc on top of the process's malloc, whoever's that is. With it `symalloc compare`
// gives TBB's containers to an allocator that lacks those calls. It has no pools.
#include <malloc.h>
#include <tbb/scalable_allocator.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>

#include "src/base/compiler.h"

extern "C" {

SYMALLOC_EXPORT void* scalable_malloc(size_t size) { return std::malloc(size); }
SYMALLOC_EXPORT void* scalable_calloc(size_t count, size_t size) {
  return std::calloc(count, size);
}
SYMALLOC_EXPORT void* scalable_realloc(void* block, size_t size) {
  return std::realloc(block, size);
}
SYMALLOC_EXPORT void scalable_free(void* block) { std::free(block); }
SYMALLOC_EXPORT void scalable_aligned_free(void* block) { std::free(block); }
SYMALLOC_EXPORT size_t scalable_msize(void* block) { return malloc_usable_size(block); }

SYMALLOC_EXPORT int scalable_posix_memalign(void** result, size_t alignment, size_t size) {
  return posix_memalign(result, alignment, size);
}

SYMALLOC_EXPORT void* scalable_aligned_malloc(size_t size, size_t alignment) {
  return size == 0 ? nullptr : memalign(std::max(alignment, sizeof(void*)), size);
}

SYMALLOC_EXPORT void* scalable_aligned_realloc(void* block, size_t size, size_t alignment) {
  void* moved = scalable_aligned_malloc(size, alignment);
  if (moved != nullptr && block != nullptr)
    std::memcpy(moved, block, std::min(size, malloc_usable_size(block)));
  if (moved != nullptr || size == 0) std::free(block);
  return moved;
}

SYMALLOC_EXPORT int scalable_allocation_mode(int /*mode*/, intptr_t /*value*/) {
  return TBBMALLOC_OK;
}

SYMALLOC_EXPORT int scalable_allocation_command(int /*command*/, void* /*reserved*/) {
  return TBBMALLOC_NO_EFFECT;
}

// For oneTBB's proxy, in a program that links it.

SYMALLOC_EXPORT void __TBB_malloc_safer_free(void* block, void (* /*original*/)(void*)) {
  std::free(block);
}

SYMALLOC_EXPORT void* __TBB_malloc_safer_realloc(void* block, size_t size, void* /*original*/) {
  return std::realloc(block, size);
}

SYMALLOC_EXPORT size_t __TBB_malloc_safer_msize(void* block, size_t (* /*original*/)(void*)) {
  return malloc_usable_size(block);
}

// NOLINTNEXTLINE(readability-identifier-naming): the name is TBB's.
SYMALLOC_EXPORT void MallocInitializeITT() {}

}  // extern "C"
