"""Few points with positive weights that integrate a reduced residual.

This is the empirical quadrature of Yano and Patera (2019), found by non-negative least squares that stops
early, as in the energy-conserving sampling and weighting of Farhat, Avery, Chapman and Cortial (2014).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import LinAlgError, qr_delete, qr_insert, solve_triangular

from ...core.arrays import Array, Indices
from ...online.reductions.nonlinear.system import (
    Functional,
    Interpolation,
    ReducedSystem,
    ReducedTerm,
)
from .solutions import Solutions
from .transform import PointChoice, transform, values_at_points

# What a rule may miss of its constraints: four levels to a digit, down to the root of round-off.
RULE_TOLERANCES = 10 ** -np.arange(1, 8, 0.25)
# Each gives twice as many constraints as there are test functions, far more than a rule has points.
MAX_STATES = 48
# Of coefficients of order one. A difference over this step stands for the Jacobian, in a random direction.
NUDGE = 1e-6
# Of the largest state's terms. One that is smaller, as without load, counts as this.
LEAST_SIZE = 1e-2

# A set of points, and the terms that are summed over it.
Rule = tuple[Interpolation, Sequence[ReducedTerm]]


def contributions(rule: Rule, points: Array, states: Sequence[Array]) -> dict[object, Array]:
    """By the terms' test field: what each point adds to each row, indexed by state, row and point."""
    interpolation, found = rule[0], dict[object, Array]()
    for term in rule[1]:
        values = values_at_points(interpolation, points, states, term.theta)
        found[term.test] = found.get(term.test, 0) + values[:, None] * term.tensor[:, :, 0].T
    return found


def nudged(states: Sequence[Array], lift_counts: Sequence[int]) -> list[Array]:
    rng = np.random.default_rng(0)
    return [
        own
        + NUDGE
        * np.abs(own[:, lifts:]).max(initial=0)
        * rng.normal(size=own.shape)
        * (np.arange(own.shape[1]) >= lifts)
        for own, lifts in zip(states, lift_counts, strict=True)
    ]


def constraints(
    rules: Sequence[Rule], points: Array, states: Sequence[Array], near: Sequence[Array]
) -> list[Array]:
    """Blocks indexed by state, row and point: each test field's residual, and its change towards `near`."""
    here, there = ([contributions(rule, points, own) for rule in rules] for own in (states, near))
    blocks = []
    for test, block in {key: own for found in here for key, own in found.items()}.items():

        def joined(
            tables: list[dict[object, Array]], test: object = test, block: Array = block
        ) -> Array:
            shapes = ((*block.shape[:2], rule[0].size) for rule in rules)
            return np.concatenate(
                [own.get(test, np.zeros(n)) for own, n in zip(tables, shapes, strict=True)], axis=2
            )

        blocks += [joined(here), joined(there) - joined(here)]
    return [np.nan_to_num(block, nan=0, posinf=0, neginf=0) for block in blocks]


def sparse_weights(
    blocks: Sequence[Array], sums: Sequence[Array], sizes: Sequence[Array], tolerance: float
) -> tuple[Indices, Array]:
    """Points and weights that give the blocks' `sums`. `sizes` are each state's, without cancelling."""
    scales = [1 / (own + LEAST_SIZE * own.max() + 1e-300) for own in sizes]
    matrix = np.vstack(
        [np.concatenate(b * s[:, None, None]) for b, s in zip(blocks, scales, strict=True)]
    )
    target = np.concatenate(
        [(own * s[:, None]).ravel() for own, s in zip(sums, scales, strict=True)]
    )
    return _non_negative(matrix, target, tolerance * np.sqrt(sum(map(len, sizes))))


def thinned_rules(
    system: ReducedSystem, bases: Sequence[Array], solutions: Solutions, digits: int
) -> list[PointChoice]:
    """For the system in smaller bases, to the tolerance with that number."""
    smaller, some = transform(system, bases), solutions.thinned(MAX_STATES)
    coefficients = np.hstack(
        [own @ basis for own, basis in zip(some.coefficients(system), bases, strict=True)]
    )
    states = smaller.states(some.points, coefficients)
    # Each reaction is a row of its own.
    terms = [*smaller.residual]
    for index, quantity in enumerate(smaller.quantities):
        terms += (
            [replace(t, test=-1 - index) for t in quantity.terms]
            if isinstance(quantity, Functional)
            else []
        )
    rules = [
        (smaller.interpolations[n], [t for t in terms if t.interpolation == n])
        for n in system.rules
    ]
    blocks = constraints(
        rules, some.points, states, nudged(states, [len(f.lift_weights) for f in system.fields])
    )
    sizes = [np.linalg.norm(np.abs(block).sum(axis=2), axis=1) for block in blocks]
    kept, weights = sparse_weights(
        blocks, [b.sum(axis=2) for b in blocks], sizes, RULE_TOLERANCES[digits - 1]
    )
    return choices_by_rule([rule[0].size for rule in rules], kept, weights)


def choices_by_rule(sizes: Sequence[int], kept: Indices, weights: Array) -> list[PointChoice]:
    choices = []
    for first, size in zip(np.cumsum([0, *sizes]), sizes, strict=False):
        is_own = (first <= kept) & (kept < first + size)
        inference = np.zeros((is_own.sum(), size))
        inference[np.arange(len(inference)), kept[is_own] - first] = weights[is_own]
        choices.append(PointChoice(kept[is_own] - first, inference))
    return choices


def _non_negative(matrix: Array, target: Array, tolerance: float) -> tuple[Indices, Array]:
    """Lawson and Hanson's method, until the residual is within the tolerance. SciPy's cannot stop there."""
    lengths = np.linalg.norm(matrix, axis=0) + 1e-300
    columns = np.ascontiguousarray((matrix / lengths).T)
    kept, weights, residual = list[int](), np.zeros(0), target
    orthogonal, triangle = np.zeros((len(target), 0)), np.zeros((0, 0))
    for _ in range(3 * len(columns)):
        gains = columns @ residual
        gains[kept] = 0
        if (
            np.linalg.norm(residual) <= tolerance
            or gains.max() <= 0
            or len(kept) >= len(target) - 1
        ):
            break
        column = columns[best := int(gains.argmax())]
        try:
            orthogonal, triangle = (
                qr_insert(orthogonal, triangle, column, len(kept), "col", check_finite=False)
                if kept
                else (column[:, None], np.ones((1, 1)))
            )
        except LinAlgError:
            break
        kept, weights = [*kept, best], np.append(weights, 0.0)
        while (
            (trial := solve_triangular(triangle, target @ orthogonal, check_finite=False)) <= 0
        ).any():
            shares = np.where(trial <= 0, weights / (weights - trial + 1e-300), np.inf)
            weights = np.delete(
                weights + shares.min() * (trial - weights), worst := int(shares.argmin())
            )
            orthogonal, triangle = qr_delete(
                orthogonal, triangle, worst, which="col", check_finite=False
            )
            del kept[worst]
        weights, residual = trial, target - orthogonal @ (target @ orthogonal)
        if best not in kept:
            break
    return np.array(kept, dtype=np.intp), weights / lengths[kept]
