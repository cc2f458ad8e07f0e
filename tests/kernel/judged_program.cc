// Tests with every outcome, for expected_failures_test.cc to list.
#include <cstdlib>

#include "tests/api/own_process.h"

namespace symalloc::test {
namespace {

TEST(Subject, Passes) { SUCCEED(); }
TEST(Subject, Skips) { GTEST_SKIP(); }
TEST(Subject, Fails) { FAIL() << "too fat"; }
TEST_IN_OWN_PROCESS(Subject, FailsInAChild, "") { FAIL() << "too fat"; }

TEST_IN_OWN_PROCESS(Subject, FailsInTwoWays, "") {
  ADD_FAILURE() << "too fat";
  ADD_FAILURE() << "too slow";
}

TEST_IN_OWN_PROCESS(Subject, FailsAndCrashes, "") {
  ADD_FAILURE() << "too fat";
  std::_Exit(134);
}

}  // namespace
}  // namespace symalloc::test
