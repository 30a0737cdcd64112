"""The smallest system that meets a tolerance, cut from the full one.

The full system is solved at every training input. Those thousands of solutions, far more than
there are snapshots, give each field's POD and each coefficient's most telling points.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr, solve_triangular

from ...core.arrays import Array
from ...core.expressions import evaluate_at
from ...online.model import Model
from ...online.reductions.nonlinear.estimated import EstimatedReduction
from ...online.reductions.nonlinear.system import (
    ExpressionMaximum,
    Functional,
    Maximum,
    ReducedSystem,
)
from ...online.reductions.predictor import Predictor
from ..scales import OutputScales
from .peak_nodes import fewest_nodes
from .solutions import FIELD_ALLOWANCE, Solutions, solve
from .sparse_rules import RULE_TOLERANCES, thinned_rules
from .transform import PointChoice, at_kept_nodes, transform, values_at_points

Sizes = tuple[int, ...]

# Normalising a smaller rest would leave it less than half of its digits.
INDEPENDENT = 1e-8
# Singular values under this, of coordinates of order one, are noise.
ROUND_OFF = 1e-14
# Of the tolerance on a peak, the share that leaving out nodes may use up.
PEAK_SHARE = 0.1
# The same for Newton's last step. Each tightening of it should gain two digits.
NEWTON_SHARE, NEWTON_TIGHTENING = 0.05, 10


@dataclass(frozen=True, eq=False)
class Level:
    """A compressed system. `bases` has its basis functions as columns of full coordinates."""

    sizes: Sizes
    bases: list[Array]
    choices: list[PointChoice]
    model: Model
    error: float

    @property
    def reduction(self) -> EstimatedReduction:
        assert isinstance(self.model.reduction, EstimatedReduction)
        return self.model.reduction


class Compressor:
    """Sizes count each field's POD modes, then each interpolation's points, then the digits of a quadrature.

    The nodes that a maximum keeps are those where `peak_states` peak. `weights` are those of the errors.
    """

    def __init__(
        self,
        full: Model,
        solutions: Solutions,
        peak_states: Solutions,
        scales: OutputScales,
        supremizers: Mapping[tuple[int, int], Array],
        newton_tolerance: float,
        weights: Array,
    ) -> None:
        assert isinstance(full.reduction, EstimatedReduction)
        self._full, self._system = full, full.reduction.system
        self._solutions, self._scales, self._supremizers = solutions, scales, supremizers
        self._newton_tolerance, self._peak_states = newton_tolerance, peak_states
        self._coefficients = solutions.coefficients(self._system)
        self._weights, self._modes, self._tails, self._pivots = weights[:, None], [], [], []
        for rows in self._coefficients:
            _, values, modes = np.linalg.svd(self._weights * rows, full_matrices=False)
            self._modes.append(modes.T)
            # A scalar unknown keeps its equation, even if it is a multiplier that stays zero.
            self._tails.append(np.ones(1) if len(modes) == 1 else values / np.sqrt(len(rows)))
        for index, interpolation in enumerate(self._system.interpolations):
            if index in self._system.rules:
                continue
            rows = self._weights * values_at_points(
                interpolation, solutions.points, solutions.states
            )
            rows = rows * _importance(self._system, index, solutions.points)[:, None]
            _, triangle, order = qr(rows, mode="economic", pivoting=True)
            diagonal = np.abs(np.diag(triangle))
            self._pivots.append((triangle, order))
            self._tails.append(diagonal / (diagonal.max(initial=0) or 1.0))
        self._tails += [RULE_TOLERANCES] * bool(self._system.rules)
        self.largest = self._sizes_above(ROUND_OFF)

    def smallest(self, tolerance: float, within: Level | None = None) -> Level:
        """The least level found that meets `tolerance`, or else the largest.

        With `within`, its bases begin with those of that level.
        """
        peak_nodes = {
            index: self._peak_nodes(quantity, tolerance)
            for index, quantity in enumerate(self._system.quantities)
            if not isinstance(quantity, Functional)
        }
        least = within.sizes if within else tuple(min(1, size) for size in self.largest)
        # One threshold on all the tails, found by bisection; then each size on its own.
        thresholds = np.sort(np.concatenate([[np.inf], *self._tails]))[::-1]
        candidates = [np.maximum(least, self._sizes_above(max(t, ROUND_OFF))) for t in thresholds]
        best, low, high = self._level(self.largest, within, peak_nodes), 0, len(candidates)
        if within is None:
            best = self._with_newton_settled(best, NEWTON_SHARE * tolerance, peak_nodes)
        while low < high and best.error <= tolerance:
            middle = (low + high) // 2
            level = self._level(tuple(candidates[middle].tolist()), within, peak_nodes)
            best, low, high = (
                (level, low, middle) if level.error <= tolerance else (best, middle + 1, high)
            )
        shrinkable = list(range(len(least))) if best.error <= tolerance else []
        while shrinkable:
            part = shrinkable.pop(0)
            sizes = tuple(size - (index == part) for index, size in enumerate(best.sizes))
            if sizes[part] >= least[part]:
                level = self._level(sizes, within, peak_nodes)
                if level.error <= tolerance:
                    best = level
                    shrinkable.append(part)
        return best

    def _with_newton_settled(
        self, largest: Level, tolerance: float, peak_nodes: dict[int, list[int]]
    ) -> Level:
        """A slender body bends far in a small step, which then leaves more than its square."""
        while largest.error > tolerance:
            self._newton_tolerance /= NEWTON_TIGHTENING
            tighter = self._level(self.largest, None, peak_nodes)
            if not tighter.error < largest.error / 2:
                self._newton_tolerance *= NEWTON_TIGHTENING
                break
            largest = tighter
        return largest

    def with_best_start(self, level: Level) -> Level:
        """With the predictor that makes its queries cheapest."""
        predictor = self._predictor(level.bases, self._newton_tolerance)
        reduction = replace(level.reduction, predictor=predictor)
        return replace(level, model=replace(level.model, reduction=reduction))

    def _predictor(self, bases: list[Array], accuracy: float | None = None) -> Predictor:
        space = self._full.space
        projected = [rows @ basis for rows, basis in zip(self._coefficients, bases, strict=True)]
        rows = np.hstack(projected)
        predictor = Predictor.fit(space, self._solutions.points[:, : len(space)], rows, accuracy)
        if self._full.validity is None:
            return predictor
        # Solutions steepen towards a frontier, and that makes a polynomial swing where they are flat.
        return replace(predictor, ends=np.array([rows.min(axis=0), rows.max(axis=0)]))

    def _sizes_above(self, threshold: float) -> Sizes:
        return tuple(int((tail > threshold).sum()) for tail in self._tails)

    def _peak_nodes(self, peak: Maximum | ExpressionMaximum, tolerance: float) -> list[int]:
        nodal = at_kept_nodes(peak, self._peak_states)
        return fewest_nodes(nodal, peak_tolerance(nodal.max(axis=1), tolerance))

    def _level(self, sizes: Sizes, within: Level | None, peak_nodes: dict[int, list[int]]) -> Level:
        count = len(self._modes)
        bases = self._bases(sizes[:count], within)
        choices = [
            _choose_points(*pivots, size)
            for pivots, size in zip(self._pivots, sizes[count:], strict=False)
        ]
        if self._system.rules:
            choices += thinned_rules(self._system, bases, self._solutions, sizes[-1])
        system = transform(self._system, bases, choices, peak_nodes)
        reduction = EstimatedReduction(system, self._predictor(bases), self._newton_tolerance)
        model = replace(self._full, reduction=reduction)
        solutions = solve(model, self._solutions.points)
        error = self._scales.worst(solutions.outputs, self._solutions.outputs, self._weights)
        for own, basis, full in zip(
            solutions.coefficients(system), bases, self._coefficients, strict=True
        ):
            error = max(
                error,
                np.linalg.norm(self._weights * (own @ basis.T - full), axis=1).max()
                / FIELD_ALLOWANCE,
            )
        return Level(sizes, bases, choices, model, float(error))

    def _bases(self, sizes: Sequence[int], within: Level | None) -> list[Array]:
        modes = [all_modes[:, :size] for all_modes, size in zip(self._modes, sizes, strict=True)]
        bases = []
        for field, own in enumerate(modes):
            extra = [m @ modes[p] for (f, p), m in self._supremizers.items() if f == field]
            start = within.bases[field] if within else own[:, :0]
            bases.append(_extend(start, np.hstack([own, *extra])))
        return bases


def peak_tolerance(peaks: Array, tolerance: float) -> float:
    """In the field's own unit, for a maximum that takes these values."""
    return PEAK_SHARE * tolerance * OutputScales.of(peaks[:, None]).least[0]


def _importance(system: ReducedSystem, interpolation: int, points: Array) -> Array:
    """How much of a coefficient each input feels: a large θ magnifies a small g."""
    functionals = [q.terms for q in system.quantities if isinstance(q, Functional)]
    terms = [t for terms in (system.residual, *functionals) for t in terms]
    thetas = np.abs(
        evaluate_at([t.theta for t in terms if t.interpolation == interpolation], points)
    )
    return (thetas / (thetas.mean(axis=0) + 1e-300)).sum(axis=1)


def _choose_points(triangle: Array, order: np.ndarray, size: int) -> PointChoice:
    """The first pivots, and the least-squares inference of all values from theirs."""
    inference = np.zeros((size, len(order)))
    if size:
        inference[:, order] = solve_triangular(triangle[:size, :size], triangle[:size])
    return PointChoice(order[:size], inference)


def _extend(basis: Array, columns: Array) -> Array:
    """Orthonormal columns that begin with `basis` and span `columns` too."""
    for column in columns.T:
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if np.linalg.norm(rest) > INDEPENDENT * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return basis
