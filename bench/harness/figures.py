"""Figures other than a whole process's: single calls, their tail, start-up and exit.

Each function returns {figure: {allocator: {"samples": [...]} or {"failure": "..."}}}.
"""

import json
from collections import defaultdict
from typing import Callable

from instructions import count_instructions
from runner import Json, Runner

Reader = Callable[[str], dict[str, float]]


def printed_figures(runner: Runner, command: list[str], read: Reader) -> Json:
    results = runner.compare(command, "--keep-output")
    figures: Json = defaultdict(lambda: {
        allocator: {"failure": result["failure"]} if "failure" in result else {"samples": []}
        for allocator, result in results.items()})
    for allocator, result in results.items():
        for output in result.get("outputs", []):
            for name, value in read(output).items():
                figures[name][allocator]["samples"].append(value)
    return dict(figures) or {command[0].rpartition("/")[2]: figures[""]}


def operations(runner: Runner) -> Json:
    def read(output: str) -> dict[str, float]:
        times = {run["name"]: run["real_time"] for run in json.loads(output)["benchmarks"]}
        # From one process, so that both saw the machine at the same speed.
        ratio = times["malloc_free/64"] / times["bare_free_list"]
        return {f"{name}, ns": time for name, time in times.items()} | {
            "malloc_free/64 ÷ bare_free_list": ratio}

    command = [runner.probe("operations"), "--benchmark_format=json", "--benchmark_min_time=0.03"]
    return printed_figures(runner, command, read)


def instructions(runner: Runner) -> Json:
    calls = ("malloc", "free", "malloc + free", "new + delete")
    figures: Json = {f"{call}, instructions": {} for call in calls}
    for allocator, result in runner.compare([runner.probe("calls")], repetitions=1).items():
        try:
            if "failure" in result:
                raise RuntimeError(result["failure"])
            counts = count_instructions(runner.probe("calls"), result["library"])
            for call in calls:
                count = sum(counts[part] for part in call.split(" + "))
                figures[f"{call}, instructions"][allocator] = {"samples": [count]}
        except RuntimeError as error:
            for figure in figures.values():
                figure[allocator] = {"failure": str(error)}
    return figures


def latency(runner: Runner) -> Json:
    return printed_figures(runner, [runner.probe("latency")],
                           lambda output: {"99.99th percentile of a call, ns": float(output)})


def startup(runner: Runner) -> Json:
    # A run takes under a millisecond, so it is noisy, and many of them are cheap.
    repetitions = min(40 * runner.repetitions, 1000)
    results = runner.compare([runner.probe("trivial")], repetitions=repetitions)
    return {
        name: {
            allocator: {"failure": result["failure"]} if "failure" in result else {
                "samples": [round(sample * scale) for sample in result[metric]["samples"]]}
            for allocator, result in results.items()
        }
        for name, metric, scale in [("start-up and exit, µs", "seconds", 1e6),
                                    ("start-up and exit, page faults", "page_faults", 1)]
    }


FIGURES = {measure.__name__: measure for measure in (operations, instructions, latency, startup)}
