"""Exact order statistics of a stream of independent samples, of which few are kept.

The samples so far tell where a quantile of all of them will lie, so only those near it need to be kept
(Munro and Paterson, 1980). The rest are counted.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...core.errors import NumericalError

# Standard deviations of a quantile's rank. Two are for its sampling interval, and the rest is passed
# once in a billion tries. The added ranks serve the far tails, where counts are not normal.
MARGIN, ADDED_RANKS = 9.0, 100
# Distinct values per window. Up to 50 million samples per rank never need more. Beyond that, neighbours
# are merged, which moves a result by a ten-thousandth of its sampling interval at a time.
MAX_KEPT = 1 << 16


class Window:
    """The distinct samples from `low` to `high`, their counts, and how many lay below."""

    def __init__(self, level: float) -> None:
        self._level, self.low, self.high = level, -math.inf, math.inf
        self.total, self.below = 0, 0
        self.values, self.counts = np.zeros(0), np.zeros(0, dtype=np.int64)
        self._waiting: list[Array] = []

    def add(self, samples: Array) -> None:
        is_below = samples < self.low
        self.total, self.below = self.total + len(samples), self.below + int(is_below.sum())
        self._waiting.append(samples[~is_below & (samples <= self.high)])
        if sum(map(len, self._waiting)) > len(self.values):
            self.narrow()

    def narrow(self) -> None:
        new = np.concatenate([np.zeros(0), *self._waiting])
        self._waiting = []
        self._keep(
            np.append(self.values, new), np.append(self.counts, np.ones(len(new), dtype=int))
        )
        centre = self._level * self.total
        reach = MARGIN * math.sqrt(centre * (1 - self._level)) + ADDED_RANKS
        ranks = self.below + np.cumsum(self.counts)
        first, last = np.searchsorted(ranks, [centre - reach, centre + reach])
        if 0 < first < len(ranks):
            self.low = self.values[first]
        if last < len(ranks):
            self.high = self.values[last]
        self._cut()
        if len(self.values) > MAX_KEPT:
            starts = np.arange(0, len(self.values), 2)
            self.values, self.counts = self.values[starts], np.add.reduceat(self.counts, starts)

    @classmethod
    def joined(cls, windows: Sequence["Window"]) -> "Window":
        """That of several streams together."""
        for window in windows:
            window.narrow()
        whole = cls(windows[0]._level)
        whole.low, whole.high = max(w.low for w in windows), min(w.high for w in windows)
        whole.total, whole.below = sum(w.total for w in windows), sum(w.below for w in windows)
        whole._keep(
            *(np.concatenate([getattr(w, n) for w in windows]) for n in ("values", "counts"))
        )
        whole._cut()
        return whole

    def ranked(self, rank: float) -> float:
        """The sample of that rank, from 1 up; infinite beyond the first and the last."""
        if not 1 <= rank <= self.total:
            return math.copysign(math.inf, rank - 1)
        place = np.searchsorted(self.below + np.cumsum(self.counts), rank)
        if rank <= self.below or place == len(self.values):
            raise NumericalError(
                "A quantile lies far from where the first samples put it. Change the seed."
            )
        return float(self.values[place])

    def _keep(self, values: Array, counts: np.ndarray) -> None:
        self.values, places = np.unique(values, return_inverse=True)
        self.counts = np.bincount(places, counts).astype(np.int64)

    def _cut(self) -> None:
        self.below += int(self.counts[self.values < self.low].sum())
        is_kept = (self.low <= self.values) & (self.values <= self.high)
        self.values, self.counts = self.values[is_kept], self.counts[is_kept]
