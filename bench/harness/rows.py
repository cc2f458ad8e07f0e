"""The whole-process rows: our workloads at their thread counts, and real programs."""

import subprocess
import sys
from pathlib import Path
from typing import Iterator

from runner import Json, Runner

WORKLOADS = "bench/workloads/workloads"
PROGRAMS = Path(__file__).resolve().parent.parent / "programs"

PROGRAM_ROWS = {
    "python": ["python3", "-S", f"{PROGRAMS}/objects.py"],
    "perl": ["perl", f"{PROGRAMS}/words.pl"],
    "g++": ["g++", "-O1", "-S", "-o", "-", "-x", "c++", f"{PROGRAMS}/templates.cc.in"],
    "z3": ["z3", "schedule.smt2"],
    "sqlite3": ["sqlite3", "-bail", ":memory:", f".read '{PROGRAMS}/orders.sql'"],
    "git": ["git", "--git-dir=history.git", "log", "--patch", "--word-diff", "main"],
    "redis": ["sh", f"{PROGRAMS}/redis.sh"],
}
ROWS_WITH_INPUTS = {"z3", "git", "redis"}


def workload_threads(binaries: Path) -> dict[str, list[str]]:
    lines = subprocess.check_output([binaries / WORKLOADS, "--list"], text=True).splitlines()
    return {name: thread_counts for name, *thread_counts in map(str.split, lines)}


def all_rows(binaries: Path) -> dict[str, list[str]]:
    """Maps each row's name to its command. A workload's row is called NAME/THREADS."""
    return {f"{name}/{threads}": [str(binaries / WORKLOADS), name, threads]
            for name, thread_counts in workload_threads(binaries).items()
            for threads in thread_counts} | PROGRAM_ROWS


def program_behind(row: str) -> list[str]:
    """A quick run of the program that does a row's work, if the row's command only starts it."""
    if row == "g++":
        compiler = subprocess.check_output(["g++", "-print-prog-name=cc1plus"], text=True)
        return [compiler.strip(), "-quiet", "-fsyntax-only", "/dev/null"]
    return ["redis-server", "--version"] if row == "redis" else []


def measure_rows(runner: Runner, rows: dict[str, list[str]]) -> Iterator[tuple[str, Json]]:
    if ROWS_WITH_INPUTS & rows.keys():
        subprocess.run([sys.executable, PROGRAMS / "make_inputs.py"], cwd=runner.folder,
                       env=runner.environment, check=True)
    for name, command in rows.items():
        results = runner.compare(command, "--same-output")
        if program := program_behind(name):  # The preload must take effect there too.
            checks = runner.compare(program, repetitions=1)
            results |= {each: check for each, check in checks.items() if "failure" in check}
        yield name, {
            allocator: {"failure": result["failure"]} if "failure" in result else {
                metric: result[metric]["samples"]
                for metric in ("seconds", "peak_bytes", "page_faults")
            }
            for allocator, result in results.items()
        }
