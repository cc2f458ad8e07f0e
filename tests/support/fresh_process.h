// The heap is one to a process. The test program never uses it, so each child finds it new.
#pragma once

#include <gtest/gtest.h>

#include <functional>
#include <thread>

namespace symalloc::test {

// Succeeds if the child ends normally, with no failed expectation.
testing::AssertionResult passes_in_child(const std::function<void()>& body);

// Polls. Aborts after a time that only a hang explains.
void wait_until(const std::function<bool()>& condition);

// Turns the helper thread off, and waits until it has gone.
void stop_helper();

inline void in_thread(const std::function<void()>& body) { std::thread(body).join(); }

}  // namespace symalloc::test

// As TEST, in a child.
#define FRESH_TEST(suite, name)                                                          \
  void suite##_##name##_();                                                              \
  TEST(suite, name) { EXPECT_TRUE(symalloc::test::passes_in_child(suite##_##name##_)); } \
  void suite##_##name##_()

// For the validator's findings.
#define EXPECT_SOUND(finding) EXPECT_STREQ(finding, nullptr)
