"""The reduced basis of a primal or a dual problem, with its projections and residual norms."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ...core.arrays import Array
from ...core.errors import NumericalError
from ...core.expressions import bind, evaluate_at
from ...core.parallel import global_sum, split_rows
from ...online.machine.builder import Builder
from ...online.machine.program import Program
from ...online.reductions.linear.functionals import ResidualRoundOff
from ...online.reductions.linear.residual import ResidualNorm
from ...online.reductions.linear.stability import Constants
from ...online.reductions.linear.system import LinearSystem
from ...truth.algebra.families import distributed
from ...truth.algebra.matrices import Matrix
from ...truth.algebra.rounding import ROUNDING, UNIT
from ...truth.unfactorised.solver import MultigridSolver
from ..bases.orthonormal import OrthonormalBasis
from ..run.context import point_name
from .affine import AffineProblem
from .condensation import Usage
from .riesz import RieszFactor
from .setting import Sample, Setting
from .sums import Sum

# A snapshot this near to the basis, relatively, holds nothing but the round-off of Gram-Schmidt.
SATURATION = 1e-14
# A multiplier that is new by less than this, the root of round-off, is lost in its snapshot's supremizer.
# It gets that of its new direction, without which the reduced problem may be singular.
FAINT_SHARE = 1e-8
# What the Riesz factor may leave out. It is added to the bound, for each of hundreds of columns.
DROP_SHARE_OF_TOLERANCE = 1e-3
# From round-off to its root, where a quadratic bound would begin to feel it.
DROP_RANGE = 1e-14, 1e-8
# Multigrid misses that much of every column, and a query magnifies it by its contrast to the norm. The share
# above leaves room for this one.
HARMLESS_CONTRAST = 100
# Of a snapshot from multigrid. A later run with a tighter tolerance takes it from the state as it is.
SNAPSHOT_SHARE = 1e-10
# A greedy's new function has about its largest weight at its own input. This leaves room for a poor pick.
REACH_ROOM = 10
# Of the weights of the first functions. With the largest drop, each representer still has four digits.
LEAST_REACH = 1e-4


@dataclass(frozen=True, eq=False)
class Evaluation:
    """On a sample: ‖r‖, and the coefficients."""

    sample: Sample
    residuals: Array
    coefficients: Array

    @property
    def bounds(self) -> Array:
        """‖r‖ / √β, with the stability bound β."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.residuals / np.sqrt(self.sample.constants.clip(min=0))


class SystemBuilder:
    """In time, the terms of `mass` follow those of the problem's own operator and load.

    `given` tells the values of such symbols in the load's θ, on a sample. `factors` has one for each anchor,
    or for a saddle point one for each of its two sets of equations. `steps` has the size after each snapshot.
    """

    def __init__(
        self,
        setting: Setting,
        name: str,
        load: Sum,
        is_dual: bool = False,
        mass: AffineProblem | None = None,
        given: Callable[[Sample], Array] | None = None,
    ) -> None:
        run, problem = setting.run, setting.problem
        self.setting, self.name, self._is_dual = setting, name, is_dual
        self.given = given or (lambda sample: sample.points[:, :0])
        self._terms = problem.operator + (mass.operator if mass else [])
        self.basis = OrthonormalBasis(
            run.comm, setting.norms[0].matrix, np.zeros((0, problem.width))
        )
        self._matrices, self.steps = np.zeros((len(self._terms), 0, 0)), list[int]()
        drop, rows = _drop(setting), setting.certificate.constraint_rows
        self.factors = [
            RieszFactor(norm, problem.width, drop, own)
            for norm in setting.norms
            for own in ([None] if rows is None else [~rows, rows])
        ]
        self._row_sizes = np.array([term.row_sizes for term in self._terms])
        # The scalar unknowns count as one field, for there may be a hundred.
        kinds = np.where(np.isin(problem.field_of, problem.layout.scalars), -1, problem.field_of)
        every = {-1 if own in problem.layout.scalars else own for own in problem.layout.slices}
        self._is_of_field = np.array([kinds == own for own in sorted(every)])
        # Per basis function, the lengths against the row sizes of its images' round-off, and of themselves.
        self._lengths = np.zeros((0, 2, len(every) * len(self._terms)))
        self._evaluations = WeakKeyDictionary[Sample, dict[int, tuple[Array, Array]]]()
        self._programs: dict[int, Program] = {}
        self.load = Sum()
        self.add_loads(load + mass.load if mass and not is_dual else load)

    def add_loads(self, load: Sum) -> None:
        """While the basis is empty."""
        width, self.load = self.setting.problem.width, self.load + load
        for factor in self.factors:
            factor.extend(load.rows(width), load.size_rows(width), load.error_rows(width))
        self._loads = self.load.rows(width)
        self._evaluations.clear()
        self._programs.clear()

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
        given = self.given(self.setting.sample(point[None]))

        def solve() -> Array:
            solver = self.setting.solver.at(evaluate_at(problem.thetas, point))
            load = self.load.weights(point[None], given)[0] @ self._loads
            if isinstance(solver, MultigridSolver):
                return problem.whole(self._from_reduced(solver, point, load))
            if not solver.is_regular:
                raise NumericalError(f"The problem is singular at {run.space.describe(point)}.")
            solution = solver.solve(load, transpose=self._is_dual and not problem.is_symmetric)
            return problem.whole(solution)

        # A load that follows the primal basis is another once that has grown.
        name = f"{self.name}/at/{point_name(point)}" + f"@{given.size}" * bool(given.size)
        return run.remembered_solve(name, solve)[problem.is_free]

    def _from_reduced(self, solver: MultigridSolver, point: Array, load: Array) -> Array:
        """A solve that starts from the reduced solution."""
        problem, vectors = self.setting.problem, self.basis.vectors
        tested = global_sum(problem.comm, vectors @ load)
        matrix = np.tensordot(evaluate_at(problem.thetas, point), self._matrices, 1)
        coefficients = np.linalg.lstsq(matrix, tested)[0]
        start, known = coefficients @ vectors, abs(coefficients @ tested) ** 0.5
        return start + solver.solve(load - solver.matrix.apply(start), SNAPSHOT_SHARE, known)

    def extend(self, snapshot: Array, point: Array) -> bool:
        """Add each field's part, and the supremizer of a multiplier. False if nothing was new."""
        setting, before = self.setting, len(self)
        for field in setting.problem.layout.slices:
            # A scalar unknown may well be zero, and its equation is needed all the same.
            is_scalar = field in setting.problem.layout.scalars
            part = (1.0 if is_scalar else snapshot) * (setting.problem.field_of == field)
            new_share = self.add(part)
            if field in setting.multipliers:
                held = self.basis.vectors[-1] if 0 < new_share < FAINT_SHARE else part
                action = evaluate_at(setting.problem.thetas, point) @ self.images(
                    held, self._is_dual
                )
                self.add(setting.norms[0].representers(action[None])[0])
        self.steps += [len(self)] * (len(self) > before)
        return len(self) > before

    def system(self, remainders: Array | None = None) -> LinearSystem:
        """`remainders` has what interpolation leaves, per anchor."""
        shares = np.resize([0.0] if remainders is None else remainders, len(self.factors))
        return self._with_norms(
            factor.reduced(self.setting.problem.weighing, shares[k] * self.interpolated_norms(k))
            for k, factor in enumerate(self.factors)
        )

    def _with_norms(self, norms: Iterable[ResidualNorm]) -> LinearSystem:
        return LinearSystem(
            tuple(self.load.thetas), self._matrices, self.projected_loads(), tuple(norms)
        )

    def usage(self, evaluation: Evaluation) -> Usage:
        sample = evaluation.sample
        loads = self.load.weights(sample.points, self.given(sample))
        thetas = evaluate_at([term.theta for term in self._terms], sample.points)
        return Usage(loads, evaluation.coefficients, thetas, sample.anchors, evaluation.residuals)

    def projected_loads(self) -> Array:
        return self.setting.problem.dot(self._loads, self.basis.vectors)

    def interpolated_norms(self, anchor: int) -> Array:
        """Of each part of the residual that comes from an interpolation; zero for the others."""
        by_term = [term.source.coefficient is not None for term in self._terms]
        is_interpolated = self.load.is_interpolated + by_term * len(self)
        return np.multiply(self.factors[anchor].column_norms, is_interpolated)

    def tested_on(self, tests: Array) -> tuple[Array, Array]:
        """The terms between the rows of `tests` and the basis, and the loads on those rows."""
        problem = self.setting.problem
        matrices = np.zeros((len(self._terms), len(tests), len(self)))
        for index, vector in enumerate(self.basis.vectors):
            matrices[:, :, index] = problem.dot(self._images_with_errors(vector)[0], tests)
        return matrices, problem.dot(self._loads, tests)

    def tested_round_off(self, tests: Array) -> ResidualRoundOff:
        """Of this system's residual, tested on the rows of `tests`."""
        dot, online_sums = self.setting.problem.dot, len(self._terms) + len(self) + len(tests)
        summing = self.setting.problem.summing + UNIT * online_sums
        errors = self.load.error_rows(self.setting.problem.width)
        loads = dot(np.abs(tests), errors + summing * np.abs(self._loads))
        trials = self._lengths[:, 0] + summing * self._lengths[:, 1]
        squares = [dot(tests**2 * is_own, self._row_sizes) for is_own in self._is_of_field]
        return ResidualRoundOff(np.sqrt(np.hstack(squares)), trials, loads)

    def on(self, sample: Sample, size: int | None = None) -> Evaluation:
        """With the code that users get. Only the latest size keeps its coefficients."""
        size, known = len(self) if size is None else size, self._evaluations.setdefault(sample, {})
        if size not in known:
            columns = sample.points, sample.anchors, sample.constraint_weights, self.given(sample)
            order, program = (
                np.argsort(sample.anchors, kind="stable"),
                self._program(size, columns[3]),
            )
            rows = np.empty((len(order), 1 + size))
            rows[order] = split_rows(
                self.setting.run.comm,
                lambda own: program.run(own).T,
                np.column_stack(columns)[order],
            )
            known[size] = rows[:, 0].copy(), rows[:, 1:]
            for older in (own for own in known if own < len(self)):
                known[older] = known[older][0], np.zeros((len(order), 0))
        return Evaluation(sample, *known[size])

    def _program(self, size: int, given: Array) -> Program:
        if size not in self._programs:
            setting, count = self.setting, len(self.setting.run.space)
            code = Builder(count + 2 + given.shape[1])
            inputs, (anchor, weight), others = np.split(code.inputs, [count, count + 2])
            scope = bind("parameter", inputs) | bind("given", others)
            system = self._with_norms(factor.bare() for factor in self.factors).truncated(size)
            constants = Constants(
                anchor,
                code.constant(1.0),
                weight if setting.certificate.constraint_rows is not None else None,
            )
            thetas = code.expressions(setting.problem.thetas, scope)
            solved = system.write(code, scope, thetas, constants, setting.certificate.is_coercive)
            self._programs = {own: p for own, p in self._programs.items() if not own}
            self._programs[size] = code.finish([solved.residual, solved.coefficients])
        return self._programs[size]

    def images(self, vector: Array, transpose: bool = False) -> Array:
        matrices = (term.matrix for term in self._terms)
        return np.array(
            [m.apply_transpose(vector) if transpose else m.apply(vector) for m in matrices]
        )

    def add(self, vector: Array) -> float:
        """Gives the share of its length that was new."""
        problem, before, length = self.setting.problem, len(self), self.basis.norm(vector)
        coordinates = self.basis.extend(vector, SATURATION * length)
        if len(self) == before:
            return 0.0
        vectors = self.basis.vectors
        images, errors = self._images_with_errors(vectors[-1])
        squares = np.array([errors, images]) ** 2 / (self._row_sizes + 1e-300)
        by_field = [squares[..., is_own].sum(axis=2) for is_own in self._is_of_field]
        lengths = np.sqrt(global_sum(problem.comm, np.hstack(by_field)))
        self._lengths = np.concatenate([self._lengths, lengths[None]])
        self._matrices = np.pad(self._matrices, ((0, 0), (0, 1), (0, 1)))
        self._matrices[:, :, -1] = self._matrices[:, -1] = problem.dot(images, vectors)
        if not problem.is_symmetric:
            self._matrices[:, -1] = global_sum(
                problem.comm, self.images(vectors[-1], not self._is_dual) @ vectors.T
            )
        sizes = np.array([problem.image_sizes(term, vectors[-1]) for term in self._terms])
        new_share = float(abs(coordinates[-1]) / length)
        for factor in self.factors:
            # The terms add up to an energy norm's own matrix, so their representers add up to the function.
            factor.extend(-images, sizes, errors, reach=self._reach(new_share), hint=vectors[-1])
        return new_share

    def _reach(self, new_share: float) -> float:
        """The weight that queries may give a new function. Digits that cost no more solves are all kept."""
        setting = self.setting
        if setting.certificate.norms.is_factorised or setting.run.settings.basis != "greedy":
            return 1.0
        return float(np.clip(REACH_ROOM * new_share, LEAST_REACH, 1.0))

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


def _drop(setting: Setting) -> float:
    """The share of each column that the Riesz factor may miss."""
    run = setting.run
    drop = float(np.clip(DROP_SHARE_OF_TOLERANCE * run.settings.tolerance, *DROP_RANGE))
    if setting.certificate.norms.is_factorised:
        return drop
    thetas, sample = setting.problem.thetas, setting.training
    central = np.abs(evaluate_at(thetas, run.space.centre))
    ratios = np.abs(evaluate_at(thetas, sample.points)) / np.where(central > 0, central, np.inf)
    contrasts = ratios.max(axis=1) / np.where(sample.constants > 0, sample.constants, np.inf)
    return max(drop / max(float(contrasts.max()) / HARMLESS_CONTRAST, 1), DROP_RANGE[0])
