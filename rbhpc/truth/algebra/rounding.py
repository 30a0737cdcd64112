"""The model of round-off that bounds rest on, and what it may change of a factorised matrix."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import NumericalError
from ...core.parallel import Comm, global_max, global_sum
from .families import Factorisation, MatrixFamily
from .matrices import SINGULAR_HINT

# One rounding, relatively.
UNIT = float(np.finfo(float).eps) / 2
# The hypothesis: assembly, a sparse product or a factorisation changes a row by at most this much of
# its terms' sizes. Bounds then let every row err in the worst direction at once.
ROUNDING = 8 * UNIT
# A matrix whose energy round-off could change by more than this counts as singular.
MAX_UNCERTAINTY = 0.25
# These come within a quarter of the least eigenvalue, as a rule. It is lowered until a count confirms it.
INVERSE_ITERATIONS, LOWERING = 5, 0.75
# Terms of an inner product that are summed at a time. The worst round-off grows with this, not with the
# mesh, and BLAS still runs at its speed.
BLOCK = 256


def blocked_dot(comm: Comm, left: Array, right: Array) -> Array:
    """The inner products of the rows of both, within BLOCK + 3 roundings and one for each rank."""
    total = left[..., :0] @ right[..., :0].T
    lost = np.zeros_like(total)
    for first in range(0, left.shape[-1], BLOCK):
        # Kahan's compensated sum of the blocks.
        term = left[..., first : first + BLOCK] @ right[..., first : first + BLOCK].T - lost
        lost, total = (total + term - total) - term, total + term
    return global_sum(comm, total)


class SingularError(NumericalError):
    pass


class PositiveMatrix:
    """A factorised combination X of a family, with the diagonal D.

    `least` is a proved lower limit of the eigenvalues of D⁻¹X, so ‖r‖²_X' ≤ Σ r²/D / `least`.
    `uncertainty` is what round-off in X may change of vᵀXv, relatively.
    """

    def __init__(self, family: MatrixFamily, weights: Array) -> None:
        self._family, self.comm = family, family.comm
        self.solver = Factorisation(family, "positive").at(weights)
        self.matrix, self.diagonal = self.solver.matrix, family.diagonal(weights)
        is_positive = self.solver.is_regular and all(self.comm.allgather((self.diagonal > 0).all()))
        noise = ROUNDING * self._scaled_size(weights) if is_positive else np.inf
        self.least = self._estimate_least() if is_positive else 0.0
        counter, step = Factorisation(family, "symmetric"), LOWERING
        while noise < MAX_UNCERTAINTY * self.least:
            self.least *= step
            step *= step
            is_confirmed = counter.at(weights, lowered=self.least + noise).negative_count() == 0
            if is_confirmed and noise < MAX_UNCERTAINTY * self.least:
                self.uncertainty = noise / self.least
                counter.release()
                return
        raise SingularError(f"The matrix is singular. {SINGULAR_HINT}")

    def uncertainty_of(self, weights: Array) -> float:
        """What round-off in another combination may change of its quadratic form, relative to X."""
        return ROUNDING * self._scaled_size(weights) / self.least

    def _scaled_size(self, weights: Array) -> float:
        scales = self.diagonal**-0.5
        sums = scales * self._family.magnitudes(weights).apply(scales)
        return float(global_max(self.comm, sums.max(initial=0)))

    def _estimate_least(self) -> float:
        vector, quotient = self.diagonal**-0.5, 1.0
        for _ in range(INVERSE_ITERATIONS if self._family.size else 0):
            load = self.diagonal * vector
            vector = self.solver.solve(load)
            energy, square = global_sum(self.comm, [vector @ load, vector**2 @ self.diagonal])
            vector, quotient = vector / square**0.5, energy / square
        return float(np.nan_to_num(quotient))
