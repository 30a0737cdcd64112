"""The backward duals of a parabolic problem's outputs, offline: see `StepDual`."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array
from ...core.expressions import ONE, Expr, evaluate_at, symbols
from ...core.timegrid import TimeGrid
from ...online.reductions.linear.step_duals import StepDual
from ...truth.algebra.families import Factorisation, MatrixFamily
from .affine import AffineProblem
from .sums import Sum
from .system import SystemBuilder


def varies_in_time(grid: TimeGrid, theta: Expr) -> bool:
    return any(item.index in (grid.column, *grid.signals) for item in symbols(theta, "parameter"))


def constant_parts(grid: TimeGrid, functional: Sum) -> Iterator[tuple[Expr, Sum]]:
    """Pairs of a weight and a functional that is constant in time, which add up to this one."""
    parts: dict[Expr, Sum] = defaultdict(Sum)
    for theta, *rest in zip(*vars(functional).values(), strict=True):
        weight, own = (theta, ONE) if varies_in_time(grid, theta) else (ONE, theta)
        parts[weight].add(own, *rest)
    return iter(parts.items())


class DualSteps:
    """Finds the histories of any of a problem's duals."""

    def __init__(self, grid: TimeGrid, problem: AffineProblem, mass: AffineProblem) -> None:
        self._grid, self._problem, self._mass = grid, problem, mass
        family = MatrixFamily(
            problem.comm, [term.transpose for term in problem.operator + mass.operator]
        )
        self._solver = Factorisation(family, "positive" if problem.is_symmetric else "general")

    def history(self, point: Array, load: Sum) -> Array:
        """Its unknowns and states, each weighted by what its error adds to a bound."""
        grid, rates = self._grid, self._grid.rate * evaluate_at(self._mass.thetas, point)
        solver = self._solver.at(np.append(evaluate_at(self._problem.thetas, point), rates))
        functional = evaluate_at(load.thetas, point) @ load.rows(self._problem.width)
        mass, state, rows = self._mass.family.matrix(rates), np.zeros(len(functional)), []
        for lag in range(grid.steps):
            share = (1 - 1 / grid.weight) ** lag / grid.weight
            unknown = solver.solve(share * functional + mass.apply(state))
            state = state + (unknown - state) / grid.weight
            # A bound adds up the residuals of all lags, where a POD adds up their squares.
            rows += [(lag + 1) ** 0.5 * own for own in [unknown, *[state] * (grid.weight < 1)]]
        return np.array(rows)


def step_dual(primal: SystemBuilder, weight: Expr, dual: SystemBuilder) -> tuple[StepDual, Array]:
    """With the round-off of testing each term of the primal residual on it, in the X norm's dual."""
    tests = dual.basis.vectors
    (matrices, loads), noise = primal.tested_on(tests), primal.tested_round_off(tests)
    tested = np.vstack([loads, -matrices.transpose(2, 0, 1).reshape(-1, len(tests))])
    by_field = noise.trials * np.linalg.norm(noise.tests, axis=0)
    of_terms = by_field.reshape(len(by_field), noise.tests.shape[1] // len(matrices), len(matrices))
    return StepDual(weight, dual.system(), tested), np.append(
        np.linalg.norm(noise.loads, axis=0), of_terms.sum(axis=1)
    )
