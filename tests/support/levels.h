// For tests of the assertions themselves, whose outcome depends on the level of the build.
#pragma once

#include <gtest/gtest.h>
#include <unistd.h>

#include <csignal>
#include <functional>
#include <string>

#include "src/base/assertion.h"

namespace symalloc::test {

inline constexpr int kLevel = SYMALLOC_ASSERTION_LEVEL;

// Runs `body` in a child. From `level` on that must abort, with one line that matches `pattern`.
// Below, it must end normally and in silence.
inline void expect_abort_from_level(int level, const std::string& pattern,
                                    const std::function<void()>& body) {
  const bool aborts = kLevel >= level;
  const auto ends_rightly = [aborts](int status) {
    return aborts ? ::testing::KilledBySignal(SIGABRT)(status) : status == 0;
  };
  // qemu-user reports the signal in a line of its own.
  const std::string output = aborts ? "^symalloc: " + pattern + "\n(qemu: [^\n]*\n)?$" : "^$";
  EXPECT_EXIT((body(), _exit(0)), ends_rightly, output);
}

}  // namespace symalloc::test
