#pragma once

#include <array>
#include <cstddef>

#include "src/private/blocks/size_classes.h"

namespace symalloc::inspect {

// Where the committed bytes are. Exact while no other thread is in the allocator, but that a block
// waiting in an inbox counts as live.
struct Census {
  struct Class {
    size_t live_bytes;
    size_t slab_bytes;
  };
  std::array<Class, kFirstMediumClass> classes;  // A block in an outbox is live here only.
  size_t live_bytes;
  size_t larger_live_bytes;  // The part that is in none of those classes.
  size_t cached_bytes;       // In the pool, or free inside shards.
  size_t pool_cached_bytes;  // The first of those.
  size_t metadata_bytes;     // Thread caches and slab descriptors.
  size_t threads;
};
Census take_census();

// The largest block that needs no new address space.
size_t largest_free_bytes();

}  // namespace symalloc::inspect
