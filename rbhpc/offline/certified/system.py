"""The reduced basis of a primal or a dual problem, with its projections and residual norms."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array, Indices
from ...core.errors import NumericalError
from ...core.expressions import evaluate_at
from ...core.parallel import global_sum, split_rows
from ...online.machine.builder import Builder
from ...online.reductions.linear.certified import solve_with_bounds
from ...online.reductions.linear.functionals import ResidualRoundOff
from ...online.reductions.linear.system import LinearSystem, ResidualNorm
from ...problem.structure import multiplier_fields
from ...truth.algebra.families import Factorisation, distributed
from ...truth.algebra.matrices import Matrix
from ...truth.algebra.rounding import ROUNDING, UNIT
from ..bases.orthonormal import OrthonormalBasis
from ..run.context import Run, point_name
from .affine import AffineProblem
from .riesz import RieszFactor
from .stability.norms import Certificate
from .sums import Sum

# A snapshot this near to the basis, relatively, holds nothing but the round-off of Gram-Schmidt.
SATURATION = 1e-14
# What the Riesz factor may leave out. It is added to the bound, for each of hundreds of columns.
DROP_SHARE_OF_TOLERANCE = 1e-3
# From round-off to its root, where a quadratic bound would begin to feel it.
DROP_RANGE = 1e-14, 1e-8


class Setting:
    """What the primal and the dual systems share: the problem, its solver and its norms."""

    def __init__(self, run: Run, problem: AffineProblem, certificate: Certificate) -> None:
        self.run, self.problem, self.certificate = run, problem, certificate
        self.norms = certificate.anchor_norms
        kind = "positive" if certificate.is_coercive else "symmetric"
        self.solver = Factorisation(problem.family, kind if problem.is_symmetric else "general")
        self.multipliers = multiplier_fields(run.statement, run.truth.terms)
        self.field_of = np.concatenate(
            [
                np.full(where.stop - where.start, field)
                for field, where in problem.layout.slices.items()
            ]
        )[problem.is_free]

    def by_anchor(self, points: Array) -> Indices:
        """An order in which neighbours share an anchor, so that a vector of queries takes one branch."""
        anchors = self.problem.run_bound(self.certificate.stability.write, points)[0]
        return np.argsort(anchors, kind="stable")

    @cached_property
    def training_order(self) -> Indices:
        return self.by_anchor(self.run.training)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """At some inputs: ‖r‖ / √β, the stability bound β and the coefficients."""

    bounds: Array
    constants: Array
    coefficients: Array


class SystemBuilder:
    """In time, the terms of `mass` follow those of the problem's own operator and load."""

    def __init__(
        self,
        setting: Setting,
        name: str,
        load: Sum,
        is_dual: bool = False,
        mass: AffineProblem | None = None,
    ) -> None:
        run, problem = setting.run, setting.problem
        self.setting, self.name, self._is_dual = setting, name, is_dual
        self.load = load = load + mass.load if mass else load
        self._terms = problem.operator + (mass.operator if mass else [])
        self._loads = load.rows(problem.width)
        self.basis = OrthonormalBasis(
            run.comm, setting.norms[0].matrix, np.zeros((0, problem.width))
        )
        self._matrices = np.zeros((len(self._terms), 0, 0))
        drop = float(np.clip(DROP_SHARE_OF_TOLERANCE * run.settings.tolerance, *DROP_RANGE))
        self.factors = [RieszFactor(norm, problem.width, drop) for norm in setting.norms]
        self._load_errors = load.error_rows(problem.width)
        for factor in self.factors:
            factor.extend(self._loads, load.size_rows(problem.width), self._load_errors)
        self._row_sizes = np.array([term.row_sizes for term in self._terms])
        # Per basis function, the lengths against the row sizes of its images' round-off, and of themselves.
        self._lengths = np.zeros((0, 2, len(self._terms)))
        self._on_training: dict[int, Evaluation] = {}

    def __len__(self) -> int:
        return len(self.basis)

    @property
    def width(self) -> int:
        """How many snapshots it can have solved at a time."""
        return 1 if self._is_dual else self.setting.run.team.size

    def snapshots(self, points: Array) -> Iterator[Array]:
        """A primal system has the groups of ranks solve side by side, if there are several."""
        run, problem = self.setting.run, self.setting.problem
        if self._is_dual or run.team.size == 1:
            yield from map(self._snapshot, points)
            return
        for point, found in zip(points, run.snapshots(points, [None] * len(points)), strict=True):
            lift = problem.whole(np.zeros(problem.width), point)
            yield (
                self._snapshot(point) if found is None else (found.solution - lift)[problem.is_free]
            )

    def _snapshot(self, point: Array) -> Array:
        run, problem = self.setting.run, self.setting.problem

        def solve() -> Array:
            solver = self.setting.solver.at(evaluate_at(problem.thetas, point))
            if not solver.is_regular:
                raise NumericalError(f"The problem is singular at {run.space.describe(point)}.")
            load = evaluate_at(self.load.thetas, point) @ self._loads
            solution = solver.solve(load, transpose=self._is_dual and not problem.is_symmetric)
            return problem.whole(solution)

        return run.remembered_solve(f"{self.name}/at/{point_name(point)}", solve)[problem.is_free]

    def extend(self, snapshot: Array, point: Array) -> bool:
        """Add each field's part, and the supremizer of a multiplier. False if nothing was new."""
        setting, before = self.setting, len(self)
        for field in setting.problem.layout.slices:
            # A scalar unknown may well be zero, and its equation is needed all the same.
            is_scalar = field in setting.problem.layout.scalars
            part = (1.0 if is_scalar else snapshot) * (setting.field_of == field)
            self.add(part)
            if field in setting.multipliers:
                action = evaluate_at(setting.problem.thetas, point) @ self.images(
                    part, self._is_dual
                )
                self.add(setting.norms[0].solver.solve(action))
        return len(self) > before

    def system(self, remainders: Array | None = None) -> LinearSystem:
        """`remainders` has what interpolation leaves, per anchor."""
        shares = np.zeros(len(self.factors)) if remainders is None else remainders
        return self._with_norms(
            factor.reduced(self.setting.problem.weighing, shares[k] * self.interpolated_norms(k))
            for k, factor in enumerate(self.factors)
        )

    def _with_norms(self, norms: Iterable[ResidualNorm]) -> LinearSystem:
        return LinearSystem(
            tuple(self.load.thetas), self._matrices, self.projected_loads(), tuple(norms)
        )

    def projected_loads(self) -> Array:
        return self.setting.problem.dot(self._loads, self.basis.vectors)

    def interpolated_norms(self, anchor: int) -> Array:
        """Of each part of the residual that comes from an interpolation; zero for the others."""
        by_term = [term.source.coefficient is not None for term in self._terms]
        is_interpolated = self.load.is_interpolated + by_term * len(self)
        return np.multiply(self.factors[anchor].column_norms, is_interpolated)

    def tested_round_off(self, tests: Array) -> ResidualRoundOff:
        """Of this system's residual, tested on the rows of `tests`."""
        dot, online_sums = self.setting.problem.dot, len(self._terms) + len(self) + len(tests)
        summing = self.setting.problem.summing + UNIT * online_sums
        loads = dot(np.abs(tests), self._load_errors + summing * np.abs(self._loads))
        trials = self._lengths[:, 0] + summing * self._lengths[:, 1]
        return ResidualRoundOff(np.sqrt(dot(tests**2, self._row_sizes)), trials, loads)

    def on_training(self, size: int | None = None) -> Evaluation:
        size = len(self) if size is None else size
        if size not in self._on_training:
            self._on_training[size] = self.evaluate(self.setting.run.training, size)
        return self._on_training[size]

    def evaluate(self, points: Array, size: int) -> Evaluation:
        """With the code that users get, and the points split over the ranks."""
        setting = self.setting
        code, space = Builder(len(setting.run.space)), setting.run.space
        system = self._with_norms(factor.bare() for factor in self.factors).truncated(size)
        stability = setting.certificate.stability
        solved = solve_with_bounds(
            code,
            code.scope(),
            space,
            setting.problem.thetas,
            stability,
            system,
            setting.certificate.is_coercive,
        )
        program = code.finish(
            [solved.primal.residual, solved.inverse_constant, solved.primal.coefficients]
        )
        order = (
            setting.training_order if points is setting.run.training else setting.by_anchor(points)
        )
        rows = np.empty((len(points), 2 + size))
        rows[order] = split_rows(
            setting.run.comm, lambda share: program.run(share).T, points[order]
        )
        with np.errstate(invalid="ignore"):
            return Evaluation(rows[:, 0] * np.sqrt(rows[:, 1]), 1 / rows[:, 1], rows[:, 2:])

    def images(self, vector: Array, transpose: bool = False) -> Array:
        matrices = (term.matrix for term in self._terms)
        return np.array(
            [m.apply_transpose(vector) if transpose else m.apply(vector) for m in matrices]
        )

    def add(self, vector: Array) -> None:
        problem, before = self.setting.problem, len(self)
        self.basis.extend(vector, SATURATION * self.basis.norm(vector))
        if len(self) == before:
            return
        vectors = self.basis.vectors
        images, errors = self._images_with_errors(vectors[-1])
        squares = np.array([errors, images]) ** 2 / (self._row_sizes + 1e-300)
        lengths = np.sqrt(global_sum(problem.comm, squares.sum(axis=2)))
        self._lengths = np.concatenate([self._lengths, lengths[None]])
        self._matrices = np.pad(self._matrices, ((0, 0), (0, 1), (0, 1)))
        self._matrices[:, :, -1] = self._matrices[:, -1] = problem.dot(images, vectors)
        if not problem.is_symmetric:
            self._matrices[:, -1] = global_sum(
                problem.comm, self.images(vectors[-1], not self._is_dual) @ vectors.T
            )
        for factor in self.factors:
            factor.extend(-images, self._row_sizes * np.abs(vectors[-1]), errors)

    def _images_with_errors(self, vector: Array) -> tuple[Array, Array]:
        problem = self.setting.problem
        if self._is_dual and not problem.is_symmetric:
            # A dual residual only counts times the primal one, so the plain product is good enough.
            sizes = np.array([matrix.apply(np.abs(vector)) for matrix in self._transposed_sizes])
            return self.images(vector, transpose=True), ROUNDING * sizes
        whole = problem.whole(vector)
        images, errors = zip(
            *(problem.image(term.careful, whole) for term in self._terms), strict=True
        )
        return np.array(images), np.array(errors)

    @cached_property
    def _transposed_sizes(self) -> list[Matrix]:
        return [distributed(self.setting.run.comm, abs(term.transpose)) for term in self._terms]
