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
from intervals import paired_ratio  # noqa: E402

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
OUR_LAUNCHER = ["mpirun", "-n", "2"]
# Without these flags the peer crashes at exit.
PEER_LAUNCHER = ["oshrun", "-n", "2", "-x", "UCX_TLS=sm,self", "--mca", "btl", "self,vader",
                 "--mca", "memory", "^patcher"]
TWO_HOSTS = [str(ROOT / "tests/shmem/two_hosts.sh"), "mpirun", "1"]

Figures = dict[str, float]  # Nanoseconds, by name. The peer's names start with "peer ".


class Row(NamedTuple):
    title: str
    ours: str
    reference: str = ""  # The peer's figure of the same name, unless given.
    reference_title: str = "Open MPI"


ROWS = [
    Row("`shmem_barrier_all`", "barrier"),
    Row("`shmem_malloc` and `shmem_free`", "malloc_free"),
    Row("The same with 20,000 live blocks", "malloc_free_live"),
    Row("Replacing a random one of those", "replace_live"),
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
    subprocess.run([compiler, "-O2", "-fno-builtin-memcpy", source, "-o", program], check=True)
    return str(program)


def run(command: list[str], label: str) -> Figures:
    result = subprocess.run(command, env=os.environ | ENVIRONMENT, capture_output=True, text=True)
    if result.returncode != 0:
        sys.exit(f"{' '.join(command)} failed:\n{result.stderr}")
    lines = [line.split() for line in result.stdout.splitlines()]
    return {label + words[0]: float(words[1]) for words in lines if len(words) == 2}


def prepare_jobs(prefix: Path, folder: Path) -> list[tuple[list[str], str]]:
    ours = prefix / "bin/symalloc-oshcc"
    jobs = []
    for source, arguments in ON_ONE_NODE.items():
        jobs.append(([*OUR_LAUNCHER, build(ours, source, folder / source.stem), *arguments], ""))
        peer_program = build("oshcc", source, folder / f"peer_{source.stem}")
        jobs.append(([*PEER_LAUNCHER, peer_program, *arguments], "peer "))
    if subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode == 0:
        jobs.append(([*TWO_HOSTS, build(ours, BETWEEN_HOSTS, folder / "between_hosts")], ""))
    else:
        print("network namespaces cannot be made here: no rows between hosts", file=sys.stderr)
    return jobs


def duration(nanoseconds: float) -> str:
    if nanoseconds >= 1e6:
        return f"{nanoseconds / 1e6:.3g} ms"
    return f"{nanoseconds / 1e3:.3g} µs" if nanoseconds >= 1e3 else f"{nanoseconds:.3g} ns"


def print_table(rounds: list[Figures]) -> None:
    print("| Operation | symalloc | Against | Its time | Ratio |")
    print("|---|--:|---|--:|--:|")
    for row in ROWS:
        if row.ours not in rounds[0]:
            continue
        ours = [figures[row.ours] for figures in rounds]
        theirs = [figures[row.reference or "peer " + row.ours] for figures in rounds]
        print(f"| {row.title} | {duration(statistics.median(ours))} | {row.reference_title} "
              f"| {duration(statistics.median(theirs))} | {paired_ratio(ours, theirs)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--prefix", type=Path, help="an installed symalloc; else this checkout")
    parser.add_argument("-n", "--rounds", type=int, default=12, help="default: %(default)s")
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    with tempfile.TemporaryDirectory() as scratch:
        prefix = options.prefix or Path(scratch) / "prefix"
        if options.prefix is None:
            subprocess.run([ROOT / "tools/install", "--with-mpi", "--prefix", prefix], check=True)
        jobs = prepare_jobs(prefix, Path(scratch))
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
