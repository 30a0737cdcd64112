"""The offline stage for linear parabolic problems: POD-greedy (Haasdonk and Ohlberger, 2008)."""

import copy
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.expressions import evaluate_at, total
from ...core.parallel import global_sum, on_root, split_rows
from ...online.model import Model
from ...online.parabolic import ParabolicReduction, StepFunctional
from ...problem.split import split
from ...truth.linear_norm import ENERGY_AT_CENTRE
from ..greedy import Greedy
from ..initial import initial_terms
from ..product import Product
from ..run import Run, point_name
from ..scales import OutputScales
from .affine import AffineFunctional, AffineProblem, Sum
from .norms import Certificate, Norms, NotCoerciveError
from .ratios import DoesNotApplyError, min_theta
from .riesz import Norm
from .stability import certify
from .system import Allowance, Setting, SystemBuilder

MODES_PER_PICK = 3
# A mode this much weaker than the first of its pick waits for a later one.
LEAST_SHARE_OF_FIRST = 1e-2
SATURATION = 1e-11
# Of the size of a step's terms: what round-off may leave in the truth's own equations.
ROUND_OFF = 1e-13


class NoParabolicBoundError(InputError):
    """The problem is fine, but a hypothesis of the bound fails."""


def reduce_parabolic(run: Run) -> Product:
    basis = PodGreedy(run)
    training = np.array([basis.grid.after(point, basis.grid.steps) for point in run.training])
    outcome = Greedy(run, "primal", basis, training, run.settings.max_size).iterate()
    if outcome == "tolerance" and basis.worst > run.settings.tolerance:
        outcome = "saturated" if basis.is_saturated else "max_size"
    problem = basis.problem
    rows = [*problem.lifts, *map(problem.whole, basis.builder.basis.vectors)]
    vectors = [{f: row[where] for f, where in problem.layout.slices.items()} for row in rows]
    return Product(basis.model(), vectors, outcome, {})


class PodGreedy:
    """The greedy's approximation. Each pick adds the main modes of what the basis misses of its history."""

    def __init__(self, run: Run) -> None:
        assert run.statement.time is not None
        self._run, self.grid = run, run.statement.time
        self.is_saturated, self.worst = False, np.inf
        part = copy.copy(run)
        part.outputs = ()
        with run.stages.measure("assembly"):
            self.problem = problem = AffineProblem(run)
            self._mass = AffineProblem(part, split(run.statement, run.statement.mass, True))
        with run.stages.measure("stability"):
            self._certificate, self._of_mass = _certify(run, problem, self._mass)
        joint = copy.copy(problem)
        vars(joint).pop("family", None), vars(joint).pop("is_symmetric", None)
        joint.operator = problem.operator + self._mass.operator
        pairs = zip(vars(problem.load).values(), vars(self._mass.load).values(), strict=True)
        loads = Sum(*(own + others for own, others in pairs))
        self.builder = SystemBuilder(Setting(run, joint, self._certificate), "primal", loads, False)
        norms = [
            *self.builder.setting.norms,
            Norm(self._of_mass.norms.family, self._of_mass.anchors[0]),
        ]
        self._dual_norms = {
            index: np.array([norm.dual_norms(item.vectors.rows(problem.width)) for norm in norms])
            for index, item in problem.functionals.items()
        }
        self._initial = Sum()
        for field, lifting in enumerate(problem.liftings):
            for theta, vector in initial_terms(run, field, lifting):
                free = problem.padded(field, vector)[problem.is_free]
                self._initial.add(theta, free, np.abs(free), False)
        for vector in self._initial.parts:
            self.builder.extend(vector, run.space.centre)
        self._initial_coordinates = self._coordinates(self._initial.rows(problem.width))

    def model(self) -> Model:
        problem, builder, count = self.problem, self.builder, len(self._certificate.anchors)
        missing = len(builder) - self._initial_coordinates.shape[1]
        reduction = ParabolicReduction(
            self.grid,
            problem.thetas,
            self._mass.thetas,
            self._certificate.stability,
            self._of_mass.stability,
            problem.lift_weights,
            builder.system(Allowance(np.full(count, ROUND_OFF), np.zeros(count))),
            len(self._mass.load.thetas),
            tuple(self._initial.thetas),
            np.pad(self._initial_coordinates, ((0, 0), (0, missing))),
            tuple(
                self._functional(i, problem.functionals[i]) if i in problem.functionals else None
                for i in range(len(self._run.statement.quantities))
            ),
        )
        return Model(self._run.space, self._run.outputs, reduction)

    def scores(self, points: Array) -> Array:
        """The worst bound of an output over each history."""
        model, count = self.model(), len(self._run.outputs)

        def extremes(share: Array) -> Array:
            rows = model.compiled.simulate(
                self.grid.after(share[:, None], range(self.grid.steps + 1))
            ).rows
            values, errors = rows[:count], rows[count : 2 * count]
            return np.vstack([values.min(axis=-1), values.max(axis=-1), errors.max(axis=-1)]).T

        lows, highs, errors = np.split(split_rows(self._run.comm, extremes, points), 3, axis=1)
        scales = OutputScales.in_run(self._run, np.nan_to_num(np.vstack([lows, highs])))
        scores = (errors / scales.at(np.maximum(np.abs(lows), np.abs(highs)))).max(axis=1)
        self.worst = scores.max()
        return scores

    def is_accurate(self, scores: Array) -> bool:
        is_full = len(self.builder) >= self._run.settings.max_size
        return is_full or self.is_saturated or bool(scores.max() <= self._run.settings.tolerance)

    def extend(self, points: Array, scores: Array) -> None:
        run, builder, before = self._run, self.builder, len(self.builder)
        point, first = self.grid.after(points[0], self.grid.steps), 0.0
        for _ in range(min(MODES_PER_PICK, max(run.settings.max_size - before, 1))):
            name = f"primal/mode/{point_name(point)}@{len(builder)}"
            mode = run.remembered_solve(name, partial(self._main_mode, point))[self.problem.is_free]
            size = builder.basis.norm(mode)
            first = first or size
            if size <= LEAST_SHARE_OF_FIRST * first or not builder.extend(mode, point):
                break
        self.is_saturated = len(builder) == before and scores[0] > 0
        bound = None if np.isnan(scores[0]) else float(scores[0])
        run.report("primal", {"primal": len(builder), "bound before": bound}, point)

    def _main_mode(self, point: Array) -> Array:
        """Scaled by its singular value, and zero if it is round-off."""
        problem, basis, comm = self.problem, self.builder.basis, self._run.comm
        points = self.grid.after(point, range(self.grid.steps + 1))
        lifts = evaluate_at(problem.lift_weights, points) @ problem.lifts
        rows = (np.array(self._run.truth.history(point)) - lifts)[:, problem.is_free]
        whole = basis.norm(rows[-1])
        rows -= self._coordinates(rows) @ basis.vectors
        gram = global_sum(comm, rows @ basis.product.apply(rows).T)
        mode = on_root(comm, lambda: np.linalg.eigh(gram)[1][:, -1]) @ rows
        return problem.whole(mode * (basis.norm(mode) > SATURATION * whole))

    def _coordinates(self, rows: Array) -> Array:
        basis = self.builder.basis
        return global_sum(self._run.comm, rows @ basis.product.apply(basis.vectors).T)

    def _functional(self, index: int, item: AffineFunctional) -> StepFunctional:
        rows, constants = item.vectors.rows(self.problem.width), item.constants
        return StepFunctional(
            total(
                theta * part for theta, part in zip(constants.thetas, constants.parts, strict=True)
            ),
            tuple(item.vectors.thetas),
            self._run.discretisation.dot(rows, self.builder.basis.vectors),
            self._dual_norms[index],
        )


def _certify(
    run: Run, problem: AffineProblem, mass: AffineProblem
) -> tuple[Certificate, Certificate]:
    def need(condition: object, what: str) -> None:
        if not condition:
            raise NoParabolicBoundError(what)

    need(problem.is_exact, "a coefficient is interpolated")
    norms = Norms(run, mass, ENERGY_AT_CENTRE)
    is_positive = mass.is_symmetric and norms.pencil.count_below(norms.fixed, 0.0) == 0
    need(is_positive, "the mass form is not symmetric and positive")
    # The outputs' dual norms are taken in one mass norm, that of the centre.
    part = copy.copy(run)
    part.settings = run.settings.model_copy(update={"anchors": 1})
    try:
        certificates = certify(run, problem, coercive_only=True), min_theta(part, mass, norms)
    except (NotCoerciveError, DoesNotApplyError) as error:
        raise NoParabolicBoundError("the operator or the mass form is not coercive") from error
    is_bounded = certificates[0].is_coercive and certificates[0].stability.method != "interpolated"
    need(is_bounded and problem.sign > 0, "the operator has no lower bound of its coercivity")
    return certificates
