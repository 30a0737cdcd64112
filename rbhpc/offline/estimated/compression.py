"""The smallest system that meets a tolerance, cut from the full one.

The full system is solved at every training input. Those thousands of solutions, far more than
there are snapshots, give each field's POD and each coefficient's most telling points.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, qr, solve_triangular

from ...core.arrays import Array, Indices
from ...core.expressions import evaluate_at
from ...online.model import Model
from ...online.reductions.nonlinear.estimated import EstimatedReduction
from ...online.reductions.nonlinear.system import (
    ExpressionMaximum,
    FieldBasis,
    Functional,
    Maximum,
    ReducedSystem,
)
from ...online.reductions.predictor import Predictor
from ..bases.sparse_predictor import MANY_PARAMETERS, sparse_predictor
from ..scales import OutputScales
from .peak_nodes import fewest_nodes
from .size_search import Sizes, bisected, shrunk
from .solutions import FIELD_ALLOWANCE, Solutions, solve
from .sparse_rules import RULE_TOLERANCES, thinned_rules
from .transform import PointChoice, at_kept_nodes, transform, values_at_points

# Normalising a smaller rest would leave it less than half of its digits.
INDEPENDENT = 1e-8
# Singular values under this, of coordinates of order one, are noise.
ROUND_OFF = 1e-14
# Of the tolerance on a peak, the share that leaving out nodes may use up.
PEAK_SHARE = 0.1
# The same for Newton's last step. Each tightening of it should gain two digits.
NEWTON_SHARE, NEWTON_TIGHTENING = 0.05, 10
# The importance of each zone's first function and point: more than any other's.
ALWAYS = 1e30
# Of each full trial, so many inputs are tried first in the later ones: one vector's worth.
HARDEST = 8
# The largest level has all that the full system has, so where its Newton steps at all inputs pass so many
# products, about a second's worth, a sample of the inputs does for it, of at least this many.
SAMPLE_COST, SAMPLED = 2e9, 256
# Of each size, for the richer system. With many parameters errors fall so slowly that this halves them,
# for more than twice the cost; a whole digit would cost ten times.
GROWTH_IN_ZONES = 4 / 3
# A sparse predictor then costs less than a tenth of a Newton step.
MONOMIALS_PER_PARAMETER = 32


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

    @property
    def cost(self) -> int:
        return self.reduction.system.step_cost


class Compressor:
    """Sizes count each field's POD modes, then each coefficient's points, then the digits of a quadrature.

    The nodes that a maximum keeps are those where `peak_states` peak. `weights` are those of the errors.
    Once it `is_late`, a search ends with the best that it has.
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
        is_late: Callable[[], bool] = lambda: False,
    ) -> None:
        assert isinstance(full.reduction, EstimatedReduction)
        self._full, self._system = full, full.reduction.system
        self._solutions, self._scales, self._supremizers = solutions, scales, supremizers
        self._newton_tolerance, self._peak_states = newton_tolerance, peak_states
        self._coefficients = solutions.coefficients(self._system)
        self._weights, self._predictor = weights[:, None], self._first_predictor()
        if self._predictor.sources:
            # Where the problem is mild, one step then does. If not, this is tightened again.
            self._newton_tolerance *= NEWTON_TIGHTENING
        self._is_late, self._hard = is_late, np.zeros(0, dtype=np.intp)
        self._modes, self._tails = [], []
        for rows, field in zip(self._coefficients, self._system.fields, strict=True):
            modes, tail = _pod(self._weights * rows, field)
            self._modes.append(modes)
            self._tails.append(tail)
        # For each coefficient, the interpolation that each further point goes to.
        self._turns: list[Indices] = []
        self._pivots: dict[int, tuple[Array, Indices]] = {}
        for group in self._system.coefficient_groups:
            if group[0] not in self._system.rules:
                tail, owners, _ = _merged([self._pivoted(index) for index in group])
                self._tails.append(tail)
                self._turns.append(np.array(group)[owners])
        self._tails += [RULE_TOLERANCES] * bool(self._system.rules)
        self.largest = self._sizes_above(ROUND_OFF)

    def _pivoted(self, index: int) -> Array:
        """Order an interpolation's points. Returns what each adds, relative to the first."""
        points, states = self._solutions.points, self._solutions.states
        rows = self._weights * values_at_points(self._system.interpolations[index], points, states)
        rows = rows * _importance(self._system, index, points)[:, None]
        triangle, order = qr(rows, mode="r", pivoting=True)
        self._pivots[index] = triangle[: rows.shape[1]], order
        diagonal = np.abs(np.diag(triangle))
        return diagonal / (diagonal.max(initial=0) or 1.0)

    def smallest(self, tolerance: float, within: Level | None = None) -> Level:
        """The least level found that meets `tolerance`, or else the largest.

        With `within`, its bases begin with those of that level; with zones, it is then just a larger one.
        """
        peak_nodes = {
            index: self._peak_nodes(quantity, tolerance)
            for index, quantity in enumerate(self._system.quantities)
            if not isinstance(quantity, Functional)
        }
        firsts = np.minimum(np.maximum(self._sizes_above(ALWAYS / 2), 1), self.largest)
        least = within.sizes if within else tuple(firsts.tolist())

        def at(sizes: Sizes) -> Level | None:
            return None if self._is_late() else self._level(sizes, within, peak_nodes, tolerance)

        if within is not None and self._system.has_zones:
            grown = np.ceil(GROWTH_IN_ZONES * np.array(within.sizes)).astype(int)
            return self._level(tuple(grown.clip(max=self.largest).tolist()), within, peak_nodes)
        best = self._level(self.largest, within, peak_nodes)
        if within is None:
            best = self._with_newton_settled(best, NEWTON_SHARE * tolerance, peak_nodes)
        # One threshold on all the tails; then each size on its own.
        thresholds = np.sort(np.concatenate([[np.inf], *self._tails]))[::-1].clip(min=ROUND_OFF)
        ladder = [tuple(np.maximum(least, self._sizes_above(t)).tolist()) for t in thresholds]
        return shrunk(bisected(best, ladder, at, tolerance), least, at, tolerance)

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
        if self._predictor.sources:
            return level
        rows = self._coefficients_in(level.bases)
        predictor = Predictor.fit(self._full.space, self._inputs, rows, self._newton_tolerance)
        reduction = replace(level.reduction, predictor=self._confined(predictor, level.bases))
        return replace(level, model=replace(level.model, reduction=reduction))

    @property
    def _inputs(self) -> Array:
        return self._solutions.points[:, : len(self._full.space)]

    def _first_predictor(self) -> Predictor:
        """Of the full system's coefficients."""
        space, rows = self._full.space, np.hstack(self._coefficients)
        if len(space) < MANY_PARAMETERS or self._system.dynamics:
            return Predictor.fit(space, self._inputs, rows)
        most = MONOMIALS_PER_PARAMETER * len(space)
        return sparse_predictor(space, self._inputs, rows, self._newton_tolerance, most)

    def _predictor_in(self, bases: list[Array]) -> Predictor:
        weights = self._predictor.weights @ block_diag(*bases)
        return self._confined(replace(self._predictor, weights=weights), bases)

    def _coefficients_in(self, bases: list[Array]) -> Array:
        return np.hstack(self._coefficients) @ block_diag(*bases)

    def _confined(self, predictor: Predictor, bases: list[Array]) -> Predictor:
        """Solutions steepen towards a frontier, and that makes a polynomial swing where they are flat."""
        if self._full.validity is None:
            return predictor
        rows = self._coefficients_in(bases)
        return replace(predictor, ends=np.array([rows.min(axis=0), rows.max(axis=0)]))

    def _sizes_above(self, threshold: float) -> Sizes:
        return tuple(int((tail > threshold).sum()) for tail in self._tails)

    def _peak_nodes(self, peak: Maximum | ExpressionMaximum, tolerance: float) -> list[int]:
        nodal = at_kept_nodes(peak, self._peak_states)
        return fewest_nodes(nodal, peak_tolerance(nodal.max(axis=1), tolerance))

    def _level(
        self,
        sizes: Sizes,
        within: Level | None,
        peak_nodes: dict[int, list[int]],
        tolerance: float = np.inf,
    ) -> Level:
        """Once its error is known to be above `tolerance`, the rest of the inputs are not tried."""
        count = len(self._modes)
        bases = self._bases(sizes[:count], within)
        turns = [own[:size] for own, size in zip(self._turns, sizes[count:], strict=False)]
        counts = Counter(index for own in turns for index in own.tolist())
        choices = [_choose_points(*self._pivots[n], counts[n]) for n in sorted(self._pivots)]
        if self._system.rules:
            choices += thinned_rules(self._system, bases, self._solutions, sizes[-1])
        system = transform(self._system, bases, choices, peak_nodes)
        reduction = EstimatedReduction(system, self._predictor_in(bases), self._newton_tolerance)
        model = replace(self._full, reduction=reduction)
        error = self._errors(model, bases, self._hard).max() if len(self._hard) else 0.0
        if not error > tolerance:
            rows = np.arange(len(self._weights))[::-1]
            if sizes == self.largest:
                rows = rows[
                    :: math.ceil(len(rows) / max(SAMPLE_COST / (system.step_cost + 1), SAMPLED))
                ]
            errors = self._errors(model, bases, rows)
            hardest = rows[np.argsort(errors)[-HARDEST:]]
            error, self._hard = np.maximum(error, errors.max()), np.union1d(self._hard, hardest)
        return Level(sizes, bases, choices, model, float(error))

    def _errors(self, model: Model, bases: list[Array], rows: Indices) -> Array:
        """Against the full system, at some of the inputs."""
        assert isinstance(model.reduction, EstimatedReduction)
        wanted, weights = self._solutions[rows], self._weights[rows, 0]
        found = solve(model, wanted.points, check=self._is_late)
        errors = self._scales.worst(found.outputs, wanted.outputs)
        pairs = zip(
            found.coefficients(model.reduction.system), bases, self._coefficients, strict=True
        )
        for own, basis, full in pairs:
            errors = np.fmax(
                errors, np.linalg.norm(own @ basis.T - full[rows], axis=1) / FIELD_ALLOWANCE
            )
        return weights * errors

    def _bases(self, sizes: Sequence[int], within: Level | None) -> list[Array]:
        modes = [all_modes[:, :size] for all_modes, size in zip(self._modes, sizes, strict=True)]
        bases = []
        for field, own in enumerate(modes):
            extra = [m @ modes[p] for (f, p), m in self._supremizers.items() if f == field]
            start = within.bases[field] if within else own[:, :0]
            if self._system.fields[field].zones:
                # Together by zone, so that the kernel finds each zone's coefficients side by side.
                further = own[:, start.shape[1] :]
                zones = np.array(self._system.fields[field].zones)[np.abs(further).argmax(axis=0)]
                bases.append(np.hstack([start, further[:, np.argsort(zones, kind="stable")]]))
            else:
                bases.append(_extend(start, np.hstack([own, *extra])))
        return bases


def _pod(rows: Array, field: FieldBasis) -> tuple[Array, Array]:
    """The modes of all zones as columns, by falling importance; and that importance."""
    modes, tails = [np.zeros((field.size, 0))], []
    for places in field.by_zone.values():
        _, values, own = np.linalg.svd(rows[:, places], full_matrices=False)
        modes.append(np.zeros((field.size, len(own))))
        modes[-1][places] = own.T
        # A scalar unknown keeps its equation, even if it is a multiplier that stays zero.
        tails.append(np.ones(1) if field.size == 1 else values / np.sqrt(len(rows)))
    tail, _, order = _merged(tails)
    return np.hstack(modes)[:, order], tail


def _merged(tails: Sequence[Array]) -> tuple[Array, Indices, Indices]:
    """Falling lists as one, in which each has its first entry early. Also each entry's list and old place."""
    owners = np.repeat(range(len(tails)), list(map(len, tails))).astype(np.intp)
    values = np.concatenate([np.zeros(0), *tails])
    if len(tails) == 1:
        return values, owners, np.arange(len(values))
    values[np.unique(owners, return_index=True)[1]] = ALWAYS
    order = np.argsort(-values, kind="stable")
    return values[order], owners[order], order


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
