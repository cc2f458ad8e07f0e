// Every constant of the private heap that was chosen, and not derived. Each has its reason.
#pragma once

#include <cstddef>
#include <cstdint>

#include "src/base/bits.h"

namespace symalloc::tuning {

// Address space.

// How far below the kernel's own mappings the pool begins: room for nearly any heap.
inline constexpr size_t kLineLength = 256 * kGiB;
// Two threads often grow the pool at once, and three seldom.
inline constexpr int kGapsTried = 3;
// A step of growth costs some microseconds, and what is not used of it counts against `ulimit -v`.
inline constexpr size_t kMappedPerGrowth = 16;
inline constexpr size_t kMostGrowth = 32 * kMiB;
// At this rate a heap of a tebibyte has half of the usual vm.max_map_count.
inline constexpr size_t kMostMappingsInRegion = 32;
// From here on glibc, too, always maps a block alone.
inline constexpr size_t kAloneSize = 32 * kMiB;

// Huge pages.

// Up to here the heap is on small pages, so that a small program pays only for what it touches.
inline constexpr size_t kSmallHeap = 4 * kMiB;
// Where samples are this full, huge pages add at most a third.
inline constexpr size_t kDensePercent = 75;
// Less says more about how a runtime starts up than about the program.
inline constexpr size_t kLeastEvidence = kMiB;
// So many that a program which fills every other chunk seldom passes for dense.
inline constexpr size_t kSamples = 8;
// They cost about as much as the fault of the huge page, where 512 small ones cost ten times that.
inline constexpr size_t kHolesInSample = 16;
// A program that turns sparse just after a sample loses two stakes: 8 MiB and half of its heap.
inline constexpr size_t kLeastStake = 4 * kMiB;
inline constexpr size_t kProvenPerStake = 4;
// A smaller block has hardly an inside.
inline constexpr size_t kVeryLargeBlock = 8 * kMiB;

// The budget.

// What the pool keeps without having earned it: enough for the swings of a small program.
inline constexpr size_t kBaseCache = 8 * kMiB;
// An idle program makes no calls, so without a helper thread this much may stay for good.
inline constexpr size_t kUnwatchedCache = 128 * kMiB;
inline constexpr size_t kUsedPerUnwatchedCache = 4;
// Under a limit, the program may want the rest for mappings of its own.
inline constexpr size_t kLimitPerCache = 8;
// A split takes most of a millisecond, and a program that frees everything needs none.
inline constexpr size_t kFragmentsPerUsed = 8;
// Cached pages that fit no request are the price of first fit. More must not set a new peak.
inline constexpr size_t kMisfitsAtPeak = 4 * kMiB;
inline constexpr size_t kUsedPerMisfit = 8;
// Reading a cgroup's files takes about as long as faulting in one huge page.
inline constexpr size_t kBytesBetweenLooks = 8 * kMiB;
inline constexpr uint64_t kMsBetweenLooks = 250;
inline constexpr uint64_t kMsBetweenLooksIfFree = 3000;
// The threads share the first. The second keeps each on its fast paths for small blocks.
inline constexpr size_t kSharedLease = 4 * kMiB;
inline constexpr size_t kLeastLease = 128 * kKiB;
// The classes of a large heap swing further, and their stacks are a smaller share of it.
inline constexpr size_t kHeldPerLease = 8;

// The helper thread.

// Under `auto`, a smaller heap cannot have enough to give back to be worth a thread.
inline constexpr size_t kHeapWorthAHelper = 32 * kMiB;
// Counting the threads is a system call, and starting one may keep failing.
inline constexpr uint64_t kHelperRetryMs = 20;
// It wakes four times in a release delay, but neither spins nor keeps an ended process for long.
inline constexpr uint64_t kShortestSleepMs = 10;
inline constexpr uint64_t kLongestSleepMs = 500;

}  // namespace symalloc::tuning
