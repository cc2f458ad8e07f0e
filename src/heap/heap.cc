#include "src/heap/heap.h"

#include "src/core/blocks.h"

namespace symalloc::heap {

void* allocate_slow(size_t size) { return core::allocate(size); }

void* allocate_zeroed_slow(size_t size) { return core::allocate(size, 1, Contents::kZero); }

void* allocate_aligned(size_t size, size_t alignment) { return core::allocate(size, alignment); }

void deallocate_slow(void* block) { core::deallocate(block); }

void deallocate_sized_slow(void* block, size_t /*size*/) { core::deallocate(block); }

void* reallocate(void* block, size_t size, size_t alignment) {
  return core::reallocate(block, size, alignment);
}

size_t usable_size(const void* block) { return core::usable_size(block); }

size_t checked_size(const void* address) { return core::checked_size(address); }

}  // namespace symalloc::heap
