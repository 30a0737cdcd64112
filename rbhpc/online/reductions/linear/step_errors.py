"""Bounds of a parabolic problem's error, from the dual norms ρ of its steps' residuals.

Let m be symmetric and positive, and let a + σ m be coercive with the constant α, and at least λ m. Testing
the error's equation with its own unknown gives ‖e_k‖²_m ≤ E_k, where for any s in (0, 1]

    (1 - 2 σ Δt w + 2 (1 - s) λ Δt) E_k = (1 + 2 σ Δt (1 - w)) E_{k-1} + Δt ρ² / (2 s α)

and w is the scheme's weight (after Grepl and Patera, 2005, who have σ = λ = 0). Crank-Nicolson does not damp
its fastest modes, and has λ = 0. The same test bounds the error of a step's unknown y in the norm of α:

    ‖e_y‖ ≤ (ρ + √(ρ² + α (E_{k-1} / (w Δt) + 4 σ E_k))) / (2α).
"""

import numpy as np

from ....core.arrays import Array
from ....core.expressions import Expr, call, or_else
from ....core.timegrid import TimeGrid
from ...machine.builder import Builder, Slots

# Of s. Without a residual, the bound then still fades at 99 % of the slowest mode's rate.
LEAST_SHARE = 0.01


def advance_energy(
    code: Builder, grid: TimeGrid, shift: float, errors: Slots, *operands: Slots
) -> None:
    """Take E and ‖e_y‖, the rows of `errors`, through a step. The operands are ρ, 1 / α and λ."""
    length, weight, growth = grid.step, grid.weight, 2 * shift * grid.step

    def next_energy(e: Expr, r: Expr, i: Expr, decay: Expr) -> Expr:
        # With this share, the recursion is that of the norm itself.
        best = or_else(r * call("sqrt", i / (4 * decay * e)), 1)
        share = call("select", decay, call("min", call("max", best, LEAST_SHARE), 1), 1)
        gained = (1 + growth * (1 - weight)) * e + length / 2 * r**2 * i / share
        return gained / (1 - growth * weight + 2 * (1 - share) * decay * length)

    def at_step(e: Expr, r: Expr, i: Expr, decay: Expr) -> Expr:
        past = e * grid.rate + 4 * shift * call("max", e, next_energy(e, r, i, decay))
        return (r * i + call("sqrt", (r * i) ** 2 + i * past)) / 2

    code.apply(at_step, errors[0], *operands, out=errors[1])
    code.apply(next_energy, errors[0], *operands, out=errors[0])


def memory_kernel(grid: TimeGrid, shift: float) -> Array:
    """The κ of α ‖e_y‖ ≤ Σ_l κ_l ρ_{k-l}, for a symmetric operator that is constant in time.

    A mode with the eigenvalue x / (w Δt) remembers a load of l steps ago by a factor g_l(x), and κ_l is the
    most that x g_l(x) can be. It falls like 1 / l, so a rough start is soon forgotten.
    """
    lags, lowest = np.arange(1.0, grid.steps), shift / grid.rate
    if grid.scheme == "euler":
        peaks, at_lowest = (lags / (lags + 1)) ** lags / (lags + 1), (1 - lowest) ** -(lags + 1)
    else:
        peaks = ((lags - 1) / (lags + 1)) ** ((lags - 1) / 2) / (lags + 1)
        at_lowest = 2 * (1 + lowest) ** (lags - 1) / (1 - lowest) ** (lags + 1)
    return np.append(1, peaks + lowest * at_lowest)


def push(code: Builder, register: Slots, value: Slots) -> None:
    """Put the newest number first."""
    code.copy(code.copy(register[:-1]), register[1:])
    code.copy(value, register[0])
