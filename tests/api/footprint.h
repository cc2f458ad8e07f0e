// Upper bounds on the memory that this process keeps from others.
#pragma once

#include <gtest/gtest.h>

#include "src/base/bits.h"
#include "tests/api/observe.h"

namespace symalloc::test {

// Without the helper thread, the most that lies cached in a small heap under no limit.
constexpr size_t kCacheCap = 128 * kMiB;
// What the threads share besides.
constexpr size_t kThreadsCache = 22 * kMiB;
// What a test's process holds besides blocks and the cache: its code, stacks and heap metadata.
constexpr size_t kOverhead = 12 * kMiB;

// A huge page that is released in part leaves the resident size, but stays allocated until the
// kernel runs short. So where the cgroup's charge is known, it must be near the resident size.
inline testing::AssertionResult holds_less_than(size_t bytes,
                                                std::chrono::seconds after_idling = {}) {
  constexpr size_t kKernelsOwn = 10 * kMiB;  // Page tables, threads and the like.
  size_t resident = 0;
  size_t charged = 0;
  const auto is_small = [&] {
    resident = resident_bytes();
    charged = charged_bytes();
    return resident < bytes && charged < resident + kKernelsOwn;
  };
  if (within(after_idling, is_small)) return testing::AssertionSuccess();
  testing::AssertionResult failure = testing::AssertionFailure();
  failure << resident / kKiB << " KiB are resident";
  if (resident >= bytes) return failure << ", which is not under " << bytes / kKiB;
  return failure << ", but the cgroup is still charged " << charged / kKiB;
}

}  // namespace symalloc::test
