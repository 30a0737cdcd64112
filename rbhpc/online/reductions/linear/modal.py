"""The lowest eigenvalues of a symmetric pencil, with bounds where the gap above them is known.

With a shift σ that makes A = a + σ m positive, κ = 1 / (λ + σ) are the eigenvalues of A⁻¹ M, which is
self-adjoint in the energy norm. A Ritz value κ_j is below the true one. If τ is at least the true κ of number
n + 1, and below the first n Ritz values, then Lehmann's theorem puts the true κ_i at or under the largest of

    κ_j + n ‖M x_j - κ_j A x_j‖² / (κ_j - τ),   i ≤ j ≤ n,

in the dual energy norm. No gap within the first n is needed, so they may cross.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....core.arrays import Array, require_shape
from ....core.errors import require
from ....core.expressions import Expr, call, or_else
from ....core.parameters import ParameterSpace
from ...machine.builder import Builder, Scope, Slots
from ..interface import Answer, ErrorKind, Output, Reduction
from .certified import enclosed_outputs, inverse_of_bound
from .functionals import ResidualRoundOff
from .ritz import ritz_vectors
from .stability import Query, RatioBound, Stability
from .system import LinearSystem

# An estimate takes the gap to the last Ritz value, and this share of that for what lies beyond.
ASSUMED_GAP = 0.9
# Of the shift, which is then a twentieth of a low eigenvalue. One under this is round-off.
ZERO_SHARE = 1e-9


@dataclass(frozen=True, eq=False)
class Gaps:
    """`values[k, j]` is at most λ_j + σ at anchor k. The ratio bounds compare A and M with those there."""

    stiffness: RatioBound
    mass: RatioBound
    values: Array

    def write(self, query: Query, mass_thetas: Slots) -> Slots:
        """Upper limits of the true κ, by the min-max principle."""
        code = query.code
        require_shape(self.values, self.stiffness.anchor_count, self.values.shape[-1])
        require(self.mass.anchor_count == len(self.values), "The gaps are for other anchors.")
        lows = self.stiffness.extremes(query)[0]
        highs = self.mass.extremes(Query(code, query.scope, query.space, mass_thetas))[1]
        ratios = code.apply(lambda low, high: call("max", low, 0) / high, lows, highs)
        limits = code.fold("max", code.map("multiply", ratios[:, None], code.constant(self.values)))
        return code.map("divide", 1.0, limits)


@dataclass(frozen=True, eq=False)
class ModalReduction(Reduction):
    """`system` has the terms of A, with `thetas`, and then those of M. `modes` has each quantity's number.

    A query works with `width` vectors. Without `gaps` the errors are estimates: `safety` times the formula
    with an assumed gap, and `floor` times the value.
    """

    thetas: tuple[Expr, ...]
    mass_thetas: tuple[Expr, ...]
    shift: float
    stability: Stability
    system: LinearSystem
    round_off: ResidualRoundOff
    modes: tuple[int, ...]
    width: int
    gaps: Gaps | None = None
    safety: float = 1.0
    floor: float = 0.0

    def __post_init__(self) -> None:
        require(
            self.modes
            and min(self.modes) >= 0
            and max(self.modes) < self.width <= self.system.size,
            "The model has other modes than its basis.",
        )
        require(
            len(self.thetas + self.mass_thetas) == len(self.system.matrices),
            "The pencil has other terms.",
        )
        require(
            len(self.system.norms) == self.stability.anchor_count,
            "A norm is missing for an anchor.",
        )
        require(
            self.safety >= 1 and self.floor >= 0 and not self.system.load_thetas,
            "The pencil is malformed.",
        )
        for table in (self.round_off.tests, self.round_off.trials):
            require_shape(table, self.system.size, len(self.system.matrices))
        require(
            not self.gaps or self.gaps.values.shape[-1] == self.width + 1,
            "The gaps are for other modes.",
        )

    def error_kinds(self, count: int) -> tuple[ErrorKind, ...]:
        return ("bound" if self.gaps else "estimate",) * count

    @property
    def sizes(self) -> dict[str, int]:
        return {"modes": self.system.size}

    def describe(self, outputs: Sequence[Output]) -> dict[str, Any]:
        return {
            "method": f"Rayleigh-Ritz, with {'bounds after Lehmann' if self.gaps else 'residual estimates'}",
            "basis_sizes": self.sizes,
            "terms": {"stiffness": len(self.thetas), "mass": len(self.mass_thetas)},
            "stability": self.stability.method,
            "anchors": self.stability.anchor_count,
            "inputs_with_known_gaps": len(self.gaps.values) if self.gaps else 0,
        }

    def write(
        self,
        code: Builder,
        scope: Scope,
        space: ParameterSpace,
        outputs: Sequence[Output],
        active: Slots,
    ) -> Answer:
        count, split = max(self.modes) + 1, len(self.thetas)
        weights = code.expressions(self.thetas + self.mass_thetas, scope)
        query = Query(code, scope, space, weights[:split])
        stiffness = code.combine(weights[:split], self.system.matrices[:split])
        mass = code.combine(weights[split:], self.system.matrices[split:])
        vectors = ritz_vectors(code, stiffness, mass, self.width, count, active)
        energies, squares = (
            code.matmul(code.matmul(vectors, own), vectors.T) for own in (stiffness, mass)
        )
        kappas = code.map("divide", np.diagonal(squares), np.diagonal(energies))
        doubt = self._doubt(code, weights, vectors, (energies, squares), kappas)
        residuals = self._squared_residuals(query, weights, vectors, kappas)
        if self.gaps is None:
            tops = code.apply(self._estimate, kappas[:count], residuals[:count], kappas[-1], doubt)
        else:
            tops = _lehmann(
                code, kappas, residuals, self.gaps.write(query, weights[split:]), doubt, count
            )
        # An estimate may be off to either side, if a coefficient is interpolated.
        bottoms = code.apply(
            lambda k, d: call("max", k * (1 - self.floor) - d, 0), kappas[:count], doubt
        )
        found = [
            code.apply(lambda k: 1 / k - self.shift, own) for own in (kappas[:count], tops, bottoms)
        ]
        # That of a free body is zero, and must not round to less: its root is a frequency.
        snap = code.constant(ZERO_SHARE * self.shift)
        found[0] = code.apply(
            lambda own, least: call("select", call("less", abs(own), least), 0, own), found[0], snap
        )
        quantities = {
            index: (found[0][n], found[1][n], found[2][n]) for index, n in enumerate(self.modes)
        }
        values, errors, limits = enclosed_outputs(code, dict(scope), quantities, outputs)
        modes = code.apply(lambda x, k: x / call("sqrt", k), vectors[:count], kappas[:count, None])
        return Answer(values, errors, active, [modes.ravel()], limits=limits)

    def _estimate(self, kappa: Expr, residual: Expr, last: Expr, doubt: Expr) -> Expr:
        return (
            kappa * (1 + self.floor) + self.safety * residual / (kappa - ASSUMED_GAP * last) + doubt
        )

    def _doubt(
        self,
        code: Builder,
        weights: Slots,
        vectors: Slots,
        products: tuple[Slots, Slots],
        kappas: Slots,
    ) -> Slots:
        """How far the κ may be from those of the vectors' span: by the off-diagonals, and round-off."""
        unit = code.constant(np.eye(self.width))
        skew = code.apply(Expr.__sub__, products[0], unit)
        mixed = code.apply(lambda m, one: m * (1 - one), products[1], unit)
        sizes = code.map("abs", vectors)
        columns = (
            code.apply(lambda x: x * x, code.matmul(sizes, code.constant(table)))
            for table in (self.round_off.tests, self.round_off.trials)
        )
        lengths = [code.combine(own, np.ones((self.width, 1))) for own in columns]
        per_term = code.apply(
            lambda a, b, theta: call("sqrt", a * b) * abs(theta),
            lengths[0][:, 0],
            lengths[1][:, 0],
            weights,
        )
        of_stiffness, of_mass = (
            code.combine(own, np.ones(len(own))) for own in np.split(per_term, [len(self.thetas)])
        )
        # The matrices are mirrored, so an entry's round-off may count twice.
        return code.apply(
            lambda top, a, m, round_a, round_m: 2 * (top * (a + 2 * round_a) + m + 2 * round_m),
            *(kappas[0], code.norm(skew.ravel()), code.norm(mixed.ravel()), of_stiffness, of_mass),
        )

    def _squared_residuals(
        self, query: Query, weights: Slots, vectors: Slots, kappas: Slots
    ) -> Slots:
        code, split = query.code, len(self.thetas)
        anchor, constant, _ = self.stability.write(query)
        parts = code.new(self.width, self.system.size, len(weights))
        for kappa, vector, part in zip(kappas, vectors, parts, strict=True):
            own = code.copy(weights)
            code.apply(lambda theta, k: -theta * k, weights[:split], kappa, out=own[:split])
            code.map("multiply", vector[:, None], own, out=part)
        rows = parts.reshape(self.width, -1)
        sizes = code.map("abs", rows)

        def in_norm(number: int) -> Slots:
            norms = code.new(self.width)
            for row, size, norm in zip(rows, sizes, norms, strict=True):
                code.map("add", *self.system.norms[number].write(code, row, size), out=norm)
            return norms

        norms = code.switch(anchor, len(self.system.norms), in_norm)
        return code.apply(
            lambda r, inverse: or_else(r**2 * inverse, math.inf),
            norms,
            inverse_of_bound(code, constant),
        )


def _lehmann(
    code: Builder, kappas: Slots, residuals: Slots, limits: Slots, doubt: Slots, count: int
) -> Slots:
    """Upper limits of the first `count` true κ: the best over n, or else their own `limits`."""
    width = len(kappas)

    def raised(kappa: Expr, residual: Expr, limit: Expr, n: Expr, error: Expr) -> Expr:
        gap = kappa - error - limit
        return call("select", call("less", 0, gap), kappa + error + n * residual / gap, math.inf)

    # By j, and then by n - 1.
    sizes = code.constant(np.arange(1.0, width + 1))
    table = code.apply(raised, kappas[:, None], residuals[:, None], limits[1:], sizes, doubt)
    table = code.map("select", code.constant(np.triu(np.ones((width, width)))), table, 0.0)
    tops, largest = code.new(count), code.copy(0.0, code.new(width))
    for index in reversed(range(width)):
        largest = code.map("max", largest, table[index])
        if index < count:
            best = code.largest(code.map("multiply", largest[index:], -1.0))[0]
            code.apply(
                lambda own, limit: call("min", or_else(-own, math.inf), limit),
                best,
                limits[index],
                out=tops[index],
            )
    return tops
