"""Turns results into tables, as plain text or as Markdown."""

import shlex
import statistics
from typing import NamedTuple, Optional

from intervals import spread
from results import FAULTS, FIGURE, OURS, PEAK, TIME, Results, Row
from summary import best_of, mean_ratio, peers, ratio, samples_of, scaling
from text import markdown, printable


class Table(NamedTuple):
    title: str
    rows: list[list[str]]  # The first holds the headings.

    def as_text(self) -> str:
        rows = [list(map(printable, row)) for row in self.rows]
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
                 for row in rows]
        return "\n".join([printable(self.title), *lines, ""])

    def as_markdown(self) -> str:
        rule = ["---"] + ["--:"] * (len(self.rows[0]) - 1)
        lines = ["| " + " | ".join(map(markdown, row)) + " |"
                 for row in [self.rows[0], rule, *self.rows[1:]]]
        return "\n".join([f"### {markdown(self.title)}", "", *lines, ""])


def conditions(results: Results) -> str:
    return (f"At least {results.repetitions} rounds on {results.machine}"
            f"{'' if results.huge_pages else ', with huge pages off for every allocator'}."
            f"{f' Measured at {results.date}.' if results.date else ''}")


def versions_table(results: Results) -> Table:
    return Table("Allocators", [["", "version", "settings"]] + [
        [name, results.versions[name],
         shlex.join(map("=".join, results.settings.get(name, {}).items()))]
        for name in results.allocators if name in results.versions])


def number(value: float) -> str:
    return f"{value:.{0 if value >= 100 else 1 if value >= 10 else 2}f}"


def cell(row: Row, metric: str, allocator: str, unit: float) -> str:
    samples = samples_of(row, metric, allocator)
    if not samples:
        return "failed" if allocator in row.series else ""
    median = number(statistics.median(samples) / unit)
    return f"{median} ±{spread(samples):.0%}" if len(samples) > 1 else median


def metric_table(title: str, results: Results, rows: dict[str, Row], metric: str,
                 unit: float = 1) -> Table:
    bar_headings = ["ratio"] if results.against else ["best peer", "ours ÷ best"]
    table = [["", *results.allocators, *bar_headings, "rounds", "method"]]
    for name, row in rows.items():
        best = best_of(results, row, metric, peers(results)) or ""
        bar_cells = [best, str(ratio(results, row, metric, OURS, best) or "")]
        table.append([name, *(cell(row, metric, each, unit) for each in results.allocators),
                      *bar_cells[-len(bar_headings):],
                      str(len(samples_of(row, metric, best or OURS))),
                      "turns" if row.in_turns else "plain"])
    return Table(title, table)


def mean_cells(results: Results, rows: dict[str, Row], allocator: str,
               peer: Optional[str] = None) -> list[str]:
    cells = []
    time, memory = (mean_ratio(results, rows, metric, allocator, peer) for metric in (TIME, PEAK))
    for each in (time, memory):
        cells += [str(each.mean), str(each.worst), each.worst_row] if each else [""] * 3
    return [*cells, str(time.rows if time else 0)]


def summary_tables(results: Results) -> list[Table]:
    rows, allocators = results.rows, results.allocators
    groups = {row.group: {name: each for name, each in rows.items() if each.group == row.group}
              for row in rows.values()}
    has_ours, has_peers = OURS in allocators, bool(peers(results))
    bar = results.against or "the best peer of each row"
    tables = {
        f"Against {bar}": [[each, *mean_cells(results, rows, each)] for each in allocators
                           if has_peers and each != results.against],
        f"symalloc against {bar}, by group": [
            [group, *mean_cells(results, members, OURS)] for group, members in groups.items()
            if has_ours and has_peers and len(groups) > 1],
        "symalloc against each peer": [
            [each, *mean_cells(results, rows, OURS, each)] for each in allocators
            if has_ours and each not in (OURS, results.against)],
    }
    headings = ["", "time", "worst", "in row", "peak memory", "worst", "in row", "rows"]
    return [Table(f"{title}: geometric means", [headings, *lines])
            for title, lines in tables.items() if rows and lines]


def peers_table(results: Results) -> Table:
    table = [["symalloc ÷", "time", "peak memory"]]
    for peer in peers(results):
        means = [mean_ratio(results, results.rows, metric, OURS, peer) for metric in (TIME, PEAK)]
        table.append([peer, *(str(each.mean) if each else "" for each in means)])
    return Table(f"Against each peer: geometric means of {len(results.rows)} rows", table)


def scaling_table(results: Results) -> Table:
    return Table("Throughput against that at the fewest threads", [["", *results.allocators]] + [
        [name, *(str(row[each] or "failed") for each in results.allocators)]
        for name, row in scaling(results).items()])


def contention_table(results: Results) -> Table:
    table = [["", "atomics", "handovers", "shared writes", "on busiest line", "its threads", "at"]]
    for name, row in results.contention.items():
        if "failure" not in row:
            rates = [f"{1e6 * row[count] / row['calls']:,.0f}"
                     for count in ("atomics", "handovers", "shared_writes", "busiest_atomics")]
            table.append([name, *rates, str(row["busiest_threads"]), row["busiest_code"]])
    return Table("Contention in symalloc, per million calls", table)


def failures(results: Results) -> list[list[str]]:
    measured = [[name, allocator, series.failure]
                for name, row in (results.rows | results.figures).items()
                for allocator, series in row.series.items() if series.failure]
    return measured + [[f"contention {name}", OURS, row["failure"]]
                       for name, row in results.contention.items() if "failure" in row]


def detail_tables(results: Results) -> list[Table]:
    tables = [
        versions_table(results),
        metric_table("Time, ms", results, results.rows, TIME, 1e-3),
        metric_table("Peak memory, MiB", results, results.rows, PEAK, 2**20),
        metric_table("Page faults", results, results.rows, FAULTS),
        scaling_table(results),
        metric_table("Single calls, start-up and leftovers", results, results.figures, FIGURE),
        contention_table(results),
        Table("Failures", [["", "allocator", "what happened"], *failures(results)]),
    ]
    return [table for table in tables if len(table.rows) > 1]
