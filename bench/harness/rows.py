"""The whole-process rows: our workloads at their thread counts, and real programs."""

import subprocess
import sys
from pathlib import Path
from typing import Iterator

from runner import Json, Runner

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


def all_rows(binaries: Path) -> dict[str, list[str]]:
    """Maps each row's name to its command. A workload's row is called NAME/THREADS."""
    workloads = str(binaries / "bench/workloads/workloads")
    rows = {}
    for line in subprocess.check_output([workloads, "--list"], text=True).splitlines():
        name, *thread_counts = line.split()
        rows.update({f"{name}/{threads}": [workloads, name, threads] for threads in thread_counts})
    return rows | PROGRAM_ROWS


def measure_rows(runner: Runner, rows: dict[str, list[str]]) -> Iterator[tuple[str, Json]]:
    if ROWS_WITH_INPUTS & rows.keys():
        subprocess.run([sys.executable, PROGRAMS / "make_inputs.py"], cwd=runner.folder,
                       env=runner.environment, check=True)
    for name, command in rows.items():
        results = runner.compare(command, "--same-output")
        yield name, {
            allocator: {"failure": result["failure"]} if "failure" in result else {
                metric: result[metric]["samples"]
                for metric in ("seconds", "peak_bytes", "page_faults")
            }
            for allocator, result in results.items()
        }
