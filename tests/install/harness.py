"""Runs commands as a user would: in a folder of their own, outside the checkout."""

import os
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
EXAMPLES = ROOT / "docs/examples"

Word = str | Path


def attempt(*command: Word, cwd: Path, **variables: Word) -> subprocess.CompletedProcess[str]:
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    return subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=900
    )


def run(*command: Word, cwd: Path, **variables: Word) -> str:
    """The output of a command that must succeed."""
    result = attempt(*command, cwd=cwd, **variables)
    if result.returncode != 0:
        raise AssertionError(
            f"{' '.join(map(str, command))} ended with status {result.returncode}\n"
            f"{result.stdout}{result.stderr}"
        )
    return result.stdout


def files_under(folder: Path) -> set[str]:
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if not path.is_dir()}


class ScratchCase(unittest.TestCase):
    """Gives the class a folder, `shared`, and each of its tests another, `folder`."""

    shared: Path

    @classmethod
    def setUpClass(cls) -> None:
        cls.shared = Path(tempfile.mkdtemp(prefix="symalloc.")).resolve()
        cls.addClassCleanup(shutil.rmtree, cls.shared)

    def setUp(self) -> None:
        self.folder = Path(tempfile.mkdtemp(dir=self.shared))
