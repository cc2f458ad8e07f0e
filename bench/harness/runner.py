"""Plays matches: some rounds of one task, on one allocator or two."""

import json
import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

from allocators import Allocator, for_tbb
from command import compare
from results import PROCESS_METRICS, Json
from tasks import Task

TIMEOUT_SECONDS = 120


def fixed_environment() -> dict[str, str]:
    """A locale, a git configuration or a preload would change what is measured."""
    settings = {name: value for name, value in os.environ.items()
                if name.startswith(("SYMALLOC_", "TBB_MALLOC_"))}
    return {"PATH": "/usr/bin:/bin:" + os.environ.get("PATH", ""), "LC_ALL": "C",
            "PYTHONMALLOC": "malloc", "PYTHONHASHSEED": "0", "PERL_HASH_SEED": "0",
            "GIT_CONFIG_NOSYSTEM": "1", **settings}


@dataclass
class Runner:
    binaries: Path  # Bazel's output tree.
    folder: Path  # Where commands run.
    allocators: dict[str, Allocator]
    huge_pages: bool

    def preloads(self, task: Task, allocator: str) -> list[str]:
        library = self.allocators[allocator].without_twin()
        extras = for_tbb(library, self.binaries) if task.uses_tbb else []
        return [str(each) for each in (library, *extras)]

    def play_as_user(self, task: Task, sides: list[str], rounds: int) -> list[dict[str, Json]]:
        """In the user's folder and environment, with all of its processes, whatever it prints."""
        flags = [f"-n{rounds}"]
        for place, side in enumerate(sides):
            library, settings = self.allocators[side]
            flags += [f"--peer={place}={library}", f"--only={place}",
                      *(f"--env={place}:{name}={value}" for name, value in settings.items())]
        document = compare(self.binaries, self.folder, flags, task.command, self.huge_pages)
        series = dict(zip(sides, document["results"]))
        failed = {side: each for side, each in series.items() if "failure" in each}
        return [failed] if failed else [
            {side: {"output": "", **{key: each[key]["samples"][index] for key in PROCESS_METRICS}}
             for side, each in series.items()} for index in range(rounds)]

    def play(self, task: Task, sides: list[str], played: int, rounds: int,
             expected_bytes: float = 0) -> list[dict[str, Json]]:
        """Returns each side's run for each further round. A round with a failure is the last."""
        if task.is_users:
            return self.play_as_user(task, sides, rounds)
        match = {
            "command": task.command, "timeout": TIMEOUT_SECONDS,
            "sides": [self.preloads(task, side) for side in sides],
            "settings": [self.allocators[side].settings for side in sides],
            "programs": [] if played else [task.command[0], *task.started_programs],
            "expected_bytes": int(expected_bytes),
            "first_round": played, "rounds": rounds, "in_turns": task.in_turns,
            "huge_pages": self.huge_pages, "keep_output": task.read_figures is not None,
        }
        process = subprocess.run(
            [self.binaries / "bench/match/match"], input=json.dumps(match).encode(),
            stdout=subprocess.PIPE, cwd=self.folder, env=fixed_environment(), check=True)
        return [dict(zip(sides, json.loads(line))) for line in process.stdout.splitlines()]
