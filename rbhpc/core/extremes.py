"""Where designers ask, and random inputs never come: corners, and the extremes of the outputs."""

import itertools
from collections.abc import Callable

import numpy as np

from .arrays import Array
from .parameters import ParameterSpace

# Per parameter, ends included. On a lattice, runs that differ by round-off find the same inputs.
LEVELS = 17
# Past so many parameters, the search tries only the ends and the middle of each.
FEW_PARAMETERS, COARSE_LEVELS = 8, 3
# Over all parameters in turn. One is enough for an output that is monotone in each.
SWEEPS = 3
# Of an objective's range: an input that comes this near to an extreme stands for it.
NEAR_EXTREME = 1e-3
# Each costs a truth solve. Past twice the usual validation, those whose outputs differ most are kept.
MAX_EXTREMES = 40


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

    seen: dict[bytes, Array] = {}

    def signed(fractions: Array) -> Array:
        """Each input is evaluated once, though the sweeps cross it many times."""
        new = {key: row for row in fractions if (key := row.tobytes()) not in seen}
        if new:
            seen.update(
                zip(new, objectives(space.from_unit(np.array([*new.values()]))), strict=True)
            )
        values = np.array([seen[row.tobytes()] for row in fractions])
        return np.nan_to_num(np.hstack([values, -values]), nan=-np.inf, neginf=-np.inf)

    lattice = np.round(space.to_unit(starts) * (LEVELS - 1)) / (LEVELS - 1)
    values = signed(lattice)
    best, top = lattice[values.argmax(axis=0)], values.max(axis=0)
    if not np.isfinite(top).all():
        return starts[:0]
    margins = NEAR_EXTREME * (top + np.roll(top, len(top) // 2))
    levels = np.linspace(0, 1, LEVELS if len(space) <= FEW_PARAMETERS else COARSE_LEVELS)
    # For each goal, the parameters that have been tried since it last moved.
    tried = np.zeros(len(top), dtype=np.intp)
    for _, axis in itertools.product(range(SWEEPS), range(len(space))):
        if not len(goals := np.flatnonzero(tried < len(space))):
            break
        trials = np.repeat(best[goals, None], len(levels), axis=1)
        trials[..., axis] = levels
        found = signed(trials.reshape(-1, len(space))).reshape(len(goals), len(levels), -1)
        found = found[np.arange(len(goals)), :, goals]
        is_better = found.max(axis=1) > (top + NEAR_EXTREME * margins)[goals]
        best[goals[is_better], axis] = levels[found.argmax(axis=1)[is_better]]
        top[goals[is_better]] = found.max(axis=1)[is_better]
        tried[goals] = np.where(is_better, 1, tried[goals] + 1)
    reached = signed(space.to_unit(known)).max(axis=0) if len(known) else np.full(len(top), -np.inf)
    rows, kept = signed(best), []
    for goal, row in enumerate(rows):
        if reached[goal] < top[goal] - margins[goal]:
            kept.append(goal)
            reached = np.maximum(reached, row)
    if len(kept) > (room := max(MAX_EXTREMES - len(known), 0)):
        kept = [kept[index] for index in _far_apart(rows[kept] / (margins + 1e-300), room)]
    return space.from_unit(best[kept])


def _far_apart(rows: Array, count: int) -> list[int]:
    chosen, distances = list[int](), np.full(len(rows), np.inf)
    for _ in range(count):
        chosen.append(int(distances.argmax()))
        distances = np.fmin(distances, np.abs(rows - rows[chosen[-1]]).max(axis=1))
    return chosen
