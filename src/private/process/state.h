#pragma once

#include <atomic>

#include "src/base/bits.h"
#include "src/base/callout.h"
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
  HelperThread helper;
  std::atomic<bool> has_read_settings = false;
  Relaxed<bool> has_read_parameters;
  Relaxed<bool> ignores_prctl;
  std::atomic<unsigned> thread_key_plus_one = 0;
  Relaxed<size_t> repaid_bytes;    // Of those that were borrowed, by threads without a cache.
  Relaxed<size_t> withheld_bytes;  // Freed by the program, but in a quarantine.
  CacheRegistry caches;
};

SYMALLOC_EXPORT extern constinit State state;

// The calling thread's cache, or zeroes.
SYMALLOC_ALWAYS_INLINE ThreadStacks& this_thread_stacks() {
  static_assert(sizeof(ThreadStacks) <= sizeof(NoFastPathData));
  return *static_cast<ThreadStacks*>(fast_path_data);
}

// The cache that the calling thread has, or null. No other thread has the same, so it also serves
// as the thread's name.
SYMALLOC_EXPORT extern SYMALLOC_THREAD_LOCAL RegisteredCache* attached_cache;

// The same, if it may be used now.
inline RegisteredCache* this_thread_cache() { return is_in_callout ? nullptr : attached_cache; }

// While this is on, all of the calling thread's calls miss the fast paths.
void divert_this_thread(bool is_on);

// Gives it a cache, in place of any that it has. Null if there is no memory, in a callout, or if
// the thread is ending and may not give the cache back.
RegisteredCache* attach_new_cache();

// True while attach_new_cache() is inside libc, which may call malloc on behalf of our free.
bool is_attaching();

// Applies the environment, if that has not been done and can be.
void read_settings_once(bool even_without_environment = false);

// Once it returns, no thread makes a system call here that glibc's malloc would not.
void enter_sandbox();

}  // namespace symalloc::process
