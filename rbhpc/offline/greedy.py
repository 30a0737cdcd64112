"""The greedy loop, shared by reduced bases, dual bases and stability bounds."""

from typing import Literal, Protocol

import numpy as np

from ..core.arrays import Array, Mask
from .run.context import Run

Outcome = Literal["tolerance", "max_size", "exhausted", "saturated", "sample", "stopped"]

# Scores this close are ties, for runs on other rank counts differ by less. The first in the training
# set wins.
TIE = 1e-9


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
        max_size: int,
        width: int = 1,
        may_repeat: bool = False,
    ) -> None:
        """Each step takes `width` points, to be solved side by side.

        A point `may_repeat` if a pick takes only a part of what it has, as of a history.
        """
        self._width, self._may_repeat = width, may_repeat
        self._run, self._stage, self._approximation = run, stage, approximation
        self._training, self.max_size = training, max_size
        self._steps = 0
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
                scores = self._approximation.scores(self._training)
            scores = np.nan_to_num(scores, nan=np.inf, posinf=np.inf)
            if self._approximation.is_accurate(scores):
                return "tolerance"
            if len(self.chosen) >= self.max_size:
                return "max_size"
            if not self._is_open.any():
                return "exhausted"
            if self._run.should_stop():
                return "stopped"
            worst = self._worst(scores)
            self.add(self._training[worst], scores[worst])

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

    def _as_training(self, points: Array) -> Array:
        """Where the training set is of scenarios, a plain point has constant signals."""
        return np.pad(points, ((0, 0), (0, self._training.shape[1] - points.shape[1])))

    def _worst(self, scores: Array) -> list[int]:
        """The worst points, each after the first being discounted where it is near one before it."""
        scores, chosen = np.where(self._is_open, scores.clip(0, 1e300), -1.0), []
        fractions = self._run.space.to_unit(self._run.courses.inputs(self._training))
        for _ in range(
            min(self._width, self.max_size - len(self.chosen), int(self._is_open.sum()))
        ):
            chosen.append(int(np.argmax(scores >= (1 - TIE) * scores.max())))
            scores *= np.where(
                scores < 0, 1, ((fractions - fractions[chosen[-1]]) ** 2).mean(axis=1)
            )
            scores[chosen[-1]] = -1.0
        return chosen

    def _extend(self, points: Array, scores: Array) -> None:
        self._steps += 1
        self.chosen = np.concatenate([self.chosen, points])
        for point in () if self._may_repeat else points:
            self._is_open &= (self._training != point).any(axis=1)
        self._approximation.extend(points, scores)

    def _next_name(self) -> str:
        return f"{self._stage}/{self._steps}"
