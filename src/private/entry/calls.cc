#include "src/private/entry/calls.h"

#include <algorithm>

#include "src/inspect/checker.h"
#include "src/inspect/layer.h"
#include "src/inspect/modes.h"

// Each but the last three is one indirect jump, which leads straight to the engine unless a
// debugging mode is on. They must stay tail calls: the profiler takes its own return address for
// the program's.
namespace symalloc::entry {

using inspect::layer;

void* allocate_slow(size_t size) { return layer().allocate(size); }

void* allocate_packed_slow(size_t size) {
  return size > block_size(1) ? layer().allocate(size)
                              : layer().allocate_aligned(size, 1, Contents::kAny);
}

void* allocate_zeroed_slow(size_t size, size_t alignment) {
  return layer().allocate_aligned(size, alignment, Contents::kZero);
}

void* allocate_aligned_slow(size_t size, size_t alignment) {
  return layer().allocate_aligned(size, alignment, Contents::kAny);
}

void deallocate_slow(void* block) { layer().deallocate(block); }

void deallocate_stated_slow(void* block, size_t size, size_t alignment, Family family) {
  static_assert(kNoSize == inspect::Statement::kNoSize);
  layer().deallocate_stated(block, {size, alignment % kImpossibleSize, family});
}

void* reallocate(void* block, size_t size, size_t alignment) {
  return layer().reallocate(block, size, alignment);
}

size_t usable_size(const void* block) { return layer().usable_size(block); }

size_t checked_size(const void* address) { return layer().checked_size(address); }

void trust_families() { inspect::checker::trust_families(); }

void* set_family(void* block, Family family) { return inspect::checker::set_family(block, family); }

size_t least_usable_size(size_t size) {
  // These keep what is left of a block for themselves.
  if (inspect::watches_every_block() || &layer() != &inspect::mode_layer()) return size;
  return process::least_usable_size(size);
}

}  // namespace symalloc::entry
