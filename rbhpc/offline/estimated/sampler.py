"""Choose the snapshots of a nonlinear problem, and measure how good their Galerkin system is."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import NumericalError
from ...core.parallel import on_root, split_rows
from ...online.model import Model
from ...online.reductions.estimated import EstimatedReduction
from ...online.reductions.nonlinear_system import ReducedSystem
from ...online.reductions.predictor import Predictor
from ..run.context import Run, Snapshot
from ..scales import OutputScales
from .galerkin import GalerkinBuilder
from .solutions import FIELD_ALLOWANCE, Solutions, solve
from .transform import transform, values_at_points

# Shares of the tolerance: what the full system must reach, and what is too small for a basis.
# The first is half of what validation asks; the second leaves three digits for what is cut to add up.
ACCURACY = 0.1
CUTOFF = 1e-4
# The truth's own accuracy.
LEAST_CUTOFF = 1e-13
# So many snapshots in a row must have been predicted to that accuracy.
CONFIRMATIONS = 3
# The full system's last step. Its square is round-off.
NEWTON_TOLERANCE = 1e-7
# The snapshots that are taken from a history: the one that was picked, and others evenly spread.
INSTANTS = 6


@dataclass(frozen=True, eq=False)
class Trial:
    """A truth solve, and what the system of the time had predicted there."""

    point: Array
    truth: Array
    predicted: Array
    field_error: float

    def error(self, scales: OutputScales) -> float:
        return max(scales.worst(self.predicted, self.truth), self.field_error / FIELD_ALLOWANCE)


class Sampler:
    """The greedy's approximation: the Galerkin system on all snapshots.

    An input's score is its leverage: the squared weights with which the snapshots combine to its
    reduced solution and coefficients. It is about 1 between snapshots, and large where the system
    extrapolates. It is no error, so the loop stops on the errors measured at the inputs it picks.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._cutoff = max(CUTOFF * run.settings.tolerance, LEAST_CUTOFF)
        self.builder = GalerkinBuilder(run, self._cutoff)
        self._picks: list[list[Trial]] = []
        self.model: Model | None = None
        self._coordinates: list[list[Array]] = []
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
        known = self._features(self._snapshot_states())
        whiteners = on_root(self._run.comm, lambda: [self._whitener(rows) for rows in known])

        def leverages(share: Array) -> Array:
            assert self.model is not None
            groups = zip(self._features(solve(self.model, share)), whiteners, strict=True)
            return sum(((rows @ w) ** 2).sum(axis=1) for rows, w in groups) + np.zeros(len(share))

        return split_rows(self._run.comm, leverages, points)

    def is_accurate(self, scores: Array) -> bool:
        if len(self._picks) <= CONFIRMATIONS:
            return False
        recent = max(trial.error(self.scales) for trial in self.latest_trials(CONFIRMATIONS))
        return recent <= ACCURACY * self._run.settings.tolerance

    def latest_trials(self, picks: int) -> list[Trial]:
        """Those of the last picks, but for the first of all, which had no prediction."""
        return [trial for pick in self._picks[1:][-picks:] for trial in pick]

    def extend(self, points: Array, scores: Array) -> None:
        for found in filter(None, self.try_out(points)):
            self._picks.append([trial for _, trial in found])
            with self._run.stages.measure("bases and EIM"):
                self._coordinates += [self.builder.extend(snapshot) for snapshot, _ in found]
            self._rebuild()
            error = max(trial.error(self.scales) for _, trial in found)
            row = {
                "snapshot": len(self._picks),
                "basis": [field.size for field in self.system.fields],
                "EIM": [interpolation.size for interpolation in self.system.interpolations],
                "error before": error if len(self._picks) > 1 else None,
            }
            self._run.report("greedy", row, found[0][0].point)

    def try_out(self, points: Array) -> list[list[tuple[Snapshot, Trial]]]:
        """Solve the truth, from the reduced solution, and compare the two.

        Each point has a list: of itself, or of instants of its history; less what has no solution.
        """
        count, points = len(points), self.instants(points)
        outputs = np.full((len(points), len(self._run.outputs)), np.nan)
        starts: list[Array | None] = [None] * len(points)
        if self.model is not None:
            guesses = self.solve_with_peaks(points)
            outputs = guesses.outputs
            for row in np.flatnonzero(guesses.is_solved).tolist():
                starts[row] = self.builder.reconstruct(
                    self.unscaled([s[row] for s in guesses.states])
                )
        snapshots = self._run.snapshots(points, starts)
        pairs: list[list[tuple[Snapshot, Trial]]] = [[] for _ in range(count)]
        for row, found in enumerate(snapshots):
            if found is not None:
                error = self._field_error(found, starts[row])
                pairs[row % count].append(
                    (found, Trial(found.point, found.outputs, outputs[row], error))
                )
        return pairs

    def instants(self, points: Array) -> Array:
        """In time, several of each point's history, ordered so that each group of ranks keeps to one."""
        if (grid := self._run.statement.time) is None:
            return points
        shifts = np.unique(np.arange(INSTANTS) * grid.steps // INSTANTS)
        counts = np.array([grid.count(point) for point in points])
        return np.vstack([grid.after(points, (counts - 1 + k) % grid.steps + 1) for k in shifts])

    def solve_with_peaks(self, points: Array) -> Solutions:
        """Reduced solutions whose maxima are those over the whole mesh."""
        assert self.model is not None
        solutions = solve(self.model, points, self._run.comm)
        if not self.builder.include_peaks(self.unscaled(solutions.states)):
            return solutions
        self._rebuild()
        return solve(self.model, points, self._run.comm)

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
        predictor = Predictor.fit(run.space, *self._snapshot_coefficients(system))
        reduction = EstimatedReduction(system, predictor, NEWTON_TOLERANCE)
        self.model = Model(run.space, run.outputs, reduction)

    def _snapshot_coefficients(self, system: ReducedSystem) -> tuple[Array, Array]:
        rows = np.zeros((len(self._coordinates), system.size))
        for row, coordinates in zip(rows, self._coordinates, strict=True):
            for block, known, scale in zip(
                system.blocks, coordinates, self.field_scales, strict=True
            ):
                row[block][: len(known)] = known / scale
        return np.array([trial.point for trial in self.trials]), rows

    def _snapshot_states(self) -> Solutions:
        points, coefficients = self._snapshot_coefficients(self.system)
        outputs = np.array([trial.truth for trial in self.trials])
        return Solutions(points, outputs, self.system.states(points, coefficients))

    def _features(self, solutions: Solutions) -> list[Array]:
        nonlinear = [item for item in self.system.interpolations if item.probes]
        values = [values_at_points(item, solutions.points, solutions.states) for item in nonlinear]
        return solutions.coefficients(self.system) + values

    def _whitener(self, rows: Array) -> Array:
        """Takes a feature to the norm-least weights on the snapshots that give it."""
        _, values, directions = np.linalg.svd(rows, full_matrices=False)
        return directions.T / np.maximum(values, self._cutoff * values.max(initial=0) + 1e-300)

    def _field_error(self, snapshot: Snapshot, start: Array | None) -> float:
        if start is None:
            return np.inf
        slices, difference = self._run.discretisation.whole.slices, snapshot.solution - start
        return max(
            field.basis.norm(difference[slices[index]]) / self.field_scales[index]
            for index, field in enumerate(self.builder.fields)
        )
