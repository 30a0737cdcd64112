"""Limits of the exact solution's outputs, with no stability constant (Prager and Synge, 1947).

For loads ℓ_i with exact solutions u_i, let S_ij = ℓ_i(u_j). Any functions that meet the Dirichlet conditions
give a matrix below S, by their potential energies. Any fluxes in equilibrium with the loads give one above
it, by their complementary energies. With G the difference of the two, S_0j is within √(G_00 G_jj) / 2 of
their mean.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, require_shape
from ...core.errors import require
from ...core.expressions import Expr, call, or_else, product
from ..machine.builder import Builder, Scope, Slots
from ..reductions.interface import Answer, Output, TotalErrorKind
from ..reductions.linear.certified import enclosed_outputs

# Of an energy's terms before they cancel. Coefficients are kept to twelve digits, and a flux is in
# equilibrium to about as many.
ROUND_OFF = 1e-10


@dataclass(frozen=True, eq=False)
class Energy:
    """Σ θ_q `matrices[q]`, between the basis functions and then the loads' terms.

    The squared `lengths[q]` are the same without cancelling, on the diagonal.
    """

    thetas: tuple[Expr, ...]
    matrices: Array
    lengths: Array

    def write(self, code: Builder, scope: Scope, weights: Slots) -> tuple[Slots, Slots]:
        """Its least values for the loads, whose terms have the columns of `weights`; and their round-off.

        The energy is evaluated where the solve ends, so that need not be exact.
        """
        (terms, count), size = weights.shape, self.matrices.shape[-1] - len(weights)
        require_shape(self.matrices, len(self.thetas), size + terms, size + terms)
        require_shape(self.lengths, len(self.thetas), size + terms)
        thetas = code.expressions(self.thetas, scope)
        matrix, system = code.combine(thetas, self.matrices), code.new(size, size + count)
        code.copy(matrix[:size, :size], system[:, :size])
        code.matmul(matrix[:size, size:], weights, system[:, size:])
        least = code.new(size + terms, count)
        code.map("multiply", code.solve(system, is_positive=True), -1.0, out=least[:size])
        code.copy(weights, least[size:])
        lengths = code.map("sqrt", code.combine(code.map("abs", thetas), self.lengths**2))
        reach = code.matmul(lengths, code.map("abs", least))
        energies = code.matmul(least.T, code.matmul(matrix, least))
        return energies, code.apply(lambda own: ROUND_OFF * own**2, reach)


@dataclass(frozen=True, eq=False)
class Enclosure:
    """Load 0 is the problem's, and load j + 1 is quantity j, which is `offsets[j]` + S_0(j+1).

    Term p belongs to load `owners[p]`, with the weight `thetas[p]`. The coefficients are physical where all
    the `positives` are so. `potential` has minus the lower matrix as its least value.
    """

    thetas: tuple[Expr, ...]
    owners: tuple[int, ...]
    offsets: tuple[Expr, ...]
    positives: tuple[Expr, ...]
    potential: Energy
    complementary: Energy

    def __post_init__(self) -> None:
        require(
            len(self.owners) == len(self.thetas)
            and all(0 <= own <= len(self.offsets) for own in self.owners),
            "The enclosure's loads are malformed.",
        )

    def kinds(self, count: int) -> tuple[TotalErrorKind, ...]:
        kind: TotalErrorKind = "bound"
        return (kind,) * count

    def write(
        self, code: Builder, scope: Scope, outputs: Sequence[Output], answer: Answer
    ) -> Slots:
        lows, highs = self.limits(code, scope, outputs)
        return code.apply(
            lambda value, error, low, high: or_else(
                call("max", call("max", value - low, high - value) - error, 0), math.inf
            ),
            *(answer.values, answer.errors, lows, highs),
        )

    def limits(self, code: Builder, scope: Scope, outputs: Sequence[Output]) -> tuple[Slots, Slots]:
        scope = dict(scope)
        _, noise, middle, gap = self.energies(code, scope)
        is_physical = code.expression(
            product(call("less", 0, own) for own in self.positives), scope
        )
        radii = code.apply(
            lambda first, own, first_noise, own_noise, is_valid: call(
                "select",
                is_valid,
                or_else(
                    call("sqrt", first * own) / 2 + call("sqrt", first_noise * own_noise), math.inf
                ),
                math.inf,
            ),
            *(gap[0], gap[1:], noise[0], noise[1:], is_physical),
        )
        values = code.map("add", code.expressions(self.offsets, scope), middle[1:])
        sides = code.apply(Expr.__sub__, values, radii), code.map("add", values, radii)
        return enclosed_outputs(
            code, scope, dict(enumerate(zip(values, *sides, strict=True))), outputs
        )[2]

    def energies(self, code: Builder, scope: Scope) -> tuple[Slots, Slots, Slots, Slots]:
        """By load: its own upper energy, its round-off, the middle of S_0j, and G_jj with that round-off."""
        owns = code.constant(np.equal.outer(self.owners, range(1 + len(self.offsets))))
        weights = code.map("multiply", code.expressions(self.thetas, scope)[:, None], owns)
        (below, first), (above, second) = (
            own.write(code, scope, weights) for own in (self.potential, self.complementary)
        )
        noise = code.map("add", first, second)
        middle = code.apply(lambda low, high: (high - low) / 2, below[0], above[0])
        gap = code.apply(
            lambda low, high, own: abs(high + low) + own, below.diagonal(), above.diagonal(), noise
        )
        return above.diagonal(), noise, middle, gap
