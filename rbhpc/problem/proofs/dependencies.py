"""Recognise functions of the parameters that are equal, or combinations of others.

Samples suggest each relation and its weights. They would miss a narrow peak, so a relation counts
only once `identities` has proved it.
"""

from collections.abc import Sequence

import numpy as np

from ...core import sampling
from ...core.arrays import Array
from ...core.expressions import Expr, evaluate_at, walk
from ...core.parameters import ParameterSpace
from .identities import vanishes

# Scattered inputs: well above the number of functions that are compared.
SAMPLES = 256
# All the corners, up to six parameters.
MAX_CORNERS = 64
# Between unit vectors of samples: a thousand roundings, as a map's long trees gather.
TOLERANCE = 2e-13
# A combination with larger weights owes too much to cancellation.
MAX_WEIGHT = 30.0
_NOT_ANALYTIC = {"select", "min", "max", "abs", "less", "less_equal", "equal", "atan2"}


def probe_points(
    space: ParameterSpace, count: int = SAMPLES, most_corners: int = MAX_CORNERS
) -> Array:
    """The centre of the box, its corners or some of them, and scattered points."""
    if not len(space):
        return np.zeros((1, 0))
    fractions = np.random.default_rng(0).random((most_corners, len(space))).round()
    corners = (
        sampling.grid(space, 1) if 2 ** len(space) <= most_corners else space.from_unit(fractions)
    )
    return np.vstack([space.centre, corners, sampling.random(space, count)])


def is_analytic(expression: Expr) -> bool:
    return not any(node.operation in _NOT_ANALYTIC for node in walk(expression))


def dependencies(space: ParameterSpace, functions: Sequence[Expr]) -> dict[int, dict[int, float]]:
    """For each function that is a combination of others: the weights of those, which are not."""
    values = evaluate_at(functions, probe_points(space)).T
    order = sorted(range(len(functions)), key=lambda index: len(list(walk(functions[index]))))
    kept: list[int] = []
    found = {}
    for index in order:
        size = np.linalg.norm(values[index])
        if not (is_analytic(functions[index]) and 0 < size < np.inf):
            continue
        sizes = np.linalg.norm(values[kept], axis=1)
        weights = _combination(values[kept] / sizes[:, None], values[index] / size)
        if weights is None:
            kept.append(index)
            continue
        others = {k: w * size / s for k, w, s in zip(kept, weights, sizes, strict=True) if w}
        if vanishes(
            space, [(-1, functions[index]), *((w, functions[k]) for k, w in others.items())]
        ):
            found[index] = others
    return found


def _combination(basis: Array, target: Array) -> Array | None:
    """Weights on as few unit rows as will do, with zeros for the others."""
    if not len(basis):
        return None

    def fit(rows: np.ndarray) -> Array | None:
        weights = np.zeros(len(basis))
        weights[rows] = np.linalg.lstsq(basis[rows].T, target, rcond=1e-15)[0]
        is_exact = np.linalg.norm(weights @ basis - target) <= TOLERANCE
        return weights if is_exact and np.abs(weights).max() <= MAX_WEIGHT else None

    single = fit(np.argsort(-np.abs(basis @ target))[:1])
    weights = fit(np.arange(len(basis))) if single is None else single
    if weights is None:
        return None
    sparser = fit(np.flatnonzero(np.abs(weights) > 1e-7))
    return weights if sparser is None else sparser
