"""Programs that are built against one tree, to run on any."""

import functools
import re
import signal
import tempfile
from pathlib import Path

from tests.install.harness import Word, attempt, run
from trees import FOLDER, HERE, MPIRUN, Tree, scratch

COMPILERS = {".c": "gcc", ".cc": "g++"}
WRAPPERS = {".c": "symalloc-oshcc", ".cc": "symalloc-oshc++", ".f90": "symalloc-oshfort"}


def is_job(source: Path) -> bool:
    return "shmem" in source.read_text().lower()


@functools.cache
def built(source: Path, tree: Tree) -> Path:
    program = Path(tempfile.mkdtemp(dir=FOLDER)) / source.stem
    # A RUNPATH, unlike an RPATH, gives way to LD_LIBRARY_PATH.
    arguments: list[Word] = [source, "-o", program, "-g", "-Wl,--enable-new-dtags"]
    if source.suffix == ".c":
        arguments += ["-Werror=implicit-function-declaration", "-fno-builtin"]
    if is_job(source):
        run(tree.prefix / "bin" / WRAPPERS[source.suffix], *arguments, cwd=program.parent)
    else:
        run(COMPILERS[source.suffix], *arguments, "-pthread",
            *tree.flags("--cflags", "--libs", "symalloc-proxy"), cwd=program.parent)
    return program


def probe(tree: Tree, release: Tree) -> list[Word]:
    """The command that runs probe.c, as built against the release, on the tree's libraries."""
    return tree.loading(built(HERE / "probe.c", release))


def examples(release: Tree) -> list[Path]:
    return sorted(path for path in release.source.glob("docs/examples/**/*")
                  if path.suffix in WRAPPERS)


def behaviour(source: Path, command: list[Word]) -> set[str]:
    name = f"{source.parent.name}/{source.name}"
    command = [*command, "100"]  # Serves as a count, and as the name of a file.
    with scratch() as folder:
        if is_job(source):
            command = [*MPIRUN, *command]
        elif attempt(*command, cwd=folder, SYMALLOC_CHECK="on").returncode == -signal.SIGABRT:
            return {f"{name} is stopped by checked mode"}
        output = run(*command, cwd=folder)
    # Addresses, times and amounts may differ. A single digit is a PE or a code.
    lines = re.sub(r"0x\w+|\d[\d.]+", "N", output).splitlines()
    return {f"{name} succeeds"} | {f"{name} prints: {line}" for line in lines
                                   if not line.startswith("{")}  # results.py compares JSON.


def old_binaries(tree: Tree, release: Tree) -> set[str]:
    return {fact for source in examples(release)
            for fact in behaviour(source, tree.loading(built(source, release)))}


def rebuilt_sources(tree: Tree, release: Tree) -> set[str]:
    return {fact for source in examples(release)
            for fact in behaviour(source, tree.loading(built(source, tree)))}
