// A call out of the allocator, to a function of libc's that the program may have replaced with one
// that allocates.
//
// The thread is then in the middle of changing its cache, so for that time it has none. The calls
// that come back in are served like those of any other thread, which never waits for this one.
#pragma once

#include <array>

#include "src/base/bits.h"
#include "src/base/compiler.h"

namespace symalloc {

// Never written. On these the fast paths fail, and so no call tests whether it has a cache.
struct alignas(kCacheLine) NoFastPathData {
  std::array<char, 6 * kKiB> zeroes;
};
SYMALLOC_EXPORT extern constinit NoFastPathData no_fast_path_data;

// What the calling thread's fast paths work on. The layers above say what that is.
SYMALLOC_EXPORT extern SYMALLOC_THREAD_LOCAL void* fast_path_data;

// Whether the allocator was entered from one.
extern SYMALLOC_THREAD_LOCAL bool is_in_callout;

class Callout {
 public:
  Callout() {
    fast_path_data = &no_fast_path_data;
    is_in_callout = true;
    // The compiler is told that libc's functions never call back, and would move stores past them.
    compiler_fence();
  }
  Callout(const Callout&) = delete;
  Callout& operator=(const Callout&) = delete;
  ~Callout() {
    compiler_fence();
    is_in_callout = was_in_callout_;
    fast_path_data = own_data_;
  }

 private:
  // Not std::exchange: UBSan's test of such a reference for null is broken by the linker, which
  // turns the `add` that it relies on into a `lea`.
  void* own_data_ = fast_path_data;
  bool was_in_callout_ = is_in_callout;
};

}  // namespace symalloc
