// Blocks that are whole runs of pages. Failure is null; errno is left to the caller.
#pragma once

#include <cstddef>

#include "src/private/blocks/labels.h"
#include "src/private/pages/central_pool.h"

namespace symalloc::process {

void* allocate_large(size_t size, size_t alignment, Contents contents);
void free_large(const LargeBlock& block);

// Changes the size without copying: where it lies, or by moving its mapping.
void* resize_large(LargeBlock block, size_t size, size_t alignment);

// Copies `bytes` out of a block that is about to be freed. A huge one gives its pages back as they
// are read, so that the two are never both resident.
void move_out_of_large(LargeBlock block, void* destination, size_t bytes);

}  // namespace symalloc::process
