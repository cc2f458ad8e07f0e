"""Counts the instructions of malloc, free, new and delete under callgrind."""

import os
import subprocess
import tempfile
from pathlib import Path

from allocators import Libraries
from results import FIGURE, Row, Series

CALLS = ("malloc", "free", "malloc + free", "new + delete")


def count_calls(calls: Path, library: Path) -> dict[str, float]:
    """Runs bench/probes/calls on the library. Returns each call's mean, slow paths included."""
    with tempfile.NamedTemporaryFile("r") as profile:
        process = subprocess.run(
            ["valgrind", "--quiet", "--tool=callgrind", "--compress-strings=no",
             f"--callgrind-out-file={profile.name}", calls],
            env={"PATH": os.environ["PATH"], "LD_PRELOAD": str(library)},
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


def count_instructions(binaries: Path, libraries: Libraries) -> dict[str, Row]:
    figures = {call: Row({}) for call in CALLS}
    for allocator, library in libraries.items():
        try:
            # Twice, which shows whether the counts are exact.
            runs = [count_calls(binaries / "bench/probes/calls", library) for _ in range(2)]
            for call, figure in figures.items():
                counts = [sum(run[part] for part in call.split(" + ")) for run in runs]
                figure.series[allocator] = Series({FIGURE: counts})
        except RuntimeError as error:
            for figure in figures.values():
                figure.series[allocator] = Series(failure=str(error))
    return {f"{call}, instructions": figure for call, figure in figures.items()}
