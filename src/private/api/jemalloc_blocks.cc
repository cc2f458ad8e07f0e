// jemalloc's *allocx calls.
//
// They go through the process's malloc family, which may not be ours: a library that finds these
// names by a weak reference passes them whatever malloc gave it.
#include <malloc.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <cstring>

#include "src/base/bits.h"
#include "src/base/compiler.h"
#include "src/private/api/c_rules.h"
#include "src/private/entry/calls.h"

namespace symalloc::api {
namespace {

// The higher bits name a cache and an arena, and all of those are the one heap.
struct Flags {
  int bits;
  size_t alignment() const { return size_t{1} << (bits & 0x3f); }
  bool is_over_aligned() const { return alignment() > kUsualAlignment; }
  bool wants_zeroes() const { return (bits & 0x40) != 0; }
};

// As in jemalloc, a block is a whole number of alignments, or of pages if those are smaller.
size_t size_to_ask(size_t size, Flags flags) {
  if (size >= kImpossibleSize) return size;
  return size_for_alignment(size, std::min(flags.alignment(), kPageSize));
}

void* allocate_over_aligned(size_t size, Flags flags) {
  void* block = nullptr;
  return posix_memalign(&block, flags.alignment(), size) == 0 ? block : nullptr;
}

void* reallocate_over_aligned(void* block, size_t size, Flags flags) {
  if (entry::usable_size(block) != 0) return entry::reallocate(block, size, flags.alignment());
  void* moved = allocate_over_aligned(size, flags);
  if (moved == nullptr) return nullptr;
  std::memcpy(moved, block, std::min(size, malloc_usable_size(block)));
  std::free(block);
  return moved;
}

// To the end of the usable size, which is where a later rallocx begins to add zeroes.
void* zeroed_from(size_t offset, void* block) {
  const size_t size = block == nullptr ? 0 : malloc_usable_size(block);
  // The compiler would take the size that was asked for as the block's.
  asm("" : "+r"(block));
  if (offset < size) std::memset(static_cast<char*>(block) + offset, 0, size - offset);
  return block;
}

}  // namespace

extern "C" {

SYMALLOC_EXPORT void* mallocx(size_t size, int bits) {
  if (bits == 0) return std::malloc(size);
  const Flags flags{bits};
  size = size_to_ask(size, flags);
  if (!flags.wants_zeroes()) {
    return flags.is_over_aligned() ? allocate_over_aligned(size, flags) : std::malloc(size);
  }
  if (!flags.is_over_aligned()) return zeroed_from(size, std::calloc(1, size));
  // Ours leaves new pages untouched.
  return serves_malloc() ? zeroed_from(size, entry::allocate_zeroed(size, flags.alignment()))
                         : zeroed_from(0, allocate_over_aligned(size, flags));
}

SYMALLOC_EXPORT void* rallocx(void* block, size_t size, int bits) {
  if (block == nullptr) return mallocx(size, bits);
  const Flags flags{bits};
  size = size_to_ask(size, flags);
  const uintptr_t old_address = address_of(block);
  const size_t old_size = flags.wants_zeroes() ? malloc_usable_size(block) : 0;
  void* resized = flags.is_over_aligned() ? reallocate_over_aligned(block, size, flags)
                                          : std::realloc(block, size);
  if (!flags.wants_zeroes()) return resized;
  return zeroed_from(address_of(resized) == old_address ? old_size : std::min(size, old_size),
                     resized);
}

// It may decline to resize, and always does.
SYMALLOC_EXPORT size_t xallocx(void* block, size_t /*size*/, size_t /*extra*/, int /*bits*/) {
  return malloc_usable_size(block);
}

SYMALLOC_EXPORT size_t sallocx(const void* block, int /*bits*/) {
  return malloc_usable_size(const_cast<void*>(block));
}

SYMALLOC_EXPORT void dallocx(void* block, int /*bits*/) { std::free(block); }

// The size may be any from the one asked for to the usable one, so checked mode is not told it.
SYMALLOC_EXPORT void sdallocx(void* block, size_t /*size*/, int /*bits*/) { std::free(block); }

SYMALLOC_EXPORT size_t nallocx(size_t size, int bits) {
  const Flags flags{bits};
  if (size >= kImpossibleSize || flags.alignment() >= kImpossibleSize) return 0;
  size = size_to_ask(size, flags);
  return serves_malloc() ? entry::least_usable_size(size) : size;
}

}  // extern "C"
}  // namespace symalloc::api
