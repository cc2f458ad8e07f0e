// The private heap as the front ends see it.
//
// The fast paths are inline, so each library has them without a jump; the state and the slow paths
// are in libsymalloc alone, so a process has one heap whichever libraries it loads.
//
// Every allocating call takes any size, 0 included, and fails with null and errno = ENOMEM. Success
// leaves errno alone. An `alignment` is a power of two, and without one a block has the usual.
#pragma once

#include <cstddef>
#include <cstring>

#include "src/base/assertion.h"
#include "src/base/compiler.h"
#include "src/inspect/family.h"
#include "src/private/process/state.h"

namespace symalloc::entry {

using inspect::Family;

SYMALLOC_EXPORT void* allocate_slow(size_t size);
SYMALLOC_EXPORT void* allocate_packed_slow(size_t size);
SYMALLOC_EXPORT void* allocate_zeroed_slow(size_t size, size_t alignment = kUsualAlignment);
SYMALLOC_EXPORT void* allocate_aligned_slow(size_t size, size_t alignment);
SYMALLOC_EXPORT void deallocate_slow(void* block);
SYMALLOC_EXPORT void deallocate_stated_slow(void* block, size_t size, size_t alignment,
                                            Family family);

// A block from this thread's cache, or null with errno untouched.
SYMALLOC_ALWAYS_INLINE void* try_allocate(size_t size) {
  ThreadStacks& stacks = process::this_thread_stacks();
  void* block = nullptr;
  if (!stacks.try_allocate(size, block) && !stacks.try_allocate_unsampled(size, block)) {
    return nullptr;
  }
  SYMALLOC_ASSERT(block != nullptr);
  SYMALLOC_ASSERT(
      size <= block_size(class_of_tag(process::state.pool.page_map().tag_of(address_of(block)))));
  if (block == nullptr) __builtin_unreachable();  // Spares the caller its test.
  return block;
}

SYMALLOC_ALWAYS_INLINE bool try_deallocate(void* block) {
  ThreadStacks& stacks = process::this_thread_stacks();
  uintptr_t address = address_of(block);
  if (stacks.near_tags().covers(address)) [[likely]]
    return stacks.try_free(block, stacks.near_tags().tag_of(address));
  return block == nullptr ||
         stacks.try_free(block, process::state.pool.page_map().tag_of(opaque(address)));
}

SYMALLOC_ALWAYS_INLINE void* allocate(size_t size) {
  void* block = try_allocate(size);
  return block != nullptr ? block : allocate_slow(size);
}

// As TBB's: a block of 8 bytes or fewer may be aligned to 8.
SYMALLOC_ALWAYS_INLINE void* allocate_packed(size_t size) {
  ThreadStacks& stacks = process::this_thread_stacks();
  void* block = nullptr;
  const bool is_cached =
      stacks.try_allocate_packed(size, block) || stacks.try_allocate_unsampled(size, block);
  return is_cached ? block : allocate_packed_slow(size);
}

SYMALLOC_ALWAYS_INLINE void* allocate_zeroed(size_t size) {
  void* block = try_allocate(size);
  return block != nullptr ? std::memset(block, 0, size) : allocate_zeroed_slow(size);
}

SYMALLOC_ALWAYS_INLINE bool try_allocate_aligned(size_t size, size_t alignment, void*& block) {
  const bool is_cached =
      class_has_alignment(size, alignment) &&
      process::this_thread_stacks().try_allocate(size_for_alignment(size, alignment), block);
  SYMALLOC_ASSERT(!is_cached || is_aligned(address_of(block), alignment));
  return is_cached;
}

SYMALLOC_ALWAYS_INLINE void* allocate_aligned(size_t size, size_t alignment) {
  void* block = nullptr;
  return try_allocate_aligned(size, alignment, block) ? block
                                                      : allocate_aligned_slow(size, alignment);
}

SYMALLOC_ALWAYS_INLINE void* allocate_zeroed(size_t size, size_t alignment) {
  return alignment <= kUsualAlignment ? allocate_zeroed(size)
                                      : allocate_zeroed_slow(size, alignment);
}

// Ignores null, and hands a block of glibc's to glibc.
SYMALLOC_ALWAYS_INLINE void deallocate(void* block) {
  if (!try_deallocate(block)) deallocate_slow(block);
}

// The same, where the caller states how it asked for the block. Only checked mode hears that.
inline constexpr size_t kNoSize = SIZE_MAX;
inline constexpr size_t kNoAlignment = 0;
SYMALLOC_ALWAYS_INLINE void deallocate_stated(void* block, size_t size,
                                              size_t alignment = kNoAlignment,
                                              Family family = Family::kMalloc) {
  if (try_deallocate(block)) return;
#ifdef __x86_64__
  // Or GCC would begin the fast path by moving it out of the register that it came in.
  if (!__builtin_constant_p(alignment)) asm volatile("" : "+d"(alignment));
#endif
  deallocate_stated_slow(block, size, alignment, family);
}

// As their namesakes in src/inspect/checker.h. That mode has no fast path, so the second need only
// follow a slow call.
SYMALLOC_EXPORT void trust_families();
SYMALLOC_EXPORT void* set_family(void* block, Family family);

// `block` is not null, and stays intact on failure. One that is not ours goes to glibc's realloc.
SYMALLOC_EXPORT void* reallocate(void* block, size_t size, size_t alignment = 1);

// The usable size of a live block, or 0 if it is null or not ours. Fast.
SYMALLOC_EXPORT size_t usable_size(const void* block);
// The same for any address at all: 0 unless one of our blocks starts there.
SYMALLOC_EXPORT size_t checked_size(const void* address);
// The least that any call gives for this size, which is a possible one. It is exact up to
// tuning::kLeastRunSize: above that, it depends on the call and on where the block lies.
SYMALLOC_EXPORT size_t least_usable_size(size_t size);

}  // namespace symalloc::entry
