"""PETSc matrices and linear solvers that act on plain vectors, or on rows of them."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import petsctools
from firedrake.petsc import DEFAULT_DIRECT_SOLVER, PETSc

from ...core.arrays import Array
from ...core.errors import NumericalError

Options = Mapping[str, Any]

SINGULAR_HINT = "Does every field have enough boundary conditions?"


def direct_options(kind: str = "lu") -> dict[str, Any]:
    options = {"pc_type": kind, "pc_factor_mat_solver_type": DEFAULT_DIRECT_SOLVER}
    # Pivoting in indefinite systems outgrows MUMPS's default workspace.
    return options | ({"mat_mumps_icntl_14": 200} if DEFAULT_DIRECT_SOLVER == "mumps" else {})


def multigrid_options() -> dict[str, Any]:
    if "hypre" in petsctools.get_external_packages():
        return {"pc_type": "hypre"}
    # Without weak links, aggregates follow flat cells. That halves the helix's iterations; 0.1 fills the
    # coarse matrices.
    return {"pc_type": "gamg", "pc_gamg_threshold": 0.02}


def reason_name(reasons: Any, code: int) -> str:
    return next((name for name, value in vars(reasons).items() if value == code), str(code))


class Matrix:
    def __init__(self, petsc: Any) -> None:
        self.petsc = petsc
        self.right, self.left = petsc.createVecs()

    def copy(self) -> "Matrix":
        """Of the values. The pattern stays shared."""
        copy = self.petsc.duplicate(PETSc.Mat.DuplicateOption.SHARE_NONZERO_PATTERN)
        # The pattern is this matrix's, so that must live as long as the copy.
        copy.compose("pattern", self.petsc)
        return Matrix(self.petsc.copy(copy, PETSc.Mat.Structure.SAME_NONZERO_PATTERN))

    def apply(self, rows: Array) -> Array:
        return _row_by_row(self.petsc.mult, self.right, self.left, rows)

    def apply_transpose(self, rows: Array) -> Array:
        return _row_by_row(self.petsc.multTranspose, self.left, self.right, rows)


class LinearSolver:
    """A KSP that is set up once. Command-line options with its prefix override `options`."""

    def __init__(self, matrix: Matrix, options: Options, prefix: str) -> None:
        self._matrix, self._prefix = matrix, prefix
        self.ksp = PETSc.KSP().create(matrix.petsc.comm)
        self.ksp.setOperators(matrix.petsc)
        self._options = petsctools.OptionsManager(dict(options), prefix)
        self._options.set_from_options(self.ksp)

    def solve(self, rows: Array, transpose: bool = False) -> Array:
        def solve_one(load: Any, solution: Any) -> None:
            (self.ksp.solveTranspose if transpose else self.ksp.solve)(load, solution)
            if (code := self.ksp.getConvergedReason()) < 0:
                raise NumericalError(
                    f"A linear solve failed with {reason_name(PETSc.KSP.ConvergedReason, code)}. "
                    f"Its PETSc options have the prefix -{self._prefix}_."
                )

        with self._options.inserted_options():
            return _row_by_row(solve_one, self._matrix.left, self._matrix.right, rows)


def _row_by_row(action: Callable[[Any, Any], None], source: Any, target: Any, rows: Array) -> Array:
    result = np.empty((*rows.shape[:-1], target.getLocalSize()))
    for index in itertools.product(*map(range, rows.shape[:-1])):
        source.array_w[:] = rows[index]
        action(source, target)
        result[index] = target.array_r
    return result
