"""Conjugate gradients with multigrid, for positive combinations of some matrices."""

from collections.abc import Sequence

import numpy as np
from firedrake.petsc import PETSc

from ...core.arrays import Array, Mask
from ...core.errors import NumericalError
from ...core.parallel import global_sum
from ..algebra.matrices import LinearSolver, Matrix
from ..multigrid import Multigrid
from ..solver import Truth

# As for the truth's own solves. Twelve digits take about thirty.
MAX_ITERATIONS = 300


class MultigridFailedError(NumericalError):
    def __init__(self) -> None:
        super().__init__(
            "Multigrid does not converge, as on flat cells or for a nearly singular matrix. Improve the "
            "mesh, or set truth.solver=direct if memory allows."
        )


class MultigridSolver:
    """For Σ w_q M_q. The `members` act on whole vectors, and all else here on the free unknowns.

    No unknown may be tied. The preconditioner's PETSc options have the prefix -bounds_.
    """

    def __init__(self, truth: Truth, members: Sequence[Matrix]) -> None:
        self.comm, self._members, self._is_free = truth.comm, members, truth.constraints.is_free
        # The Jacobian's pattern holds every member's, and has the blocks that multigrid goes by.
        self._whole = truth.equations.matrix.copy()
        self.matrix = _OnFreeUnknowns(self._whole.petsc, self._is_free)
        multigrid = Multigrid(truth.discretisation, truth.constraints, is_symmetric=True)
        multigrid.describe(self._whole)
        options = multigrid.options() | {"ksp_type": "preonly"}
        self._cycle = LinearSolver(self._whole, options, "bounds")
        multigrid.prepare(self._cycle.ksp.pc)
        self.diagonal = np.zeros(0)
        self._weights: Array | None = None

    def at(self, weights: Array) -> "MultigridSolver":
        if self._weights is None or not np.array_equal(weights, self._weights):
            petsc, self._weights = self._whole.petsc, weights.copy()
            petsc.zeroEntries()
            for weight, member in zip(weights, self._members, strict=True):
                petsc.axpy(weight, member.petsc, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            self.diagonal = petsc.getDiagonal().array_r[self._is_free]
            total, count = global_sum(self.comm, [self.diagonal.sum(), len(self.diagonal)])
            held = petsc.getOwnershipRange()[0] + np.flatnonzero(~self._is_free)
            # Rows in another scale would mislead a smoother's estimate of the spectrum.
            petsc.zeroRowsColumns(held.astype(PETSc.IntType), total / count if count else 1.0)
        return self

    def solve(
        self, load: Array, share: float, known: float = 0.0, weights: Array | None = None
    ) -> Array:
        """Until the residual is `share` of the solution's energy norm, with a part of norm `known` added.

        The residual counts by its length with `weights`, or else as the preconditioner sees it. A bound
        needs the first, which is none of PETSc's rules.
        """
        rest, scales = (
            self.matrix.padded(load),
            self.matrix.padded(weights) if weights is not None else None,
        )
        solution, direction = np.zeros(len(rest)), np.zeros(len(rest))
        energy, last = known**2, 1.0
        for _ in range(MAX_ITERATIONS):
            if scales is not None and self._dot(own := scales * rest, own) <= share**2 * energy:
                break
            smoothed = self._precondition(rest)
            square = self._dot(rest, smoothed)
            if square == 0 or (scales is None and 0 < square <= share**2 * energy):
                break
            direction *= square / last
            direction += smoothed
            curvature = self._dot(direction, image := self._whole.apply(direction))
            if not (square > 0 and curvature > 0):
                raise MultigridFailedError
            step, last = square / curvature, square
            solution += step * direction
            rest -= step * image
            energy += step * square
        else:
            raise MultigridFailedError
        return solution[self._is_free]

    def _precondition(self, rest: Array) -> Array:
        try:
            return self._cycle.solve(rest) * self._is_free
        except NumericalError:
            raise MultigridFailedError from None

    def _dot(self, left: Array, right: Array) -> float:
        return float(global_sum(self.comm, left @ right))


class _OnFreeUnknowns(Matrix):
    def __init__(self, petsc: object, is_free: Mask) -> None:
        super().__init__(petsc)
        self._is_free = is_free

    def padded(self, rows: Array) -> Array:
        whole = np.zeros((*rows.shape[:-1], len(self._is_free)))
        for index in np.ndindex(rows.shape[:-1]):
            whole[index][self._is_free] = rows[index]
        return whole

    def apply(self, rows: Array) -> Array:
        result = np.empty(rows.shape)
        for index in np.ndindex(rows.shape[:-1]):
            result[index] = super().apply(self.padded(rows[index]))[self._is_free]
        return result

    apply_transpose = apply
