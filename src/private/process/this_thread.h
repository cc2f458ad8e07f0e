// Which cache the calling thread has, from its first call until it ends.
#pragma once

#include "src/private/process/cache_registry.h"
#include "src/private/process/state.h"

namespace symalloc::process {

// Null if it has none.
inline RegisteredCache* this_thread_cache() {
  ThreadStacks* stacks = this_thread_stacks;
  return stacks == &state.no_stacks ? nullptr : static_cast<RegisteredCache*>(stacks);
}

// Gives it a cache, in place of any that it has. Null if there is no memory, or the thread is
// ending and would not give the cache back.
RegisteredCache* attach_new_cache();

// True while attach_new_cache() is inside libc, which may call malloc on behalf of our free.
bool is_attaching();

}  // namespace symalloc::process
