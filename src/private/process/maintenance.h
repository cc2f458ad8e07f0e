// Work on the heap as a whole. Any thread may call these at any time.
#pragma once

#include <cstddef>

namespace symalloc::process {

// These three say whether any memory moved.

// Moves what the calling thread has cached to the pool.
bool empty_own_cache();
// The same, and what other threads' shards have spare. Their stacks follow at their next slow call.
bool empty_caches(bool thorough = false);
// The same, and then gives the free pages back to the system, but for about so many bytes.
bool trim(size_t kept_bytes = 0);

// Releases what has lain unused, for a caller that comes back a few times in each release delay.
// Returns whether another call may find more.
bool tidy();

}  // namespace symalloc::process
