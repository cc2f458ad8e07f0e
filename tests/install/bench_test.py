"""What tools/bench builds. tests/bench has the harness's own tests."""

import installed_tree
from harness import ROOT, ScratchCase, attempt

RELEASE = "cb81fe1"


class AgainstACommit(ScratchCase):
    def bench(self, revision: str, status: int = 0) -> str:
        result = attempt(ROOT / "tools/bench", "--against", revision, "--rows=^startup$", "-n1",
                         cwd=self.folder, XDG_CACHE_HOME=self.folder)
        self.assertEqual(result.returncode, status, result.stderr)
        return result.stderr + result.stdout

    def test_builds_it_once_and_ends_with_a_verdict(self) -> None:
        self.assertIn(f"building {RELEASE}, once", self.bench(RELEASE))
        libraries = list(self.folder.glob(f"symalloc/commits/{RELEASE}*/*"))
        self.assertEqual(len(libraries), 3)
        self.assertFalse(any(map(installed_tree.has_assertions, libraries)))
        report = self.bench(RELEASE)
        self.assertNotIn(f"building {RELEASE}", report)
        self.assertRegex(report, r"start-up and exit, µs .* \d\.\d\d \[\d\.\d\d, \d\.\d\d\] +40 ")
        self.assertRegex(report, rf"\n(No row really changed\.|Really changed since .*@{RELEASE}:"
                         r"(\n  .*)+)\n$")

    def test_an_unknown_one_is_named(self) -> None:
        self.assertIn("knows no commit 'no-such-commit'", self.bench("no-such-commit", status=1))


class Listing(ScratchCase):
    def test_builds_nothing(self) -> None:
        result = attempt(ROOT / "tools/bench", "--list", "--rows=^tbb_p|^sql", BAZEL="false",
                         cwd=self.folder)
        self.assertEqual((result.stdout, result.stderr), ("sqlite3\ntbb_pipeline/2\n", ""))
