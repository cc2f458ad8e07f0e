// The invariants that hold only for a whole heap at rest, on top of the product's own validators.
// Each function returns the first that is broken, or null. No other thread may be in the allocator.
#pragma once

#include <cstddef>
#include <vector>

#include "src/private/pages/central_pool.h"
#include "tests/support/churn.h"

namespace symalloc::test {

// The bitmaps agree with each other and with the counters, and a search finds every free run.
// `alone_bytes` is what the caller holds in mappings of their own.
const char* validate_pool(CentralPool& pool, size_t alone_bytes = 0);

// The same for the process's pool, and: each page in use has one purpose, its labels agree with its
// slab or its arena, free neighbours have merged, and no block is in two places. `live` is all that
// the program holds. Turns the helper thread off.
const char* validate_heap(const std::vector<Block>& live);

// Trims. Nothing may then be left but the thread caches and their table. The program holds no
// block, and no other thread that has a cache is alive.
const char* validate_empty_heap();

}  // namespace symalloc::test
