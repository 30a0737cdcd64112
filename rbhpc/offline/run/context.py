"""What all stages of an offline run share: the truth, the journal, progress and the stop signal."""

import copy
import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...core import sampling
from ...core.arrays import Array
from ...core.courses import Courses
from ...core.errors import NumericalError, RbhpcError
from ...core.expressions import symbol, symbols
from ...core.extremes import corners
from ...core.parallel import on_root
from ...online.reductions.interface import Output
from ...online.validity import Frontier
from ...online.witnesses import Witnesses
from ...truth.solver import Truth
from ..settings import SIZE_PER_PARAMETER, USUAL_SIZE, OfflineSettings
from ..weighting import Likelihood
from .journal import Journal, Record, Section
from .refined import section_of
from .stages import Stages
from .stored_vectors import get_vectors, put_vectors
from .team import Team

# The run gives up when this many truth solves have failed. A few may be bad corners; this many are a
# bad box.
MAX_FAILURES = 10
# Keeps the inputs of validation apart from those of a random training set.
VALIDATION_SEED_OFFSET = 7919
# The same for the inputs that are drawn anew for each step or check.
FRESH_SEED_OFFSET = 1_299_709
# Of the training set, which is to sample the inside too. If all corners need more, some get half of it.
CORNER_SHARE = 0.25
# Those of a solve that goes on to round-off.
ALL_DIGITS = 13


class InterruptedWorkError(RbhpcError):
    """Work on rank 0 was left, so that the run can stop in time."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    point: Array
    solution: Array
    outputs: Array


class Run:
    """`journal` is given on rank 0 only. Every method is collective over the truth's ranks.

    `outputs` are those that the current method of reduction is to serve.
    """

    def __init__(
        self,
        truth: Truth,
        settings: OfflineSettings,
        journal: Journal | None,
        wants_stop: Callable[[], bool] = lambda: False,
        stages: Stages | None = None,
        team: Team | None = None,
    ) -> None:
        self.truth, self.settings, self._journal = truth, settings, journal
        self.statement, self.discretisation = truth.statement, truth.discretisation
        self.space, self.comm, self.progress = truth.statement.space, truth.comm, truth.progress
        self.outputs, self.courses = (
            self.statement.outputs,
            Courses(self.space, self.statement.time),
        )
        self.section = section_of(truth)
        self.likelihood = Likelihood(
            self.space, settings.distributions, settings.tolerance * settings.relative
        )
        self.stages = stages or Stages()
        self.team = team or Team(truth)
        self._wants_stop, self.is_stopped = wants_stop, False
        self.history: dict[str, list[dict[str, Any]]] = {}
        self.failures: list[dict[str, Any]] = []
        self.warnings: list[str] = []
        # By what is interpolated.
        self.witnesses: dict[object, Witnesses] = {}
        self.reused_solves = 0
        self._solved: set[str] = set()

    @property
    def journal(self) -> Section:
        assert self._journal is not None, "only rank 0 has the journal"
        return Section(self._journal, self.section)

    @property
    def size_limit(self) -> int:
        """For a method that has no bound by which to tell that it stalls."""
        return self.settings.max_size or max(USUAL_SIZE, SIZE_PER_PARAMETER * len(self.space))

    @property
    def truth_solves(self) -> int:
        return len(self._solved)

    @cached_property
    def training(self) -> Array:
        return on_root(self.comm, self._training_set)

    @cached_property
    def scenarios(self) -> Array:
        """The training set, with pulses and ramps if the problem has signals."""
        return self.courses.drawn(self.training, self.settings.seed)

    def fresh_training(self, number: int) -> Array:
        """Another set like the training set, for each number. A file or a grid has no such twins."""
        settings = self.settings
        if settings.training_file is not None or settings.sampling == "grid":
            return self.training[:0]
        seed = np.random.default_rng([settings.seed, FRESH_SEED_OFFSET, number]).integers(1 << 31)
        return on_root(self.comm, lambda: self._drawn(int(seed)))

    @property
    def caveats(self) -> list[str]:
        """What the model's errors do not cover. They outlast a resume."""
        stored = self.recall("caveats")
        return [] if stored is None else stored["texts"].tolist()

    def confine(self, frontier: Frontier) -> None:
        """From here on, keep to one side of it."""
        self.truth.frontier = frontier
        vars(self)["training"] = self.within(self.training)
        vars(self).pop("scenarios", None)
        if not len(self.training):
            reason = frontier.describe(self.space, self.space.centre)
            raise NumericalError(f"No part of the box is in range. At its centre, {reason}.")

    def within(self, points: Array) -> Array:
        """Pulled back to the frontier, if there is one. Some may be lost."""
        return self.truth.frontier.pulled(self.space, points) if self.truth.frontier else points

    def weights(self, scenarios: Array) -> Array:
        """How much an error counts at each: 1, or less where it is unlikely."""
        return self.likelihood.weights(self.courses.inputs(scenarios))

    def add_caveat(self, text: str) -> None:
        """Only the first of a kind, which is told by the words before its colon."""
        if all(known.partition(":")[0] != text.partition(":")[0] for known in self.caveats):
            self.keep("caveats", {"texts": np.array([*self.caveats, text])})
            self.progress.note(f"Warning: {text}")

    def on(self, truth: Truth) -> "Run":
        """The same run for another discretisation, on this group of ranks alone."""
        other = Run(truth, self.settings, self._journal, self._wants_stop, self.stages)
        other.warnings, vars(other)["training"] = self.warnings, self.training
        return other

    def variant(self, outputs: tuple[Output, ...] = (), **settings: Any) -> "Run":
        """For a side problem: the same run with other settings, and other outputs to serve."""
        other = copy.copy(self)
        other.outputs, other.settings = outputs, self.settings.model_copy(update=settings)
        return other

    def should_stop(self) -> bool:
        if not self.is_stopped and any(self.comm.allgather(self._wants_stop())):
            self.is_stopped = True
            self.progress.note("Stopping, and saving the model as it is.")
        return self.is_stopped

    def interrupt(self) -> None:
        """For work on one rank, which the others wait for: leave it if the run is to stop."""
        if not self.is_stopped and self._wants_stop():
            raise InterruptedWorkError

    def report(self, stage: str, row: Mapping[str, Any], point: Array | None = None) -> None:
        """Show a step, and keep it for the model's record."""
        self.progress.row(row)
        where = {} if point is None else {"mu": self.space.named(self.courses.inputs(point))}
        self.history.setdefault(stage, []).append({**row, **where})

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        self.progress.note(f"Warning: {message}")

    def recall(self, name: str) -> dict[str, np.ndarray] | None:
        """A small record, on every rank."""
        return on_root(self.comm, lambda: self.journal.get(name) if name in self.journal else None)

    def keep(self, name: str, record: Record) -> None:
        with self.stages.measure("storage"):
            on_root(self.comm, lambda: self.journal.put(name, record))

    def keep_vectors(self, name: str, parts: Mapping[str, Array]) -> None:
        """Each rank gives its ranges of them, in the stored order."""
        with self.stages.measure("storage"):
            put_vectors(self.comm, self._journal, self.section + name, self.team.numberings, parts)

    def remembered(self, name: str, compute: Callable[[], Record]) -> Record:
        """`compute()`, unless an earlier run did it."""
        record: Record | None = self.recall(name)
        if record is None:
            record = compute()
            self.keep(name, record)
        return record

    def remembered_solve(self, name: str, solve: Callable[[], Array]) -> Array:
        """A whole vector, from the journal if an earlier run found it."""
        vector = self._stored_solve(name)
        if vector is None:
            with self.stages.measure("truth solves"):
                vector = solve()
            self.keep_vectors(name, self.team.numberings.stored(vector))
        return vector

    def snapshots(
        self, points: Array, starts: Sequence[Array | None], digits: int = ALL_DIGITS
    ) -> list[Snapshot | None]:
        """Truth solutions, one per group at a time; None, and a line in `failures`, where there is none.

        Their fields have so many `digits` at least. One that is stored with fewer is solved on from there.
        """
        names = [f"truth/{self._name(point)}" for point in points]
        digits = min(digits, ALL_DIGITS) if self.truth.gains_by_leaving_errors else ALL_DIGITS
        found: list[Array | None] = [None] * len(points)
        missing: list[tuple[int, Array | None, int]] = []
        for index, (name, start) in enumerate(zip(names, starts, strict=True)):
            if self.recall(f"failed/{name}") is not None:
                continue
            stored_digits = on_root(self.comm, partial(self._stored_digits, name))
            stored = self._stored_solve(_with_digits(name, stored_digits))
            if stored_digits >= digits:
                found[index] = stored
            else:
                start = start if stored is None else stored
                missing.append((index, start, ALL_DIGITS if start is None else digits))
        for first in range(0, len(missing), self.team.size):
            batch = missing[first : first + self.team.size]
            tasks = [(points[i], start, 0.1**own * (own < ALL_DIGITS)) for i, start, own in batch]
            with self.stages.measure("truth solves"):
                results = self.team.solve(tasks)
            for (index, _, own), (result, doubt) in zip(batch, results, strict=True):
                if doubt:
                    self.add_caveat(doubt)
                if isinstance(result, NumericalError):
                    self.keep(f"failed/{names[index]}", {"message": np.array(str(result))})
                else:
                    found[index] = result
                    parts = self.team.numberings.stored(result)
                    self.keep_vectors(_with_digits(names[index], own), parts)
        inputs = self.courses.inputs(points)
        return [self._snapshot(*item) for item in zip(inputs, found, names, strict=True)]

    def batches(self, points: Array, width: int | None = None) -> Iterator[Array]:
        """The points, by default one per group at a time, until the run has to stop."""
        width = width or self.team.size
        for first in range(0, len(points), width):
            if not self.should_stop():
                yield points[first : first + width]

    def _name(self, scenario: Array) -> str:
        name, grid = point_name(self.courses.identity(scenario)), self.statement.time
        if grid is None:
            return name
        # Where Dirichlet data moves, the steps of format 1 were others, and must not be taken for these.
        varying = {symbol("parameter", column) for column in (grid.column, *grid.signals)}
        values = (value for c in self.statement.dirichlet for value in c.vector(c.component + 1))
        moves = any(varying & set(symbols(value, "parameter")) for value in values)
        return f"{name}{' blended' * (moves and grid.weight < 1)}@{grid.count(scenario)}"

    def _stored_digits(self, name: str) -> int:
        known = (own for own in range(1, ALL_DIGITS + 1) if _with_digits(name, own) in self.journal)
        return max(known, default=0)

    def _stored_solve(self, name: str) -> Array | None:
        # What follows an @ tells apart the vectors that come from one history.
        solve = name.partition("@")[0]
        is_new = solve not in self._solved
        self._solved.add(solve)
        if not on_root(self.comm, lambda: name in self.journal):
            return None
        self.reused_solves += is_new
        numberings = self.team.numberings
        return numberings.restored(
            get_vectors(self.comm, self._journal, self.section + name, numberings)
        )

    def _snapshot(self, point: Array, solution: Array | None, name: str) -> Snapshot | None:
        if solution is None:
            self._record_failure(point, str((self.recall(f"failed/{name}") or {})["message"]))
            return None
        with self.stages.measure("truth solves"):
            outputs = self.truth.quantities.outputs(point, solution, self.outputs)
        for output, value in zip(self.outputs, outputs, strict=True):
            if not np.isfinite(value):
                raise NumericalError(
                    f"Output '{output.name}' is {value} at {self.space.describe(point)}."
                )
        return Snapshot(point, solution, outputs)

    def _record_failure(self, point: Array, message: str) -> None:
        failure = {"mu": self.space.named(point), "message": message}
        if failure not in self.failures:
            self.failures.append(failure)
            self.warn(message)
        if len(self.failures) >= MAX_FAILURES:
            raise NumericalError(
                f"{MAX_FAILURES} truth solves have failed. Narrow the box, or mend the "
                "problem and use --overwrite."
            )

    def _training_set(self) -> Array:
        settings, space = self.settings, self.space
        if settings.training_file is not None:
            return sampling.from_file(
                space, settings.training_file, settings.columns, settings.sheet
            )
        return self._drawn(settings.seed)

    def _drawn(self, seed: int) -> Array:
        settings, space = self.settings, self.space
        points = sampling.sample(space, settings.sampling, settings.training_size, seed)
        # Errors peak in the corners, which no random point reaches.
        if settings.sampling != "grid":
            has_room = 2 ** len(space) <= CORNER_SHARE * len(points)
            count = int(CORNER_SHARE * len(points) / 2)
            ends = sampling.grid(space, 1) if has_room else corners(space, count, seed)[::-1]
            points[len(points) - len(ends) :] = ends
        return self.likelihood.mixed(points)


def point_name(point: Array) -> str:
    return hashlib.sha256(point.tobytes()).hexdigest()[:20]


def _with_digits(name: str, digits: int) -> str:
    return name if digits == ALL_DIGITS else f"{name}@{digits} digits"
