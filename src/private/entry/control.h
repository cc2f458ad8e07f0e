// Settings and commands of the private heap. A call takes priority over the environment.
#pragma once

#include <symalloc/usage.h>

#include <cstddef>
#include <cstdint>

#include "src/base/compiler.h"
#include "src/private/process/helper_thread.h"

namespace symalloc::entry {

using HelperThread = process::HelperThread::Mode;

// False if huge pages were asked for and the system has neither kind.
SYMALLOC_EXPORT bool use_huge_pages(bool enabled);
SYMALLOC_EXPORT void set_soft_limit(size_t bytes);  // For these two, 0 is no limit.
SYMALLOC_EXPORT void set_hard_limit(size_t bytes);
SYMALLOC_EXPORT void set_huge_size_threshold(size_t bytes);
SYMALLOC_EXPORT void set_release_delay(uint64_t milliseconds);
SYMALLOC_EXPORT void set_helper_thread(HelperThread mode);

SYMALLOC_EXPORT void tidy();

// Both say whether anything was released.
SYMALLOC_EXPORT bool release_all();
SYMALLOC_EXPORT bool release_thread_cache();

using Usage = symalloc_usage;
SYMALLOC_EXPORT Usage usage();

}  // namespace symalloc::entry
