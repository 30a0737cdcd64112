"""Bounds for equations that are quadratic in the solution, as those of Navier and Stokes are.

Let ε be the dual norm of the reduced solution's residual, β the inf-sup constant of the Jacobian there, and L
the norm of the quadratic terms. If τ = 4 L ε / β² < 1, exactly one solution lies within

    Δ = 2 ε / (β (1 + √(1 - τ)))

of it (Brezzi, Rappaz and Raviart, 1980; Veroy and Patera, 2005).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....core.arrays import Array, require_shape
from ....core.errors import require
from ....core.expressions import Expr, bind, call, or_else, symbol
from ....core.parameters import ParameterSpace
from ...machine.builder import Builder, Scope, Slots
from ..interface import Answer, ErrorKind, Output, Reduction
from ..linear.certified import enclosed_outputs, inverse_of_bound
from ..linear.residual import ResidualNorm
from ..linear.stability import NaturalNormBound
from .estimated import EstimatedReduction
from .newton import SystemCode


@dataclass(frozen=True, eq=False)
class Proof:
    """Its "given" symbols are the fields' states, one after another.

    The weights of `norm` are the `loads`; then each of the `unknowns` times each of the `thetas`; then for
    each of the `products` θ, that times s_i s_j for all j ≤ i among the `factors`.
    `leading` takes the factors to a few modes, and `rest` to what those leave out of the solution. `inf_sup`
    bounds β for the Jacobian at the modes: its terms are the `thetas`, then each mode times each product.
    `radii` limit each quantity's error, from the symbol "error" for Δ. `norm_ratio` bounds the norm of Δ,
    squared, from below in the Sobolev norm.
    """

    loads: tuple[Expr, ...]
    unknowns: tuple[Expr, ...]
    thetas: tuple[Expr, ...]
    factors: tuple[Expr, ...]
    products: tuple[Expr, ...]
    norm: ResidualNorm
    leading: Array
    rest: Array
    inf_sup: NaturalNormBound
    lipschitz: Expr
    radii: tuple[Expr, ...]
    norm_ratio: float

    def write(self, code: Builder, scope: Scope) -> Slots:
        """Δ, which is infinite where the condition fails."""
        loads, unknowns, thetas, factors, products = (
            code.expressions(own, scope)
            for own in (self.loads, self.unknowns, self.thetas, self.factors, self.products)
        )
        sizes = [
            len(loads),
            len(unknowns) * len(thetas),
            *(len(products) * np.arange(1, len(factors) + 1)),
        ]
        first, linear, *rows = np.split(weights := code.new(sum(sizes)), np.cumsum(sizes)[:-1])
        code.copy(loads, first)
        code.map(
            "multiply", unknowns[:, None], thetas, out=linear.reshape(len(unknowns), len(thetas))
        )
        for count, (factor, row) in enumerate(zip(factors, rows, strict=True), 1):
            scaled = code.map("multiply", factor, products)
            code.map("multiply", scaled[:, None], factors[:count], out=row.reshape(-1, count))
        residual = code.map("add", *self.norm.write(code, weights, code.map("abs", weights)))
        for table in (self.leading, self.rest):
            require_shape(table, len(factors), table.shape[-1])
        modes = code.combine(factors, self.leading)
        code.copy(
            thetas, (cost := code.new(len(thetas) + len(modes) * len(products)))[: len(thetas)]
        )
        code.map(
            "multiply", modes[:, None], products, out=cost[len(thetas) :].reshape(-1, len(products))
        )
        lipschitz, rest = (
            code.expression(self.lipschitz, scope),
            code.norm(code.combine(factors, self.rest)),
        )
        least = code.apply(
            lambda b, own, r: b - 2 * own * r, self.inf_sup.write_least(code, cost), lipschitz, rest
        )
        return code.apply(_distance, residual, inverse_of_bound(code, least), lipschitz)


def _distance(residual: Expr, inverse: Expr, lipschitz: Expr) -> Expr:
    tau = 4 * lipschitz * residual * inverse**2
    return call(
        "select",
        call("less", tau, 1),
        2 * residual * inverse / (1 + call("sqrt", 1 - tau)),
        math.inf,
    )


@dataclass(frozen=True, eq=False)
class ProvedReduction(Reduction):
    """`solver` has no estimate of its own.

    Where the condition fails in much of the box, `fallback` gives the values, and the errors of those
    queries. The others keep their bounds, and are told by a finite error of the field.
    """

    solver: EstimatedReduction
    proof: Proof
    fallback: EstimatedReduction | None = None

    def error_kinds(self, count: int) -> tuple[ErrorKind, ...]:
        kind: ErrorKind = "estimate" if self.fallback else "bound"
        return (kind,) * count

    @property
    def sizes(self) -> dict[str, int]:
        return self.solver.sizes

    def describe(self, outputs: Sequence[Output]) -> dict[str, Any]:
        others = self.fallback.describe(outputs) if self.fallback else {}
        return {
            "method": "Galerkin, solved by Newton; Brezzi-Rappaz-Raviart bounds",
            "basis_sizes": self.sizes,
            "stability": self.proof.inf_sup.method,
        } | {f"estimates_{key}": value for key, value in others.items()}

    def write(
        self,
        code: Builder,
        scope: Scope,
        space: ParameterSpace,
        outputs: Sequence[Output],
        active: Slots,
    ) -> Answer:
        system, proof = SystemCode(code, scope, self.solver.system), self.proof
        require(
            len(proof.radii) == len(self.solver.system.quantities),
            "The proof has other quantities.",
        )
        self.solver.predictor.write(code, scope, space, system.coefficients)
        solved, quantities = system.solve(active, self.solver.newton_tolerance), system.quantities()
        known = scope | bind("given", np.concatenate(system.states))
        known[symbol("error", 0)] = distance = code.map(
            "select", solved, proof.write(code, known), math.inf
        )
        found = {}
        for index, radius in enumerate(
            code.expressions([or_else(own, math.inf) for own in proof.radii], known)
        ):
            value = quantities[symbol("quantity", index)]
            found[index] = (
                value,
                code.apply(Expr.__sub__, value, radius),
                code.map("add", value, radius),
            )
        values, errors, limits = enclosed_outputs(code, dict(scope), found, outputs)
        field_errors = {"X": code.apply(lambda own: own / call("sqrt", proof.norm_ratio), distance)}
        answer = Answer(values, errors, solved, system.states, field_errors, limits)
        if self.fallback is None:
            return answer
        other = self.fallback.write(code, scope, space, outputs, active)
        bounds = code.apply(
            lambda s, low, high: call("max", s - low, high - s), other.values, *limits
        )
        errors = code.map("select", code.map("less", distance, math.inf), bounds, other.errors)
        return replace(other, errors=errors, states=system.states, field_errors=field_errors)
