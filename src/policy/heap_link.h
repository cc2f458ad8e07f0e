// How the two heaps call each other. They are in different libraries, and the private one may even
// be in the executable, so each gives the other a table.
#pragma once

#include <cstddef>
#include <cstdint>

#include "src/base/compiler.h"
#include "src/policy/huge_pages.h"

namespace symalloc {

// As the environment and the program's calls have left them.
struct CommonSettings {
  uint64_t delay_ms;
  bool is_watched;
  HugePages huge_pages;
};

struct PrivateHeapCalls {
  CommonSettings (*settings)();
  // For the profiler. The last forgets the blocks of an earlier job.
  void (*note_block)(void* block, size_t size);
  void (*forget_block)(void* block);
  void (*forget_blocks)();
};

// Any thread may call these at any time, with or without a job.
struct SymmetricHeapCalls {
  bool (*trim)();  // Whether anything was released.
  void (*tidy)();
};

}  // namespace symalloc

extern "C" {

// The tables last as long as the process.
SYMALLOC_EXPORT const symalloc::PrivateHeapCalls* symalloc_private_link(
    const symalloc::SymmetricHeapCalls* calls);

// The private heap's state, which must be left out when a program's variables are shared.
SYMALLOC_EXPORT void symalloc_private_state(void** begin, void** end);
}
