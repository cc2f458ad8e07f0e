"""The harness behind tools/bench: measures or loads results, and reports them."""

import argparse
import io
import platform
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import allocators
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
from tasks import all_tasks, core_count, make_inputs, scaling_rows


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    kernel = ".".join(platform.release().split(".")[:2])
    return (f"{core_count()} cores of {model[1] if model else platform.machine()}, "
            f"Linux {kernel}, {' '.join(platform.libc_ver())}")


def measure(options: argparse.Namespace, folder: Path) -> Results:
    binaries = options.binaries.resolve()
    tasks = all_tasks(binaries)
    # Contention is counted in a build of its own, which another commit does not get.
    counted = ["instructions"] if options.against else ["instructions", "contention"]
    pattern = options.rows or (scaling_rows(binaries) if options.scaling else "")
    names = [name for name in (*tasks, *counted) if re.search(pattern, name)]
    if not names:
        raise SystemExit(f"no row matches {options.rows}; --list names them")
    if options.list:
        print("\n".join(names))
        raise SystemExit(0)
    tasks = {name: task for name, task in tasks.items() if name in names}

    against = f"{OURS}@{options.against}" if options.against else None
    if against:
        libraries = allocators.two_builds(binaries / "src/api", options.against_build, against,
                                          folder)
    else:
        libraries = allocators.installed(binaries, folder, options.peer, options.only)
    results = Results(machine(), options.repetitions, list(libraries),
                      reference=OURS if OURS in libraries else next(iter(libraries)),
                      against=against, huge_pages=not options.no_huge_pages)

    def keep() -> None:
        # An earlier file is not given up for nothing.
        if options.json and (results.rows or results.figures or results.contention):
            save(results, options.json)

    if any(task.needs_inputs for task in tasks.values()):
        make_inputs(folder, fixed_environment())
    runner = Runner(binaries, folder, libraries, results.huge_pages)
    Schedule(runner, results, options.extra_seconds).measure(tasks, after_pass=keep)
    if "instructions" in names:
        results.figures |= count_instructions(binaries, libraries)
    if "contention" in names:
        results.contention = count_contention(binaries)
    keep()
    return results


def main() -> int:
    options = parse_options()
    if options.load:
        results = load(options.load)
    else:
        with tempfile.TemporaryDirectory(prefix="symalloc-bench.") as folder:
            results = measure(options, Path(folder))
    print(conditions(results), end="\n\n")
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
        sys.exit(f"bench: {problem}")
