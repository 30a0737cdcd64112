"""The offline stage for linear parabolic problems: POD-greedy (Haasdonk and Ohlberger, 2008)."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from ...core.arrays import Array
from ...core.expressions import evaluate_at
from ...core.parallel import global_sum, on_root, split_rows
from ...online.model import Model
from ...online.reductions.linear.parabolic import ParabolicReduction, StepFunctional
from ...problem.split import split
from ..bases.initial import initial_terms
from ..greedy import HORIZON, Greedy
from ..product import Product
from ..run.context import Run, point_name
from ..scales import OutputScales
from .affine import AffineProblem
from .backward_duals import DualSteps, constant_parts, step_dual, varies_in_time
from .outputs import ProjectedFunctional
from .setting import Setting
from .stability.mass_shift import certify_in_time
from .stability.unfactorised import warn_of_factors
from .sums import Sum
from .system import SystemBuilder

# A history costs many solves, so each gives several modes. More would let one input crowd the basis.
MODES_PER_PICK = 3
# A mode this much weaker than the first of its pick waits for a later one.
LEAST_SHARE_OF_FIRST = 1e-2
# What is round-off: of a solution less its lift, and of the lift that was taken from it.
SATURATION, LIFT_NOISE = 1e-11, 1e-14
# Of the size of an initial term: a thousand roundings, for its values at the nodes and its projection.
INITIAL_ROUND_OFF = 1e-13


def reduce_parabolic(run: Run) -> Product:
    warn_of_factors(run, "the problem is transient")
    basis = PodGreedy(run)
    training = run.courses.after(run.scenarios, basis.grid.steps)
    outcome = Greedy(
        run, "primal", basis, training, run.settings.max_size, may_repeat=True
    ).iterate()
    if outcome == "tolerance" and basis.worst > run.settings.tolerance:
        outcome = "saturated" if basis.is_saturated else "max_size"
    vectors = basis.problem.stored_vectors(basis.builder.basis.vectors)
    return Product(basis.model(), vectors, outcome, {})


class PodGreedy:
    """The greedy's approximation. Each pick adds to each basis the main modes that it misses there."""

    def __init__(self, run: Run) -> None:
        assert run.statement.time is not None
        self._run, self.grid = run, run.statement.time
        self.is_saturated, self.worst = False, np.inf
        with run.stages.measure("assembly"):
            self.problem = problem = AffineProblem(run)
            mass_terms = split(run.statement, run.statement.mass, True)
            self._mass = AffineProblem(run.variant(), mass_terms)
        with run.stages.measure("stability"):
            self._certificates = certify_in_time(run, problem, self._mass)
        setting = Setting(run, problem, self._certificates.operator)
        self.builder = SystemBuilder(setting, "primal", problem.load, mass=self._mass)
        self._functionals = {
            index: ProjectedFunctional(self.builder, terms)
            for index, terms in problem.functionals.items()
        }
        norms = [*setting.norms, *self._certificates.mass.anchor_norms]
        self._dual_norms = {i: item.dual_norms(norms) for i, item in self._functionals.items()}
        self._is_invariant = not any(varies_in_time(self.grid, theta) for theta in problem.thetas)
        self._duals = {
            index: {
                weight: SystemBuilder(setting, f"dual{index}.{number}", load, True, self._mass)
                for number, (weight, load) in enumerate(constant_parts(self.grid, terms.vectors))
                if self._is_invariant and run.settings.dual
            }
            for index, terms in problem.functionals.items()
        }
        self._initial = Sum()
        for field, lifting in enumerate(problem.liftings):
            for theta, vector in initial_terms(run, field, lifting):
                free = problem.padded(field, vector)[problem.is_free]
                self._initial.add(
                    theta, free, np.abs(free), INITIAL_ROUND_OFF * np.abs(free), False
                )
        for vector in self._initial.parts:
            self.builder.extend(vector, run.space.centre)
        self._initial_coordinates = self.builder.basis.coordinates(
            self._initial.rows(problem.width)
        )
        self._initial_defects = self._measure_initial_defects()

    def model(self) -> Model:
        problem, builder = self.problem, self.builder
        quantities, system = {}, builder.system()
        noise = np.zeros(len(system.norms[0].dropped))
        for index, item in self._functionals.items():
            own = self._duals[index]
            pairs = (
                [step_dual(builder, *pair) for pair in own.items()]
                if all(map(len, own.values()))
                else []
            )
            duals, noise = (
                tuple(dual for dual, _ in pairs),
                np.max([noise, *(n for _, n in pairs)], axis=0),
            )
            fields = item.online_fields(0.0)
            quantities[index] = StepFunctional(
                **fields, dual_norms=self._dual_norms[index], duals=duals
            )
        ratios = self._certificates.operator.norm_ratios
        norms = (
            replace(norm, perturbation=norm.perturbation + noise / ratio**0.5)
            for norm, ratio in zip(system.norms, ratios, strict=True)
        )
        missing = len(builder) - self._initial_coordinates.shape[1]
        reduction = ParabolicReduction(
            self.grid,
            problem.thetas,
            self._mass.thetas,
            self._certificates.operator.plain_stability,
            self._certificates.mass.plain_stability,
            problem.lift_weights,
            replace(system, norms=tuple(norms)),
            len(self._mass.load.thetas),
            tuple(self._initial.thetas),
            np.pad(self._initial_coordinates, ((0, 0), (0, missing))),
            tuple(map(quantities.get, range(len(self._run.statement.quantities)))),
            self._initial_defects,
            self._certificates.shift,
            self._certificates.decays,
            self._is_invariant,
        )
        return Model(self._run.space, self._run.outputs, reduction)

    def scores(self, points: Array) -> Array:
        """The worst bound of an output over each history."""
        model, count = self.model(), len(self._run.outputs)

        def extremes(share: Array) -> Array:
            rows = model.compiled.simulate(self._run.courses.histories(share)).rows
            values, errors = rows[:count], rows[count : 2 * count]
            return np.vstack([values.min(axis=-1), values.max(axis=-1), errors.max(axis=-1)]).T

        lows, highs, errors = np.split(split_rows(self._run.comm, extremes, points), 3, axis=1)
        scales = OutputScales.in_run(self._run, np.nan_to_num(np.vstack([lows, highs])))
        scores = (errors / scales.at(np.maximum(np.abs(lows), np.abs(highs)))).max(axis=1)
        scores *= self._run.weights(points)
        self.worst = scores.max()
        return scores

    def is_accurate(self, scores: Array) -> bool:
        is_full = len(self.builder) >= (self._run.settings.max_size or HORIZON)
        return is_full or self.is_saturated or bool(scores.max() <= self._run.settings.tolerance)

    def extend(self, points: Array, scores: Array) -> None:
        run, point = self._run, self._run.courses.after(points[0], self.grid.steps)
        history, inputs = run.courses.identity(point), run.courses.inputs(point)
        name = point_name(history if history.ndim > 1 else inputs)
        added = [self._add_modes(self.builder, name, partial(self._primal_history, point))]
        duals = [dual for own in self._duals.values() for dual in own.values()]
        for dual in duals:
            name = point_name(self.grid.after(inputs, 0))
            added.append(self._add_modes(dual, name, partial(self._dual_history, inputs, dual)))
        self.is_saturated = not any(added) and scores[0] > 0
        row = {"primal": len(self.builder)} | ({"duals": list(map(len, duals))} if duals else {})
        run.report(
            "primal",
            row | {"bound before": None if np.isnan(scores[0]) else float(scores[0])},
            point,
        )

    def _add_modes(
        self, builder: SystemBuilder, name: str, history: Callable[[], tuple[Array, float]]
    ) -> bool:
        """Whether any was new. `history` gives its vectors, and what is round-off in them."""
        run, before, first, history = self._run, len(builder), 0.0, cache(history)
        room = (run.settings.max_size or HORIZON) - before
        for _ in range(min(MODES_PER_PICK, max(room, 1))):
            key = f"{builder.name}/mode/{name}@{len(builder)}"
            mode = run.remembered_solve(key, lambda: self._main_mode(builder, *history()))[
                self.problem.is_free
            ]
            size = builder.basis.norm(mode)
            first = first or size
            if size <= LEAST_SHARE_OF_FIRST * first or not builder.extend(mode, run.space.centre):
                break
        return len(builder) > before

    def _primal_history(self, point: Array) -> tuple[Array, float]:
        problem, norm = self.problem, self.builder.basis.norm
        lifts = (
            evaluate_at(problem.lift_weights, self._run.courses.histories(point)) @ problem.lifts
        )
        rows = (np.array(self._run.truth.history(point)) - lifts)[:, problem.is_free]
        return rows, SATURATION * max(map(norm, rows)) + LIFT_NOISE * max(
            map(norm, lifts[:, problem.is_free])
        )

    def _dual_history(self, point: Array, dual: SystemBuilder) -> tuple[Array, float]:
        rows = self._dual_steps.history(point, dual.load)
        return rows, SATURATION * max(map(dual.basis.norm, rows))

    @cached_property
    def _dual_steps(self) -> DualSteps:
        return DualSteps(self.grid, self.problem, self._mass)

    def _main_mode(self, builder: SystemBuilder, rows: Array, noise: float) -> Array:
        """Scaled by its singular value, and zero if it is round-off."""
        basis, comm = builder.basis, self._run.comm
        rows = rows - basis.coordinates(rows) @ basis.vectors
        gram = global_sum(comm, rows @ basis.product.apply(rows).T)
        mode = on_root(comm, lambda: np.linalg.eigh(gram)[1][:, -1]) @ rows
        return self.problem.whole(mode * (basis.norm(mode) > noise))

    def _measure_initial_defects(self) -> Array:
        """What the basis misses of each initial term, and its round-off, in each term of the mass."""
        width = self.problem.width
        missed = self._initial.rows(width) - self._initial_coordinates @ self.builder.basis.vectors
        sizes = np.abs(missed) + self._initial.error_rows(width)
        # v M v is at most the sum of v² times M's absolute row sums.
        row_sizes = np.array([term.row_sizes for term in self._mass.operator])
        return np.sqrt(self._run.discretisation.dot(sizes**2, row_sizes))
