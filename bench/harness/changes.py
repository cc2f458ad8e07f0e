"""The verdict of --against: which rows really changed."""

from typing import NamedTuple

from intervals import CONFIDENCE, Ratio
from results import FIGURE, OURS, PEAK, TIME, Results
from summary import ratio
from text import printable

SMALLEST_CHANGE = 0.01  # A steady row shows far smaller ones, which would crowd the verdict.
CHANGE_TO_RULE_OUT = 0.03
WORDS = {TIME: ("faster", "slower"), PEAK: ("less memory", "more memory"),
         FIGURE: ("lower", "higher")}


class Comparison(NamedTuple):
    row: str
    metric: str
    ratio: Ratio


def comparisons(results: Results, other: str) -> list[Comparison]:
    return [Comparison(name, metric, found)
            for rows, metrics in ((results.rows, (TIME, PEAK)), (results.figures, (FIGURE,)))
            for name, row in rows.items() for metric in metrics
            if (found := ratio(results, row, metric, OURS, other))]


def has_changed(found: Ratio, among: int) -> bool:
    """One interval in twenty misses by chance, so the risk is shared among all (Bonferroni)."""
    low, high = found.interval(1 - (1 - CONFIDENCE) / among)
    return not low <= 1 <= high and abs(found.log) >= SMALLEST_CHANGE


def could_hide_a_change(found: Ratio) -> bool:
    low, high = found.interval()
    return low < 1 - CHANGE_TO_RULE_OUT or high > 1 + CHANGE_TO_RULE_OUT


def verdict(results: Results, other: str) -> str:
    compared = comparisons(results, other)
    if not compared:
        return "Nothing could be compared."
    changed = [each for each in compared if has_changed(each.ratio, len(compared))]
    unsure = [each for each in compared if each not in changed and could_hide_a_change(each.ratio)]
    lines = []
    if unsure:
        lines.append(f"Too noisy to rule out {CHANGE_TO_RULE_OUT:.0%}; measure these for longer:")
        what = {TIME: " in time", PEAK: " in memory", FIGURE: ""}
        lines += [f"  {row}: {found}{what[metric]}" for row, metric, found in unsure] + [""]
    lines.append(f"Really changed since {other}:" if changed else "No row really changed.")
    lines += [f"  {row}: {found}, {WORDS[metric][found.log > 0]}" for row, metric, found in changed]
    return "\n".join(map(printable, lines))
