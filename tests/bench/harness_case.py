"""Runs the harness as tools/bench does, on what Bazel has built for the test."""

import os
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path


class HarnessCase(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def bench(self, *arguments: str, status: int = 0, **variables: str) -> str:
        """Returns what it printed, with single spaces between the columns."""
        process = subprocess.run(
            [sys.executable, "-B", "bench/harness/main.py", "--binaries=.", *arguments],
            env=os.environ | {"MPLCONFIGDIR": str(self.folder)} | variables, stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT, text=True, check=False)
        self.assertEqual(process.returncode, status, process.stdout)
        self.assertNotIn("Traceback", process.stdout)
        return "\n".join(" ".join(line.split()) for line in process.stdout.splitlines())
