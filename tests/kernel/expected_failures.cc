#include "tests/kernel/expected_failures.h"

#include <fstream>
#include <iostream>
#include <iterator>
#include <sstream>

#include "tests/kernel/guest.h"

namespace symalloc::test {
namespace {

constexpr const char* kList = "tests/kernel/expected_failures.txt";

[[noreturn]] void reject_list(const std::string& why) {
  std::cerr << kList << ": " << why << "\n";
  std::exit(1);
}

std::string value_of(const std::string& key, const std::string& line) {
  const std::string start = key + ": ";
  if (!line.starts_with(start) || line == start) {
    reject_list("expected a line '" + start + "...', not '" + line + "'");
  }
  return line.substr(start.size());
}

std::string read_value(const std::string& key, std::istream& list) {
  std::string line;
  std::getline(list, line);
  return value_of(key, line);
}

// The guest has all that its tests need, and for some it is the only machine that does.
void forbid_skip_in_guest() { EXPECT_FALSE(is_in_guest()) << "A test may not skip in the guest."; }

void judge(const ExpectedFailure& expected, const testing::TestPartResultArray& results) {
  std::string failures;
  for (int i = 0; i < results.size(); ++i) {
    const testing::TestPartResult& result = results.GetTestPartResult(i);
    const std::string message = result.message();
    if (result.skipped()) {
      forbid_skip_in_guest();
      GTEST_SKIP() << message;
    }
    if (result.passed()) continue;
    if (message.find(expected.message) == std::string::npos) {
      FAIL() << "This is not the failure that " << kList << " lists:\n" << result;
    }
    failures += message + "\n";
  }
  if (failures.empty()) FAIL() << "This test passes now. Take it out of " << kList;
  GTEST_SKIP() << "Failed as expected: " << expected.reason << "\n" << failures;
}

}  // namespace

std::vector<ExpectedFailure> read_expected_failures() {
  std::ifstream list(kList);
  if (!list) reject_list("cannot read it; run the test in its runfiles folder");
  std::vector<ExpectedFailure> entries;
  for (std::string line; std::getline(list, line);) {
    if (line.empty() || line.starts_with('#')) continue;
    ExpectedFailure& entry = entries.emplace_back();
    entry.test = value_of("test", line);
    std::istringstream conditions(read_value("under", list));
    entry.conditions = {std::istream_iterator<std::string>(conditions), {}};
    entry.message = read_value("message", list);
    entry.reason = read_value("reason", list);
  }
  return entries;
}

void ExpectedFailureJudge::OnTestStart(const testing::TestInfo& test) {
  const std::string name = std::string(test.test_suite_name()) + "." + test.name();
  expected_ = nullptr;
  for (const ExpectedFailure& entry : list_) {
    const bool applies =
        entry.conditions.contains("any") || entry.conditions.contains(guest_condition());
    if (entry.test == name && applies) expected_ = &entry;
  }
  if (expected_ == nullptr) return;
  interceptor_.emplace(testing::ScopedFakeTestPartResultReporter::INTERCEPT_ALL_THREADS,
                       &results_.emplace());
}

void ExpectedFailureJudge::OnTestEnd(const testing::TestInfo& test) {
  interceptor_.reset();
  if (expected_ != nullptr) {
    judge(*expected_, *results_);
  } else if (test.result()->Skipped()) {
    forbid_skip_in_guest();
  }
}

}  // namespace symalloc::test
