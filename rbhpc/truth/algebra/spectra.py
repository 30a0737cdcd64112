"""Extreme eigenvalues of symmetric pencils, with limits that are proved by counting.

SLEPc finds an eigenvalue, which may be inexact and may not be the extreme one. It is widened by
its residual, and then further, until the inertia of a shifted matrix shows that nothing lies beyond.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import petsctools
from firedrake.petsc import PETSc

from ...core.arrays import Array
from ...core.errors import InputError, NumericalError
from ...core.parallel import global_max, global_sum
from .families import Factorisation, MatrixFamily
from .matrices import SINGULAR_HINT, Matrix, direct_options
from .rounding import PositiveMatrix

# Relative to the spectrum's scale: how far from an eigenvalue it is counted, so that the shifted matrix
# keeps half of its digits.
COUNTING_MARGIN = 1e-9
# Tried in turn. Counting proves the limit, so a loose eigenvalue only costs sharpness.
SOLVER_TOLERANCES = (1e-4, 1e-2, 1e-1)
# Relative to the spectrum's scale: within the solver's middle tolerance, an eigenvalue may be zero.
NEAR_ZERO = 1e-2
# Of SLEPc, per tolerance. In a cluster of eigenvalues, going on costs more than the next tolerance.
MAX_RESTARTS = 10
# Each is fourfold, so these span 24 decades: more than lie between the margin and any spectrum's end.
MAX_WIDENINGS = 40
# Of the power method, which then has a spectral radius to a fifth as a rule; and the first room left for it.
POWER_STEPS, RADIUS_ROOM = 12, 1.1


@dataclass(frozen=True, eq=False)
class Extreme:
    """`limit` is proved, and `value` is the Rayleigh quotient of `vector`, which has unit norm."""

    limit: float
    value: float
    vector: Array


class Pencil:
    """The eigenproblems Σ w_q M_q v = λ X v, where X is the combination `norm` of the same family."""

    def __init__(self, family: MatrixFamily, norm: Array) -> None:
        self._family, self._norm = family, norm
        self._counter = Factorisation(family, "symmetric")

    @cached_property
    def product(self) -> PositiveMatrix:
        return PositiveMatrix(self._family, self._norm)

    def miscount(self, weights: Array, shift: float) -> float:
        """How far beyond a shift round-off could hide an eigenvalue from the count."""
        return self.product.uncertainty_of(weights) + abs(shift) * self.product.uncertainty

    def count_below(self, weights: Array, shift: float) -> int | None:
        return self._counter.at(weights - shift * self._norm).negative_count()

    def lies_above(self, weights: Array, shift: float) -> bool:
        return self.count_below(weights, shift) == 0

    def least(self, weights: Array) -> Extreme:
        if self.lies_above(weights, 0.0):
            value, vector, residual = self._solve(weights, "nearest")
            scale = value
        else:
            scale = abs(self._solve(weights, "largest")[0]) or 1.0
            value, vector, residual = self._solve(weights, "least", scale)
            # A term on a sub-domain is often semidefinite, and a bound needs that zero exactly.
            if abs(value) < NEAR_ZERO * scale and self.lies_above(
                weights, -COUNTING_MARGIN * scale
            ):
                return Extreme(
                    -2 * COUNTING_MARGIN * scale - self.miscount(weights, 0), value, vector
                )
        return Extreme(self._widen(weights, value, residual, scale, 0), value, vector)

    def radius(self, weights: Array) -> float:
        """A proved limit of the eigenvalues' sizes, mostly within a third of the least such limit."""
        operator, comm = self._family.matrix(weights), self._family.comm
        # This start is the same for any partition.
        load = self._family.magnitudes(weights).apply(np.ones(len(self.product.diagonal)))
        load = operator.apply(
            np.sin(load / (global_max(comm, load.max(initial=0)) or 1.0) * 1e3) + 1
        )
        limit = 0.0
        for _ in range(POWER_STEPS):
            vector = self.product.solver.solve(load)
            limit = float(abs(global_sum(comm, vector @ load))) ** 0.5
            load = operator.apply(vector / (limit or 1.0))
        limit, step = max(limit, self.miscount(weights, 0.0), 1e-300), RADIUS_ROOM
        for _ in range(MAX_WIDENINGS):
            limit, step = limit * step, min(step**2, 4)
            if self.lies_above(weights, -limit) and self.lies_above(-weights, -limit):
                return limit + self.miscount(weights, limit)
        raise NumericalError("An eigenvalue could not be enclosed.")

    def least_positive(self, weights: Array) -> Extreme:
        """For a spectrum that is symmetric about zero, such as that of singular values."""
        if self.count_below(weights, 0.0) is None:
            raise NumericalError(f"The matrix is singular. {SINGULAR_HINT}")
        value, vector, residual = self._solve(weights, "nearest")
        limit = self._widen(weights, abs(value), residual, abs(value), self._family.size // 2)
        return Extreme(limit, abs(value), vector)

    def _widen(
        self, weights: Array, value: float, residual: float, scale: float, below: int
    ) -> float:
        gap = max(residual, COUNTING_MARGIN * scale)
        for _ in range(MAX_WIDENINGS):
            if below and gap >= value:
                return 0.0
            if self.count_below(weights, value - gap) == below:
                limit = value - gap - COUNTING_MARGIN * scale - self.miscount(weights, value)
                return max(limit, 0.0) if below else limit
            gap *= 4
        raise NumericalError("An eigenvalue could not be enclosed.")

    def _solve(self, weights: Array, which: str, scale: float = 1.0) -> tuple[float, Array, float]:
        """A Ritz value, its vector and the norm of its residual."""
        operator, product = self._family.matrix(weights), self.product.matrix
        tolerances = SOLVER_TOLERANCES[-1:] if which == "largest" else SOLVER_TOLERANCES
        found = (
            _eigenvector(operator, product, which, tolerance * scale) for tolerance in tolerances
        )
        vector = next((item for item in found if item is not None), None)
        if vector is None:
            raise NumericalError("SLEPc found no eigenvalue. Its options have the prefix -eigen_.")
        image, weighted = operator.apply(vector), product.apply(vector)
        energy, square = global_sum(self._family.comm, [vector @ image, vector @ weighted])
        defect = image - energy / square * weighted
        residual = (
            global_sum(self._family.comm, defect @ self.product.solver.solve(defect)) / square
        )
        PETSc.garbage_cleanup(self._family.comm)
        return float(energy / square), vector / square**0.5, float(abs(residual)) ** 0.5


def _eigenvector(operator: Matrix, product: Matrix, which: str, tolerance: float) -> Array | None:
    solver = slepc().EPS().create(operator.petsc.comm)
    solver.setOperators(operator.petsc, product.petsc)
    options = petsctools.OptionsManager(
        _options(which) | {"eps_tol": tolerance, "eps_max_it": MAX_RESTARTS}, "eigen"
    )
    options.set_from_options(solver)
    with options.inserted_options():
        solver.solve()
    vector = None
    if solver.getConverged():
        solver.getEigenvector(0, operator.right)
        vector = operator.right.array_r.copy()
    solver.destroy()
    return vector


def _options(which: str) -> dict[str, Any]:
    choices: dict[str, dict[str, Any]] = {
        "nearest": {"eps_target_magnitude": None, "eps_target": 0, "st_type": "sinvert"},
        "largest": {"eps_largest_magnitude": None},
        "least": {"eps_smallest_real": None, "eps_conv_abs": None},
    }
    factor = {f"st_{key}": value for key, value in direct_options("cholesky").items()}
    return (
        {"eps_gen_hermitian": None, "eps_ncv": 24, "st_ksp_type": "preonly"}
        | factor
        | choices[which]
    )


def slepc() -> Any:
    try:
        from slepc4py import SLEPc
    except ImportError:
        raise InputError(
            "Eigenvalues and this stability bound need slepc4py, which this Firedrake lacks. Install it; "
            "or, for the bound, set offline.method=estimate."
        ) from None
    return SLEPc
