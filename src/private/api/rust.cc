// What rust/lib.rs calls. A size is never 0, and an alignment is a power of two.
#include "src/private/entry/calls.h"

namespace entry = symalloc::entry;

extern "C" {

void* symalloc_rust_alloc(size_t size, size_t alignment) {
  // Rust states each alignment, so a block of 8 bytes need not take 16.
  if (alignment <= sizeof(void*)) [[likely]]
    return entry::allocate_packed(size);
  return entry::allocate_aligned(size, alignment);
}

void* symalloc_rust_alloc_zeroed(size_t size, size_t alignment) {
  return entry::allocate_zeroed(size, alignment);
}

void* symalloc_rust_realloc(void* block, size_t size, size_t alignment) {
  return entry::reallocate(block, size, alignment);
}

void symalloc_rust_dealloc(void* block, size_t size) { entry::deallocate_stated(block, size); }

}  // extern "C"
