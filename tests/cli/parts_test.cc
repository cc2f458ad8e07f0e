#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cmath>
#include <set>

#include "src/cli/runner.h"
#include "src/cli/statistics.h"
#include "src/cli/text.h"

namespace symalloc::cli {
namespace {

TEST(Statistics, OneDisturbedRunMovesNeitherMedianNorSpread) {
  const Distribution distribution = distribution_of({11, 1000, 9, 10, 8});
  EXPECT_EQ(distribution.median, 10);
  EXPECT_DOUBLE_EQ(distribution.spread(), 0.1);
}

TEST(Statistics, InterpolatesBetweenSamples) {
  EXPECT_EQ(distribution_of({1, 2, 3, 4}).median, 2.5);
  EXPECT_EQ(distribution_of({1, 2, 3, 4}).lower_quartile, 1.75);
  EXPECT_EQ(distribution_of({7}).spread(), 0);
  EXPECT_EQ(distribution_of({0, 0}).spread(), 0);
}

// From the printed tables of Student's t.
TEST(Statistics, AnIntervalIsSoManyStandardErrorsWide) {
  const auto errors = [](double freedom, double confidence) {
    return std::log(Ratio{0, 1, freedom}.interval(confidence).high);
  };
  EXPECT_NEAR(errors(1, 0.95), 12.706, 0.001);
  EXPECT_NEAR(errors(6, 0.95), 2.447, 0.001);
  EXPECT_NEAR(errors(30, 0.999), 3.646, 0.001);
  EXPECT_NEAR(errors(HUGE_VAL, 0.95), 1.960, 0.001);
}

TEST(Statistics, PairingTakesOutWhatTheRoundsShare) {
  const std::vector<double> above = {1.1, 5.5, 22, 3.3};
  const std::vector<double> below = {1, 5, 20, 3};
  EXPECT_EQ(paired_ratio(above, below).value_or(Ratio()).text(), "1.10 [1.10, 1.10]");
}

TEST(Order, EveryAllocatorRunsOnceARoundAndGoesFirstInTurn) {
  for (size_t round = 0; round < 8; ++round) {
    EXPECT_THAT(order_of_round(round, 4), testing::UnorderedElementsAre(0, 1, 2, 3));
    EXPECT_EQ(order_of_round(round, 4).front(), round % 4);
  }
}

TEST(Order, NoAllocatorAlwaysFollowsTheSameOther) {
  std::set<size_t> before_third;
  for (size_t round = 0; round < 2; ++round) {
    const std::vector<size_t> order = order_of_round(round, 5);
    before_third.insert(*(std::find(order.begin(), order.end(), 2) - 1));
  }
  EXPECT_EQ(before_third.size(), 2);
}

TEST(Text, KeepsUtf8AndEscapesTheRest) {
  EXPECT_EQ(valid_utf8("é ✓ 𝄞\n"), "é ✓ 𝄞\n");
  EXPECT_EQ(valid_utf8("a\xff"), R"(a\xff)");
  EXPECT_EQ(valid_utf8("\xe2\x9c"), R"(\xe2\x9c)");                  // Cut short.
  EXPECT_EQ(valid_utf8("\xc0\x80"), R"(\xc0\x80)");                  // Longer than need be.
  EXPECT_EQ(valid_utf8("\xed\xa0\x80"), R"(\xed\xa0\x80)");          // A surrogate.
  EXPECT_EQ(valid_utf8("\xf4\x90\x80\x80"), R"(\xf4\x90\x80\x80)");  // Beyond Unicode.
}

TEST(Text, ControlCharactersNeverReachTheTerminal) {
  EXPECT_EQ(printable("\033[2J\n\xc2\x9b"), R"(\x1b[2J\x0a\xc2\x9b)");
}

TEST(Text, QuotesWhatTheShellWouldChange) {
  EXPECT_EQ(quoted_command({"sh", "-c", "echo $x", "", "it's"}), R"(sh -c 'echo $x' '' 'it'\''s')");
}

TEST(Text, ARemarkWidensNoColumn) {
  EXPECT_EQ(aligned({{"name", "a", "b"}, {"é", "100", "2"}, {"x", "a long remark"}}),
            "name    a  b\n"
            "é     100  2\n"
            "x     a long remark\n");
}

}  // namespace
}  // namespace symalloc::cli
