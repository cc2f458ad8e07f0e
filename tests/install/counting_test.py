"""The closing line of tools/test, in a workspace whose tests go wrong in every way."""

import shutil

from harness import ROOT, ScratchCase, attempt, run

CASES = r"""
#include <gtest/gtest.h>
TEST(Good, One) {}
TEST(Good, Two) {}
TEST(Good, Skips) { GTEST_SKIP(); }
TEST(Bad, Fails) { FAIL(); }
TEST(Bad, Crashes) { abort(); }
TEST(Bad, Leaves) { exit(0); }
TEST(Bad, CrashesAtExit) { atexit(abort); }
"""
BUILD = """
cc_library(name = "cases", srcs = ["cases.cc"], alwayslink = True, linkstatic = True,
           linkopts = ["-lgtest_main", "-lgtest"])
[cc_test(name = name, deps = [":cases"], args = ["--gtest_filter=" + name + ".*:*." + name])
 for name in ["Good", "Fails", "Crashes", "Leaves", "CrashesAtExit"]]
cc_test(name = "slow", deps = [":cases"], args = ["--gtest_filter=*.One"], tags = ["slow"])
cc_test(name = "broken", srcs = ["broken.c"])
"""


class Counting(ScratchCase):
    @classmethod
    def setUpClass(cls) -> None:
        super().setUpClass()
        for name in "tools/lib", "tools/bazel":
            shutil.copytree(ROOT / name, cls.shared / name)
        for name in "tools/test", "WORKSPACE", ".bazelrc", ".bazelignore":
            shutil.copy(ROOT / name, cls.shared / name)
        (cls.shared / "BUILD").write_text(BUILD)
        (cls.shared / "cases.cc").write_text(CASES)
        (cls.shared / "broken.c").write_text("This is not C.\n")
        cls.addClassCleanup(run, "bazel", "clean", "--expunge", cwd=cls.shared)

    def expect(self, arguments: str, line: str, succeeds: bool) -> None:
        result = attempt("tools/test", *arguments.split(), cwd=self.shared, BAZEL="bazel")
        closing = (result.stdout.splitlines()[-1:], result.returncode == 0)
        self.assertEqual(closing, ([line], succeeds), result.stderr)

    def test_cases_are_counted_also_from_the_cache(self) -> None:
        for _ in range(2):
            self.expect("//:Good", "2 passed, 0 failed, 1 skipped", succeeds=True)

    def test_each_way_to_go_wrong_is_one_failure(self) -> None:
        for target in "Fails", "Crashes", "Leaves", "broken", "absent":
            with self.subTest(target):
                self.expect(f"//:{target}", "0 passed, 1 failed", succeeds=False)
        self.expect("//:CrashesAtExit", "1 passed, 1 failed", succeeds=False)

    def test_slow_tests_run_apart(self) -> None:
        self.expect("", "3 passed, 5 failed, 1 skipped", succeeds=False)
        self.expect("--slow", "1 passed, 0 failed", succeeds=True)

    def test_running_nothing_is_a_failure(self) -> None:
        self.expect("//:Good --test_arg=--gtest_filter=None", "0 passed, 1 failed", succeeds=False)
