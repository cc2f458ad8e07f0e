"""A test case that links programs against oneTBB, beside a tree laid out as tools/install does it.

TEST_ONETBB names the library folder of another oneTBB than the system's.
"""

import functools
import json
import os
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path
from typing import Any

Word = str | Path

BUILT = Path.cwd()  # Bazel starts a test among its files.
HERE = BUILT / "tests/tbb"
FOLDER = Path(tempfile.mkdtemp(dir=os.environ["TEST_TMPDIR"]))
MIB = 2**20

LIB = FOLDER / "prefix/lib"
HEAP = LIB / "libsymalloc.so.0"
PROXY = LIB / "libsymalloc_proxy.so.0"
STAND_IN = LIB / "symalloc/tbb/libtbbmalloc.so.2"
STAND_IN_PROXY = LIB / "symalloc/tbb/libtbbmalloc_proxy.so.2"
RUN: list[Word] = [FOLDER / "prefix/bin/symalloc", "run", "--"]

# As from pkg-config, as a user might write them, and for the archive.
PROXY_FLAGS: list[Word] = [f"-Wl,-rpath,{LIB}/symalloc", PROXY, HEAP]
BARE_PROXY_FLAGS: list[Word] = [f"-Wl,-rpath,{LIB}", PROXY, HEAP]
STATIC_PROXY_FLAGS: list[Word] = ["-Wl,-u,malloc", BUILT / "tools/packaging/libsymalloc_proxy.a"]

OTHER_ONETBB = os.environ.get("TEST_ONETBB")


def lay_out() -> None:
    STAND_IN.parent.mkdir(parents=True)
    for library in HEAP, PROXY, STAND_IN, STAND_IN_PROXY:
        shutil.copy(BUILT / "src/api" / library.name, library)
    for folder in "symalloc", "symalloc/jemalloc":
        (LIB / folder).mkdir(exist_ok=True)
        shutil.copy(BUILT / "src/api" / folder / PROXY.name, LIB / folder)
    (LIB / "symalloc" / HEAP.name).symlink_to(HEAP)
    (LIB / "symalloc" / STAND_IN.name).symlink_to(PROXY.name)
    Path(RUN[0]).parent.mkdir()
    shutil.copy(BUILT / "src/cli/symalloc", RUN[0])


def attempt(*command: Word, **variables: Word) -> subprocess.CompletedProcess[str]:
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)


def run(*command: Word, **variables: Word) -> subprocess.CompletedProcess[str]:
    result = attempt(*command, **variables)
    assert result.returncode == 0, f"status {result.returncode}\n{result.stdout}{result.stderr}"
    return result


def onetbbs(name: str) -> Path:
    return Path(OTHER_ONETBB, name) if OTHER_ONETBB else Path(
        run("gcc", f"-print-file-name={name}").stdout.strip())


@functools.cache
def linked(*words: Word, compiler: str = "g++") -> Path:
    """Every library that is named stays a dependency."""
    output = Path(tempfile.mkdtemp(dir=FOLDER)) / "program"
    search = [f"-L{OTHER_ONETBB}", f"-Wl,-rpath,{OTHER_ONETBB}"] if OTHER_ONETBB else []
    run(compiler, "-o", output, "-Wl,--no-as-needed,--fatal-warnings", *words, *search)
    return output


def whole(archive: str) -> str:
    return f"-Wl,--whole-archive,{HERE}/lib{archive}.a,--no-whole-archive"


class TbbCase(unittest.TestCase):
    def statistics(self, *command: Word, **variables: Word) -> Any:
        return json.loads(run(*command, SYMALLOC_STATS="json", **variables).stderr)

    def expect_moved(self, *command: Word, live: int = 16 * MIB, **variables: Word) -> None:
        report = self.statistics(*command, **variables)
        self.assertGreaterEqual(report["private"]["live"], live)
        self.assertIs(report["onetbb_allocator_loaded"], False)


lay_out()
