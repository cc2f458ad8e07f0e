"""Counts the instructions of malloc, free, new and delete under callgrind."""

import os
import subprocess
import tempfile
from pathlib import Path

from allocators import Allocator
from results import FIGURE, Row, Series

CALLS = ("malloc", "free", "malloc + free", "new + delete")


def count_calls(calls: Path, allocator: Allocator) -> dict[str, float]:
    """Runs bench/probes/calls on it. Returns each call's mean, slow paths included."""
    with tempfile.NamedTemporaryFile("r") as profile:
        process = subprocess.run(
            ["valgrind", "--quiet", "--tool=callgrind", "--compress-strings=no",
             f"--callgrind-out-file={profile.name}", calls],
            env={"PATH": os.environ["PATH"], "LD_PRELOAD": str(allocator.without_twin()),
                 **allocator.settings},
            capture_output=True, text=True, check=False)
        if process.returncode != 0:
            complaint = process.stderr.strip().rpartition("\n")[2]
            raise RuntimeError(f"does not run under callgrind: {complaint}")
        lines = iter(profile.read().splitlines())

    # Under fn=CALLER, a call reads: calls=COUNT TARGET, and then POSITION INCLUSIVE_COST.
    counts = {}
    caller = ""
    for line in lines:
        key, _, value = line.partition("=")
        if key == "fn":
            caller = value
        elif key == "calls" and caller.startswith("count_"):
            counts[caller.removeprefix("count_")] = (
                int(next(lines).split()[1]) / int(value.split()[0]))
    return counts


def count_instructions(binaries: Path, allocators: dict[str, Allocator]) -> dict[str, Row]:
    figures = {call: Row({}) for call in CALLS}
    for name, allocator in allocators.items():
        try:
            # Twice, which shows whether the counts are exact.
            runs = [count_calls(binaries / "bench/probes/calls", allocator) for _ in range(2)]
            for call, figure in figures.items():
                counts = [sum(run[part] for part in call.split(" + ")) for run in runs]
                figure.series[name] = Series({FIGURE: counts})
        except RuntimeError as error:
            for figure in figures.values():
                figure.series[name] = Series(failure=str(error))
    return {f"{call}, instructions": figure for call, figure in figures.items()}
