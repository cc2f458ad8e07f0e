"""Turns results into tables, as plain text or as Markdown."""

import statistics
from typing import NamedTuple, Optional

from runner import Json
from summary import (OURS, Ratios, best_peer, is_peer, medians, row_ratios, scaling, spread,
                     summarise)


class Table(NamedTuple):
    title: str
    rows: list[list[str]]  # The first holds the headings.

    def as_text(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.rows)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
                 for row in self.rows]
        return "\n".join([self.title, *lines, ""])

    def as_markdown(self) -> str:
        rule = ["---"] + ["--:"] * (len(self.rows[0]) - 1)
        lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |"
                 for row in [self.rows[0], rule, *self.rows[1:]]]
        return "\n".join([f"### {self.title}", "", *lines, ""])


def number(value: float) -> str:
    return f"{value:.{0 if value >= 100 else 1 if value >= 10 else 2}f}"


def cell(result: Json, metric: str, unit: float) -> str:
    if metric not in result:
        return "failed"
    samples = result[metric]
    median = number(statistics.median(samples) / unit)
    return f"{median} ±{spread(samples):.0%}" if len(samples) > 1 else median


def metric_table(title: str, results: Json, part: str, metric: str, unit: float = 1) -> Table:
    allocators = results["allocators"]
    table = [["", *allocators, "best peer", "ours ÷ best"]]
    for name, row in results[part].items():
        best, values = best_peer(row, metric), medians(row, metric)
        ratio = f"{values[OURS] / values[best]:.2f}" if best and OURS in values else ""
        cells = [cell(row[each], metric, unit) for each in allocators]
        table.append([name, *cells, best or "", ratio])
    return Table(title, table)


def ratio_cells(ratios: Optional[Ratios]) -> list[str]:
    return [f"{ratios.mean:.2f}", f"{ratios.worst:.2f}", ratios.worst_row] if ratios else [""] * 3


def summary_table(title: str, rows: Json, pairs: dict[str, tuple[str, Optional[str]]]) -> Table:
    table = [["", "time", "worst", "in row", "peak memory", "worst", "in row", "rows"]]
    for label, (allocator, peer) in pairs.items():
        time, memory = (summarise(row_ratios(rows, metric, allocator, peer))
                        for metric in ("seconds", "peak_bytes"))
        count = str(time.rows if time else 0)
        table.append([label, *ratio_cells(time), *ratio_cells(memory), count])
    return Table(title, table)


def summary_tables(results: Json) -> list[Table]:
    rows, allocators = results["rows"], results["allocators"]
    if not rows:
        return []
    tables = []
    if any(map(is_peer, allocators)):
        tables.append(summary_table("Against the best peer of each row: geometric means",
                                    rows, {each: (each, None) for each in allocators}))
    if OURS in allocators:
        tables.append(summary_table("symalloc against each peer: geometric means", rows,
                                    {each: (OURS, each) for each in allocators if each != OURS}))
    return [table for table in tables if len(table.rows) > 1]


def scaling_table(results: Json) -> Table:
    allocators = results["allocators"]
    return Table("Throughput against one thread's", [["", *allocators]] + [
        [name, *(f"{row[each]:.2f}" if each in row else "failed" for each in allocators)]
        for name, row in scaling(results["rows"]).items()])


def contention_table(results: Json) -> Table:
    table = [["", "atomics", "handovers", "shared writes", "on busiest line", "its threads", "at"]]
    for name, row in results["contention"].items():
        if "failure" not in row:
            rates = [f"{1e6 * row[count] / row['calls']:,.0f}"
                     for count in ("atomics", "handovers", "shared_writes", "busiest_atomics")]
            table.append([name, *rates, str(row["busiest_threads"]), row["busiest_code"]])
    return Table("Contention in symalloc, per million calls", table)


def failures(results: Json) -> list[list[str]]:
    counted = {f"contention {name}": {OURS: row} for name, row in results["contention"].items()}
    return [[name, allocator, result["failure"]]
            for name, row in (results["rows"] | results["figures"] | counted).items()
            for allocator, result in row.items() if "failure" in result]


def detail_tables(results: Json) -> list[Table]:
    tables = [
        metric_table("Time, ms", results, "rows", "seconds", 1e-3),
        metric_table("Peak memory, MiB", results, "rows", "peak_bytes", 2**20),
        metric_table("Page faults", results, "rows", "page_faults"),
        scaling_table(results),
        metric_table("Single calls and start-up", results, "figures", "samples"),
        contention_table(results),
        Table("Failures", [["", "allocator", "what happened"], *failures(results)]),
    ]
    return [table for table in tables if len(table.rows) > 1]
