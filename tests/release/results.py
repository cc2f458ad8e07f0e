"""What users store: statistics, comparisons, heap profiles and benchmark results."""

import json
import math
import re
import statistics
from pathlib import Path
from typing import Any, Iterator

from programs import probe
from tests.install.harness import Word, attempt, run
from trees import HERE, MPIRUN, Tree, scratch

# A report may give seconds as ms, µs or ns, and bytes as KiB, MiB or GiB.
SCALES = [1, 1e3, 1e6, 1e9, 2**-10, 2**-20, 2**-30]


def fields(value: Any, path: str = "") -> Iterator[str]:
    yield f"{path or '.'} is of type {type(value).__name__}"
    if type(value) is int:
        yield f"{path} is of type float"  # So a float may become an integer, but not the reverse.
    elif isinstance(value, dict):
        for name, member in value.items():
            yield from fields(member, f"{path}.{name}")
    elif isinstance(value, list):
        for element in value:
            yield from fields(element, f"{path}[]")
    elif path == ".format":
        yield f"{path} is {value}"


def statistics_fields(tree: Tree, release: Tree) -> set[str]:
    commands: dict[str, list[Word]] = {"a job": [*MPIRUN, *probe(tree, release), "symmetric"],
                                       "a program": [tree.command, "run", "--stats", "--", "ls"]}
    facts = set()
    with scratch() as folder:
        for kind, command in commands.items():
            errors = attempt(*command, cwd=folder, SYMALLOC_STATS="json").stderr
            reports = re.findall(r"^\{.*", errors, re.MULTILINE)
            if not reports:
                raise AssertionError(f"{tree.name} printed no statistics of {kind}:\n{errors}")
            facts |= {f"in the statistics of {kind}, {field}"
                      for field in fields(json.loads(reports[0]))}
    return facts


def write_comparison(tree: Tree, program: str, folder: Path) -> Path:
    file = folder / f"{program}.json"
    result = attempt(tree.command, "compare", "--only", "glibc,symalloc", "-n", "3",
                     "--keep-output", "--json", file, "--", program, cwd=folder)
    if not file.exists():
        raise AssertionError(f"{tree.name}'s compare wrote no results:\n{result.stderr}")
    return file


def comparison_fields(tree: Tree, release: Tree) -> set[str]:
    facts = set()
    with scratch() as folder:
        for program in "true", "false":
            results = json.loads(write_comparison(tree, program, folder).read_text())
            facts |= {f"in compare --json of `{program}`, {field}" for field in fields(results)}
    return facts


def shows(report: str, name: str, value: float) -> bool:
    """Whether a line that has the name also has the value, in some unit and rounded."""
    lines = [line.replace(name, "") for line in report.splitlines() if name in line]
    for whole, fraction in re.findall(r"(\d[\d,]*)(?:\.(\d+))?", "\n".join(lines)):
        number = float(f"{whole.replace(',', '')}.{fraction}")
        if number > 0 and any(math.isclose(number, value * scale, rel_tol=0.005,
                                           abs_tol=0.501 * 10**-len(fraction)) for scale in SCALES):
            return True
    return False


def missing_from_loaded_comparisons(tree: Tree, release: Tree) -> Iterator[str]:
    with scratch() as folder:
        for program in "true", "false":
            file = write_comparison(release, program, folder)
            report = attempt(tree.command, "compare", "--load", file, cwd=folder).stdout
            for result in json.loads(file.read_text())["results"]:
                name = result["allocator"]
                if "failure" in result:
                    if result["failure"] not in report:
                        yield f"the failure of {name}"
                else:
                    yield from (f"{metric} of {name}" for metric in ("seconds", "peak_bytes")
                                if not shows(report, name, result[metric]["median"]))


def heap_profile(tree: Tree, release: Tree) -> set[str]:
    command = probe(tree, release)
    with scratch() as folder:
        run(*command, cwd=folder, SYMALLOC_PROFILE="heap", SYMALLOC_PROFILE_INTERVAL="64k")
        samples, heading, _ = (folder / "heap").read_text(errors="replace").partition("MAPPED_LIB")
        forms = re.sub(r"\b\d+\b", "N", re.sub(r"( 0x\w+)+", " STACK", samples)).split("\n")
        facts = {f"the profile has a line like: {form}" for form in forms if form}
        if heading:
            facts.add("the profile lists the mapped libraries")
        for pprof in "google-pprof --text", "go tool pprof -top -unit=MB":
            report = run(*pprof.split(), command[-1], "heap", cwd=folder)
            if not re.search(r"^ *8(\.[01]\d*)?(MB)? .* keep_blocks", report, re.MULTILINE):
                raise AssertionError(f"{pprof} misses 8 MiB in {tree.name}'s profile:\n{report}")
    return facts


def reported(results: dict[str, Any], report: str) -> Iterator[str]:
    """Names and medians, in whatever layout."""
    yield from (f"the allocator {name}" for name in results["allocators"] if name in report)
    yield from (f"the contention of {name}" for name, row in results["contention"].items()
                if name in report and row.get("busiest_code", "") in report)
    for name, row in (results["rows"] | results["figures"]).items():
        if name in report:
            yield f"the row {name}"
        for allocator, result in row.items():
            for metric, samples in result.items():
                if (samples in report if metric == "failure"
                        else shows(report, name, statistics.median(samples))):
                    yield f"{metric} of {allocator} in {name}"


def benchmark_results(tree: Tree, release: Tree) -> set[str]:
    facts = set()
    for file in [HERE / "saved" / release.name / "bench.json",
                 *release.source.glob("tests/bench/results_v*.json")]:
        result = attempt(tree.source / "tools/bench", "--load", file, cwd=tree.folder)
        if not result.stdout:
            raise AssertionError(f"{tree.name}'s tools/bench cannot load {file}:\n{result.stderr}")
        load = f"tools/bench --load {file.name}"
        facts.add(f"{load} ends with status {result.returncode}")
        facts |= {f"{load} reports {part}"
                  for part in reported(json.loads(file.read_text()), result.stdout)}
    return facts
