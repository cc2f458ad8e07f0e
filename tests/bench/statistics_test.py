#!/usr/bin/python3 -B
"""The intervals and the verdict, on seeded samples whose ratio is known; and the thread counts."""

import math
import random
import sys
import unittest
from pathlib import Path
from typing import Callable, Optional

sys.path.append("bench/harness")
from changes import verdict  # noqa: E402
from intervals import Ratio, geometric_mean, paired_ratio, unpaired_ratio, use_build  # noqa: E402
from results import OURS, PEAK, TIME, Results, Row, Series  # noqa: E402
from summary import best_of, ratio  # noqa: E402
from tasks import crews  # noqa: E402

use_build(Path("."))


class Machine:
    """Its speed swings by 20% between rounds and by 2% within one, and some runs are disturbed."""

    def __init__(self, disturbed: float = 0) -> None:
        self.random, self.disturbed = random.Random(1), disturbed

    def run(self, cost: float) -> float:
        hiccup = 2 if self.random.random() < self.disturbed else 1
        return cost * self.random.lognormvariate(0, 0.02) * hiccup

    def rounds(self, count: int, true_ratio: float) -> tuple[list[float], list[float]]:
        speeds = [self.random.lognormvariate(0, 0.2) for _ in range(count)]
        return [self.run(true_ratio * each) for each in speeds], [self.run(each) for each in speeds]

    def paired(self, count: int, true_ratio: float) -> Ratio:
        found = paired_ratio(*self.rounds(count, true_ratio))
        assert found
        return found

    def comparison(self, true_ratios: dict[str, float], rounds: int = 30) -> Results:
        results = Results("made up", rounds, [OURS, "old"], against="old")
        for name, true_ratio in true_ratios.items():
            times, peaks = self.rounds(rounds, true_ratio), self.rounds(rounds, 1)
            ours, old = ({TIME: times[side], PEAK: peaks[side]} for side in (0, 1))
            results.rows[name] = Row({OURS: Series(ours), "old": Series(old, beside=ours)})
        return results


class Intervals(unittest.TestCase):
    def assert_holds_in_19_of_20(self, truth: float, measure: Callable[[], Optional[Ratio]],
                                 at_most: float = 0.975) -> None:
        intervals = [each.interval() for each in (measure() for _ in range(1000)) if each]
        share = sum(low <= truth <= high for low, high in intervals) / 1000
        self.assertTrue(0.93 <= share <= at_most, share)

    def test_a_paired_interval_holds_the_truth_as_often_as_it_says(self) -> None:
        for rounds, disturbed in [(2, 0), (4, 0), (10, 0), (40, 0), (40, 0.05)]:
            machine = Machine(disturbed)
            with self.subTest(rounds=rounds, disturbed=disturbed):
                self.assert_holds_in_19_of_20(1.3, lambda: machine.paired(rounds, 1.3))

    def test_so_does_that_of_a_geometric_mean(self) -> None:
        machine = Machine()
        self.assert_holds_in_19_of_20(
            2, lambda: geometric_mean([machine.paired(4, each) for each in (1, 2, 4, 8, 0.5)]))

    def test_so_does_an_unpaired_one(self) -> None:
        machine = Machine()
        self.assert_holds_in_19_of_20(
            2, lambda: unpaired_ratio(machine.rounds(11, 2)[0], machine.rounds(11, 1)[1]))

    def test_neither_the_swings_nor_a_disturbed_run_widen_a_paired_interval(self) -> None:
        above, below = Machine().rounds(20, 1)
        above[3] *= 10
        found = paired_ratio(above, below)
        assert found
        low, high = found.interval()
        self.assertLess(high - low, 0.04)

    def test_an_interval_is_rounded_outwards(self) -> None:
        self.assertEqual(str(Ratio(math.log(0.97), (0.0105 / 1.96) ** 2)), "0.97 [0.95, 0.99]")
        self.assertEqual(str(paired_ratio([3, 3], [2, 2])), "1.50 [1.50, 1.50]")

    def test_one_round_gives_no_interval_and_a_zero_no_ratio(self) -> None:
        self.assertEqual(str(paired_ratio([3], [2])), "1.50")
        self.assertIsNone(paired_ratio([3, 0], [2, 2]))


class Peers(unittest.TestCase):
    def test_they_are_ranked_by_the_rounds_beside_us_and_not_by_their_own_times(self) -> None:
        # The machine was at half its speed while `better` ran.
        row = Row({OURS: Series({TIME: [2, 2, 1, 1]}),
                   "better": Series({TIME: [1.6, 1.6]}, beside={TIME: [2, 2]}),
                   "worse": Series({TIME: [1.2, 1.2]}, beside={TIME: [1, 1]})})
        results = Results("made up", 2, list(row.series))
        self.assertEqual(best_of(results, row, TIME, ["worse", "better"]), "better")
        self.assertEqual(str(ratio(results, row, TIME, "worse", "better")), "1.50 [1.50, 1.50]")


class Verdict(unittest.TestCase):
    def test_names_the_rows_that_changed_and_no_other(self) -> None:
        truths = {f"same{row}": 1.0 for row in range(60)} | {"slow": 1.05, "fast": 0.95}
        lines = verdict(Machine(0.02).comparison(truths, rounds=50), "old").splitlines()
        self.assertEqual(lines[0], "Really changed since old:")
        self.assertRegex(lines[1], r"^  slow: 1\.0[4-6] \[1\.0\d, 1\.0\d\], slower$")
        self.assertRegex(lines[2], r"^  fast: 0\.9[4-6] \[0\.9\d, 0\.9\d\], faster$")
        self.assertEqual(len(lines), 3)

    def test_chance_seldom_changes_one_of_many_rows(self) -> None:
        machine = Machine()
        truths = {f"same{row}": 1.0 for row in range(30)}
        verdicts = [verdict(machine.comparison(truths, rounds=10), "old") for _ in range(40)]
        self.assertGreaterEqual(sum(each.endswith("No row really changed.") for each in verdicts),
                                35)

    def test_a_wide_interval_is_not_passed_off_as_no_change(self) -> None:
        self.assertRegex(verdict(Machine().comparison({"rough": 1.02}, rounds=2), "old"),
                         r"^Too noisy to rule out 3%.*\n  rough: .* in time\n")


class Crews(unittest.TestCase):
    def test_two_cores_run_what_is_listed_on_a_fixed_amount_of_work(self) -> None:
        self.assertEqual(crews([1, 2, 16], 2), {1: 1, 2: 2, 16: 16})

    def test_more_cores_add_thread_counts_whose_parts_are_no_smaller(self) -> None:
        self.assertEqual(crews([1, 2, 16], 64), {1: 1, 2: 2, 4: 4, 8: 4, 16: 4, 32: 4, 64: 4})
        self.assertEqual(crews([2, 16], 7), {2: 2, 4: 4, 6: 4, 16: 8})
        self.assertEqual(crews([1, 2], 64), {1: 1, 2: 2})


if __name__ == "__main__":
    unittest.main()
