#pragma once

#include <atomic>

#include "src/base/bits.h"
#include "src/base/compiler.h"
#include "src/base/relaxed.h"
#include "src/private/pages/central_pool.h"
#include "src/private/process/cache_registry.h"
#include "src/private/process/helper_thread.h"
#include "src/private/thread/thread_stacks.h"

namespace symalloc::process {

// The process's private heap. It starts as zeroes, so it works before any constructor has run, and
// is never destroyed.
//
// It has its pages to itself: when it is linked into an OpenSHMEM program, the program's variables
// move to shared memory and these must not.
struct alignas(os::kLargestPageSize) State {
  CentralPool pool;
  ThreadStacks no_stacks;  // For threads that have no cache.
  HelperThread helper;
  std::atomic<bool> has_read_settings = false;
  std::atomic<unsigned> thread_key_plus_one = 0;
  CacheRegistry caches;
};

SYMALLOC_EXPORT extern constinit State state;

// The calling thread's cache, or state.no_stacks.
SYMALLOC_EXPORT extern SYMALLOC_THREAD_LOCAL ThreadStacks* this_thread_stacks;

// The same, or null.
inline RegisteredCache* this_thread_cache() {
  ThreadStacks* stacks = this_thread_stacks;
  return stacks == &state.no_stacks ? nullptr : static_cast<RegisteredCache*>(stacks);
}

// Gives it a cache, in place of any that it has. Null if there is no memory, or the thread is
// ending and would not give the cache back.
RegisteredCache* attach_new_cache();

// True while attach_new_cache() is inside libc, which may call malloc on behalf of our free.
bool is_attaching();

// Applies the environment, if that has not been done and can be.
void read_settings_once(bool even_without_environment = false);

}  // namespace symalloc::process
