"""Train the successive constraint method, for the coercivity constant."""

import hashlib
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ....core.arrays import Array, Mask
from ....core.expressions import Expr, evaluate_at, show
from ....core.parallel import global_sum, split_rows
from ....online.machine.builder import Builder
from ....online.reductions.linear.certified import AnyStability
from ....online.reductions.linear.stability import Constraints, ScmBound
from ....truth.algebra.spectra import COUNTING_MARGIN, Pencil
from ...greedy import Greedy
from ...run.context import FRESH_SEED_OFFSET, Run, point_name
from ...run.journal import Record
from ..affine import AffineProblem
from . import anchors
from .norms import Certificate, Norms, NotCoerciveError

# Of the constant: what the bound may lose by default. Bounds of errors are then a third wider at most.
USUAL_GAP = 0.25
# Of each check of a stability bound. A hole of a thousandth of the box escapes one check in a hundred.
FRESH_INPUTS = 5000
# A set of fresh inputs that no SCM has trained on.
LAST_CHECK = 1 << 20
SHORTFALL = "The SCM stopped short of offline.scm_tolerance; raise offline.max_scm_size."


def fresh_inputs(run: Run, number: int) -> Array:
    """Random inputs. Constants are least on the faces of the box, so a fifth of their values lie there."""
    rng = np.random.default_rng([run.settings.seed, FRESH_SEED_OFFSET, number])
    fractions = rng.random((2, FRESH_INPUTS, len(run.space)))
    fractions[1] = np.clip(1.25 * fractions[1] - 0.125, 0, 1)
    return run.space.from_unit(fractions.reshape(-1, len(run.space)))


def share_without_bound(run: Run, problem: AffineProblem, stability: AnyStability) -> float:
    points = np.vstack([run.training, fresh_inputs(run, LAST_CHECK)])
    return float((~(problem.run_bound(stability.write, points)[1] > 0)).mean())


def with_fresh_checks(
    run: Run,
    greedy: Greedy,
    scores: Callable[[Array], Array],
    tolerance: float,
    first: Array | None = None,
    is_served: Callable[[Array], Mask] | None = None,
) -> None:
    """Train, then check at fresh inputs, those of them that `is_served` picks, and train where that fails."""
    outcome = greedy.iterate(first)
    for number in itertools.count():
        fresh = fresh_inputs(run, number)
        fresh = fresh if is_served is None else fresh[is_served(fresh)]
        if outcome not in ("tolerance", "exhausted") or not len(fresh):
            break
        poor, size = fresh[~(scores(fresh) <= (1 + tolerance) / 2)], len(greedy.chosen)
        if len(poor):
            run.progress.note(f"The stability bound is poor at {len(poor)} fresh inputs.")
            greedy.widen(poor)
            outcome = greedy.iterate()
        if len(greedy.chosen) == size:
            break
    if outcome not in ("tolerance", "stopped"):
        run.warn(SHORTFALL)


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
        self.constraints, self._tolerance = start, run.settings.scm_tolerance or USUAL_GAP
        self._quotients: list[Array] = []

    def train(self, training: Array, first: Array, is_served: Callable[[Array], Mask]) -> None:
        greedy = Greedy(self._run, self._stage, self, training, self._run.settings.max_scm_size)
        with_fresh_checks(self._run, greedy, self.scores, self._tolerance, first, is_served)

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
        return bool(scores.max() <= self._tolerance)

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


def _stage(run: Run, problem: AffineProblem, method: str) -> str:
    """The name of the records. It tells the terms too, where the statement alone does not fix them."""
    if not (run.statement.pull_back or run.statement.mass):
        return method
    return stage_name(method, problem.thetas)


def stage_name(method: str, thetas: Sequence[Expr]) -> str:
    text = repr([show(theta, limit=10_000) for theta in thetas])
    return f"{method} {hashlib.sha256(text.encode()).hexdigest()[:8]}"


def _box(run: Run, stage: str, count: int, limits: Callable[[int], Record]) -> tuple[Array, Array]:
    run.progress.note(f"Enclosing the spectra of {count} terms.")
    rows = [
        run.remembered(f"{stage}/box/{index}", partial(limits, index))["box"]
        for index in range(count)
    ]
    low, high = np.transpose(rows)
    return low, high
