"""Sums over blocks of samples, from which statistics and their sampling intervals follow."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from ...core.arrays import Array

# The customary level, which docs/commands.md states.
CONFIDENCE = 0.95
# One megabyte of counts per histogram.
BINS = 1 << 17


class Histogram:
    """Counts on a grid that is fine near `centre` and reaches to infinity, so no sample falls off it."""

    def __init__(self, centre: float, width: float) -> None:
        self._centre, self._width = centre, width
        self.counts = np.zeros(BINS, dtype=np.int64)

    def add(self, values: Array) -> None:
        angles = np.arctan((values - self._centre) / self._width)
        self.counts += np.bincount(
            ((angles / np.pi + 0.5) * BINS).astype(int).clip(0, BINS - 1), minlength=BINS
        )

    def ranked(self, rank: float, within: float = 0.5) -> float:
        """The sample of that rank, from 1 up, at a fraction `within` of its bin."""
        if not 1 <= rank <= self.counts.sum():
            return float(np.copysign(np.inf, rank - 1))
        fraction = (np.searchsorted(np.cumsum(self.counts), rank) + within) / BINS
        if fraction in (0, 1):
            return float(np.copysign(np.inf, fraction - 0.5))
        return float(self._centre + self._width * np.tan(np.pi * (fraction - 0.5)))

    def density(self, bars: int = 40) -> dict[str, list[float]]:
        total = self.counts.sum()
        ends = (
            self.ranked(max(1, 0.0005 * total), 0),
            self.ranked(min(total, 0.9995 * total + 1), 1),
        )
        places = self._centre + self._width * np.tan(np.pi * ((np.arange(BINS) + 0.5) / BINS - 0.5))
        heights, edges = np.histogram(
            places, bars, np.clip(ends, places[0], places[-1]).tolist(), weights=self.counts / total
        )
        return {"edges": edges.tolist(), "shares": heights.tolist()}


def jackknife(statistic: Callable[[Array], Any], blocks: Array) -> tuple[Any, Any, Any]:
    """A statistic of the summed blocks, and the ends of its sampling interval."""
    total, count = blocks.sum(axis=0), len(blocks)
    value = statistic(total)
    spread = np.std([statistic(total - block) for block in blocks], axis=0) * np.sqrt(count - 1)
    margin = stats.t.ppf((1 + CONFIDENCE) / 2, count - 1) * spread
    return value, value - margin, value + margin


def rank_interval(count: int, level: float) -> tuple[float, float]:
    """The ranks of two samples that enclose a quantile, whatever the distribution."""
    low, high = stats.binom.interval(CONFIDENCE, count, level)
    return float(low), float(high) + 1


def share_interval(hits: int, count: int) -> list[float]:
    """Clopper and Pearson's, which holds for no hit as well."""
    interval = stats.binomtest(hits, count).proportion_ci(CONFIDENCE)
    return [float(interval.low), float(interval.high)]
