"""Everything that the benchmark times: its commands, and how each is measured and read."""

import json
import os
import shlex
import subprocess
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Callable, Optional

import suites
from results import FAULTS, TIME, Json
from suites import MANY_THREADS, Suite

PROGRAMS = Path(__file__).resolve().parent.parent / "programs"

# A stopped process's timers run on, so these cannot take turns.
WALL_CLOCK_TASKS = {
    "redis",  # A server, with timers and a client.
    "array_cycles/1",  # Depends on whether freed memory outlasts a release delay.
    "sleeping_threads/250",  # The same; and to stop a process is to wake all of its threads.
}

# With a core for each thread, a smaller part would measure how they start and end.
PARTS_FOR_A_CORE_EACH = 4


@dataclass(frozen=True)
class Task:
    command: list[str]
    group: str = ""
    # Finds a probe's figures in a run. Without it the task is one row: the whole process's cost.
    read_figures: Optional[Callable[[Json], dict[str, float]]] = None
    in_turns: bool = True
    runs_in_a_round: int = 1
    work: float = 1  # As in a Row.
    uses_tbb: bool = False
    needs_inputs: bool = False
    is_users: bool = False  # It runs where and as the user would run it.
    started_programs: list[str] = field(default_factory=list)  # The preload must reach them too.


def core_count() -> int:
    return len(os.sched_getaffinity(0))


def crews(listed: list[int], cores: int) -> dict[int, int]:
    """The numbers of threads to run a workload on, each with the parts to cut its work into."""
    if MANY_THREADS not in listed:
        return {threads: threads for threads in listed}
    # Both keep to even numbers, as some workloads run their threads in pairs.
    more = [2**power for power in range(2, cores.bit_length())] + [cores // 2 * 2]
    return {threads: min(threads, PARTS_FOR_A_CORE_EACH * max(threads // cores, 1))
            for threads in sorted({*listed, *(count for count in more if count > 2)})}


def workload_tasks(binaries: Path, suite: Suite, group: str) -> dict[str, Task]:
    program, uses_tbb = binaries / suite.program, suite is suites.TBB
    return {f"{name}/{threads}": Task([str(program), name, str(threads), str(parts)], group,
                                      work=threads / parts, uses_tbb=uses_tbb)
            for name, listed in suite.threads.items()
            for threads, parts in crews(listed, core_count()).items()}


def scaling_rows() -> str:
    """A pattern for the rows that make up the scaling curves."""
    return "|".join(f"^{name}/" for name, listed in suites.WORKLOADS.threads.items()
                    if MANY_THREADS in listed)


def program_tasks() -> dict[str, Task]:
    def task(*command: str, needs_inputs: bool = False, starts: str = "") -> Task:
        return Task(list(command), "programs", needs_inputs=needs_inputs,
                    started_programs=[starts] if starts else [])

    compiler = subprocess.getoutput("g++ -print-prog-name=cc1plus")
    return {
        "python": task("python3", "-S", f"{PROGRAMS}/objects.py"),
        "perl": task("perl", f"{PROGRAMS}/words.pl"),
        "g++": task("g++", "-O1", "-S", "-o", "-", "-x", "c++", f"{PROGRAMS}/templates.cc.in",
                    starts=compiler),
        "z3": task("z3", "schedule.smt2", needs_inputs=True),
        "sqlite3": task("sqlite3", "-bail", ":memory:", f".read '{PROGRAMS}/orders.sql'"),
        "git": task("git", "--git-dir=history.git", "log", "--patch", "--word-diff", "main",
                    needs_inputs=True),
        "redis": task("sh", f"{PROGRAMS}/redis.sh", needs_inputs=True, starts="redis-server"),
    }


def make_inputs(folder: Path, environment: dict[str, str]) -> None:
    subprocess.run([sys.executable, PROGRAMS / "make_inputs.py"], cwd=folder, env=environment,
                   check=True)


def google_benchmark(program: Path, *ratios: tuple[str, str]) -> Task:
    def read(run: Json) -> dict[str, float]:
        # The thread's own clock stands still during the other side's turns.
        times = {each["name"]: each["cpu_time"] for each in json.loads(run["output"])["benchmarks"]}
        return {f"{name}, ns": time for name, time in times.items()} | {
            f"{above} ÷ {below}": times[above] / times[below] for above, below in ratios}

    return Task([str(program), "--benchmark_format=json", "--benchmark_min_time=0.02"],
                read_figures=read)


def read_startup(run: Json) -> dict[str, float]:
    return {"start-up and exit, µs": 1e6 * run[TIME], "start-up and exit, page faults": run[FAULTS]}


def probe_tasks(binaries: Path) -> dict[str, Task]:
    def printed(command: list[str], figure: str, unit: float = 1) -> Task:
        return Task(command, read_figures=lambda run: {figure: float(run["output"]) / unit},
                    in_turns=False)

    probes, leftovers = binaries / "bench/probes", binaries / suites.LEFTOVERS.program
    return {
        "operations": google_benchmark(probes / "operations", ("malloc_free/64", "bare_free_list")),
        "heaps": google_benchmark(probes / "heaps"),
        "placement": google_benchmark(probes / "placement", *(
            (f"equal_arrays/{size}", f"staggered_arrays/{size}")
            for size in (2**15, 2**19, 2**22))),
        "latency": printed([f"{probes}/latency"], "99.99th percentile of a call, ns"),
        # A run takes under a millisecond, so it is noisy, and many of them are cheap.
        "startup": Task([f"{probes}/trivial"], read_figures=read_startup, in_turns=False,
                        runs_in_a_round=40),
        **{name: printed([str(leftovers), name], f"{name}, MiB", 2**20)
           for name in suites.LEFTOVERS.threads},
    }


def users_tasks(commands: dict[str, str]) -> dict[str, Task]:
    """Any of them may have timers or children, so none takes turns."""
    return {name: Task(shlex.split(command), "your own", in_turns=False, is_users=True)
            for name, command in commands.items()}


def all_tasks(binaries: Path) -> dict[str, Task]:
    """By name. A workload's is NAME/THREADS."""
    tasks = (workload_tasks(binaries, suites.WORKLOADS, "workloads") | program_tasks()
             | workload_tasks(binaries, suites.TBB, "TBB")
             | workload_tasks(binaries, suites.FOOTPRINT, "footprint")
             | probe_tasks(binaries))
    return tasks | {name: replace(tasks[name], in_turns=False) for name in WALL_CLOCK_TASKS}
