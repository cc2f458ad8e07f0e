"""The figures that the project holds itself to, and the rows that it loses."""

import re
from typing import Iterable, Optional

from intervals import Ratio, paired_ratio, unpaired_ratio
from results import FIGURE, OURS, PEAK, TIME, Results, Row
from summary import best_of, mean_ratio, peers, ratio, samples_of
from tables import Table

LEVEL = 1.05  # A row above this is lost.
MOST_ATOMICS_IN_1000_CALLS = 10
Ratios = dict[str, Ratio]


def to_best(results: Results, rows: dict[str, Row], metric: str,
            rivals: Optional[list[str]] = None) -> Ratios:
    bars = {name: best_of(results, row, metric, peers(results) if rivals is None else rivals)
            for name, row in rows.items()}
    return {name: found for name, bar in bars.items()
            if bar and (found := ratio(results, rows[name], metric, OURS, bar))}


def to_two_threads(results: Results) -> Ratios:
    """For rows that do the same work on 16 threads."""
    ratios = {}
    for name, row in results.rows.items():
        pair = results.rows.get(name.removesuffix("/16") + "/2")
        if name.endswith("/16") and pair and pair.work == row.work:
            times = [samples_of(each, TIME, OURS) for each in (row, pair)]
            if all(times) and (found := unpaired_ratio(*times)):
                ratios[name] = found
    return ratios


def worst(ratios: Ratios) -> list[str]:
    """The ratio and its row. Empty if there is none."""
    name = max(ratios, key=lambda each: ratios[each].log, default=None)
    return [str(ratios[name]), name if len(ratios) > 1 else ""] if name else []


def busiest_line(results: Results) -> list[str]:
    """A row that was counted again with more steps is judged by that count."""
    rates = {name: float(1000 * row["busiest_atomics"] / row["calls"])
             for name, row in results.contention.items()
             if "failure" not in row and re.search(r"/(64|256)\b", name)
             and not any(other.startswith(f"{name},") for other in results.contention)}
    name = max(rates, key=lambda each: rates[each], default=None)
    return [f"{rates[name]:.1f}", name] if name else []


def goals_table(results: Results) -> Table:
    def mean(metric: str) -> list[str]:
        found = mean_ratio(results, results.rows, metric, OURS)
        return [str(found.mean), ""] if found else []

    def figures(pattern: str, rivals: Iterable[str]) -> list[str]:
        rows = {name: row for name, row in results.figures.items() if re.search(pattern, name)}
        return worst(to_best(results, rows, FIGURE, list(rivals)))

    def own_figure(name: str) -> list[str]:
        """One that is a ratio itself."""
        samples = samples_of(results.figures[name], FIGURE, OURS) if name in results.figures else []
        found = paired_ratio(samples, [1] * len(samples)) if samples else None
        return [str(found), ""] if found else []

    others = peers(results)
    lines = [
        ("Time ÷ each row's best peer, geometric mean", 0.9 if results.huge_pages else 1,
         mean(TIME)),
        ("The worst row", LEVEL, worst(to_best(results, results.rows, TIME))),
        ("Peak memory ÷ each row's leanest peer, geometric mean", 1.1, mean(PEAK)),
        ("A pair of any size ÷ the best peer", LEVEL, figures(r"^malloc_free\S*, ns", others)),
        ("p99.99 of a call ÷ the best of the mimallocs, jemalloc and gperftools", 1,
         figures("^99.99th", filter(re.compile("mimalloc|jemalloc|gperftools").match, others))),
        ("Start-up ÷ the best peer but glibc", LEVEL,
         figures("^start-up.*µs", (each for each in others if each != "glibc"))),
        ("Equal arrays ÷ staggered ones", 2,
         own_figure("equal_arrays/524288 ÷ staggered_arrays/524288")),
        ("Time on 16 threads ÷ on two", 1.1, worst(to_two_threads(results))),
        ("Atomics on the busiest line in 1,000 calls, at 64 and 256 threads",
         MOST_ATOMICS_IN_1000_CALLS, busiest_line(results)),
    ]
    return Table("Goals", [["", "at most", "measured", "in row"]]
                 + [[name, f"{goal:g}", *cells] for name, goal, cells in lines if cells])


def lost_rows_table(results: Results) -> Table:
    table = [["", "to", "time ÷ its", "peak memory ÷ its"]]
    times = to_best(results, results.rows, TIME)
    for name in sorted(times, key=lambda each: -times[each].log):
        winner = best_of(results, results.rows[name], TIME, peers(results))
        if winner and times[name].value > LEVEL:
            memory = ratio(results, results.rows[name], PEAK, OURS, winner)
            table.append([name, winner, str(times[name]), str(memory or "")])
    return Table(f"Rows lost by more than {LEVEL - 1:.0%}", table)
