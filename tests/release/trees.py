"""The trees that tools/check-release installs, and the one rule that holds between them."""

import functools
import os
import shlex
import tempfile
import unittest
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Callable, Iterator

from tests.install.harness import Word, run

HERE = Path(__file__).resolve().parent
MPIRUN = ["mpirun", "--timeout", "120", "-n", "2"]
MOST_SHOWN = 100

# The user's own settings would change what the programs do.
for variable in list(os.environ):
    if variable.startswith(("SYMALLOC_", "TBB_MALLOC_", "SHMEM_", "SMA_", "NVSHMEM_")):
        del os.environ[variable]
os.environ["LC_ALL"] = "C"


@dataclass(frozen=True)
class Tree:
    name: str  # A release's version.
    folder: Path

    @property
    def source(self) -> Path:
        return self.folder / "source"

    @property
    def prefix(self) -> Path:
        """Installed with the symmetric heap and with debug information."""
        return self.folder / "prefix"

    @property
    def command(self) -> Path:
        return self.prefix / "bin/symalloc"

    @property
    def labels(self) -> Path:
        """Lists the public Bazel labels, each after its kind."""
        return self.folder / "labels"

    def flags(self, *arguments: str) -> list[str]:
        return shlex.split(run("pkg-config", *arguments, cwd=self.folder,
                               PKG_CONFIG_PATH=self.prefix / "lib/pkgconfig"))

    def loading(self, program: Path) -> list[Word]:
        """The command that runs a program on this tree's libraries, whichever it was built on."""
        launcher: list[Word] = ["env", f"LD_LIBRARY_PATH={self.prefix}/lib"]
        loaded = run(*launcher, "ldd", program, cwd=self.folder)
        ours = [line for line in loaded.splitlines() if "libsymalloc" in line]
        if not ours or not all(f"=> {self.prefix}/lib/" in line for line in ours):
            raise AssertionError(f"{program.name} does not load {self.name}'s libraries:\n{loaded}")
        return [*launcher, program]


FOLDER = Path(os.environ["TREES"]).resolve()
TODAY = Tree("today", FOLDER / "today")
RELEASES = [Tree(link.name, link.resolve()) for link in sorted(FOLDER.glob("releases/*"))]
assert RELEASES, "releases.txt lists no release"

# reader(tree, release) says what `tree` offers, in short sentences. It may take from `release`
# what to try. A sentence must stay the same when the tree gains something.
Reader = Callable[[Tree, Tree], set[str]]


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(dir=FOLDER) as folder:
        yield Path(folder)


@functools.cache
def promised(reader: Reader, release: Tree) -> set[str]:
    if facts := reader(release, release):
        return facts
    raise AssertionError(f"{reader.__name__} found nothing in release {release.name}")


def losses(reader: Reader, tree: Tree, release: Tree) -> list[str]:
    return sorted(promised(reader, release) - reader(tree, release))


class ReleaseCase(unittest.TestCase):
    def expect_kept(self, reader: Reader) -> None:
        for release in RELEASES:
            with self.subTest(release=release.name):
                if lost := losses(reader, TODAY, release):
                    heading = f"true of {release.name}, and no longer ({len(lost)} in all):"
                    self.fail("\n  ".join([heading, *lost[:MOST_SHOWN]]))
