"""Linear and quadratic functionals of the solution, with bounds: compliant, primal-dual or primal only."""

import math
import sys
from dataclasses import dataclass, replace

from ....core.arrays import Array, require_shape
from ....core.expressions import Expr, bind, call
from ...machine.builder import Builder, Scope, Slots
from ..interface import Size
from .stability import Constants
from .system import LinearSolution, LinearSystem

# How far, relatively, a compliant functional may be from a multiple of the load: the round-off of the
# QR factorisation that compares them.
COMPLIANCE_TOLERANCE = 1e-13


@dataclass(frozen=True, eq=False)
class Solved:
    """The primal solution in a program, and what its bounds need. `inverse_constant` may be infinite."""

    code: Builder
    scope: Scope
    thetas: Slots
    constants: Constants
    inverse_constant: Slots
    primal: LinearSolution
    is_coercive: bool


@dataclass(frozen=True, eq=False)
class ResidualRoundOff:
    """Limits the round-off in r(w), the reduced solution's residual tested on a function w.

    By Cauchy and Schwarz, term q adds |θ_q| (|d| · tests[:, q]) (|c| · trials[:, q]), where d and c are
    the coefficients of w and of the solution. Load p adds |θ_p| |d| · loads[:, p]. The terms' columns
    repeat for the equations of each field, whose scales may differ by decades.
    """

    tests: Array
    trials: Array
    loads: Array

    def write(self, solved: Solved, tested: Slots) -> Slots:
        code, primal = solved.code, solved.primal
        fields = max(self.tests.shape[-1] // len(solved.thetas), 1)
        require_shape(self.tests, len(tested), fields * len(solved.thetas))
        require_shape(self.trials, len(primal.coefficients), fields * len(solved.thetas))
        require_shape(self.loads, len(tested), len(primal.load_thetas))
        tested, own = code.map("abs", tested), code.map("abs", primal.coefficients)
        terms = code.map(
            "multiply", code.combine(tested, self.tests), code.combine(own, self.trials)
        )
        limit = code.matmul(
            code.fold("add", terms.reshape(fields, -1)), code.map("abs", solved.thetas)
        )
        loads = code.combine(tested, self.loads), code.map("abs", primal.load_thetas)
        return code.matmul(*loads, limit, add=True)

    def truncated(self, tests: int, trials: int) -> "ResidualRoundOff":
        return ResidualRoundOff(self.tests[:tests], self.trials[:trials], self.loads[:tests])


@dataclass(frozen=True, eq=False)
class Compliance:
    """ℓ = c(μ) f, for a symmetric coercive operator. Then ℓ(u) - ℓ(u_N) = c (‖u - u_N‖²_μ + r(u_N)).

    `loads` and `functionals` are the terms' coordinates in one orthonormal basis. They give c, and
    let each query check that the two are indeed parallel. Only round-off keeps r(u_N) from zero.
    """

    loads: Array
    functionals: Array
    round_off: ResidualRoundOff | None = None

    def write(self, solved: Solved, weights: Slots) -> tuple[Slots, Slots, Slots]:
        """The correction, and the limits of what is left of the error."""
        code = solved.code
        require_shape(self.loads, len(solved.primal.load_thetas), self.functionals.shape[-1])
        require_shape(self.functionals, len(weights), self.loads.shape[-1])
        load = code.combine(solved.primal.load_thetas, self.loads)
        functional = code.combine(weights, self.functionals)
        square = code.matmul(load, load)
        ratio = code.map(
            "select", square, code.map("divide", code.matmul(load, functional), square), 0.0
        )
        defect = code.norm(code.apply(lambda a, c, b: a - c * b, functional, ratio, load))
        gap = code.apply(
            lambda c, r, inverse: c * r**2 * inverse,
            ratio,
            solved.primal.residual,
            solved.inverse_constant,
        )
        slack = code.apply(
            lambda d, size, f: call(
                "select", call("less", COMPLIANCE_TOLERANCE * size, d) * f, math.inf, 0
            ),
            defect,
            code.norm(functional),
            square,
        )
        if self.round_off is not None:
            # The matrices are mirrored, so an entry's round-off may count twice.
            own = self.round_off.write(solved, solved.primal.coefficients), _unsolved(solved)
            error = code.map("multiply", solved.primal.residual, solved.inverse_constant)
            slack = code.apply(
                lambda s, c, tested, rest, d, e: s + abs(c) * (2 * tested + rest) + d * e,
                *(slack, ratio, *own, defect, error),
            )
        low = code.apply(lambda g, s: call("min", g, 0) - s, gap, slack)
        return code.constant(0.0), low, code.apply(lambda g, s: call("max", g, 0) + s, gap, slack)

    def truncated(self, size: Size) -> "Compliance":
        return replace(
            self, round_off=self.round_off and self.round_off.truncated(size[0], size[0])
        )


def _unsolved(solved: Solved) -> Slots:
    """A limit of the reduced solve's own residual, tested on its solution c.

    With positive pivots, c solves a matrix whose entries are off by (3 N + 1) roundings of √(a_ii a_jj)
    at most (Higham, Accuracy and Stability of Numerical Algorithms, theorems 10.4 and 10.5).
    """
    code, primal = solved.code, solved.primal
    if not (size := len(primal.coefficients)):
        return code.constant(0.0)
    diagonal = code.combine(code.map("abs", solved.thetas), abs(primal.diagonals))
    reach = code.matmul(code.map("sqrt", diagonal), code.map("abs", primal.coefficients))
    least = code.largest(code.map("multiply", primal.inverse_pivots, -1.0))[0]
    # Counted twice over, for the kernel multiplies by the inverses of its pivots.
    roundings = (3 * size + 1) * sys.float_info.epsilon
    return code.apply(
        lambda x, sign: call("select", call("less", sign, 0), roundings * x**2, math.inf),
        reach,
        least,
    )


@dataclass(frozen=True, eq=False)
class Dual:
    """With Aᵀ ψ = ℓ, the output ℓ(u_N) + r(ψ_N) is within ‖r‖ ‖r_dual‖ / β of ℓ(u).

    `matrices[q]` pairs the dual basis with the primal one, and `loads[p]` tests the load on it.
    With an empty dual basis, this is the primal-only bound.
    """

    system: LinearSystem
    matrices: Array
    loads: Array
    round_off: ResidualRoundOff | None = None

    def write(self, solved: Solved, weights: Slots) -> tuple[Slots, Slots, Slots]:
        code, primal = solved.code, solved.primal
        require_shape(self.matrices, len(solved.thetas), self.system.size, len(primal.coefficients))
        require_shape(self.loads, len(primal.load_thetas), self.system.size)
        dual = self.system.write(
            code, solved.scope, solved.thetas, solved.constants, solved.is_coercive
        )
        tested = code.combine(primal.load_thetas, self.loads)
        code.matmul(
            code.combine(solved.thetas, -self.matrices), primal.coefficients, tested, add=True
        )
        norms = primal.residual, dual.residual, dual.perturbation, solved.inverse_constant
        radius = code.apply(lambda r, d, noise, inverse: r * (d + noise) * inverse, *norms)
        if self.round_off is not None:
            radius = code.map("add", radius, self.round_off.write(solved, dual.coefficients))
        return code.matmul(tested, dual.coefficients), code.map("multiply", radius, -1.0), radius

    def truncated(self, size: Size) -> "Dual":
        primal, dual = size
        round_off = self.round_off and self.round_off.truncated(dual, primal)
        return Dual(
            self.system.truncated(dual),
            self.matrices[:, :dual, :primal],
            self.loads[:, :dual],
            round_off,
        )


@dataclass(frozen=True, eq=False)
class Curvature:
    """Σ_t θ_t q_t(u, u) = Σ_t θ_t (q_t(u_N, u_N) + 2 q_t(u_N, e) + q_t(e, e)).

    The middle part is linear in the error e, and the functional has it as a term for each of `size` basis
    functions and each t, whose weight c_i θ_t is a "given" symbol. In the norm of anchor k,
    q_t(e, e) / ‖e‖² lies between `lows[t, k]` and `highs[t, k]`.
    """

    thetas: tuple[Expr, ...]
    size: int
    lows: Array
    highs: Array

    def with_weights(self, solved: Solved) -> Solved:
        code, coefficients = solved.code, solved.primal.coefficients
        weights = code.copy(0.0, code.new(self.size, len(self.thetas)))
        thetas = code.expressions(self.thetas, solved.scope)
        code.map("multiply", coefficients[:, None], thetas, out=weights[: len(coefficients)])
        return replace(solved, scope=solved.scope | bind("given", weights.ravel()))

    def write(self, solved: Solved) -> tuple[Slots, Slots]:
        """The limits of the last part."""
        code, primal = solved.code, solved.primal
        require_shape(self.lows, len(self.thetas), self.highs.shape[-1])
        require_shape(self.highs, *self.lows.shape)
        thetas = code.expressions(self.thetas, solved.scope)
        rising, falling = (code.map(side, thetas, 0.0) for side in ("max", "min"))
        norms = primal.residual, primal.perturbation, solved.inverse_constant
        square = code.apply(lambda r, shift, inverse: ((r + shift) * inverse) ** 2, *norms)

        def limit(first: Array, second: Array) -> Slots:
            sums = code.combine(falling, second, code.combine(rising, first), add=True)
            return code.map("multiply", code.pick(sums, solved.constants.anchor), square)

        lows, highs = self.lows.clip(max=0), self.highs.clip(min=0)
        return limit(lows, highs), limit(highs, lows)


@dataclass(frozen=True, eq=False)
class LinearFunctional:
    """constant(μ) + Σ_t θ_t(μ) values[t] · c.

    `dual_norms[k, t]` is the norm of term t at anchor k. `noise` and `constant_noise` are the
    allowance for round-off and interpolation in the functional itself.
    """

    constant: Expr
    constant_noise: Expr
    thetas: tuple[Expr, ...]
    values: Array
    noise: Array
    dual_norms: Array
    bound: Compliance | Dual | None
    curvature: Curvature | None = None

    def write(self, solved: Solved) -> tuple[Slots, Slots, Slots]:
        """The value, and a lower and an upper limit."""
        if self.curvature is not None:
            solved = self.curvature.with_weights(solved)
        code, coefficients = solved.code, solved.primal.coefficients
        for table in (self.values, self.noise):
            require_shape(table, len(self.thetas), len(coefficients))
        weights = code.expressions(self.thetas, solved.scope)
        value = code.copy(code.expression(self.constant, solved.scope))
        noise = code.copy(code.expression(self.constant_noise, solved.scope))
        if self.bound is None:
            return value, code.apply(Expr.__sub__, value, noise), code.map("add", value, noise)
        magnitudes = code.map("abs", weights)
        code.matmul(code.combine(weights, self.values), coefficients, value, add=True)
        code.matmul(
            code.combine(magnitudes, self.noise), code.map("abs", coefficients), noise, add=True
        )
        # A perturbation of the equations acts on the output to first order.
        own_norm = code.pick(code.combine(magnitudes, self.dual_norms.T), solved.constants.anchor)
        terms = noise, own_norm, solved.primal.perturbation, solved.inverse_constant
        noise = code.apply(lambda own, norm, shift, inverse: own + norm * shift * inverse, *terms)
        correction, low, high = self.bound.write(solved, weights)
        value = code.map("add", value, correction)
        if self.curvature is not None:
            below, above = self.curvature.write(solved)
            low, high = code.map("add", low, below), code.map("add", high, above)
        return (
            value,
            code.apply(lambda s, gap, n: s + (gap - n), value, low, noise),
            code.apply(lambda s, gap, n: s + (gap + n), value, high, noise),
        )

    def truncated(self, size: Size) -> "LinearFunctional":
        values, noise = self.values[:, : size[0]], self.noise[:, : size[0]]
        return replace(
            self, values=values, noise=noise, bound=self.bound and self.bound.truncated(size)
        )
