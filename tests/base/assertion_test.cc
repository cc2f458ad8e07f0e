// Each case says what holds at every level, and is run at each.
#include "src/base/assertion.h"

#include <gtest/gtest.h>

#include <csignal>
#include <string>

#include "src/base/validation.h"

namespace symalloc {
namespace {

constexpr int kLevel = SYMALLOC_ASSERTION_LEVEL;

// Requires the end of the process and exactly this line, from that level on.
void expect_from_level(int level, void (*fail)(), int line, const std::string& text) {
  if (kLevel < level) return fail();
  EXPECT_EXIT(fail(), testing::KilledBySignal(SIGABRT),
              testing::Eq("symalloc: " __FILE__ ":" + std::to_string(line) + ": " + text + "\n"));
}

TEST(Assert, IsEvaluatedOnceFromLevelOne) {
  int evaluations = 0;
  SYMALLOC_ASSERT(++evaluations == 1);
  EXPECT_EQ(evaluations, kLevel >= 1 ? 1 : 0);
}

TEST(Assert, NamesItsPlaceAndConditionAndAborts) {
  const auto fail = [] { SYMALLOC_ASSERT(std::max(1, 2) == 1); };
  expect_from_level(1, fail, __LINE__ - 1, "assertion failed: std::max(1, 2) == 1");
}

TEST(Validate, IsEvaluatedOnceFromLevelTwo) {
  int evaluations = 0;
  SYMALLOC_VALIDATE(++evaluations == 1 ? nullptr : "evaluated twice");
  EXPECT_EQ(evaluations, kLevel >= 2 ? 1 : 0);
}

TEST(Validate, NamesItsPlaceAndTheDamageAndAborts) {
  const auto fail = [] { SYMALLOC_VALIDATE("a page is torn"); };
  expect_from_level(2, fail, __LINE__ - 1, "validation failed: a page is torn");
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
}  // namespace symalloc
