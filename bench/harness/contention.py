"""Runs the workloads on a build of symalloc that counts atomic operations and shared writes."""

import json
import math
import os
import re
import subprocess
from pathlib import Path

from results import Json
from runner import TIMEOUT_SECONDS
from suites import WORKLOADS

THREAD_COUNTS = (2, 16, 64, 256)
# A row whose threads make fewer calls each counts little but their starts and ends. It is counted
# again with more steps.
FEWEST_CALLS_OF_A_THREAD = 2000


def source_line(program: Path, return_address: int) -> str:
    """Names the allocator's own line, not that of a helper that was inlined into it."""
    frames = subprocess.check_output(["addr2line", "-i", "-e", program, hex(return_address - 1)],
                                     text=True)
    ours = re.search(r"\bsrc/(?!base/)([\w/]+\.\w+:\d+)", frames)
    return ours[1] if ours else "unknown"


def count(program: Path, workload: str, threads: int, laps: int = 1) -> Json:
    process = subprocess.run([program, workload, str(threads), str(threads), str(laps)],
                             env=os.environ | {"COUNTED_CORES": str(threads)}, capture_output=True,
                             text=True, check=False, timeout=TIMEOUT_SECONDS)
    if process.returncode != 0:
        return {"failure": f"status {process.returncode}: {process.stderr.strip()}"}
    counts: Json = json.loads(process.stderr.splitlines()[-1])
    code = counts["busiest_code"]
    return counts | {"busiest_code": source_line(program, code) if code else ""}


def count_contention(binaries: Path) -> Json:
    program = binaries / "bench/contention/counted_workloads"
    rows = {}
    for name, listed in WORKLOADS.threads.items():
        for threads in THREAD_COUNTS if listed != [1] else ():
            row = rows[f"{name}/{threads}"] = count(program, name, threads)
            if (calls := row.get("calls", 0)) and calls < threads * FEWEST_CALLS_OF_A_THREAD:
                laps = math.ceil(threads * FEWEST_CALLS_OF_A_THREAD / calls)
                longer = f"{name}/{threads}, {laps} times as long"
                rows[longer] = count(program, name, threads, laps)
    return rows
