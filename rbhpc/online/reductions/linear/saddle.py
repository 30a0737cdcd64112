"""Brezzi's constants of a saddle point, for separate bounds of its fields (Gerner and Veroy, 2012).

Let a have the coercivity α and the continuity γ, and let b have the inf-sup constant β. With the residuals
r_u and r_p of the two sets of equations, and ρ = ‖r_u‖ + ω ‖r_p‖,

    ‖e_u‖ ≤ ρ / α  and  ‖e_p‖ ≤ ω ρ / α.

Here ω is √(α γ) / β if a is symmetric. Otherwise it is γ / β, for the Galerkin projection on the kernel of b
and its complement have the same norm (Xu and Zikatanov, 2003). So ρ and α act as the residual and the
constant of any other problem do, in the bounds of outputs too.
"""

from dataclasses import dataclass, replace

from ....core.arrays import Array, require_shape
from ....core.errors import InputError
from ....core.expressions import Expr, call
from ...machine.builder import Slots
from .stability import Constants, NaturalNormBound, Query, RatioBound, ScmBound


@dataclass(frozen=True, eq=False)
class Gauge:
    """The multiplier λ of a zero mean, which has no term of its own and so is not coercive.

    It is given one, of the size α, and the same term of its error joins its residual. Testing the constraints
    with the constant z bounds that error: |m(z) e_λ| ≤ ‖r_p‖ + ‖Bᵀ z‖ ‖e_u‖. By term of b, and for unit
    norms, `means` has m(z) and `leaks` has ‖Bᵀ z‖, which an enclosed flow leaves at round-off.
    """

    means: Array
    leaks: Array


@dataclass(frozen=True, eq=False)
class BrezziBound:
    """`thetas` are those of a, and `constraint_thetas` those of b.

    `sizes` has the continuity of each term of a. It is None if a is symmetric and `coercivity` has the
    continuity too. `fields` and `multipliers` name what the two bounds are of.
    """

    thetas: tuple[Expr, ...]
    coercivity: RatioBound | ScmBound
    is_symmetric: bool
    sizes: Array | None
    constraint_thetas: tuple[Expr, ...]
    inf_sup: NaturalNormBound
    fields: tuple[str, ...]
    multipliers: tuple[str, ...]
    gauge: Gauge | None = None
    method = "Brezzi"
    anchor_count = 1

    def write(self, query: Query) -> Constants:
        code = query.code
        alpha, gamma = self._extremes(
            replace(query, thetas=code.expressions(self.thetas, query.scope))
        )
        thetas = code.expressions(self.constraint_thetas, query.scope)
        beta = self.inf_sup.write_least(code, thetas)
        weight = code.apply(
            lambda a, g, b: (call("sqrt", a * g) if self.is_symmetric else g) / b,
            alpha,
            gamma,
            beta,
        )
        if self.gauge is not None:
            for table in (self.gauge.means, self.gauge.leaks):
                require_shape(table, len(thetas))
            mean = code.map("abs", code.combine(thetas, self.gauge.means))
            leak = code.combine(code.map("abs", thetas), self.gauge.leaks)
            weight = code.apply(lambda w, a, m: w + a / m, weight, alpha, mean)
            alpha = code.apply(
                lambda a, m, rest: a * call("max", 1 - rest / m, 0), alpha, mean, leak
            )
        is_stable = code.map("less", 0.0, code.map("min", alpha, beta))
        least, weight = (
            code.map("select", is_stable, *own) for own in ((alpha, 0.0), (weight, 1.0))
        )
        return Constants(code.constant(0.0), least, weight)

    def _extremes(self, query: Query) -> tuple[Slots, Slots]:
        if self.sizes is None and isinstance(self.coercivity, RatioBound):
            lows, highs = self.coercivity.extremes(query)
            return lows[0], highs[0]
        if self.sizes is None:
            raise InputError("The saddle point has no bound of its continuity.")
        require_shape(self.sizes, len(query.thetas))
        gamma = query.code.combine(query.code.map("abs", query.thetas), self.sizes)
        return self.coercivity.write(query).least, gamma
