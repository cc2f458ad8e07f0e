"""What follows from the samples: medians, spreads, and ratios to the best peer of each row."""

import statistics
from typing import NamedTuple, Optional

from runner import Json

OURS = "symalloc"


class Ratios(NamedTuple):
    mean: float  # Geometric.
    worst: float
    worst_row: str
    rows: int


def is_peer(allocator: str) -> bool:
    """Another build of ours, passed as --peer symalloc-old=PATH, sets no bar."""
    return not allocator.startswith(OURS)


def spread(samples: list[float]) -> float:
    """Half the distance between the quartiles, as a share of the median."""
    if len(samples) < 2:
        return 0
    low, median, high = statistics.quantiles(samples, method="inclusive")
    return (high - low) / 2 / median if median else 0


def medians(row: Json, metric: str) -> dict[str, float]:
    """Leaves out the allocators that failed."""
    return {allocator: statistics.median(result[metric])
            for allocator, result in row.items() if metric in result}


def best_peer(row: Json, metric: str) -> Optional[str]:
    peers = [(value, name) for name, value in medians(row, metric).items() if is_peer(name)]
    return min(peers)[1] if peers else None


def row_ratios(rows: Json, metric: str, allocator: str,
               peer: Optional[str] = None) -> dict[str, float]:
    """To `peer`, or else to the best peer of each row. Leaves out rows where either failed."""
    ratios = {}
    for name, row in rows.items():
        values = medians(row, metric)
        bar = peer or best_peer(row, metric)
        if allocator in values and bar in values:
            ratios[name] = values[allocator] / values[bar]
    return ratios


def summarise(ratios: dict[str, float]) -> Optional[Ratios]:
    if not ratios:
        return None
    worst = max(ratios, key=lambda row: ratios[row])
    return Ratios(statistics.geometric_mean(ratios.values()), ratios[worst], worst, len(ratios))


def scaling(rows: Json) -> dict[str, dict[str, float]]:
    """Throughput against that of one thread. The work is fixed, so it is a ratio of times."""
    table = {}
    for name, row in rows.items():
        workload, _, threads = name.partition("/")
        if threads != "1" and f"{workload}/1" in rows:
            alone = medians(rows[f"{workload}/1"], "seconds")
            table[name] = {allocator: alone[allocator] / seconds
                           for allocator, seconds in medians(row, "seconds").items()
                           if allocator in alone}
    return table
