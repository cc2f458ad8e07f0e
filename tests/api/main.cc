#include <gtest/gtest.h>

#include "tests/api/own_process.h"
#include "tests/kernel/expected_failures.h"

int main(int argc, char** argv) {
  namespace test = symalloc::test;
  testing::InitGoogleTest(&argc, argv);
  // A child leaves the verdict to its parent. The list says nothing of other allocators.
  if (!test::is_in_own_process() && !test::tests_another_allocator()) {
    testing::UnitTest::GetInstance()->listeners().Append(new test::ExpectedFailureJudge);
  }
  return RUN_ALL_TESTS();
}
