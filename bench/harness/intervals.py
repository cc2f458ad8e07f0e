"""Ratios with confidence intervals. All arithmetic is on logarithms, where errors add up.

What `symalloc compare` also needs is its code, in src/cli/statistics.h.
"""

import ctypes
import math
import statistics
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any, Optional, Sequence

CONFIDENCE = 0.95

library: Any = None


def use_build(binaries: Path) -> None:
    """Comes first. Bazel has built //bench:libstatistics.so into that tree."""
    global library
    library = ctypes.CDLL(str(binaries.resolve() / "bench/libstatistics.so"))
    library.paired_ratio.restype = ctypes.c_bool
    library.value_of.restype = library.spread_of.restype = ctypes.c_double


def doubles(values: Sequence[float]) -> "ctypes.Array[ctypes.c_double]":
    return (ctypes.c_double * len(values))(*values)


@dataclass(frozen=True)
class Ratio:
    log: float
    variance: float = 0  # Of `log`. Infinite where a single sample leaves it unknown.
    degrees_of_freedom: float = math.inf

    @property
    def value(self) -> float:
        return float(library.value_of(doubles(astuple(self))))

    def interval(self, confidence: float = CONFIDENCE) -> tuple[float, float]:
        ends = doubles([0, 0])
        library.interval_of(doubles(astuple(self)), ctypes.c_double(confidence), ends)
        return ends[0], ends[1]

    def __truediv__(self, other: "Ratio") -> "Ratio":
        return product([(self, 1), (other, -1)])

    def __str__(self) -> str:
        text = ctypes.create_string_buffer(1024)
        library.text_of(doubles(astuple(self)), text, ctypes.c_size_t(len(text)))
        return text.value.decode()


def product(powers: Sequence[tuple[Ratio, float]]) -> Ratio:
    """Of independent ratios, each raised to its power. The freedom is Welch and Satterthwaite's."""
    log = sum(ratio.log * power for ratio, power in powers)
    parts = [(ratio.variance * power**2, ratio.degrees_of_freedom) for ratio, power in powers]
    variance = sum(part for part, _ in parts)
    if variance in (0, math.inf):
        return Ratio(log, variance)
    doubt = sum((part / variance) ** 2 / freedom for part, freedom in parts)
    return Ratio(log, variance, 1 / doubt if doubt else math.inf)


def geometric_mean(ratios: Sequence[Ratio]) -> Ratio:
    return product([(ratio, 1 / len(ratios)) for ratio in ratios])


def paired_ratio(above: Sequence[float], below: Sequence[float]) -> Optional[Ratio]:
    assert len(above) == len(below)
    fields = doubles([0, 0, 0])
    has_one = library.paired_ratio(doubles(above), doubles(below), ctypes.c_size_t(len(above)),
                                   fields)
    return Ratio(*fields[:]) if has_one else None


def unpaired_ratio(above: Sequence[float], below: Sequence[float]) -> Optional[Ratio]:
    """From runs that have nothing to do with each other: the ratio of their medians."""
    def median(samples: Sequence[float]) -> Ratio:
        log, count = math.log(statistics.median(samples)), len(samples)
        if count == 1:
            return Ratio(log, math.inf)
        # The variance of a median is π/2 times that of a mean.
        variance = math.pi / 2 * statistics.variance(map(math.log, samples)) / count
        return Ratio(log, variance, count - 1)

    return median(above) / median(below) if min(*above, *below) > 0 else None


def spread(samples: Sequence[float]) -> float:
    return float(library.spread_of(doubles(samples), ctypes.c_size_t(len(samples))))
