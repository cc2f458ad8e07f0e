#!/usr/bin/python3
"""Runs symalloc's OpenSHMEM and Open MPI's in turn, and prints a Markdown table of their ratios.

The PEs time themselves by the wall clock, so the two cannot take turns as in tools/bench.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

sys.dont_write_bytecode = True
sys.path.append(str(Path(__file__).resolve().parent.parent / "harness"))
from intervals import paired_ratio, use_build  # noqa: E402

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
EXAMPLES = ROOT / "docs/examples/shmem"

# Each program, with its arguments.
ON_ONE_NODE: dict[Path, list[str]] = {
    HERE / "operations.c": [],
    EXAMPLES / "stencil.c": ["10000"],
    EXAMPLES / "random_updates.c": ["2000000"],
}
BETWEEN_HOSTS = HERE / "between_hosts.c"

ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_btl_tcp_if_include": "lo",
}
WRAPPER = "bin/symalloc-oshcc"
OUR_LAUNCHER = ["mpirun", "-n", "2"]
# Without these flags the peer crashes at exit.
PEER_LAUNCHER = ["oshrun", "-n", "2", "-x", "UCX_TLS=sm,self", "--mca", "btl", "self,vader",
                 "--mca", "memory", "^patcher"]
TWO_HOSTS = [str(ROOT / "tests/shmem/two_hosts.sh"), "mpirun", "1"]

Figures = dict[str, float]  # Nanoseconds, by name. Those of others start "peer_" or "earlier_".
Job = tuple[list[str], str]  # A command, and what goes before the names of its figures.


class Row(NamedTuple):
    title: str
    ours: str
    reference: str = ""  # The peer's figure of the same name, unless given.
    reference_title: str = "Open MPI"
    barriers: int = 0  # How many it must make, if those are its floor.


ROWS = [
    Row("`shmem_barrier_all`", "barrier"),
    Row("`shmem_malloc` and `shmem_free`", "malloc_free", barriers=2),
    Row("The same with 20,000 live blocks", "malloc_free_live", barriers=2),
    Row("Replacing a random one of those", "replace_live", barriers=2),
    Row("Making 20,000, then freeing them in scattered order, each", "burst", barriers=2),
    Row("Making, filling and freeing 24 MiB", "work_array"),
    Row("8-byte put and quiet", "put_quiet"),
    Row("Fetch-add on the heap", "fetch_add_heap"),
    Row("Fetch-add on a global", "fetch_add_global"),
    Row("Stencil, a step", "stencil"),
    Row("Random updates, each", "random_updates"),
    Row("8 MiB put", "large_put"),
    Row("8 MiB put", "large_put", "large_memcpy", "`memcpy`"),
    Row("8 MiB put between hosts", "remote_large_put", "remote_large_send", "`MPI_Send`"),
    Row("8-byte put and quiet between hosts", "remote_small_put", "remote_small_send",
        "`MPI_Send`"),
]


def build(compiler: str | Path, source: Path, program: Path) -> str:
    subprocess.run([compiler, "-O2", "-fno-builtin", source, "-o", program], check=True)
    return str(program)


def run(command: list[str], label: str) -> Figures:
    result = subprocess.run(command, env=os.environ | ENVIRONMENT, capture_output=True, text=True)
    if result.returncode != 0:
        sys.exit(f"{' '.join(command)} failed:\n{result.stderr}")
    lines = [line.split() for line in result.stdout.splitlines()]
    return {label + words[0]: float(words[1]) for words in lines if len(words) == 2}


def jobs_on_one_node(compiler: str | Path, launcher: list[str], label: str,
                     folder: Path) -> list[Job]:
    return [([*launcher, build(compiler, source, folder / (label + source.stem)), *arguments],
             label) for source, arguments in ON_ONE_NODE.items()]


def prepare_jobs(prefix: Path, earlier: Path | None, folder: Path) -> list[Job]:
    sides = [jobs_on_one_node(prefix / WRAPPER, OUR_LAUNCHER, "", folder),
             jobs_on_one_node("oshcc", PEER_LAUNCHER, "peer_", folder)]
    if earlier:
        sides.insert(0, jobs_on_one_node(earlier / WRAPPER, OUR_LAUNCHER, "earlier_", folder))
    jobs = [job for rivals in zip(*sides) for job in rivals]
    if subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode == 0:
        program = build(prefix / WRAPPER, BETWEEN_HOSTS, folder / "between_hosts")
        jobs.append(([*TWO_HOSTS, program], ""))
    else:
        print("network namespaces cannot be made here: no rows between hosts", file=sys.stderr)
    return jobs


def duration(nanoseconds: float) -> str:
    if nanoseconds >= 1e6:
        return f"{nanoseconds / 1e6:.3g} ms"
    return f"{nanoseconds / 1e3:.3g} µs" if nanoseconds >= 1e3 else f"{nanoseconds:.3g} ns"


def print_table(rounds: list[Figures]) -> None:
    def column(name: str, factor: int = 1) -> list[float]:
        return [figures[name] * factor for figures in rounds if name in figures]

    has_earlier = bool(column("earlier_barrier"))
    print("| Operation | symalloc | Against | Its time | Ratio | To its two barriers |"
          + " To the earlier build |" * has_earlier)
    print("|---|--:|---|--:|--:|--:|" + "--:|" * has_earlier)
    for row in ROWS:
        ours = column(row.ours)
        if not ours:
            continue
        theirs = column(row.reference or "peer_" + row.ours)
        cells = [row.title, duration(statistics.median(ours)), row.reference_title,
                 duration(statistics.median(theirs)), str(paired_ratio(ours, theirs)),
                 str(paired_ratio(ours, column("barrier", row.barriers))) if row.barriers else ""]
        if has_earlier:
            earlier = [] if row.reference else column("earlier_" + row.ours)
            cells.append(str(paired_ratio(ours, earlier)) if earlier else "")
        print("| " + " | ".join(cells) + " |")


def build_statistics() -> None:
    bazel = os.environ.get("BAZEL", "bazel")
    subprocess.run([bazel, "build", "//bench:libstatistics.so"], cwd=ROOT, check=True)
    binaries = subprocess.check_output([bazel, "info", "bazel-bin"], cwd=ROOT, text=True)
    use_build(Path(binaries.strip()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--prefix", type=Path, help="an installed symalloc; else this checkout")
    parser.add_argument("--earlier", type=Path, metavar="PREFIX",
                        help="another installed symalloc, to run as well")
    parser.add_argument("-n", "--rounds", type=int, default=12, help="default: %(default)s")
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    build_statistics()
    with tempfile.TemporaryDirectory() as scratch:
        prefix = options.prefix or Path(scratch) / "prefix"
        if options.prefix is None:
            subprocess.run([ROOT / "tools/install", "--with-mpi", "--prefix", prefix], check=True)
        jobs = prepare_jobs(prefix, options.earlier, Path(scratch))
        rounds: list[Figures] = []
        for index in range(options.rounds):
            print(f"round {index + 1} of {options.rounds}", file=sys.stderr)
            rounds.append({})
            # Every other round backwards, so that neither side always goes first.
            for command, label in jobs[::-1] if index % 2 else jobs:
                rounds[-1].update(run(command, label))
    print_table(rounds)


if __name__ == "__main__":
    main()
