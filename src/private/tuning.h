// Every constant of the private heap that was chosen, and not derived. Each has its reason.
#pragma once

#include <cstddef>
#include <cstdint>

#include "src/base/bits.h"

namespace symalloc::tuning {

// The helper thread.

// Under `auto`, a smaller heap cannot have enough to give back to be worth a thread.
inline constexpr size_t kHeapWorthAHelper = 32 * kMiB;
// Counting the threads is a system call, and starting one may keep failing.
inline constexpr uint64_t kHelperRetryMs = 20;
// It wakes four times in a release delay, but neither spins nor keeps an ended process for long.
inline constexpr uint64_t kShortestSleepMs = 10;
inline constexpr uint64_t kLongestSleepMs = 500;

}  // namespace symalloc::tuning
