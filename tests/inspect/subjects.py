"""A test case that runs programs on the library, in a folder and an environment of their own."""

import os
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path
from typing import Union

BUILT = Path.cwd()  # Bazel starts a test among its files.
HERE = BUILT / "tests/inspect"
PROXY = BUILT / "src/api/libsymalloc_proxy.so.0"
MIB = 1 << 20


class SubjectCase(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(tempfile.mkdtemp()).resolve()
        self.addCleanup(shutil.rmtree, self.folder)

    def start(self, *command: Union[str, Path],
              **variables: str) -> "subprocess.CompletedProcess[str]":
        environment = {"PATH": os.environ["PATH"], "HOME": str(self.folder)} | variables
        return subprocess.run(command, cwd=self.folder, env=environment, capture_output=True,
                              stdin=subprocess.DEVNULL, text=True, timeout=200, check=False)

    def succeed(self, *command: Union[str, Path],
                **variables: str) -> "subprocess.CompletedProcess[str]":
        process = self.start(*command, **variables)
        self.assertEqual(process.returncode, 0, process.stdout + process.stderr)
        return process

    def quietly_on_proxy(self, *command: Union[str, Path], **variables: str) -> str:
        process = self.succeed(*command, LD_PRELOAD=str(PROXY), **variables)
        self.assertEqual(process.stderr, "")
        return process.stdout
