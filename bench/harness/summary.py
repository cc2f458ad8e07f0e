"""What follows from the samples: ratios between allocators, to the best peer, and over rows."""

import math
import statistics
from typing import NamedTuple, Optional

from intervals import Ratio, geometric_mean, paired_ratio, unpaired_ratio
from results import FAULTS, OURS, PEAK, TIME, Results, Row


class Mean(NamedTuple):
    mean: Ratio
    worst: Ratio
    worst_row: str
    rows: int


def peers(results: Results) -> list[str]:
    """Another build of ours, passed as --peer symalloc-old=PATH, sets no bar."""
    if results.against:
        return [results.against]
    return [name for name in results.allocators if not name.startswith(OURS)]


def samples_of(row: Row, metric: str, allocator: str) -> list[float]:
    """Empty if the allocator failed, or had not run yet."""
    return row.series[allocator].samples.get(metric, []) if allocator in row.series else []


def ratio_to_reference(results: Results, row: Row, metric: str, allocator: str) -> Optional[Ratio]:
    if allocator == results.reference:
        return Ratio(0)
    series = row.series[allocator]
    return paired_ratio(series.samples[metric], series.beside[metric]) if series.beside else None


def ratio(results: Results, row: Row, metric: str, above: str, below: str) -> Optional[Ratio]:
    """Through the rounds beside the reference, where both have such. None if either failed."""
    samples = [samples_of(row, metric, each) for each in (above, below)]
    if not all(samples):
        return None
    if above == below:
        return Ratio(0)
    one, other = (ratio_to_reference(results, row, metric, each) for each in (above, below))
    return one / other if one and other else unpaired_ratio(*samples)


def best_of(results: Results, row: Row, metric: str, allocators: list[str]) -> Optional[str]:
    """Times are ranked through the reference, which met the machine at the same speed."""
    ran = [name for name in allocators if samples_of(row, metric, name)]
    ratios = {name: ratio_to_reference(results, row, metric, name) for name in ran}
    paired = {name: each.log for name, each in ratios.items() if each}
    costs = paired if metric not in (PEAK, FAULTS) and len(paired) == len(ran) else {
        name: statistics.median(samples_of(row, metric, name)) for name in ran}
    return min(costs, key=lambda name: (costs[name], name)) if costs else None


def mean_ratio(results: Results, rows: dict[str, Row], metric: str, allocator: str,
               peer: Optional[str] = None) -> Optional[Mean]:
    """To `peer`, or else to the best peer of each row. Leaves out rows where either failed."""
    ratios = {}
    for name, row in rows.items():
        bar = peer or best_of(results, row, metric, peers(results))
        if bar and (found := ratio(results, row, metric, allocator, bar)):
            ratios[name] = found
    if not ratios:
        return None
    worst = max(ratios, key=lambda name: ratios[name].log)
    return Mean(geometric_mean(list(ratios.values())), ratios[worst], worst, len(ratios))


def fewest_threads(results: Results, workload: str) -> int:
    counts = (name.removeprefix(f"{workload}/") for name in results.rows)
    return min(int(count) for count in counts if count.isdecimal())


def scaling(results: Results) -> dict[str, dict[str, Optional[Ratio]]]:
    """Throughput against that of the same workload on its fewest threads."""
    def speed_up(few: Row, many: Row, allocator: str) -> Optional[Ratio]:
        times = [samples_of(row, TIME, allocator) for row in (few, many)]
        found = unpaired_ratio(*times) if all(times) else None
        return found and found / Ratio(math.log(few.work / many.work))

    table = {}
    for name, row in results.rows.items():
        workload, _, threads = name.partition("/")
        if threads.isdecimal() and int(threads) != (fewest := fewest_threads(results, workload)):
            few = results.rows[f"{workload}/{fewest}"]
            table[name] = {each: speed_up(few, row, each) for each in results.allocators}
    return table
