"""Measures symalloc and its peers in one interleaved run. docs/benchmarks.md has the method."""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from contention import count_contention
from figures import FIGURES
from publish import plot, update_page
from rows import all_rows, measure_rows
from runner import Json, Runner
from tables import detail_tables, failures, summary_tables

FORMAT = {"format": "symalloc-bench", "version": 1}


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tools/bench", description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("--binaries", type=Path, required=True, help=argparse.SUPPRESS)
    add("--peer", action="append", default=[], metavar="NAME=PATH",
        help="add an allocator, or replace the one of that name")
    add("--only", metavar="NAME,...", help="measure only these allocators")
    add("--rows", default="", metavar="REGEX", help="measure only the rows whose names match")
    add("--list", action="store_true", help="print the names of those rows, and stop")
    add("-n", "--repetitions", type=int, default=5, metavar="N", help="default: 5")
    add("--json", type=Path, metavar="FILE", help="write every sample, again after each row")
    add("--load", type=Path, metavar="FILE", help="measure nothing, and report what --json wrote")
    add("--plot", type=Path, metavar="FILE", help="plot time against memory, as .svg or .png")
    add("--page", type=Path, metavar="FILE", help="update this Markdown page's tables and plot")
    options = parser.parse_args()
    if options.repetitions < 1:
        parser.error("--repetitions must be at least 1")
    if options.plot and options.plot.suffix.lower() not in (".svg", ".png"):
        parser.error("the name of the plot must end in .svg or .png")
    for file in (options.json, options.plot, options.page):
        if file and not os.access(file if file.exists() else file.parent, os.W_OK):
            parser.error(f"cannot write {file}")
    return options


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    kernel = ".".join(platform.release().split(".")[:2])
    return (f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()}, "
            f"Linux {kernel}, {' '.join(platform.libc_ver())}")


def runner_options(options: argparse.Namespace) -> list[str]:
    flags = [f"--only={options.only}"] if options.only else []
    for peer in options.peer:
        name, _, path = peer.partition("=")
        # Absolute, since commands run in another folder.
        flags.append(f"--peer={name}={os.path.abspath(path)}" if path else f"--peer={peer}")
    return flags


def measure(options: argparse.Namespace) -> Json:
    binaries = options.binaries.resolve()
    rows = {name: command for name, command in all_rows(binaries).items()
            if re.search(options.rows, name)}
    figures = [name for name in FIGURES if re.search(options.rows, name)]
    names = [*rows, *figures] + (["contention"] if re.search(options.rows, "contention") else [])
    if not names:
        raise SystemExit(f"no row matches {options.rows}; --list names them")
    if options.list:
        print("\n".join(names))
        raise SystemExit(0)

    results: Json = FORMAT | {"machine": machine(), "repetitions": options.repetitions,
                              "allocators": [], "rows": {}, "figures": {}, "contention": {}}

    def record(name: str, part: str, measured: Json) -> None:
        results[part].update(measured)
        if part != "contention":
            results["allocators"] = list(next(iter(measured.values())))
        print(f"[{names.index(name) + 1}/{len(names)}] {name}", file=sys.stderr)
        if options.json:
            options.json.write_text(json.dumps(results) + "\n")

    with tempfile.TemporaryDirectory(prefix="symalloc-bench.") as folder:
        runner = Runner(binaries, Path(folder), runner_options(options), options.repetitions)
        for name, row in measure_rows(runner, rows):
            record(name, "rows", {name: row})
        for name in figures:
            record(name, "figures", FIGURES[name](runner))
    if "contention" in names:
        record("contention", "contention", count_contention(binaries))
    return results


def load(file: Path) -> Json:
    results = json.loads(file.read_text())
    if not isinstance(results, dict) or not FORMAT.items() <= results.items():
        raise SystemExit(f"{file} is not in version {FORMAT['version']} of the format of --json")
    return results


def main() -> int:
    options = parse_options()
    results = load(options.load) if options.load else measure(options)
    print("\n".join(table.as_text() for table in detail_tables(results) + summary_tables(results)))
    if options.plot:
        plot(results, options.plot)
    if options.page:
        update_page(results, options.page)
    return 1 if failures(results) else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
    except (OSError, re.error, json.JSONDecodeError, subprocess.SubprocessError) as problem:
        sys.exit(f"bench: {problem}")
