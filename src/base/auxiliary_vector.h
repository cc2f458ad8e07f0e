#pragma once

#include <sys/auxv.h>

#include "src/base/saved_errno.h"

// glibc's second name for getauxval, which programs do not replace.
extern "C" unsigned long __getauxval(unsigned long type) noexcept;

namespace symalloc {

// What the kernel told the process as it started, or 0.
inline unsigned long auxiliary_value(unsigned long type) {
  const SavedErrno saved_errno;
  return __getauxval(type);
}

}  // namespace symalloc
