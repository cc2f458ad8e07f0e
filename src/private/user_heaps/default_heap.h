// A thread's default heap, towards which its plain allocations count.
//
// Such a "counted" block is not among the heap's own, and so outlives a reset. It names the heap's
// account, and lies where every free of it misses the fast path.
#pragma once

#include "src/private/user_heaps/user_heap.h"

namespace symalloc::user_heaps {

// Null is none.
UserHeap* default_heap();
void set_default_heap(UserHeap* heap);

}  // namespace symalloc::user_heaps
