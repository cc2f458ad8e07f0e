#pragma once

#include <cstddef>
#include <cstdlib>
#include <fstream>
#include <string>

#include "src/base/bits.h"

namespace symalloc::test {

// The process's anonymous memory, as the kernel counts it.
inline size_t resident_anonymous_bytes() {
  std::ifstream status("/proc/self/status");
  for (std::string word; status >> word && word != "RssAnon:";) {
  }
  size_t kibibytes = 0;
  // Zero would pass for flat memory.
  if (!(status >> kibibytes)) std::abort();
  return kibibytes * kKiB;
}

}  // namespace symalloc::test
