"""Collects the runs of one task, and turns them into rows."""

from collections import Counter, defaultdict

from results import FIGURE, PEAK, PROCESS_METRICS, Json, Row, Samples, Series
from tasks import Task


class Tally:
    def __init__(self, name: str, task: Task, reference: str) -> None:
        self.name, self.task, self.reference = name, task, reference
        self.runs: dict[str, list[Json]] = defaultdict(list)
        self.beside: dict[str, list[Json]] = defaultdict(list)  # The reference's in those rounds.
        self.failures: dict[str, str] = {}
        self.peaks: dict[str, float] = {}  # The latest.
        self.extra_seconds = 0.0  # Spent beyond the rounds that every allocator gets.

    def note_peaks(self, runs: dict[str, Json]) -> None:
        self.peaks |= {side: run.get(PEAK, 0) for side, run in runs.items()}

    def expected_bytes(self, sides: list[str]) -> float:
        """With a quarter to spare. One that has not run yet is taken to be like the largest."""
        peaks = [self.peaks.get(side, max(self.peaks.values())) for side in sides]
        return 1.25 * (sum(peaks) if self.task.in_turns else max(peaks))

    def add_round(self, runs: dict[str, Json]) -> None:
        self.note_peaks(runs)
        failures = {side: run["failure"] for side, run in runs.items() if "failure" in run}
        self.failures |= failures
        if failures:
            return
        for side, run in runs.items():
            self.runs[side].append(run)
            if side != self.reference and self.reference in runs:
                self.beside[side].append(runs[self.reference])

    def fail_odd_outputs(self) -> None:
        """Each allocator has one vote, and the reference loses a tie: it is the one on trial."""
        if self.task.read_figures:
            return
        outputs = {side: {run["output"] for run in self.runs[side]}
                   for side in sorted(self.runs, key=lambda side: side == self.reference)
                   if side not in self.failures}
        votes = Counter(output for each in outputs.values() if len(each) == 1 for output in each)
        usual = {output for output, _ in votes.most_common(1)}
        for side, printed in outputs.items():
            if printed - usual:
                self.failures[side] = "its output differs from that of most runs"

    def samples_in(self, runs: list[Json]) -> dict[str, Samples]:
        """By row."""
        read = self.task.read_figures
        if read is None:
            samples = {metric: [run[metric] for run in runs] for metric in PROCESS_METRICS}
            return {self.name: samples} if runs else {}
        figures: dict[str, Samples] = defaultdict(lambda: {FIGURE: []})
        for run in runs:
            for name, value in read(run).items():
                figures[name][FIGURE].append(value)
        return figures

    def rows(self) -> dict[str, Row]:
        series: dict[str, dict[str, Series]] = defaultdict(dict)
        for side, runs in self.runs.items():
            if side not in self.failures:
                is_paired = self.reference not in self.failures
                beside = self.samples_in(self.beside[side] if is_paired else [])
                for name, samples in self.samples_in(runs).items():
                    series[name][side] = Series(samples, beside.get(name, {}))
        failed = {side: Series(failure=failure) for side, failure in self.failures.items()}
        group = self.task.group or self.name
        return {name: Row(each | failed, group, self.task.in_turns, self.task.work)
                for name, each in (series or {self.name: {}}).items()}
