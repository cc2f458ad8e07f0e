// Work on the heap as a whole. Any thread may call these at any time.
#pragma once

#include <array>
#include <cstddef>

#include "src/private/blocks/size_classes.h"

namespace symalloc::process {

// These three say whether any memory moved.

// Moves what the calling thread has cached to the pool.
bool empty_own_cache();
// The same, and what other threads' shards have spare. Their stacks follow at their next slow call.
bool empty_caches();
// The same, and then gives every free page back to the system.
bool trim();

// Releases what has lain unused, for a caller that comes back a few times in each release delay.
// Returns whether another call may find more.
bool tidy();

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
  size_t metadata_bytes;     // Thread caches and slab descriptors.
  size_t threads;
};
Census take_census();

}  // namespace symalloc::process
