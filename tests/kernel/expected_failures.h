// Holds the tests of expected_failures.txt to what it says of them.
#pragma once

#include <gtest/gtest-spi.h>
#include <gtest/gtest.h>

#include <optional>
#include <set>
#include <string>
#include <vector>

namespace symalloc::test {

struct ExpectedFailure {
  std::string test;
  std::set<std::string> conditions;
  std::string message;
  std::string reason;
};

// Ends the program if the list is missing or malformed.
std::vector<ExpectedFailure> read_expected_failures();

// Turns a listed test that fails as listed into a skipped one, and fails it on any other outcome.
class ExpectedFailureJudge : public testing::EmptyTestEventListener {
 public:
  void OnTestStart(const testing::TestInfo& test) override;
  void OnTestEnd(const testing::TestInfo& test) override;

 private:
  const std::vector<ExpectedFailure> list_ = read_expected_failures();
  const ExpectedFailure* expected_ = nullptr;
  std::optional<testing::TestPartResultArray> results_;
  std::optional<testing::ScopedFakeTestPartResultReporter> interceptor_;
};

}  // namespace symalloc::test
