"""The manual's Rust program, which takes the crate from a git URL, and the crate's own tests."""

import json
import shutil

from checkout import point_at_snapshot
from harness import EXAMPLES, ROOT, ScratchCase, Word, attempt, run


class OtherCrate(ScratchCase):
    def setUp(self) -> None:
        super().setUp()
        shutil.copytree(EXAMPLES / "rust", self.folder, dirs_exist_ok=True)
        shutil.copytree(ROOT / "tests/rust", self.folder / "tests")
        point_at_snapshot(self.folder / "Cargo.toml")
        with open(self.folder / "Cargo.toml", "a") as manifest:
            manifest.write('[features]\nproxy = ["symalloc/proxy"]\n')
        self.variables: dict[str, Word] = {"CARGO_HOME": self.folder / "home",
                                           "CARGO_TARGET_DIR": self.folder / "target"}

    def cargo(self, *arguments: str, **variables: Word) -> str:
        return run("cargo", *arguments, cwd=self.folder, **self.variables, **variables)

    def test_is_the_global_allocator(self) -> None:
        self.assertEqual(self.cargo("run"), "the global allocator is symalloc's\n")
        self.assertEqual((self.folder / "Cargo.lock").read_text().count("[[package]]"), 2)
        self.assertNotIn("c++", run("readelf", "-d", "target/debug/example", cwd=self.folder))
        # The report comes from a constructor that the program does not name.
        report = attempt("target/debug/example", cwd=self.folder, SYMALLOC_STATS="json").stderr
        self.assertGreater(json.loads(report)["private"]["peak"], 0)
        # Checked mode holds each freed size against its block.
        for mode in "off", "on":
            self.assertRegex(self.cargo("test", "--test=allocator", "--", "--skip=eight_bytes",
                                        SYMALLOC_CHECK=mode), r"ok\. [1-9]\d* passed")

    def test_with_the_proxy_and_by_clang(self) -> None:
        output = self.cargo("test", "--test=allocator", "--features=proxy", CXX="clang++")
        self.assertRegex(output, r"ok\. [1-9]\d* passed")

    def test_a_missing_compiler_is_named(self) -> None:
        result = attempt("cargo", "build", cwd=self.folder, CXX="no-such-c++", **self.variables)
        self.assertIn('cannot run "no-such-c++"', result.stderr)
        self.assertIn("Set CXX", result.stderr)
