"""A test case with the command and its libraries laid out under a prefix of their own."""

import json
import os
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path
from typing import Any, Union

BUILT = Path.cwd()  # Bazel starts a test among its files.
SUBJECT = BUILT / "tests/cli/subject"
PROXY = "libsymalloc_proxy.so.0"
TWIN_FOLDER = "symalloc/jemalloc"
OWN_FAILURE = 125
MIB = 2**20
TWO = ("--only", "glibc,symalloc")

Argument = Union[str, bytes, Path]

YAMA = Path("/proc/sys/kernel/yama/ptrace_scope")
as_a_debugger = unittest.skipIf(os.getuid() != 0 and YAMA.exists() and YAMA.read_text() != "0\n",
                                "only root may read another process here")


def has_ended(process: int) -> bool:
    return not Path(f"/proc/{process}").exists()


class InstalledCase(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(tempfile.mkdtemp()).resolve()
        self.addCleanup(shutil.rmtree, self.folder)
        self.command = self.install("prefix")

    def install(self, prefix: str, libraries: str = "lib") -> Path:
        for folder, files in [("bin", ["cli/symalloc"]),
                              (libraries, [f"api/{PROXY}", "api/libsymalloc.so.0"]),
                              (f"{libraries}/{TWIN_FOLDER}", [f"api/{TWIN_FOLDER}/{PROXY}"]),
                              (f"{libraries}/symalloc/compare",
                               ["api/symalloc/compare/libtbbmalloc.so.2"])]:
            (self.folder / prefix / folder).mkdir(parents=True)
            for file in files:
                shutil.copy(BUILT / "src" / file, self.folder / prefix / folder)
        return self.folder / prefix / "bin/symalloc"

    def symalloc(self, *arguments: Argument, status: int = 0,
                 **options: Any) -> "subprocess.CompletedProcess[str]":
        options["env"] = os.environ | {"MPLCONFIGDIR": str(self.folder)} | options.get("env", {})
        if "input" not in options:
            options.setdefault("stdin", subprocess.DEVNULL)
        process = subprocess.run([self.command, *arguments], cwd=self.folder, capture_output=True,
                                 encoding="utf-8", errors="surrogateescape", check=False, **options)
        self.assertEqual(process.returncode, status, process.stdout + process.stderr)
        return process

    def assert_refuses(self, message: str, *arguments: Argument) -> None:
        self.assertRegex(self.symalloc(*arguments, status=OWN_FAILURE).stderr,
                         f"^symalloc: .*{message}")

    def script(self, name: str, text: str) -> Path:
        file = self.folder / name
        file.write_text(text)
        file.chmod(0o755)
        return file


class CompareCase(InstalledCase):
    def compare(self, *arguments: Argument, **options: Any) -> dict[str, Any]:
        """Returns the results by allocator, and keeps the table and the whole JSON."""
        self.table = self.symalloc("compare", "--json", "out.json", *arguments, **options).stdout
        self.document = json.loads((self.folder / "out.json").read_text(encoding="utf-8"))
        return {result["allocator"]: result for result in self.document["results"]}
