"""Keep a preconditioner from one Jacobian to the next, and from input to input, for as long as it serves."""

import math
from typing import Any

# Of the iterations per digit that it took when new. Building multigrid costs as much as half of a solve's.
WEAR = 1.5
# The first iteration gains more than the later ones, so a shorter solve tells nothing.
LEAST_DIGITS = 2.0


class KeptPreconditioner:
    """Its SNES must have the `OPTIONS`, and so leave the building to this."""

    OPTIONS = (("snes_lag_preconditioner", -2),)

    def __init__(self, ksp: Any) -> None:
        self._ksp, self._new_rate, self._is_worn, self.is_old = ksp, math.inf, True, False

    @property
    def serves(self) -> bool:
        return not self._is_worn

    def take(self, matrix: Any) -> None:
        """A Jacobian has been assembled."""
        self.is_old = not self._is_worn
        if self._is_worn:
            self._ksp.pc.setReusePreconditioner(False)
            self._ksp.setOperators(matrix)
            self._ksp.setUp()
            self._new_rate, self._is_worn = math.inf, False

    def judge(self, first_residual: float) -> None:
        """By the linear solve that has just ended. All ranks have the same numbers."""
        digits = math.log10(first_residual / (self._ksp.getResidualNorm() + 1e-300) + 1e-300)
        if LEAST_DIGITS <= digits < math.inf:
            rate = self._ksp.getIterationNumber() / digits
            if not self.is_old and self._new_rate == math.inf:
                self._new_rate = rate
            self._is_worn = self.is_old and not rate <= WEAR * self._new_rate < math.inf

    def discard(self) -> None:
        self._is_worn = True
