"""Runs the workloads on a build of symalloc that counts atomic operations and shared writes."""

import json
import re
import subprocess
from pathlib import Path

from results import Json
from runner import TIMEOUT_SECONDS
from tasks import WORKLOADS, workload_threads

THREAD_COUNTS = ("2", "16", "64")


def source_line(program: Path, return_address: int) -> str:
    """Names the allocator's own line, not that of a helper that was inlined into it."""
    frames = subprocess.check_output(["addr2line", "-i", "-e", program, hex(return_address - 1)],
                                     text=True)
    ours = re.search(r"\bsrc/(?!base/)([\w/]+\.\w+:\d+)", frames)
    return ours[1] if ours else "unknown"


def count(program: Path, *arguments: str) -> Json:
    process = subprocess.run([program, *arguments], capture_output=True, text=True, check=False,
                             timeout=TIMEOUT_SECONDS)
    if process.returncode != 0:
        return {"failure": f"status {process.returncode}: {process.stderr.strip()}"}
    counts: Json = json.loads(process.stderr.splitlines()[-1])
    code = counts["busiest_code"]
    return counts | {"busiest_code": source_line(program, code) if code else ""}


def count_contention(binaries: Path) -> Json:
    program = binaries / "bench/contention/counted_workloads"
    return {f"{name}/{threads}": count(program, name, threads)
            for name, usual_threads in workload_threads(binaries / WORKLOADS).items()
            if usual_threads != ["1"] for threads in THREAD_COUNTS}
