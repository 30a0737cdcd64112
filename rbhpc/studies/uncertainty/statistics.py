"""Sums over blocks of samples, from which statistics and their sampling intervals follow."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from ...core.arrays import Array

# The customary level, which docs/commands.md states.
CONFIDENCE = 0.95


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
