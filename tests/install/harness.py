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


def conda_environment(name: str) -> Path:
    """One of tools/lib/conda.sh. Skips the test where it cannot be had."""
    script = ("source tools/lib/common.sh; source tools/lib/conda.sh;"
              f' if conda_environment {name}; then echo "$CONDA"; fi')
    result = attempt("bash", "-c", script, cwd=ROOT)
    assert result.returncode == 0, result.stderr
    if not result.stdout:
        raise unittest.SkipTest(result.stderr.strip())
    return Path(result.stdout.strip())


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
