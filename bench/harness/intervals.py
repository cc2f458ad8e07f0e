"""Ratios with confidence intervals. All arithmetic is on logarithms, where errors add up."""

import math
import statistics
from dataclasses import dataclass
from typing import Optional, Sequence

from scipy import stats

CONFIDENCE = 0.95
# Of the rounds at each end. One disturbed round then cannot move a ratio, or widen its interval.
TRIMMED_SHARE = 0.2
# Trimming fewer than these would leave too few to tell their spread.
FEWEST_ROUNDS_TO_TRIM = 8


@dataclass(frozen=True)
class Ratio:
    log: float
    variance: float = 0  # Of `log`. Infinite where a single sample leaves it unknown.
    degrees_of_freedom: float = math.inf

    @property
    def value(self) -> float:
        return round(math.exp(self.log), 12)  # Or an eighth would come back as a little more.

    def interval(self, confidence: float = CONFIDENCE) -> tuple[float, float]:
        errors = float(stats.t.ppf((1 + confidence) / 2, self.degrees_of_freedom))
        margin = min(errors * math.sqrt(self.variance), 700)  # More would overflow.
        return math.exp(self.log - margin), math.exp(self.log + margin)

    def __truediv__(self, other: "Ratio") -> "Ratio":
        return product([(self, 1), (other, -1)])

    def __str__(self) -> str:
        """Rounds the interval outwards, so that it never claims more than was measured."""
        if math.isinf(self.variance):
            return f"{self.value:.2f}"
        low, high = (round(100 * end, 6) for end in self.interval())
        return f"{self.value:.2f} [{math.floor(low) / 100:.2f}, {math.ceil(high) / 100:.2f}]"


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
    """From rounds that measured both: a trimmed mean, with Tukey and McLaughlin's interval."""
    if min(*above, *below) <= 0:
        return None
    logs = sorted(math.log(one / other) for one, other in zip(above, below, strict=True))
    count = len(logs)
    if count == 1:
        return Ratio(logs[0], math.inf)
    cut = int(TRIMMED_SHARE * count) if count >= FEWEST_ROUNDS_TO_TRIM else 0
    kept = logs[cut:count - cut]
    winsorized = cut * kept[:1] + kept + cut * kept[-1:]
    variance = (count - 1) * statistics.variance(winsorized) / (len(kept) * (len(kept) - 1))
    return Ratio(statistics.fmean(kept), variance, len(kept) - 1)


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
