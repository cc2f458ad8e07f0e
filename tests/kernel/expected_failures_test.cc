#include "tests/kernel/expected_failures.h"

#include <filesystem>
#include <fstream>
#include <sstream>

#include "tests/api/own_process.h"

namespace symalloc::test {
namespace {

namespace fs = std::filesystem;

// Those of every program that the guest runs.
std::set<std::string> test_names() {
  std::istringstream lines(output_of(
      "for program in tests/*/*_test; do env -i $program --gtest_list_tests || exit; done"));
  std::set<std::string> names;
  std::string suite;
  for (std::string word; lines >> word;) {
    if (word.ends_with('.')) {
      suite = word;
    } else {
      names.insert(suite + word);
    }
  }
  return names;
}

TEST(ExpectedFailures, NameOnlyTestsAndConditionsThatExist) {
  const std::set<std::string> names = test_names();
  ASSERT_TRUE(names.contains("InForce.CgroupLimit"));
  for (const ExpectedFailure& entry : read_expected_failures()) {
    EXPECT_TRUE(names.contains(entry.test)) << "no test is called " << entry.test;
    for (const std::string& name : entry.conditions) {
      EXPECT_TRUE(name == "any" || fs::exists("tests/kernel/conditions/" + name + ".sh"))
          << "no condition is called " << name;
    }
  }
}

// Runs one test of judged_program.cc with a list of its own.
Outcome run_with_list(const std::string& test, const std::string& list,
                      const std::string& variables = "") {
  const std::string folder = testing::TempDir() + "judged";
  fs::create_directories(folder + "/tests/kernel");
  std::ofstream(folder + "/tests/kernel/expected_failures.txt") << list;
  return run("cd " + folder + " && env -i PATH=\"$PATH\" " + variables + " " +
             fs::absolute("tests/kernel/judged_program").string() + " --gtest_filter=Subject." +
             test);
}

Outcome run_listed(const std::string& test, const std::string& under = "any",
                   const std::string& variables = "") {
  return run_with_list(
      test,
      "test: Subject." + test + "\nunder: " + under + "\nmessage: too fat\nreason: It hoards.\n",
      variables);
}

void expect_outcome(const Outcome& outcome, int status, const std::string& text) {
  EXPECT_EQ(outcome.status, status) << outcome.output;
  EXPECT_NE(outcome.output.find(text), std::string::npos) << outcome.output;
}

TEST(ExpectedFailures, TheListedFailureCountsAsSkipped) {
  for (const std::string test : {"Fails", "FailsInAChild"}) {
    const Outcome outcome = run_listed(test);
    expect_outcome(outcome, 0, "Failed as expected: It hoards.");
    expect_outcome(outcome, 0, "[  SKIPPED ] Subject." + test);
  }
}

TEST(ExpectedFailures, AListedTestThatPassesFails) {
  expect_outcome(run_listed("Passes"), 1, "passes now");
}

TEST(ExpectedFailures, TheListedFailureHidesNoOther) {
  expect_outcome(run_listed("FailsInTwoWays"), 1, "too slow");
  expect_outcome(run_listed("FailsAndCrashes"), 1, "status 134");
}

TEST(ExpectedFailures, AnEntryHoldsOnlyUnderItsConditions) {
  expect_outcome(run_listed("Fails", "hot cold", "GUEST_CONDITION=cold"), 0, "as expected");
  expect_outcome(run_listed("Fails", "hot cold", "GUEST_CONDITION=mild"), 1, "too fat");
  expect_outcome(run_listed("Fails", "hot cold"), 1, "too fat");
}

TEST(ExpectedFailures, NoOtherTestMaySkipInTheGuest) {
  expect_outcome(run_listed("Skips"), 0, "SKIPPED");
  expect_outcome(run_listed("Skips", "any", "GUEST_CONDITION=cold"), 1, "may not skip");
  expect_outcome(run_with_list("Skips", "", "GUEST_CONDITION=cold"), 1, "may not skip");
}

TEST(ExpectedFailures, AnEntryNeedsEveryLine) {
  expect_outcome(run_with_list("Fails", "test: Subject.Fails\nunder: any\nreason: None.\n"), 1,
                 "expected a line 'message: ...'");
}

}  // namespace
}  // namespace symalloc::test
