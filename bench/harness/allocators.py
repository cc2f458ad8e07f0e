"""The allocators of a run, and the libraries that put a program on each."""

import json
import os
import shutil
import subprocess
from pathlib import Path
from typing import Optional

from results import OURS

Libraries = dict[str, Path]  # By allocator: the one that replaces malloc.

PROXY = "libsymalloc_proxy.so.0"
TBBMALLOC = "libtbbmalloc.so.2"
OUR_LIBRARIES = (PROXY, "libsymalloc.so.0", TBBMALLOC)


def without_twin(library: Path) -> Path:
    """The same code under its own soname, since a TBB row preloads a libtbbmalloc beside it."""
    return library.parents[1] / PROXY if library.match(f"symalloc/{PROXY}") else library


def installed(binaries: Path, folder: Path, peers: list[str], only: Optional[str]) -> Libraries:
    """Those that `symalloc compare` finds, given its --peer and --only."""
    flags = [f"--only={only}"] if only else []
    for peer in peers:
        name, _, path = peer.partition("=")
        flags.append(f"--peer={name}={os.path.abspath(path)}" if path else f"--peer={peer}")
    report = folder / "allocators.json"
    subprocess.run([binaries / "src/cli/symalloc", "compare", "--quiet", "--no-warm-up", "-n1",
                    "--timeout=10", f"--json={report}", *flags, "--",
                    binaries / "bench/probes/trivial"], stdin=subprocess.DEVNULL, check=False)
    if not report.exists():
        raise SystemExit(2)  # The command has said why.
    return {result["allocator"]: without_twin(Path(result["library"]))
            for result in json.loads(report.read_bytes())["results"]}


def two_builds(ours: Path, theirs: Path, their_name: str, folder: Path) -> Libraries:
    """Copies both, so that neither is favoured by its path or by the file system that holds it."""
    libraries = {}
    for name, source, copy in ((OURS, ours, folder / "a"), (their_name, theirs, folder / "b")):
        copy.mkdir()
        for file in OUR_LIBRARIES:
            shutil.copyfile(source / file, copy / file)
        libraries[name] = copy / PROXY
    return libraries


def for_tbb(library: Path, binaries: Path) -> list[Path]:
    """What else to preload, so that scalable_* and libtbb reach the allocator too."""
    if library.name.startswith("libtbbmalloc_proxy"):
        return []  # It brings its own.
    if library.name.startswith("libsymalloc_proxy"):
        for folder in (library.parent, library.parent / "symalloc/tbb"):
            if (folder / TBBMALLOC).exists():
                return [folder / TBBMALLOC]
    return [binaries / "bench/tbb" / TBBMALLOC]
