"""Train the successive constraint method, for the coercivity constant or the inf-sup constant."""

import hashlib
import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ....core.arrays import Array, Mask
from ....core.errors import InputError, NumericalError
from ....core.expressions import evaluate_at, show
from ....core.parallel import global_sum, split_rows
from ....online.machine.builder import Builder
from ....online.reductions.linear.stability import Constraints, ScmBound, Stability
from ....truth.algebra.spectra import COUNTING_MARGIN, Pencil
from ...greedy import Greedy
from ...run.context import Run, point_name
from ...run.journal import Record
from ..affine import AffineProblem
from . import anchors
from .norms import Certificate, Norms, NotCoerciveError

# Of each check of a stability bound. A hole of a thousandth of the box escapes one check in a hundred.
FRESH_INPUTS = 5000
# Keeps them apart from those of training and validation.
FRESH_SEED_OFFSET = 1_299_709
# A set of fresh inputs that no SCM has trained on.
LAST_CHECK = 1 << 20


def fresh_inputs(run: Run, number: int) -> Array:
    """Random inputs. Constants are least on the faces of the box, so a fifth of their values lie there."""
    rng = np.random.default_rng([run.settings.seed, FRESH_SEED_OFFSET, number])
    fractions = rng.random((2, FRESH_INPUTS, len(run.space)))
    fractions[1] = np.clip(1.25 * fractions[1] - 0.125, 0, 1)
    return run.space.from_unit(fractions.reshape(-1, len(run.space)))


def share_without_bound(run: Run, problem: AffineProblem, stability: Stability) -> float:
    points = np.vstack([run.training, fresh_inputs(run, LAST_CHECK)])
    return float((~(problem.run_bound(stability.write, points)[1] > 0)).mean())


class Trainer:
    """The greedy's approximation: the gap between the LP's lower bound and the best upper bound.

    `cost` gives the LP's cost at points. `solve` gives, at a point, a proved lower "limit" of the
    constant and the Rayleigh "quotients" of its minimiser.
    """

    def __init__(
        self,
        run: Run,
        stage: str,
        start: Constraints,
        cost: Callable[[Array], Array],
        solve: Callable[[Array], Record],
    ) -> None:
        self._run, self._stage, self._cost, self._solve = run, stage, cost, solve
        self.constraints = start
        self._quotients: list[Array] = []

    def train(self, training: Array, first: Array, is_served: Callable[[Array], Mask]) -> None:
        """Then check at fresh inputs, those of them that `is_served` picks, and train where that fails."""
        run = self._run
        greedy = Greedy(run, self._stage, self, training, run.settings.max_scm_size)
        outcome = greedy.iterate(first)
        for number in itertools.count():
            fresh = fresh_inputs(run, number)
            if outcome not in ("tolerance", "exhausted") or not len(
                fresh := fresh[is_served(fresh)]
            ):
                break
            poor = fresh[~(self.scores(fresh) <= (1 + run.settings.scm_tolerance) / 2)]
            size = len(greedy.chosen)
            if len(poor):
                run.progress.note(f"The stability bound is poor at {len(poor)} fresh inputs.")
                greedy.widen(poor)
                outcome = greedy.iterate()
            if len(greedy.chosen) == size:
                break
        if outcome not in ("tolerance", "stopped"):
            run.warn("The SCM stopped short of offline.scm_tolerance; raise offline.max_scm_size.")

    def bounds(self, points: Array) -> tuple[Array, Array]:
        costs = self._cost(points)
        code = Builder(costs.shape[1])
        program = code.finish([self.constraints.write(code, code.inputs)])
        lower = split_rows(self._run.comm, lambda share: program.run(share)[0], costs)
        return lower, (costs @ np.transpose(self._quotients)).min(axis=1)

    def scores(self, points: Array) -> Array:
        lower, upper = self.bounds(points)
        return np.where(upper > 0, 1 - lower / np.abs(upper), np.inf)

    def is_accurate(self, scores: Array) -> bool:
        return bool(scores.max() <= self._run.settings.scm_tolerance)

    def extend(self, points: Array, scores: Array) -> None:
        for point, score in zip(points, scores, strict=True):
            found = self._run.remembered(
                f"{self._stage}/at/{point_name(point)}", partial(self._solve, point)
            )
            rows = np.vstack([self.constraints.rows, self._cost(point)])
            limits = np.append(self.constraints.limits, found["limit"])
            self.constraints = replace(self.constraints, rows=rows, limits=limits)
            self._quotients.append(found["quotients"])
            row = {
                "SCM": len(self._quotients),
                "gap before": None if np.isnan(score) else float(score),
                "limit": float(found["limit"]),
            }
            self._run.report("stability", row, point)


def coercive_scm(
    run: Run, problem: AffineProblem, norms: Norms
) -> tuple[Certificate, list[Trainer]]:
    """Each anchor has an SCM of its own, trained on the inputs nearest to it."""
    candidates, judges = anchors.candidates_and_judges(run.space.centre, run.training)

    def distances(points: Array, others: Array) -> Array:
        return np.linalg.norm(
            run.space.to_unit(points)[:, None] - run.space.to_unit(others), axis=2
        )

    points = candidates[anchors.choose(distances(candidates, judges), run.settings.anchors or 1)]
    for anchor in points[1:]:
        if not norms.pencil.lies_above(norms.energy(anchor), 0.0):
            raise NotCoerciveError(run, anchor)
    points = norms.usable_anchors(points)

    def is_nearest(index: int, inputs: Array) -> Mask:
        return distances(points, inputs).argmin(axis=0) == index

    trainers, ratios = [], []
    for index, anchor in enumerate(points):
        ratios.append(norms.pencil.least(norms.energy(anchor)).limit if index else 1.0)
        if ratios[-1] <= 0:
            raise NotCoerciveError(run, anchor)
        trainers.append(_coercive_trainer(run, problem, norms, anchor))
        own = np.vstack([anchor, run.training[is_nearest(index, run.training)]])
        trainers[-1].train(own, anchor, partial(is_nearest, index))
    bound = ScmBound("SCM", run.space.to_unit(points), tuple(t.constraints for t in trainers))
    weights = np.array([norms.energy(point) for point in points])
    return Certificate(bound, True, norms, weights, np.array(ratios)), trainers


def _coercive_trainer(run: Run, problem: AffineProblem, norms: Norms, anchor: Array) -> Trainer:
    pencil, stage = (
        Pencil(norms.family, norms.energy(anchor)),
        f"{_stage(run, problem, 'scm')}/{point_name(anchor)}",
    )

    def solve(point: Array) -> Record:
        least = pencil.least(norms.energy(point))
        if least.value <= pencil.miscount(norms.energy(point), 0.0):
            raise NotCoerciveError(run, point)
        energies = [least.vector @ term.matrix.apply(least.vector) for term in problem.operator]
        return {"limit": np.array(least.limit), "quotients": global_sum(run.comm, energies)}

    def limits(term: Array) -> Record:
        return {"box": np.array([pencil.least(term).limit, -pencil.least(-term).limit])}

    low, high = _box(run, stage, len(problem.operator), lambda index: limits(norms.term(index)))
    # The anchor's own form is the norm, so its quotient is 1 from above as well.
    start = Constraints(
        low, high, -evaluate_at(problem.thetas, anchor)[None], np.array([-1 - COUNTING_MARGIN])
    )
    return Trainer(run, stage, start, lambda points: evaluate_at(problem.thetas, points), solve)


def inf_sup_scm(
    run: Run, problem: AffineProblem, norms: Norms
) -> tuple[Certificate, list[Trainer]]:
    """β² is the least of ‖A v‖²_X' / ‖v‖²_X, which is affine in the products θ_p θ_q."""
    pencil, count = norms.singular_pencil, len(problem.operator)
    riesz = norms.pencil.product.solver
    first, second = np.triu_indices(count)
    repeats = np.where(first == second, 1, 2)
    guard = ResonanceGuard(run, problem, norms)

    def cost(points: Array) -> Array:
        thetas = evaluate_at(problem.thetas, points)
        return thetas[..., first] * thetas[..., second]

    def solve(point: Array) -> Record:
        limit, _, trial = guard.inf_sup(point)
        images = np.array([term.matrix.apply(trial) for term in problem.operator])
        products = global_sum(run.comm, images @ riesz.solve(images).T)[first, second]
        square = global_sum(run.comm, trial @ riesz.matrix.apply(trial))
        return {"limit": np.array(limit**2), "quotients": repeats * products / square}

    def limits(index: int) -> Record:
        limit = pencil.least(norms.singular_weights(np.eye(count)[index])).limit
        return {"box": np.array([limit, -limit])}

    _, sizes = _box(run, stage := _stage(run, problem, "inf-sup"), count, limits)
    high = repeats * sizes[first] * sizes[second]
    start = Constraints(
        np.where(first == second, 0, -high), high, np.zeros((0, len(high))), np.zeros(0)
    )
    trainer = Trainer(run, stage, start, cost, solve)
    trainer.train(run.training, run.space.centre, lambda points: np.ones(len(points), dtype=bool))
    bound = ScmBound("inf-sup SCM", np.full((1, len(run.space)), 0.5), (trainer.constraints,))
    return Certificate.in_fixed_norm(bound, False, norms), [trainer]


class ResonanceGuard:
    """Inf-sup constants, with a refusal where the box holds an input at which there is none."""

    def __init__(self, run: Run, problem: AffineProblem, norms: Norms) -> None:
        self._run, self._problem, self._norms = run, problem, norms
        self._at_centre = self._negative_count(run.space.centre)

    def inf_sup(self, point: Array) -> tuple[float, float, Array]:
        """A proved lower limit, the value, and the trial function that attains it."""
        where = self._run.space.describe(point)
        if self._negative_count(point) != self._at_centre:
            raise InputError(
                f"The problem is singular between the centre of its box and {where}: an eigenvalue "
                "changes sign, as at a resonance. Choose a box on one side of it."
            )
        try:
            weights = self._norms.singular_weights(evaluate_at(self._problem.thetas, point))
            least = self._norms.singular_pencil.least_positive(weights)
        except NumericalError as error:
            raise NumericalError(f"At {where}: {error}") from None
        return least.limit, least.value, least.vector[1::2]

    def _negative_count(self, point: Array) -> int | None:
        if not self._problem.is_symmetric:
            return None
        return self._norms.pencil.count_below(self._norms.energy(point), 0.0)


def _stage(run: Run, problem: AffineProblem, method: str) -> str:
    """The name of the records. It tells the terms too, where the statement alone does not fix them."""
    if not (run.statement.pull_back or run.statement.mass):
        return method
    thetas = repr([show(theta, limit=10_000) for theta in problem.thetas])
    return f"{method} {hashlib.sha256(thetas.encode()).hexdigest()[:8]}"


def _box(run: Run, stage: str, count: int, limits: Callable[[int], Record]) -> tuple[Array, Array]:
    run.progress.note(f"Enclosing the spectra of {count} terms.")
    rows = [
        run.remembered(f"{stage}/box/{index}", partial(limits, index))["box"]
        for index in range(count)
    ]
    low, high = np.transpose(rows)
    return low, high
