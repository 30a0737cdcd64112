"""A residual bound for a(u, v) + (g(u), v) = f(v), with a coercive and g nondecreasing.

Then ‖u - u_N‖_X ≤ ‖R(u_N)‖_X' / α (Grepl, Maday, Nguyen and Patera, 2007). The residual of the
interpolated equations is computed exactly. What interpolation leaves out is estimated, and shown apart.
"""

import math
from dataclasses import dataclass

import numpy as np

from ....core.errors import require
from ....core.expressions import Expr, call
from ....core.parameters import ParameterSpace
from ...machine.builder import Builder, Scope, Slots
from ..linear.residual import ResidualNorm
from ..linear.stability import Query, Stability
from .newton import SystemCode


@dataclass(frozen=True, eq=False)
class MonotoneBound:
    """The weights of `norm` are those of a linear system; then θ g at the richer system's points,
    for each nonlinear term; then the same at the system's own points.

    The remainder is `remainder_factor` times the norm of the difference between the two interpolants.
    """

    thetas: tuple[Expr, ...]
    load_thetas: tuple[Expr, ...]
    stability: Stability
    norm: ResidualNorm
    remainder_factor: float

    def write(
        self,
        code: Builder,
        scope: Scope,
        space: ParameterSpace,
        own: SystemCode,
        richer: SystemCode,
    ) -> dict[str, Slots]:
        """`richer` must still hold the system's own solution."""
        thetas = code.expressions(self.thetas, scope)
        constant = self.stability.write(Query(code, scope, space, thetas)).least
        products = code.map("multiply", own.coefficients[:, None], thetas).ravel()
        linear = np.concatenate([code.expressions(self.load_thetas, scope), products])
        fine, coarse = richer.nonlinear_weights(), own.nonlinear_weights()
        require(
            len(self.norm.heights) == len(linear) + sum(map(len, fine + coarse)),
            "A norm has the wrong size.",
        )

        def norm(parts: list[Slots], first: int) -> Slots:
            weights = code.copy(0.0, code.new(len(self.norm.heights)))
            for part in filter(len, parts):
                code.copy(part, weights[first : (first := first + len(part))])
            size, _ = self.norm.write(code, weights, code.map("abs", weights))
            return code.apply(
                lambda r, c: call("select", call("less", 0, c), r / c, math.inf), size, constant
            )

        bound = norm([linear[: len(self.load_thetas)], products, *fine], 0)
        gap = norm([*fine, *(code.map("multiply", part, -1.0) for part in coarse)], len(linear))
        remainder = code.map("multiply", gap, self.remainder_factor)
        return {
            "X": code.map("add", bound, remainder),
            "X_residual_bound": bound,
            "X_eim_remainder": remainder,
        }
