// Makes threads take turns in the allocator. Hundreds of them then interleave about as finely as
// they would with a core each, and hardly any is runnable.
#pragma once

namespace symalloc::bench {

// Before each call. Returns when it is the calling thread's turn.
void wait_for_baton();

// A turn is short for a thread that does much which others can notice.
void shorten_turn();

}  // namespace symalloc::bench
