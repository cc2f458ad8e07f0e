"""Runs this folder's tests, or those named, and ends with the line "N passed, N failed"."""

import sys
import unittest

from harness import HERE


class CountingResult(unittest.TextTestResult):
    """testsRun less the failures is no count of passes: a class's set-up or a subtest can fail."""

    passed = 0

    def addSuccess(self, test: unittest.TestCase) -> None:
        super().addSuccess(test)
        self.passed += 1


def main(names: list[str]) -> int:
    loader = unittest.TestLoader()
    suite = loader.loadTestsFromNames(names) if names else loader.discover(str(HERE), "*_test.py")
    result = unittest.TextTestRunner(verbosity=2, resultclass=CountingResult).run(suite)
    assert isinstance(result, CountingResult)
    skipped = f", {len(result.skipped)} skipped" if result.skipped else ""
    print(f"{result.passed} passed, {len(result.failures) + len(result.errors)} failed{skipped}")
    return 0 if result.passed > 0 and result.wasSuccessful() else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
