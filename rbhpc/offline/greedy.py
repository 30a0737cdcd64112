"""The greedy loop, shared by reduced bases, dual bases and stability bounds."""

from collections.abc import Callable
from typing import Literal, Protocol

import numpy as np

from ..core.arrays import Array, Mask
from .run.context import Run
from .settings import USUAL_SIZE

Outcome = Literal["tolerance", "max_size", "stalled", "exhausted", "saturated", "sample", "stopped"]

# Scores this close are ties, for runs on other rank counts differ by less. The first in the training
# set wins.
TIE = 1e-9
# Picks within which a run without a limit must be able to end. A query then takes a millisecond.
HORIZON = 600
# Each parameter needs a few functions of its own before the worst bound begins to fall.
PATIENCE_PER_PARAMETER = 4
# Fresh sets that must all meet the tolerance. With one, a run ends on the first that happens to be easy.
LAST_SETS = 5
# What a tolerance of zero is taken for, in that forecast.
ROUND_OFF = 1e-14


class Approximation(Protocol):
    """Something that improves where it is shown to be worst. All methods are collective."""

    def scores(self, points: Array) -> Array:
        """How poor it is at each point. NaN counts as worst."""

    def is_accurate(self, scores: Array) -> bool: ...

    def extend(self, points: Array, scores: Array) -> None:
        """Learn from these points, which had these scores."""


class Greedy:
    """Each choice is journalled, so a resumed run replays it without scoring anything."""

    def __init__(
        self,
        run: Run,
        stage: str,
        approximation: Approximation,
        training: Array,
        max_size: int | None,
        width: int = 1,
        may_repeat: bool = False,
        fresh: Callable[[int], Array] | None = None,
    ) -> None:
        """Each step takes `width` points, to be solved side by side.

        A point `may_repeat` if a pick takes only a part of what it has, as of a history. `fresh` gives
        further points to try, a set for each number. Without a `max_size`, the scores are to meet the run's
        tolerance, and the loop ends when they stall.
        """
        self._width, self._may_repeat = width, may_repeat
        self._run, self._stage, self._approximation = run, stage, approximation
        self._training, self._fresh = training, fresh or (lambda _: training[:0])
        self.max_size, self._may_stall = max_size or HORIZON, max_size is None
        self._steps = 0
        # For each chosen point, the worst score of its step.
        self._worst_scores: list[float] = []
        self.chosen = training[:0]
        self._is_open: Mask = np.ones(len(training), dtype=bool)
        while (step := run.recall(self._next_name())) is not None:
            self._extend(self._as_training(step["points"]), step["scores"])

    def iterate(self, first: Array | None = None) -> Outcome:
        """Begins at the point `first`, or at the centre of the box."""
        if not len(self.chosen):
            self.add(self._as_training((self._run.space.centre if first is None else first)[None]))
        while True:
            with self._run.stages.measure("scoring"):
                points, scores = self._scored()
            is_open = np.append(
                self._is_open, np.ones(len(points) - len(self._is_open), dtype=bool)
            )
            if self._approximation.is_accurate(scores):
                return "tolerance"
            if self._may_stall and self._has_stalled(scores.max()):
                return "stalled"
            if len(self.chosen) >= self.max_size:
                return "max_size"
            if not is_open.any():
                return "exhausted"
            if self._run.should_stop():
                return "stopped"
            worst = self._worst(points, scores, is_open)
            self.add(points[worst], scores[worst])

    def add(self, points: Array, scores: Array | None = None) -> None:
        scores = np.full(len(points), np.nan) if scores is None else scores
        self._run.keep(self._next_name(), {"points": points, "scores": scores})
        self._extend(points, scores)

    def widen(self, points: Array) -> None:
        """Add to the training set."""
        self._training = np.concatenate([self._training, points])
        self._is_open = np.concatenate([self._is_open, ~self.has_chosen(points)])

    def has_chosen(self, points: Array) -> Mask:
        return (points[:, None] == self.chosen).all(axis=2).any(axis=1)

    def _scored(self) -> tuple[Array, Array]:
        """The training set and fresh points. A step that would be the last tries several sets of those."""
        for attempt in range(LAST_SETS):
            fresh = self._fresh(LAST_SETS * self._steps + attempt)
            points = np.concatenate([self._training, fresh])
            scores = np.nan_to_num(self._approximation.scores(points), nan=np.inf, posinf=np.inf)
            if not (len(fresh) and self._approximation.is_accurate(scores)):
                break
        return points, scores

    def _as_training(self, points: Array) -> Array:
        """Where the training set is of scenarios, a plain point has constant signals."""
        return np.pad(points, ((0, 0), (0, self._training.shape[1] - points.shape[1])))

    def _has_stalled(self, score: float) -> bool:
        """Whether the rate of the later half of the picks, kept up, misses the tolerance at the horizon."""
        count, run = len(self.chosen), self._run
        if count < min(max(USUAL_SIZE, PATIENCE_PER_PARAMETER * len(run.space)), HORIZON):
            return False
        past = np.nan_to_num(self._worst_scores, nan=np.inf, posinf=np.inf)
        before, now = past[: count // 2 + 1].min(), min(past.min(), score)
        if count >= HORIZON or not now < before:
            return True
        rate = np.log(before / now) / (count - count // 2)
        return bool(rate * (HORIZON - count) < np.log(now / max(run.settings.tolerance, ROUND_OFF)))

    def _worst(self, points: Array, scores: Array, is_open: Mask) -> list[int]:
        """The worst points, each after the first being discounted where it is near one before it."""
        scores, chosen = np.where(is_open, scores.clip(0, 1e300), -1.0), []
        fractions = self._run.space.to_unit(self._run.courses.inputs(points))
        for _ in range(min(self._width, self.max_size - len(self.chosen), int(is_open.sum()))):
            chosen.append(int(np.argmax(scores >= (1 - TIE) * scores.max())))
            scores *= np.where(
                scores < 0, 1, ((fractions - fractions[chosen[-1]]) ** 2).mean(axis=1)
            )
            scores[chosen[-1]] = -1.0
        return chosen

    def _extend(self, points: Array, scores: Array) -> None:
        self._steps += 1
        self._worst_scores += [scores[0]] * len(points)
        self.chosen = np.concatenate([self.chosen, points])
        for point in () if self._may_repeat else points:
            self._is_open &= (self._training != point).any(axis=1)
        self._approximation.extend(points, scores)

    def _next_name(self) -> str:
        return f"{self._stage}/{self._steps}"
