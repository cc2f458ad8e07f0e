#pragma once

#include <gtest/gtest.h>

#include <cerrno>

namespace symalloc::test {

// Whether `call` returns null and sets errno to `error`.
template <typename Call>
testing::AssertionResult fails_with(int error, Call call) {
  errno = 0;
  if (call() != nullptr) return testing::AssertionFailure() << "it succeeded";
  if (errno != error) return testing::AssertionFailure() << "errno is " << errno;
  return testing::AssertionSuccess();
}

}  // namespace symalloc::test
