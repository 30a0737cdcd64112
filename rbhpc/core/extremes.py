"""Where designers ask, and random inputs never come: corners, and the extremes of the outputs."""

import itertools
from collections.abc import Callable

import numpy as np

from .arrays import Array
from .parameters import ParameterSpace

# Per parameter, ends included. On a lattice, runs that differ by round-off find the same inputs.
LEVELS = 17
# Over all parameters in turn. One is enough for an output that is monotone in each.
SWEEPS = 3
# Of an objective's range: an input that comes this near to an extreme stands for it.
NEAR_EXTREME = 1e-3


def corners(space: ParameterSpace, count: int, seed: int = 0) -> Array:
    """Up to `count`: all high, all low, each parameter high or low alone, and then random ones."""
    size = len(space)
    alone = np.stack([np.eye(size), 1 - np.eye(size)], axis=1).reshape(-1, size)
    others = np.random.default_rng(seed).integers(2, size=(4 * count, size))
    rows = np.vstack([np.ones(size), np.zeros(size), alone, others])
    firsts = np.sort(np.unique(rows, axis=0, return_index=True)[1])
    return space.from_unit(rows[firsts[:count]])


def extremes(
    space: ParameterSpace, objectives: Callable[[Array], Array], starts: Array, known: Array
) -> Array:
    """Inputs at which each column of `objectives` is greatest and least, but for those that `known` has.

    The search goes along one parameter at a time, from the best of `starts`. NaN counts as no value.
    """

    def signed(fractions: Array) -> Array:
        values = objectives(space.from_unit(fractions))
        return np.nan_to_num(np.hstack([values, -values]), nan=-np.inf, neginf=-np.inf)

    lattice = np.round(space.to_unit(starts) * (LEVELS - 1)) / (LEVELS - 1)
    values = signed(lattice)
    best, top, goals = (
        lattice[values.argmax(axis=0)],
        values.max(axis=0),
        np.arange(values.shape[1]),
    )
    if not np.isfinite(top).all():
        return starts[:0]
    margins = NEAR_EXTREME * (top + np.roll(top, len(top) // 2))
    for _, axis in itertools.product(range(SWEEPS), range(len(space))):
        trials = np.repeat(best[:, None], LEVELS, axis=1)
        trials[..., axis] = np.linspace(0, 1, LEVELS)
        found = signed(trials.reshape(-1, len(space))).reshape(len(goals), LEVELS, -1)[
            goals, :, goals
        ]
        is_better = found.max(axis=1) > top + NEAR_EXTREME * margins
        best[is_better] = trials[goals, found.argmax(axis=1)][is_better]
        top = np.where(is_better, found.max(axis=1), top)
    reached = signed(space.to_unit(known)).max(axis=0) if len(known) else np.full(len(top), -np.inf)
    kept = []
    for goal, row in enumerate(signed(best)):
        if reached[goal] < top[goal] - margins[goal]:
            kept.append(goal)
            reached = np.maximum(reached, row)
    return space.from_unit(best[kept])
