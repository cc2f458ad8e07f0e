"""What a run has measured, and its file. docs/benchmarks.md describes the format."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Optional

from files import write_file

Json = dict[str, Any]
Samples = dict[str, list[float]]  # By metric.

FORMAT = "symalloc-bench"
VERSION = 2

OURS = "symalloc"
TIME, PEAK, FAULTS = "seconds", "peak_bytes", "page_faults"
PROCESS_METRICS = (TIME, PEAK, FAULTS)
LARGEST = 1e100  # No number in a file is above it, so that no square overflows.
FIGURE = "samples"  # The one metric of a figure.
COUNTS = ("calls", "atomics", "handovers", "shared_writes", "busiest_atomics", "busiest_threads")


@dataclass
class Series:
    """One allocator's runs of one row. After a failure it holds no samples."""
    samples: Samples = field(default_factory=dict)
    beside: Samples = field(default_factory=dict)  # The reference's, from the same rounds.
    failure: str = ""


@dataclass
class Row:
    series: dict[str, Series]  # By allocator.
    group: str = ""
    in_turns: bool = False
    work: float = 1  # As a multiple of what its workload does on one thread.


@dataclass
class Results:
    machine: str
    repetitions: int  # The least number of rounds that any allocator was to get.
    allocators: list[str]
    reference: str = OURS  # The one beside which each of the others ran.
    against: Optional[str] = None  # The other commit's name, if the run compared two.
    huge_pages: bool = True
    date: str = ""
    versions: dict[str, str] = field(default_factory=dict)  # By allocator, as are the settings.
    settings: dict[str, dict[str, str]] = field(default_factory=dict)
    rows: dict[str, Row] = field(default_factory=dict)  # Whole processes.
    figures: dict[str, Row] = field(default_factory=dict)  # What probes have printed.
    contention: dict[str, Json] = field(default_factory=dict)

    def keep_allocators(self, names: list[str]) -> None:
        for name in names:
            if name not in self.allocators:
                raise SystemExit(f"--only {name}: the allocators are {' '.join(self.allocators)}")
        self.allocators = list(dict.fromkeys(names))
        for row in (self.rows | self.figures).values():
            row.series = {name: each for name, each in row.series.items() if name in names}
        if OURS not in names:
            self.contention = {}

    def keep_rows(self, pattern: str) -> None:
        """A figure also goes by its probe's name, which is its group."""
        self.rows = {name: row for name, row in self.rows.items() if re.search(pattern, name)}
        self.figures = {name: row for name, row in self.figures.items()
                        if re.search(pattern, name) or re.search(pattern, row.group or name)}
        if not re.search(pattern, "contention"):
            self.contention = {}


def save(results: Results, file: Path) -> None:
    def stored(series: Series) -> Json:
        if series.failure:
            return {"failure": series.failure}
        return {**series.samples, **({"beside": series.beside} if series.beside else {})}

    document = {"format": FORMAT, "version": VERSION, **vars(results)}
    for part, rows in (("rows", results.rows), ("figures", results.figures)):
        document[part] = {name: {allocator: stored(series)
                                 for allocator, series in row.series.items()}
                          for name, row in rows.items()}
    document["methods"] = {name: {"group": row.group, "in_turns": row.in_turns, "work": row.work}
                           for name, row in (results.rows | results.figures).items()}
    write_file(file, f"{json.dumps(document)}\n".encode())


class Place:
    """A value in a file, which can say where it stands when it is not what it should be."""

    def __init__(self, value: Any, path: str) -> None:
        self.value, self.path = value, path

    def expect(self, holds: bool, what: str) -> Any:
        if not holds:
            raise SystemExit(f"{self.path}: expected {what}, not {json.dumps(self.value)[:60]}")
        return self.value

    def of_type(self, kind: type, what: str) -> Any:
        return self.expect(isinstance(self.value, kind), what)

    def text(self) -> str:
        return str(self.of_type(str, "text"))

    def number(self) -> Any:
        is_number = type(self.value) in (int, float) and (
            self.value == 0 or 1 / LARGEST <= self.value <= LARGEST)
        return self.expect(is_number, "a number that is finite and not negative")

    def texts(self) -> dict[str, str]:
        return {key: member.text() for key, member in self.members().items()}

    def __contains__(self, key: str) -> bool:
        return key in self.of_type(dict, "an object")

    def __getitem__(self, key: str) -> "Place":
        return Place(self.expect(key in self, f'the key "{key}"')[key], f"{self.path} > {key}")

    def members(self) -> dict[str, "Place"]:
        return {key: self[key] for key in self.of_type(dict, "an object")}

    def elements(self) -> list["Place"]:
        return [Place(value, f"{self.path} > {index}")
                for index, value in enumerate(self.of_type(list, "a list"))]


def read_samples(place: Place, metrics: tuple[str, ...]) -> Samples:
    for metric in metrics:
        place[metric].expect(bool(place[metric].elements()), "at least one sample")
    return {metric: [sample.number() for sample in place[metric].elements()] for metric in metrics}


def read_series(place: Place, metrics: tuple[str, ...]) -> Series:
    if "failure" in place:
        return Series(failure=place["failure"].text() or "failed")
    series = Series(read_samples(place, metrics))
    if "beside" in place:
        series.beside = read_samples(place["beside"], metrics)
        for metric in metrics:
            count = len(series.samples[metric])
            place["beside"][metric].expect(len(series.beside[metric]) == count, f"{count} samples")
    return series


def read_counts(place: Place) -> Json:
    if "failure" in place:
        return {"failure": place["failure"].text()}
    place["calls"].expect(place["calls"].number() > 0, "some calls")
    return {**place.value, **{count: place[count].number() for count in COUNTS},
            "busiest_code": place["busiest_code"].text()}


def load(file: Path) -> Results:
    """Opens every version. Version 1 has no rounds side by side, and knew no other method."""
    try:
        top = Place(json.loads(file.read_bytes()), str(file))
    except (ValueError, RecursionError) as problem:
        raise SystemExit(f"{file} is not JSON: {problem}") from None
    top["format"].expect(top["format"].value == FORMAT, f'"{FORMAT}"')
    version = top["version"].expect(top["version"].value in (1, VERSION), f"1 or {VERSION}")

    def read_rows(part: str, metrics: tuple[str, ...]) -> dict[str, Row]:
        return {name: Row({allocator: read_series(series, metrics)
                           for allocator, series in row.members().items()})
                for name, row in top[part].members().items()}

    results = Results(
        top["machine"].text(), top["repetitions"].number(),
        [name.text() for name in top["allocators"].elements()],
        rows=read_rows("rows", PROCESS_METRICS), figures=read_rows("figures", (FIGURE,)),
        contention={name: read_counts(row) for name, row in top["contention"].members().items()})
    if "date" in top:
        results.date, results.versions = top["date"].text(), top["versions"].texts()
        results.settings = {name: each.texts() for name, each in top["settings"].members().items()}
    if version > 1:
        results.reference = top["reference"].expect(top["reference"].text() in results.allocators,
                                                    "one of the allocators")
        results.against = None if top["against"].value is None else top["against"].text()
        results.huge_pages = top["huge_pages"].of_type(bool, "true or false")
        for name, row in (results.rows | results.figures).items():
            row.group = top["methods"][name]["group"].text()
            row.in_turns = top["methods"][name]["in_turns"].of_type(bool, "true or false")
            if "work" in top["methods"][name]:
                work = top["methods"][name]["work"]
                row.work = work.expect(work.number() > 0, "some work")
    return results
