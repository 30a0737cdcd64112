"""Follow a reduced system's solution from its first snapshot, so that it stays on the truth's branch."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array, Mask
from ...core.expressions import bind
from ...online.machine.builder import Builder
from ...online.machine.program import Program
from ...online.model import Model
from ...online.reductions.nonlinear.estimated import EstimatedReduction
from ...online.reductions.nonlinear.newton import SystemCode
from .solutions import Solutions

# Equal steps. A fold then shows as a step that is many times its neighbour beyond it.
STEPS = 32
JUMP = 4.0
# Most paths are nearly straight, and a few steps show it. They must be so even that no larger fold hides.
FEW_STEPS = 8
FEW_STEPS_JUMP = 1 + (JUMP - 1) * FEW_STEPS / STEPS
# Of coefficients of order one: a step or a difference under this is no other branch.
SAME_BRANCH = 1e-3
# On the way, a step of that size ends Newton's method. So many more at the end leave round-off.
POLISHES = 2


class Paths:
    """Programs for a model's system that take its coefficients, besides the inputs."""

    def __init__(self, model: Model) -> None:
        assert isinstance(model.reduction, EstimatedReduction)
        self._model, self._reduction = model, model.reduction

    def follow(self, origin: Array, start: Array, points: Array) -> tuple[Solutions, Mask]:
        """The solutions at the ends of straight paths, NaN where one was lost; and which were smooth."""
        solutions, lengths = self._walk(origin, start, points, FEW_STEPS)
        longer, shorter = (pick(lengths[:-1], lengths[1:]) for pick in (np.maximum, np.minimum))
        if (longer <= FEW_STEPS_JUMP * shorter + SAME_BRANCH).all():
            return solutions, solutions.is_solved
        solutions, lengths = self._walk(origin, start, points, STEPS)
        is_even = lengths[:-1] <= JUMP * lengths[1:] + SAME_BRANCH
        return solutions, is_even.all(axis=0) & (lengths[-1] <= JUMP * lengths[-2] + SAME_BRANCH)

    def _walk(
        self, origin: Array, start: Array, points: Array, count: int
    ) -> tuple[Solutions, Array]:
        """The ends, and a row of lengths for each of so many steps."""
        space = self._model.space
        first, last = space.to_unit(origin), space.to_unit(points)
        coefficients, steps = np.tile(start, (len(points), 1)), [np.full(len(points), np.inf)]
        ahead = 0 * coefficients
        for done in range(1, count + 1):
            there = space.from_unit(first + done / count * (last - first))
            _, found = self._corrected(there, coefficients + ahead)
            steps.append(np.linalg.norm(found - coefficients, axis=1))
            # Along the secant, but no further than the step before, for the last may have been a jump.
            share = np.minimum(steps[-1], steps[-2]) / (steps[-1] + 1e-300)
            ahead, coefficients = share[:, None] * (found - coefficients), found
        for _ in range(POLISHES):
            outputs, coefficients = self._corrected(points, coefficients)
        states = self._reduction.system.states(points, coefficients)
        return Solutions(points, outputs, states), np.array(steps[1:])

    def with_outputs(self, solutions: Solutions) -> Solutions:
        """Those of this model, at the same states."""
        inputs = np.hstack([solutions.points, *solutions.coefficients(self._reduction.system)])
        outputs = self._program(solves=False).run(inputs)[: len(self._model.outputs)].T
        return replace(solutions, outputs=np.where(solutions.is_solved[:, None], outputs, np.nan))

    def _corrected(self, points: Array, coefficients: Array) -> list[Array]:
        """The outputs and the coefficients."""
        rows = self._solver.run(np.hstack([points, coefficients])).T
        return np.split(rows, [len(self._model.outputs)], axis=1)

    @cached_property
    def _solver(self) -> Program:
        return self._program(solves=True)

    def _program(self, solves: bool) -> Program:
        count, system = len(self._model.space), self._reduction.system
        code = Builder(count + system.size)
        scope, is_solved = bind("parameter", code.inputs[:count]), code.constant(1.0)
        own = SystemCode(code, scope, system)
        code.copy(code.inputs[count:], own.coefficients)
        if solves:
            is_solved = own.solve(is_solved, SAME_BRANCH)
        expressions = [output.expression for output in self._model.outputs]
        values = code.expressions(expressions, scope | own.quantities())
        return code.finish(
            [code.map("select", is_solved, x, math.nan) for x in (values, own.coefficients)]
        )
