"""The dual correction of a parabolic problem's outputs, for an operator that is constant in time.

One backward dual φ then serves every step, for it depends on the lag alone. With the primal residuals r, the
dual ones r* and the errors e of the steps' unknowns,

    ℓ(u_k) - ℓ(u_N,k) = Σ_l r_{k-l}(φ_l) + Σ_l r*_l(e_{k-l}).

The first sum is the correction. It is ℓ of the solution of the error's equation in the dual basis, and so is
found by stepping forward. The second is bounded term by term. Step k also takes the dual to the lag k.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....core.arrays import Array, require_shape
from ....core.expressions import Expr
from ....core.timegrid import TimeGrid
from ...machine.builder import Scope, Slots
from ..interface import Size, blend
from .step_system import StepOperator
from .system import LinearSystem


@dataclass(frozen=True, eq=False)
class PrimalStep:
    """What a dual needs of a step.

    `weights` are its residual's. `errors` bound those of its unknown and of the earlier ones, newest first.
    `is_lag` marks its number. `dual_load` is the share of that lag's unknown in a state: 1, 0, 0, … for
    implicit Euler, and 2, -2, 2, … for Crank-Nicolson.
    """

    weights: Slots
    errors: Slots
    is_lag: Slots
    dual_load: Slots


@dataclass(frozen=True, eq=False)
class StepDual:
    """For a part of a functional: `weight`, which may vary in time, times the load of `system`.

    `tested` has the terms of the primal residual, as functionals on the dual basis.
    """

    weight: Expr
    system: LinearSystem
    tested: Array

    def truncated(self, size: Size, weight_count: int) -> Self:
        return replace(
            self,
            system=self.system.truncated(size[1]),
            tested=self.tested[:weight_count, : size[1]],
        )

    def carry_size(self, grid: TimeGrid) -> int:
        """The correction and its radius, the two solutions, and the dual residuals' norms by lag."""
        return 2 + 2 * self.system.size + grid.steps

    def advance(
        self, operator: StepOperator, scope: Scope, grid: TimeGrid, primal: PrimalStep, carry: Slots
    ) -> None:
        code, system = operator.code, self.system
        require_shape(self.tested, len(primal.weights), system.size)
        (correction, radius), olds, norms = np.split(carry, [2, 2 + 2 * system.size])
        olds, loads, weights = (
            olds.reshape(2, -1),
            code.new(2, system.size),
            code.new(2, len(system.loads)),
        )
        functional = code.combine(
            thetas := code.expressions(system.load_thetas, scope), system.loads
        )
        code.map(
            "abs", code.map("multiply", thetas, primal.dual_load, out=weights[0]), out=weights[1]
        )
        code.map("multiply", functional, primal.dual_load, out=loads[0])
        code.combine(primal.weights, self.tested, loads[1])
        if system.is_symmetric:
            dual, error = operator.solve(system.matrices, olds, loads)
        else:
            (dual,) = operator.solve(system.matrices, olds[:1], loads[:1])
            (error,) = operator.solve(system.matrices.swapaxes(1, 2), olds[1:], loads[1:])
        norm = code.map("add", *operator.residual(system, weights, dual, olds[0])[1])
        code.map("select", primal.is_lag, norm, norms, out=norms)
        code.matmul(norms, primal.errors, radius)
        for old, new in zip(olds, (dual, error), strict=True):
            code.copy(blend(code, old, new, 1 / grid.weight), old)
        code.matmul(functional, olds[1], correction)
