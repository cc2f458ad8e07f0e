"""Decides what to measure next.

The run passes over all tasks again and again, so that a slow spell of the machine costs each row a
round or two rather than one row all of its rounds. After the rounds that every allocator gets,
further ones go where a ratio that is reported is still too rough.
"""

import sys
import time
from dataclasses import dataclass
from typing import Callable

from results import FIGURE, PEAK, TIME, Results
from runner import Runner
from summary import best_of, peers, ratio
from tally import Tally
from tasks import Task
from text import printable

ROUNDS_IN_A_PASS = 2  # Each side goes first once.
# An interval whose ends are this close tells a change of 3% from none, nearly every time.
NARROW_ENOUGH = 1.02


def show_progress(line: str) -> None:
    if sys.stderr.isatty():
        print(f"\r\033[K{printable(line)}", end="", file=sys.stderr, flush=True)


@dataclass
class Schedule:
    runner: Runner
    results: Results
    extra_seconds: float  # That each task may spend on further rounds.

    def rough_sides(self, tally: Tally) -> list[str]:
        """The best peers of the task's rows, where our ratio to them is not yet narrow enough."""
        results = self.results
        rivals = peers(results) or results.allocators
        rivals = [each for each in rivals if each != results.reference]
        rough = set()
        for row in tally.rows().values():
            for metric in (TIME, PEAK, FIGURE):
                best = best_of(results, row, metric, rivals)
                if best and (found := ratio(results, row, metric, results.reference, best)):
                    low, high = found.interval()
                    if high > low * NARROW_ENOUGH:
                        rough.add(best)
        return sorted(rough)

    def play(self, tally: Tally, side: str, rounds: int) -> None:
        reference = self.results.reference
        sides = [side] if side == reference or reference in tally.failures else [reference, side]
        if not tally.peaks:  # Brings the files into memory, and shows how much else it needs.
            tally.note_peaks(self.runner.play(tally.task, sides[:1], 0, 1)[0])
        for runs in self.runner.play(tally.task, sides, len(tally.runs[side]), rounds,
                                     tally.expected_bytes(sides)):
            tally.add_round(runs)

    def play_due_rounds(self, tally: Tally) -> bool:
        """Returns whether there were any."""
        runs_in_a_round = tally.task.runs_in_a_round
        others = [each for each in self.results.allocators
                  if each != self.results.reference and each not in tally.failures]
        played = False
        for side in others or [self.results.reference]:
            due = self.results.repetitions * runs_in_a_round - len(tally.runs[side])
            if due > 0 and side not in tally.failures:
                self.play(tally, side, min(due, ROUNDS_IN_A_PASS * runs_in_a_round))
                played = True
        return played

    def play_extra_rounds(self, tally: Tally) -> bool:
        """Returns whether there were any."""
        if tally.extra_seconds >= self.extra_seconds:
            return False
        start = time.monotonic()
        sides = self.rough_sides(tally)
        for side in sides:
            self.play(tally, side, ROUNDS_IN_A_PASS * tally.task.runs_in_a_round)
        tally.extra_seconds += time.monotonic() - start
        return bool(sides)

    def measure(self, tasks: dict[str, Task], after_pass: Callable[[], None]) -> None:
        tallies = [Tally(name, task, self.results.reference) for name, task in tasks.items()]
        unfinished = tallies
        while unfinished:
            try:
                unfinished = [tally for tally in unfinished if self.advance(tally)]
            finally:
                self.record(tallies)
                after_pass()

    def advance(self, tally: Tally) -> bool:
        """Returns whether the task should be in the next pass."""
        show_progress(f"{tally.name}: {sum(map(len, tally.runs.values()))} runs so far")
        played = self.play_due_rounds(tally) or self.play_extra_rounds(tally)
        tally.fail_odd_outputs()
        if not played:
            show_progress("")
            print(f"measured {printable(tally.name)}", file=sys.stderr)
        return played

    def record(self, tallies: list[Tally]) -> None:
        self.results.rows, self.results.figures = {}, {}
        for tally in tallies:
            part = self.results.figures if tally.task.read_figures else self.results.rows
            part.update({name: row for name, row in tally.rows().items() if row.series})
