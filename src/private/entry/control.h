// Settings and commands of the private heap. A call takes priority over the environment.
#pragma once

#include <symalloc/usage.h>

#include <cstddef>
#include <cstdint>

#include "src/base/compiler.h"
#include "src/inspect/census.h"
#include "src/private/process/helper_thread.h"

namespace symalloc::entry {

using HelperThread = process::HelperThread::Mode;

// False if huge pages were asked for and the system has neither kind.
SYMALLOC_EXPORT bool use_huge_pages(bool enabled);
SYMALLOC_EXPORT void set_soft_limit(size_t bytes);  // For these two, 0 is no limit.
SYMALLOC_EXPORT void set_hard_limit(size_t bytes);
SYMALLOC_EXPORT void set_huge_size_threshold(size_t bytes);  // SIZE_MAX is none.
SYMALLOC_EXPORT void set_release_delay(uint64_t milliseconds);
SYMALLOC_EXPORT void set_helper_thread(HelperThread mode);
SYMALLOC_EXPORT HelperThread helper_thread();

// mallopt's M_TRIM_THRESHOLD and its kin, which musl lacks.
inline constexpr int kTrimThresholdParameter = -1;
inline constexpr int kTopPadParameter = -2;
inline constexpr int kMmapThresholdParameter = -3;
inline constexpr int kMmapMaxParameter = -4;

// One of those, or nothing for any other.
SYMALLOC_EXPORT void set_malloc_parameter(int parameter, int value);
// Takes them from the environment, once. They are for the proxy's users only.
SYMALLOC_EXPORT void read_malloc_parameters();

// As Threshold::set().
int set_threshold(size_t bytes, int descriptor);
bool is_over_threshold();

SYMALLOC_EXPORT void enter_sandbox();
// The same, unless the settings say that prctl means nothing.
SYMALLOC_EXPORT void expect_filter();

SYMALLOC_EXPORT void tidy();

// Both say whether anything was released.
SYMALLOC_EXPORT bool release_all(size_t kept_bytes = 0);
SYMALLOC_EXPORT bool release_thread_cache();

using Usage = symalloc_usage;
SYMALLOC_EXPORT Usage usage();
// The same without `largest_free`, and so in a time that does not grow with the heap.
SYMALLOC_EXPORT Usage totals();
// For a caller that wants the details too.
SYMALLOC_EXPORT inspect::Census census();

}  // namespace symalloc::entry
