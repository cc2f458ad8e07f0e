// Each case says what holds at every level, and is run at each.
#include "src/base/assertion.h"

#include <gtest/gtest.h>

#include <string>

#include "src/base/validation.h"
#include "tests/support/levels.h"

namespace symalloc::test {
namespace {

std::string place(int line) { return __FILE__ ":" + std::to_string(line) + ": "; }

TEST(Assert, IsEvaluatedOnceFromLevelOne) {
  int evaluations = 0;
  SYMALLOC_ASSERT(++evaluations == 1);
  EXPECT_EQ(evaluations, kLevel >= 1 ? 1 : 0);
}

TEST(Assert, NamesItsPlaceAndConditionAndAborts) {
  const auto fail = [] { SYMALLOC_ASSERT(kLevel == -1); };
  expect_abort_from_level(1, place(__LINE__ - 1) + "assertion failed: kLevel == -1", fail);
}

TEST(Validate, IsEvaluatedOnceFromLevelTwo) {
  int evaluations = 0;
  SYMALLOC_VALIDATE(++evaluations == 1 ? nullptr : "evaluated twice");
  EXPECT_EQ(evaluations, kLevel >= 2 ? 1 : 0);
}

TEST(Validate, NamesItsPlaceAndTheDamageAndAborts) {
  const auto fail = [] { SYMALLOC_VALIDATE("a page is torn"); };
  expect_abort_from_level(2, place(__LINE__ - 1) + "validation failed: a page is torn", fail);
}

TEST(Validate, RunsShortWalksAlwaysAndLongOnesNowAndThen) {
  int short_walks = 0;
  int long_walks = 0;
  for (int call = 0; call < 1000; ++call) {
    short_walks += validate_at_a_pace(100, [] { return "ran"; }) != nullptr;
    long_walks += validate_at_a_pace(12'800, [] { return "ran"; }) != nullptr;
  }
  EXPECT_EQ(short_walks, 1000);
  EXPECT_EQ(long_walks, 10);
}

}  // namespace
}  // namespace symalloc::test
