// Allocation and release of any block, past the fast paths and with nothing inspecting it.
//
// Failure is null with errno = ENOMEM, and success leaves errno alone. An alignment is a power of
// two. A block that is not ours goes to glibc, if it can be glibc's.
#pragma once

#include <cstddef>

#include "src/private/blocks/labels.h"
#include "src/private/process/state.h"

namespace symalloc::process {

void* allocate(size_t size);  // With the usual alignment.
void* allocate(size_t size, size_t alignment, Contents contents = Contents::kAny);
// A large block that starts on a page, whatever its size.
void* allocate_run(size_t size, size_t alignment, Contents contents = Contents::kAny);
void deallocate(void* block);

// `block` is not null, and stays intact on failure.
void* reallocate(void* block, size_t size, size_t alignment);

// For any address: 0 unless one of our blocks starts there.
size_t checked_size(const void* address);

// The same for a live block, or null, and faster.
inline size_t usable_size(const void* block) {
  const uint32_t tag = state.pool.page_map().tag_of(address_of(block));
  return tag == 0 ? checked_size(block) : size_of_tagged_block(state.pool.page_map(), block, tag);
}

// Of any block that is asked for with that size.
inline size_t least_usable_size(size_t size) {
  if (size > tuning::kLeastRunSize) return align_up(size, kGranule);
  return block_size(size_class_of(std::max(size, kUsualAlignment)));
}

}  // namespace symalloc::process
