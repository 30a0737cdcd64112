"""From the differences at a few inputs to each output's formula for its mesh error."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.courses import Courses
from ...core.expressions import ONE, Expr, bind, call, evaluate, evaluate_at, symbol
from ...online.mesh_errors.estimate import Learnt, has_varied
from .differences import Differences
from .learning import Learner, Unit

# For what falls between the samples, and for a richer truth that is not yet converging as it will.
SAFETY = 1.35
# The rate of a singularity is only known roughly.
TAIL_FACTOR = 1.5
# Of the median difference: what a richer truth leaves on a coarse mesh.
FLOOR = 0.7
# Of a history's steps, spread evenly in the logarithm of time.
LEARNT_STEPS = 30
# By step: from an error that is gone in a few, to one that stays.
MEMORIES = 0.5, 0.7, 0.85, 0.95, 0.99, 1.0
# Of the steps of the histories with varying signals.
COVERED_STEPS = 0.98
# By a scheme's order, its own error in a step beside the second difference. A few histories may not show it.
LEAST_ROUGHNESS = {1: 1 / 2, 2: 1 / 12}


class Samples(NamedTuple):
    """`found` has a further first axis, for the scenarios."""

    scenarios: Array
    found: Differences


class Formulas:
    """The signals of its samples are constant. `points` are indexed by scenario, step and parameter."""

    def __init__(self, courses: Courses, samples: Samples) -> None:
        self._courses, self._found, grid = courses, samples.found, courses.grid
        self.points = self._inputs(samples.scenarios)
        steps = (
            np.unique(np.geomspace(1, self.points.shape[1], LEARNT_STEPS).round().astype(int)) - 1
        )
        points, self._values, *self._parts = (
            np.concatenate(own[:, steps]) for own in (self.points, *samples.found)
        )
        groups = np.arange(len(points)) // len(steps)
        self._learner = Learner(courses.space, grid.column if grid else None, points, groups)
        self._envelopes = [
            [self._learner.envelope(own)] if own.shape[1] > 1 else [] for own in self._parts
        ]

    def learnt(self, index: int, probe: int, tail: float) -> Learnt:
        """`tail` is what the richer truth misses at the scenario `probe`."""
        value = abs(symbol("value", index)), np.abs(self._values[:, index])
        in_space, in_time = (
            self._learner.above(own[:, index], [value, *envelope])
            for own, envelope in zip(self._parts, self._envelopes, strict=True)
        )
        differences = self._parts[0][:, index]
        if differences.min() < 0 < differences.max():
            in_space = call("max", in_space, self._floor(differences, self._envelopes[0]))
        stated = _evaluated(in_space, self.points, self._found.values).max(axis=1)
        if not (size := max(stated[probe], np.median(stated))):
            return Learnt(SAFETY * (in_space + in_time) + TAIL_FACTOR * float(tail))
        return Learnt(
            max(SAFETY, float(1 + TAIL_FACTOR * tail / size)) * in_space + SAFETY * in_time
        )

    def with_memory(self, index: int, learnt: Learnt, pulsed: Samples) -> Learnt:
        """The tightest that covers some histories with varying signals."""
        assert self._courses.grid is not None
        found, signals = pulsed.found, list(self._courses.grid.signals)
        steady = np.array(
            _evaluated(learnt.expression, self._inputs(pulsed.scenarios), found.values)
        )
        history = (
            steady,
            found.values[..., index],
            has_varied(self._courses.histories(pulsed.scenarios)[..., signals]),
        )
        errors, candidates = SAFETY * np.abs(found.space + found.time)[..., index], []
        for memory in MEMORIES:
            without, with_one = (
                replace(learnt, memory=memory, roughness=own).along(*history) for own in (0, 1)
            )
            needs = (errors - without) / np.where(with_one > without, with_one - without, np.inf)
            roughness = max(
                float(np.quantile(needs, COVERED_STEPS)), LEAST_ROUGHNESS[self._courses.grid.order]
            )
            candidates.append(replace(learnt, memory=memory, roughness=roughness))
        return min(candidates, key=lambda own: np.log(own.along(*history) + 1e-300).mean())

    def over(self, learnt: tuple[Learnt, ...], others: Array) -> tuple[Array, Array, Array]:
        """The samples' points and the `others`; the outputs there, guessed for the others; the estimates."""
        guessed = evaluate_at([self._learner.trend(own) for own in self._values.T], others)
        guessed = guessed.clip(self._values.min(axis=0), self._values.max(axis=0))
        points, values = (
            np.vstack([*self.points, others]),
            np.vstack([*self._found.values, guessed]),
        )
        return (
            points,
            values,
            np.column_stack([_evaluated(own.expression, points, values) for own in learnt]),
        )

    @staticmethod
    def _floor(differences: Array, envelopes: list[Unit]) -> Expr:
        """Where a difference passes through zero, what the richer truth misses does not."""
        unit, sizes = envelopes[0] if envelopes else (ONE, np.ones(len(differences)))
        return FLOOR * float(np.median(np.abs(differences) / sizes)) * unit

    def _inputs(self, scenarios: Array) -> Array:
        return (
            self._courses.histories(scenarios)[:, 1:] if self._courses.grid else scenarios[:, None]
        )


def _evaluated(expression: Expr | None, points: Array, values: Array) -> Array:
    known = bind("parameter", np.moveaxis(points, -1, 0)) | bind(
        "value", np.moveaxis(values, -1, 0)
    )
    return np.broadcast_to(
        np.nan if expression is None else evaluate(expression, known), points.shape[:-1]
    )
