"""Choose the snapshots of a nonlinear problem, and measure how good their Galerkin system is."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, Mask
from ...core.errors import NumericalError
from ...core.expressions import ONE
from ...core.parallel import on_root, split_rows
from ...online.model import Model
from ...online.reductions.nonlinear.estimated import EstimatedReduction
from ...online.reductions.nonlinear.system import ReducedSystem
from ...online.reductions.predictor import Predictor
from ...online.validity import Validity
from ..bases.sparse_predictor import MANY_PARAMETERS, sparse_predictor
from ..run.context import Run, Snapshot
from ..scales import OutputScales
from ..zones.finding import find_zones
from .branch_paths import SAME_BRANCH, STEPS, Paths
from .frontier import BeyondRangeError
from .galerkin import GalerkinBuilder
from .solutions import FIELD_ALLOWANCE, Solutions, solve
from .transform import transform, values_at_points

# Shares of the tolerance: what the full system must reach, and what is too small for a basis.
# The first is half of what validation asks; the second leaves three digits for what is cut to add up.
ACCURACY = 0.1
CUTOFF = 1e-4
# Each snapshot adds a function to every zone, and two further digits would cost three times as much.
CUTOFF_IN_ZONES = 1e-2
# The truth's own accuracy.
LEAST_CUTOFF = 1e-13
# So many snapshots in a row must have been predicted to that accuracy.
CONFIRMATIONS = 3
# The full system's last step. Its square is round-off; in zones, a tenth of the cut-off.
NEWTON_TOLERANCE = 1e-7
# The snapshots that are taken from a history: the one that was picked, and others evenly spread.
INSTANTS = 6
# If following the branch changes none of so many solutions, corners included, it is spared for the rest.
# A costly system gets the smaller number.
FOLLOWED, LEAST_FOLLOWED = 100, 32
# A system of very few snapshots may fail far from them, and a stable one soon stops doing so. One that
# still fails after the first picks, so many steps in a row, owes that to its interpolation.
FIRST_PICKS, FAILING_STEPS = 8, 4
# Enough to find a worst input in a few parameters, in a tenth of a second.
SCORED_BY_QUADRATURE = 400
# Products for one Newton step at all scored inputs: a quarter of a second for the whole iteration, or a
# fraction of a large truth's solve. Among the least number, the worst is still in the hardest per cent.
SCORING_COST, SCORING_COST_PER_UNKNOWN, LEAST_SCORED = 1e9, 1e4, 128
# Each is solved some ten times before the model is saved. This many still fill a few vectors.
LEAST_IN_HASTE = 32
# A truth under this size solves faster than a system with zones is rebuilt and scored. So many picks then
# share a step, at the price of a tenth more snapshots.
QUICK_UNKNOWNS, QUICK_WIDTH = 100_000, 4
# The record of the turn to quadrature.
QUADRATURE = "quadrature"


@dataclass(frozen=True, eq=False)
class Trial:
    """A truth solve, and what the system of the time had predicted there. `point` is a scenario."""

    point: Array
    truth: Array
    predicted: Array
    field_error: float
    weight: float

    def error(self, scales: OutputScales) -> float:
        error = max(
            float(scales.worst(self.predicted, self.truth)), self.field_error / FIELD_ALLOWANCE
        )
        return self.weight * error


class Sampler:
    """The greedy's approximation: the Galerkin system on all snapshots.

    An input's score is its leverage: the squared weights with which the snapshots combine to its
    reduced solution and coefficients. It is about 1 between snapshots, and large where the system
    extrapolates. It is no error, so the loop stops on the errors measured at the inputs it picks.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        zones = find_zones(run)
        share = CUTOFF if zones is None else CUTOFF_IN_ZONES
        self.builder = GalerkinBuilder(
            run, max(share * run.settings.tolerance, LEAST_CUTOFF), zones
        )
        is_quick = zones is not None and run.discretisation.whole.global_size < QUICK_UNKNOWNS
        # The inputs that a step takes, and that validation tries together.
        self.width = max(run.team.size, QUICK_WIDTH * is_quick)
        self._picks: list[list[Trial]] = []
        self._failing_steps = 0
        is_chosen = (
            run.settings.hyperreduction == "quadrature" or run.recall(QUADRATURE) is not None
        )
        if is_chosen and not run.truth.is_linear:
            self.builder.use_quadrature()
        self.model: Model | None = None
        self.field_scales = [1.0 for _ in self.builder.fields]

    @property
    def system(self) -> ReducedSystem:
        """The full system, in coordinates that are of order one."""
        if self.model is None:
            raise NumericalError(
                "No truth solve has succeeded. " + self._run.failures[-1]["message"]
            )
        assert isinstance(self.model.reduction, EstimatedReduction)
        return self.model.reduction.system

    @property
    def trials(self) -> list[Trial]:
        return [trial for pick in self._picks for trial in pick]

    @property
    def scales(self) -> OutputScales:
        return OutputScales.in_run(self._run, [trial.truth for trial in self.trials])

    def scores(self, points: Array) -> Array:
        if self.model is None:
            return np.ones(len(points))
        known = self._features(self.snapshot_states())
        whiteners = on_root(
            self._run.comm, lambda: [whitener(rows, self.builder.cutoff) for rows in known]
        )

        def leverages(share: Array) -> Array:
            assert self.model is not None
            groups = zip(self._features(solve(self.model, share)), whiteners, strict=True)
            return sum(((rows @ w) ** 2).sum(axis=1) for rows, w in groups) + np.zeros(len(share))

        # Where a solve is costly, each step tries another share of the inputs.
        stride = -(-len(points) // self.affordable())
        tried, scores = (
            slice(len(self._picks) // self.width % stride, None, stride),
            np.zeros(len(points)),
        )
        scores[tried] = split_rows(self._run.comm, leverages, points[tried])
        is_failing = len(self._picks) > FIRST_PICKS and bool(np.isnan(scores).any())
        self._failing_steps = (self._failing_steps + 1) * is_failing
        if self._failing_steps >= FAILING_STEPS and self.turn_to_quadrature():
            return self.scores(points)
        return scores * self._run.weights(points) ** 2

    def affordable(self) -> int:
        """How many inputs a step may score, or a run that is to stop may compress with."""
        budget = max(
            SCORING_COST, SCORING_COST_PER_UNKNOWN * self._run.discretisation.whole.global_size
        )
        least = LEAST_SCORED
        if self._run.is_stopped:
            budget, least = SCORING_COST, LEAST_IN_HASTE
        count = max(int(budget / (self.system.step_cost + 1)), least)
        return min(count, SCORED_BY_QUADRATURE) if self.builder.has_quadrature else count

    def turn_to_quadrature(self) -> bool:
        """Unless it has, or may not, or nothing would change."""
        run = self._run
        if (
            run.settings.hyperreduction != "auto"
            or self.builder.has_quadrature
            or not self.builder.interpolates_the_solution
        ):
            return False
        run.progress.note(
            "With interpolation the reduced equations are unstable. Using empirical quadrature."
        )
        run.keep(QUADRATURE, {"after": np.array(len(self._picks))})
        self.builder.use_quadrature()
        self._rebuild()
        return True

    def is_accurate(self, scores: Array) -> bool:
        if len(self._picks) <= CONFIRMATIONS:
            return False
        recent = max(trial.error(self.scales) for trial in self.latest_trials(CONFIRMATIONS))
        return recent <= ACCURACY * self._run.settings.tolerance

    def latest_trials(self, picks: int) -> list[Trial]:
        """Those of the last picks, but for the first of all, which had no prediction."""
        return [trial for pick in self._picks[1:][-picks:] for trial in pick]

    def is_unseen(self, trial: Trial) -> bool:
        return not any(np.array_equal(trial.point, own.point) for own in self.trials)

    def extend(self, points: Array, scores: Array) -> None:
        picks, first = list(filter(None, self.try_out(points))), len(self._picks)
        for found in picks:
            self._picks.append([trial for _, trial in found])
            with self._run.stages.measure("bases and EIM"):
                for snapshot, trial in found:
                    self._learn(snapshot, trial)
        if picks:
            self._rebuild()
        for number, found in enumerate(picks, first + 1):
            error = max(trial.error(self.scales) for _, trial in found)
            row = {
                "snapshot": number,
                "basis": [field.size for field in self.system.fields],
                "EIM": self.system.point_counts,
                "error before": error if number > 1 else None,
            }
            self._run.report("greedy", row, found[0][1].point)

    def _learn(self, snapshot: Snapshot, trial: Trial) -> None:
        """With zones, a snapshot that was missed, yet teaches little, shows that too much is cut off."""
        builder, tolerance = self.builder, self._run.settings.tolerance
        before = sum(len(field.basis) for field in builder.fields)
        builder.extend(snapshot)
        if builder.zones and trial.error(self.scales) > ACCURACY * tolerance:
            gain = sum(len(field.basis) for field in builder.fields) - before
            if gain < len(builder.zones) / 2:
                builder.cutoff = max(builder.cutoff / 3, CUTOFF * tolerance, LEAST_CUTOFF)

    def try_out(self, points: Array) -> list[list[tuple[Snapshot, Trial]]]:
        """Solve the truth, from the reduced solution, and compare the two.

        Each point has a list: of itself, or of instants of its history; less what has no solution.
        """
        count, points = len(points), self.instants(points)
        outputs = np.full((len(points), len(self._run.outputs)), np.nan)
        starts: list[Array | None] = [None] * len(points)
        is_trusted = np.zeros(len(points), dtype=bool)
        if self.model is not None:
            guesses, is_trusted = self.solve_with_peaks(points)
            outputs = guesses.outputs
            for row in np.flatnonzero(guesses.is_solved).tolist():
                starts[row] = self.builder.reconstruct(
                    self.unscaled([s[row] for s in guesses.states])
                )
        # Without a start, the truth follows the branch by itself.
        trusted = [start if flag else None for start, flag in zip(starts, is_trusted, strict=True)]
        # What a basis cuts off need not be solved for.
        digits = math.ceil(
            -math.log10(max(CUTOFF * self._run.settings.tolerance, LEAST_CUTOFF)) - 1e-9
        )
        snapshots, weights = self._run.snapshots(points, trusted, digits), self._run.weights(points)
        if any(map(self._calls_for_frontier, snapshots)):
            raise BeyondRangeError
        pairs: list[list[tuple[Snapshot, Trial]]] = [[] for _ in range(count)]
        for row, found in enumerate(snapshots):
            if found is not None:
                error = self._field_error(found, starts[row])
                pairs[row % count].append(
                    (found, Trial(points[row], found.outputs, outputs[row], error, weights[row]))
                )
        return pairs

    def _calls_for_frontier(self, found: Snapshot | None) -> bool:
        statement = self._run.statement
        if statement.load is None or self._run.truth.frontier or self._run.truth.is_linear:
            return False
        return found is None or statement.validity.overshoot(found.point, found.outputs) > 1

    def instants(self, points: Array, count: int = INSTANTS) -> Array:
        """In time, several of each point's history, ordered so that each group of ranks keeps to one."""
        if (grid := self._run.statement.time) is None:
            return points
        courses, shifts = self._run.courses, np.unique(np.arange(count) * grid.steps // count)
        counts = (courses.counts(points) - 1 + shifts[:, None]) % grid.steps + 1
        return courses.after(points, counts).reshape(-1, courses.width)

    def solve_with_peaks(
        self, points: Array, check: Callable[[], object] | None = None
    ) -> tuple[Solutions, Mask]:
        """Reduced solutions whose maxima are those over the whole mesh, and which are on the branch."""
        solutions, is_followed = self._on_branch(points, check)
        if not self.builder.include_peaks(points, self.unscaled(solutions.states)):
            return solutions, is_followed
        self._rebuild()
        if self._run.statement.time:
            return self._on_branch(points)
        return self._paths.with_outputs(solutions), is_followed

    def _on_branch(
        self, points: Array, check: Callable[[], object] | None = None
    ) -> tuple[Solutions, Mask]:
        run, model = self._run, self.model
        assert model is not None
        direct = solve(model, points, run.comm, check)
        if run.statement.time or run.truth.is_linear:
            return direct, direct.is_solved
        (origin, *_), (start, *_) = self._snapshot_coefficients(self.system)

        def followed() -> tuple[Solutions, Mask]:
            most = int(np.clip(self.affordable() // STEPS, LEAST_FOLLOWED, FOLLOWED))
            some = slice(-1, None, -max(len(points) // most, 1))
            found, is_smooth = self._paths.follow(origin, start, points[some])
            if not (
                found.is_solved & ~(found.distances(direct[some], self.system) <= SAME_BRANCH)
            ).any():
                is_followed = np.zeros(len(points), dtype=bool)
                is_followed[some] = is_smooth
                return direct, is_followed
            found, is_smooth = self._paths.follow(origin, start, points)
            return found.where(found.is_solved, direct), is_smooth

        return on_root(run.comm, followed)

    def unscaled(self, states: list[Array]) -> list[Array]:
        """States of `system`, as weights on the builder's vectors."""
        pairs = zip(states, self.system.fields, self.field_scales, strict=True)
        return [s * np.repeat([1.0, scale], [len(f.lift_weights), f.size]) for s, f, scale in pairs]

    def _rebuild(self) -> None:
        run = self._run
        with run.stages.measure("projection"):
            unscaled = self.builder.system()
        self.field_scales = [field.greatest_norm or 1.0 for field in self.builder.fields]
        bases = [
            s * np.eye(f.size) for s, f in zip(self.field_scales, unscaled.fields, strict=True)
        ]
        system = transform(unscaled, bases)
        points, coefficients = self._snapshot_coefficients(system)
        samples = run.space, run.courses.inputs(points), coefficients
        is_sparse = len(run.space) >= MANY_PARAMETERS
        predictor = (
            sparse_predictor(*samples, 0, len(points)) if is_sparse else Predictor.fit(*samples)
        )
        last_step = self.builder.cutoff**0.5 / 3 if self.builder.zones else NEWTON_TOLERANCE
        reduction = EstimatedReduction(system, predictor, last_step)
        validity = Validity(frontier=run.truth.frontier) if run.truth.frontier else None
        self.model = Model(run.space, run.outputs, reduction, validity=validity)
        self._paths = Paths(self.model)

    def _snapshot_coefficients(self, system: ReducedSystem) -> tuple[Array, Array]:
        pairs = zip(
            self.builder.snapshot_states()[1], system.fields, self.field_scales, strict=True
        )
        rows = np.hstack([own[:, len(field.lift_weights) :] / scale for own, field, scale in pairs])
        return np.array([trial.point for trial in self.trials]), rows

    def snapshot_states(self) -> Solutions:
        points, coefficients = self._snapshot_coefficients(self.system)
        outputs = np.array([trial.truth for trial in self.trials])
        return Solutions(points, outputs, self.system.states(points, coefficients))

    def _features(self, solutions: Solutions) -> list[Array]:
        nonlinear = [
            item for item in self.system.interpolations if item.probes and item.expression != ONE
        ]
        values = [values_at_points(item, solutions.points, solutions.states) for item in nonlinear]
        return solutions.by_zone(self.system) + values

    def _field_error(self, snapshot: Snapshot, start: Array | None) -> float:
        if start is None:
            return np.inf
        slices, difference = self._run.discretisation.whole.slices, snapshot.solution - start
        return max(
            field.basis.norm(difference[slices[index]]) / self.field_scales[index]
            for index, field in enumerate(self.builder.fields)
        )


def whitener(rows: Array, cutoff: float) -> Array:
    """Takes a feature to the norm-least weights on the `rows` that give it, but for a rotation."""
    _, values, directions = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    values = np.pad(values, (0, len(directions) - len(values)))
    return directions.T / np.maximum(values, cutoff * values.max(initial=0) + 1e-300)
