"""The harness behind tools/bench: measures or loads results, and reports them."""

import argparse
import io
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import intervals
from allocators import Allocator, survey, two_builds
from changes import verdict
from contention import count_contention
from instructions import count_instructions
from options import parse_options
from plots import plot_means, plot_scaling
from publish import update_page
from results import OURS, Results, load, save
from runner import Runner, fixed_environment
from schedule import Schedule
from tables import conditions, detail_tables, failures, summary_tables
from tasks import all_tasks, make_inputs, scaling_rows, users_tasks
from text import printable


def end_if_listing(names: list[str], options: argparse.Namespace) -> None:
    if options.rows and not names:
        raise SystemExit(f"no row matches {options.rows}; --list names them")
    if options.list:
        print("\n".join(map(printable, names)))
        raise SystemExit(0)


def set_up(options: argparse.Namespace, binaries: Path,
           folder: Path) -> tuple[Results, dict[str, Allocator]]:
    against = f"{OURS}@{options.against}" if options.against else None
    flags = [f"--peer={each}" for each in options.peer] + [f"--env={each}" for each in options.env]
    if options.only:
        flags.append(f"--only={options.only}")
    if against:
        flags += two_builds(binaries / "src/api", options.against_build, against, folder)
    facts = survey(binaries, folder, flags)
    found = {each["allocator"]: each for each in facts["results"]}
    shared = {name: value for name, value in facts["settings"].items()
              if options.workload or name in fixed_environment()}
    results = Results(
        facts["machine"], options.repetitions, list(found),
        reference=OURS if OURS in found else next(iter(found)), against=against,
        huge_pages=not options.no_huge_pages, date=facts["date"],
        versions={name: each["version"] for name, each in found.items()},
        settings={name: shared | each["settings"] for name, each in found.items()})
    return results, {name: Allocator(Path(each["library"]), each["settings"])
                     for name, each in found.items()}


def measure(options: argparse.Namespace, folder: Path) -> Results:
    binaries = options.binaries.resolve()
    own = users_tasks(options.workload)
    # Contention is counted in a build of its own, which another commit does not get.
    counted = ["instructions"] if options.against else ["instructions", "contention"]
    built_in = all_tasks(binaries)
    if taken := own.keys() & {*built_in, *counted}:
        raise SystemExit(f"--workload {min(taken)}: a row of the benchmark's has that name")
    others = [*built_in, *counted] if options.rows or not own else []
    pattern = options.rows or (scaling_rows() if options.scaling and not own else "")
    names = [*own, *(name for name in others if re.search(pattern, name))]
    end_if_listing(names, options)
    tasks = {name: task for name, task in (own | built_in).items() if name in names}
    intervals.use_build(binaries)
    results, allocators = set_up(options, binaries, folder)

    def keep() -> None:
        # An earlier file is not given up for nothing.
        if options.json and (results.rows or results.figures or results.contention):
            save(results, options.json)

    if any(task.needs_inputs for task in tasks.values()):
        make_inputs(folder, fixed_environment())
    runner = Runner(binaries, folder, allocators, results.huge_pages)
    Schedule(runner, results, options.extra_seconds).measure(tasks, after_pass=keep)
    if "instructions" in names:
        results.figures |= count_instructions(binaries, allocators)
    if "contention" in names:
        results.contention = count_contention(binaries)
    keep()
    return results


def reopen(options: argparse.Namespace) -> Results:
    results = load(options.load)
    if options.only:
        results.keep_allocators(options.only.split(","))
    results.keep_rows(options.rows)
    names = [*results.rows, *results.figures, *(["contention"] if results.contention else [])]
    end_if_listing(names, options)
    intervals.use_build(options.binaries)
    return results


def main() -> int:
    options = parse_options()
    if options.load:
        results = reopen(options)
    else:
        with tempfile.TemporaryDirectory(prefix="symalloc-bench.") as folder:
            results = measure(options, Path(folder))
    print(printable(conditions(results)), end="\n\n")
    print("\n".join(table.as_text() for table in detail_tables(results) + summary_tables(results)))
    if results.against:
        print(verdict(results, results.against))
    if options.plot:
        plot_means(results, options.plot)
    if options.scaling:
        plot_scaling(results, options.scaling)
    if options.page:
        update_page(results, options.page)
    return 1 if failures(results) else 0


if __name__ == "__main__":
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # An ASCII locale has no ±.
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
    except (OSError, re.error, subprocess.SubprocessError) as problem:
        sys.exit(printable(f"bench: {problem}"))
    except SystemExit as end:
        sys.exit(printable(end.code) if isinstance(end.code, str) else end.code)
