// Where the C libraries differ: glibc from 2.28 on, and musl.
#pragma once

#include <sys/auxv.h>
#include <unistd.h>

#include "src/base/saved_errno.h"

#ifdef __GLIBC__
// glibc's second names, which programs do not replace.
extern "C" unsigned long __getauxval(unsigned long type) noexcept;
extern "C" int __getpagesize() noexcept;
#endif

#if __has_include(<sys/single_threaded.h>)
#include <sys/single_threaded.h>
#else
// glibc 2.32 has it, and may be the one that a build for an older one runs on.
extern "C" __attribute__((weak, visibility("default"))) char __libc_single_threaded;
#endif

namespace symalloc {

// What the kernel told the process as it started, or 0.
inline unsigned long auxiliary_value(unsigned long type) {
  const SavedErrno saved_errno;
#ifdef __GLIBC__
  return __getauxval(type);
#else
  return getauxval(type);
#endif
}

inline int libc_page_size() {
#ifdef __GLIBC__
  return __getpagesize();
#else
  return getpagesize();
#endif
}

// Whether it can say that the process has never started a thread.
inline bool libc_tracks_threads() {
#if __has_include(<sys/single_threaded.h>)
  return true;
#else
  return &__libc_single_threaded != nullptr;
#endif
}

}  // namespace symalloc
