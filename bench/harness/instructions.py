"""Counts the instructions of malloc, free, new and delete under callgrind."""

import os
import subprocess
import tempfile


def count_instructions(calls: str, library: str) -> dict[str, float]:
    """Runs bench/probes/calls on the library. Returns each call's mean, slow paths included."""
    with tempfile.NamedTemporaryFile("r") as profile:
        process = subprocess.run(
            ["valgrind", "--quiet", "--tool=callgrind", "--compress-strings=no",
             f"--callgrind-out-file={profile.name}", calls],
            env={"PATH": os.environ["PATH"], "LD_PRELOAD": library},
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
