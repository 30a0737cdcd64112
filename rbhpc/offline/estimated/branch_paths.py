"""Follow a reduced system's solution from its first snapshot, so that it stays on the truth's branch."""

import math

import numpy as np

from ...core.arrays import Array, Mask
from ...core.expressions import bind
from ...online.machine.builder import Builder
from ...online.model import Model
from ...online.reductions.nonlinear.estimated import EstimatedReduction
from ...online.reductions.nonlinear.newton import SystemCode
from .solutions import Solutions

# Equal steps. A fold then shows as a step that is many times its neighbour beyond it.
STEPS = 32
JUMP = 4.0
# Of coefficients of order one: a step or a difference under this is no other branch.
SAME_BRANCH = 1e-3


def follow(model: Model, origin: Array, start: Array, points: Array) -> tuple[Solutions, Mask]:
    """The solutions at the ends of straight paths, NaN where one was lost; and which paths were smooth."""
    assert isinstance(model.reduction, EstimatedReduction)
    space, system = model.space, model.reduction.system
    code = Builder(len(space) + system.size)
    scope = bind("parameter", code.inputs[: len(space)])
    own = SystemCode(code, scope, system)
    code.copy(code.inputs[len(space) :], own.coefficients)
    solved = own.solve(code.constant(1.0), model.reduction.newton_tolerance)
    values = code.expressions([o.expression for o in model.outputs], scope | own.quantities())
    program = code.finish(
        [code.map("select", solved, x, math.nan) for x in (values, own.coefficients)]
    )
    first, last = space.to_unit(origin), space.to_unit(points)
    coefficients, steps = np.tile(start, (len(points), 1)), []
    for count in range(1, STEPS + 1):
        there = (
            points if count == STEPS else space.from_unit(first + count / STEPS * (last - first))
        )
        rows = program.run(np.hstack([there, coefficients])).T
        outputs, found = np.split(rows, [len(model.outputs)], axis=1)
        steps.append(np.linalg.norm(found - coefficients, axis=1))
        coefficients = found
    lengths = np.array(steps)
    is_even = lengths[:-1] <= JUMP * lengths[1:] + SAME_BRANCH
    is_smooth = is_even.all(axis=0) & (lengths[-1] <= JUMP * lengths[-2] + SAME_BRANCH)
    return Solutions(points, outputs, system.states(points, coefficients)), is_smooth
