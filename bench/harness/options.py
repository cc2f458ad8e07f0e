"""Measures symalloc beside its peers, or beside another commit. See docs/benchmarks.md."""

import argparse
import os
import shlex
from pathlib import Path

# The rounds that every allocator gets, and the seconds that a row may spend on more.
EFFORT_FOR_PEERS = (4, 5.0)
EFFORT_FOR_A_COMMIT = (10, 25.0)


def workload(text: str) -> tuple[str, str]:
    name, _, command = text.partition("=")
    try:
        if name and shlex.split(command):
            return name, command
    except ValueError as problem:
        raise argparse.ArgumentTypeError(f"{text!r}: {problem}") from None
    raise argparse.ArgumentTypeError(f"expected NAME=COMMAND, not {text!r}")


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tools/bench", description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("--binaries", type=Path, required=True, help=argparse.SUPPRESS)
    add("--against", metavar="REV", help="compare the working tree with this commit")
    add("--against-build", type=Path, help=argparse.SUPPRESS)
    add("--peer", action="append", default=[], metavar="NAME=PATH",
        help="add an allocator, or replace the one of that name")
    add("--env", action="append", default=[], metavar="NAME:VAR=VALUE",
        help="give one allocator a setting")
    add("--only", metavar="NAME,...", help="measure or report only these allocators")
    add("--workload", action="append", default=[], type=workload, metavar="NAME=COMMAND",
        help="measure this command of yours; other rows only if --rows names them")
    add("--rows", default="", metavar="REGEX",
        help="measure or report only the rows whose names match")
    add("--list", action="store_true", help="print the names of those rows, and stop")
    add("--no-huge-pages", action="store_true", help="turn huge pages off for every allocator")
    add("-n", "--repetitions", type=int, metavar="N",
        help=f"rounds for each allocator (default: {EFFORT_FOR_PEERS[0]}, or "
             f"{EFFORT_FOR_A_COMMIT[0]} with --against)")
    add("--extra-seconds", type=float, metavar="S",
        help="time for more rounds, for each row whose interval is wide (default: "
             f"{EFFORT_FOR_PEERS[1]:g}, {EFFORT_FOR_A_COMMIT[1]:g} with --against, 0 with -n)")
    add("--json", type=Path, metavar="FILE", help="write every sample, again after each pass")
    add("--load", type=Path, metavar="FILE", help="measure nothing, and report what --json wrote")
    add("--plot", type=Path, metavar="FILE", help="plot time against memory, as .svg or .png")
    add("--scaling", type=Path, metavar="FILE",
        help="plot throughput against threads, up to the number of cores; without --rows, measure "
             "only that")
    add("--page", type=Path, metavar="FILE",
        help="update this Markdown page, and its plots and raw tables beside it")
    options = parser.parse_args()

    if len(dict(options.workload)) < len(options.workload):
        parser.error("two workloads have one name")
    options.workload = dict(options.workload)
    if options.load and (options.workload or options.env):
        parser.error("--load measures nothing: no --workload or --env")
    rounds, seconds = EFFORT_FOR_A_COMMIT if options.against else EFFORT_FOR_PEERS
    if options.extra_seconds is None:
        options.extra_seconds = seconds if options.repetitions is None else 0
    if options.repetitions is None:
        options.repetitions = rounds
    if options.repetitions < 1:
        parser.error("--repetitions must be at least 1")
    if not options.extra_seconds >= 0:
        parser.error("--extra-seconds must be at least 0")
    if options.against is not None and (options.peer or options.only or options.load):
        parser.error("--against measures two builds of symalloc: no --peer, --only or --load")
    if options.against == "":
        parser.error("--against needs a commit")
    for picture in (options.plot, options.scaling):
        if picture and picture.suffix.lower() not in (".svg", ".png"):
            parser.error("the name of the plot must end in .svg or .png")
    for file in (options.json, options.plot, options.scaling, options.page):
        if file and not os.access(file if file.exists() else file.parent, os.W_OK):
            parser.error(f"cannot write {file}")
    return options


if __name__ == "__main__":  # Needs none of the harness's packages, and nothing built.
    parse_options()
