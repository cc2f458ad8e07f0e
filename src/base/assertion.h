// Invariants that execute. They are about our own bugs: bad input has handling of its own.
//
//   level   Bazel's --config   what runs
//   0       release            nothing, and no instruction is emitted
//   1       asserting          SYMALLOC_ASSERT
//   2       validating         SYMALLOC_VALIDATE as well: see validation.h
#pragma once

#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include <array>
#include <cstdlib>
#include <cstring>

#ifndef SYMALLOC_ASSERTION_LEVEL
#define SYMALLOC_ASSERTION_LEVEL 0
#endif

#define SYMALLOC_QUOTE(text) #text
#define SYMALLOC_PLACE(line) "symalloc: " __FILE__ ":" SYMALLOC_QUOTE(line) ": "

// The condition is compiled at every level. It changes nothing, holds whatever other threads do,
// and reads atomics only in relaxed order: an acquire could hide a race from the tools.
#define SYMALLOC_ASSERT(...)                     \
  (SYMALLOC_ASSERTION_LEVEL < 1 || (__VA_ARGS__) \
       ? void()                                  \
       : ::symalloc::die_of_own_bug(SYMALLOC_PLACE(__LINE__) "assertion failed: ", #__VA_ARGS__))

namespace symalloc {

// Inline and without Output: the front ends link no code of this layer, and a release has no copy.
[[noreturn]] __attribute__((cold, noinline)) inline void die_of_own_bug(const char* place,
                                                                        const char* what) {
  const auto part = [](const char* text) {
    return iovec{const_cast<char*>(text), std::strlen(text)};
  };
  const std::array line{part(place), part(what), part("\n")};
  // One call keeps the line whole. libc's would be a cancellation point.
  syscall(SYS_writev, STDERR_FILENO, line.data(), line.size());
  std::abort();
}

}  // namespace symalloc
