"""The allocators of a run, and the libraries that put a program on each."""

import shutil
from pathlib import Path
from typing import NamedTuple

from command import compare
from results import OURS, Json

PROXY = "libsymalloc_proxy.so.0"
TBBMALLOC = "libtbbmalloc.so.2"
OUR_LIBRARIES = (PROXY, "libsymalloc.so.0", TBBMALLOC)


class Allocator(NamedTuple):
    library: Path  # The one that replaces malloc.
    settings: dict[str, str]

    def without_twin(self) -> Path:
        """The same code under its own soname, as a TBB row preloads a libtbbmalloc beside it."""
        is_twin = self.library.match(f"symalloc/{PROXY}")
        return self.library.parents[1] / PROXY if is_twin else self.library


def survey(binaries: Path, folder: Path, flags: list[str]) -> Json:
    """What `symalloc compare` says of the machine and its allocators, given those of its flags."""
    return compare(binaries, folder, ["--no-warm-up", "-n1", "--timeout=10", *flags],
                   [str(binaries / "bench/probes/trivial")])


def two_builds(ours: Path, theirs: Path, their_name: str, folder: Path) -> list[str]:
    """Copies both, so that neither is favoured by its path or by the file system that holds it.

    Returns the flags that choose them.
    """
    flags = []
    for name, source, copy in ((OURS, ours, folder / "a"), (their_name, theirs, folder / "b")):
        copy.mkdir()
        for file in OUR_LIBRARIES:
            shutil.copyfile(source / file, copy / file)
        flags += [f"--peer={name}={copy / PROXY}", f"--only={name}"]
    return flags


def for_tbb(library: Path, binaries: Path) -> list[Path]:
    """What else to preload, so that scalable_* and libtbb reach the allocator too."""
    if library.name.startswith("libtbbmalloc_proxy"):
        return []  # It brings its own.
    if library.name.startswith("libsymalloc_proxy"):
        for folder in (library.parent, library.parent / "symalloc/tbb"):
            if (folder / TBBMALLOC).exists():
                return [folder / TBBMALLOC]
    return [binaries / "bench/tbb" / TBBMALLOC]
