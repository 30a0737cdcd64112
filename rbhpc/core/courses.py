"""Pulses and ramps of a transient problem's signals, on which its models are trained and tested.

A *scenario* is a point with one more column, the number of the course that its signals have taken up
to its time. On course 0 they are constant. A problem without signals has no such column.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, Indices
from .parameters import ParameterSpace
from .timegrid import TimeGrid

# Constant signals are what most queries have, so they keep this share of the scenarios.
CONSTANT_SHARE = 1 / 3
# Of a course through random levels, or of a train of pulses.
MAX_TURNS = 6


@dataclass(frozen=True)
class Courses:
    """Without a grid, every method leaves its points as they are."""

    space: ParameterSpace
    grid: TimeGrid | None

    @property
    def width(self) -> int:
        return len(self.space) + bool(self.grid and self.grid.signals)

    def constant(self, points: Array) -> Array:
        """Points as scenarios. Scenarios stay as they are."""
        missing = self.width - points.shape[-1]
        return np.concatenate([points, np.zeros((*points.shape[:-1], missing))], axis=-1)

    def drawn(self, points: Array, seed: int) -> Array:
        """Each point on a course of its own. Those in a corner of the box keep their signals."""
        scenarios = self.constant(points)
        if self.width == len(self.space):
            return scenarios
        draws = np.random.default_rng(seed).random((len(points), 2))
        is_corner = np.isin(self.space.to_unit(points), (0, 1)).all(axis=1)
        is_varying = (draws[:, 0] > CONSTANT_SHARE) & ~is_corner
        scenarios[:, -1] = is_varying * np.ceil(draws[:, 1] * 2**31)
        return np.where(is_varying[:, None], self.after(scenarios, self.counts(points)), scenarios)

    def inputs(self, scenarios: Array) -> Array:
        return scenarios[..., : len(self.space)]

    def counts(self, scenarios: Array) -> Indices:
        assert self.grid is not None
        return np.array([self.grid.count(row) for row in scenarios], dtype=np.intp)

    def after(self, scenarios: Array, counts: ArrayLike) -> Array:
        """The scenarios after so many steps. The two broadcast against each other."""
        assert self.grid is not None
        shape = np.broadcast_shapes(scenarios.shape[:-1], np.shape(counts))
        rows = np.broadcast_to(self.constant(scenarios), (*shape, self.width)).reshape(
            -1, self.width
        )
        steps = np.broadcast_to(counts, shape).ravel()
        rows = self.grid.after(rows, steps)
        if self.grid.signals and (varying := np.flatnonzero(rows[:, -1])).size:
            numbers, places = np.unique(rows[varying, -1].astype(int), return_inverse=True)
            tables = [
                _fractions(n, self.grid.steps, len(self.grid.signals)) for n in numbers.tolist()
            ]
            fractions = np.array(tables)[places, steps[varying].clip(max=self.grid.steps)]
            for column, own in zip(self.grid.signals, fractions.T, strict=True):
                rows[varying, column] = self.space.parameters[column].from_unit(own)
        return rows.reshape(*shape, self.width)

    def histories(self, scenarios: Array) -> Array:
        """The inputs at every time from zero on, along the last axis but one."""
        assert self.grid is not None
        return self.inputs(self.after(scenarios[..., None, :], range(self.grid.steps + 1)))

    def identity(self, scenario: Array) -> Array:
        """The numbers that decide a scenario's history, whatever its time."""
        if self.grid is None:
            return scenario
        history = self.histories(scenario)
        return history if self.constant(scenario)[len(self.space) :].any() else history[0]


@lru_cache(maxsize=8192)
def _fractions(number: int, steps: int, signal_count: int) -> Array:
    """Of each signal's range, at each time."""
    rng, times = np.random.default_rng(number), np.linspace(0, 1, steps + 1)
    return np.column_stack([_shape(rng, times) for _ in range(signal_count)])


def _shape(rng: np.random.Generator, times: Array) -> Array:
    # Users switch between the ends of a range as often as between levels inside it.
    first, second = rng.permutation(2) if rng.random() < 0.5 else rng.random(2)
    start, end = np.sort(rng.random(2))
    turns = rng.integers(2, MAX_TURNS + 1)
    shares = [
        times > end,
        (start < times) & (times <= end + times[1]),
        np.clip((times - start) / (end - start), 0, 1),
        times,
        (times * turns) % 1 > start,
        np.interp(times, np.linspace(0, 1, turns + 1), rng.random(turns + 1)),
    ]
    return first + (second - first) * shares[rng.integers(len(shares))].astype(float)
