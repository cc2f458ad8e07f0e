// The constants that both heaps go by. Each has its reason.
#pragma once

#include <cstddef>
#include <cstdint>

#include "src/base/bits.h"

namespace symalloc::tuning {

// Where samples are this full, huge pages add at most a half.
inline constexpr size_t kDensePercent = 67;

// Longer than the pauses of most busy programs. The settings table shows it too.
inline constexpr uint64_t kReleaseDelayMs = 3000;
// What a heap keeps without having earned it: enough for the swings of a small program.
inline constexpr size_t kBaseCache = 8 * kMiB;
// A program that wants released memory back churns, and has seldom shown its widest swing yet.
inline constexpr size_t kEarnedPerRegret = 2;
// An idle program makes no calls, so without a helper thread this much may stay for good.
inline constexpr size_t kUnwatchedCache = 128 * kMiB;
inline constexpr size_t kUsedPerUnwatchedCache = 4;
// It releases when it is over by this part of the bytes in use, and so in few calls.
inline constexpr size_t kUsedPerRelease = 16;
// Under a limit, the program may want the rest for mappings of its own.
inline constexpr size_t kLimitPerCache = 8;
// A split takes most of a millisecond, and a program that frees everything needs none. Its index
// of the blocks, which goes last, is about this part of them.
inline constexpr size_t kFragmentsPerUsed = 16;
// Cached pages that fit no request are the price of first fit. More must not set a new peak.
inline constexpr size_t kMisfitsAtPeak = 6 * kMiB;
inline constexpr size_t kUsedPerMisfit = 32;
// Larger requests leave larger gaps, up to about what first fit is known to waste.
inline constexpr size_t kMisfitsPerRequest = 32;
inline constexpr size_t kUsedPerLargeMisfit = 5;
// Reading a cgroup's files takes about as long as faulting in one huge page.
inline constexpr size_t kBytesBetweenReadings = 8 * kMiB;
inline constexpr uint64_t kMsBetweenReadings = 250;
inline constexpr uint64_t kMsBetweenReadingsIfFree = 3000;
// A thread that releases wakes four times in a release delay, but neither spins nor keeps an ended
// process for long.
inline constexpr uint64_t kShortestSleepMs = 10;
inline constexpr uint64_t kLongestSleepMs = 500;

}  // namespace symalloc::tuning
