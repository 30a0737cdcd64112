"""Matrices that are combined again and again, and direct solvers for the combinations."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import petsctools
from firedrake.petsc import PETSc
from scipy import sparse

from ...core.arrays import Array, Mask
from ...core.errors import NumericalError, require
from ...core.parallel import Comm
from .matrices import SINGULAR_HINT, Matrix, direct_options

# This rank's rows of a distributed matrix, with global column numbers.
LocalRows: TypeAlias = sparse.csr_array
# MUMPS's INFOG entry that counts them.
NEGATIVE_PIVOTS = 12
# PETSC_ERR_MAT_CH_ZRPVT
ZERO_PIVOT_IN_CHOLESKY = 81


def local_rows(petsc: Any) -> LocalRows:
    starts, columns, values = petsc.getValuesCSR()
    rows = sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, petsc.getSize()[1]))
    rows.eliminate_zeros()
    return rows


def distributed(comm: Comm, rows: LocalRows, local_width: int | None = None) -> Matrix:
    """By default, this rank's share of the columns is that of its rows."""
    rows.sort_indices()
    pattern = (array.astype(PETSc.IntType) for array in (rows.indptr, rows.indices))
    height, width = rows.shape
    size = (height, None), (height if local_width is None else local_width, width)
    return Matrix(PETSc.Mat().createAIJ(size, csr=(*pattern, rows.data), comm=comm))


def without_zeros(matrix: Matrix) -> Matrix:
    return distributed(matrix.petsc.comm, local_rows(matrix.petsc), matrix.right.getLocalSize())


def transposed(comm: Comm, rows: LocalRows) -> LocalRows:
    return local_rows(distributed(comm, rows).petsc.transpose(PETSc.Mat()))


def free_block(matrix: Matrix, is_free: Mask) -> LocalRows:
    """The matrix without its Dirichlet rows and columns, which would add spurious eigenvalues."""
    petsc = matrix.petsc
    numbers = (petsc.getOwnershipRange()[0] + np.flatnonzero(is_free)).astype(PETSc.IntType)
    kept = PETSc.IS().createGeneral(numbers, petsc.comm)
    return local_rows(petsc.createSubMatrix(kept, kept))


def placed(rows: LocalRows, row: int, column: int, order: int) -> LocalRows:
    """As one block of a matrix of `order` by `order` blocks, whose unknowns are interleaved."""
    place = sparse.coo_array(([1.0], ([row], [column])), (order, order))
    return sparse.csr_array(sparse.kron(rows, place, "coo"))


def masked(rows: LocalRows, is_kept: Mask | Array) -> LocalRows:
    """With each row times its number."""
    result = sparse.csr_array(sparse.diags_array(is_kept * 1.0) @ rows)
    result.eliminate_zeros()
    return result


def identity(comm: Comm, height: int) -> LocalRows:
    return sparse.eye_array(
        height, comm.allreduce(height), k=comm.exscan(height) or 0, format="csr"
    )


class LazyMatrix:
    """A square matrix in three forms, each of which takes memory only once it is asked for."""

    def __init__(self, comm: Comm, make: Callable[[], LocalRows]) -> None:
        self._comm, self._make = comm, make

    @cached_property
    def rows(self) -> LocalRows:
        return self._make()

    @cached_property
    def transpose(self) -> LocalRows:
        return transposed(self._comm, self.rows)

    @cached_property
    def matrix(self) -> Matrix:
        return distributed(self._comm, self.rows)


class MatrixFamily:
    """Σ w_q M_q on one pattern, so that a new combination costs a sparse product and no analysis."""

    def __init__(self, comm: Comm, members: Sequence[LocalRows]) -> None:
        self.comm, self.members = comm, list(members)
        height, width = members[0].shape
        first = comm.exscan(height) or 0
        entries = [member.tocoo() for member in members]
        keys = [item.row.astype(np.int64) * width + item.col for item in entries]
        diagonal = np.arange(height, dtype=np.int64) * (width + 1) + first
        pattern, places = np.unique(np.concatenate([*keys, diagonal]), return_inverse=True)
        owners = np.repeat(np.arange(len(members)), [len(item) for item in keys])
        values = np.concatenate([item.data for item in entries])
        self._values = sparse.csr_array(
            (values, (places[: len(owners)], owners)), (len(pattern), len(members))
        )
        self._starts = np.searchsorted(pattern, np.arange(height + 1) * width).astype(PETSc.IntType)
        self._columns = (pattern % width).astype(PETSc.IntType)
        self._diagonal = places[len(owners) :]
        self.size = width

    def matrix(self, weights: Array, into: Matrix | None = None, lowered: float = 0.0) -> Matrix:
        """The combination, less the share `lowered` of its diagonal."""
        values = self._values @ weights
        values[self._diagonal] *= 1 - lowered
        if into is None:
            return self._on_pattern(values)
        into.petsc.setValuesCSR(self._starts, self._columns, values)
        into.petsc.assemble()
        return into

    def diagonal(self, weights: Array) -> Array:
        return self._values[self._diagonal] @ weights

    def magnitudes(self, weights: Array) -> Matrix:
        """The combination as it would be if nothing in it cancelled."""
        return self._on_pattern(abs(self._values) @ np.abs(weights))

    def _on_pattern(self, values: Array) -> Matrix:
        shape = len(self._starts) - 1, self.size
        return distributed(
            self.comm, sparse.csr_array((values, self._columns, self._starts), shape)
        )


class Factorisation:
    """A direct solver for combinations of a family. `kind` is "positive", "symmetric" or "general"."""

    def __init__(self, family: MatrixFamily, kind: str) -> None:
        self._family = family
        self.matrix = family.matrix(np.ones(len(family.members)))
        options = direct_options("lu" if kind == "general" else "cholesky") | {
            "ksp_type": "preonly"
        }
        packages = petsctools.get_external_packages()
        if kind == "symmetric":
            require(
                "mumps" in packages, "Stability bounds need a PETSc with MUMPS, for the inertia."
            )
            # ScaLAPACK's part of the factors would be left out of the inertia.
            options["mat_mumps_icntl_13"] = 1
        elif (
            kind == "positive"
            and family.comm.size == 1
            and {"cholmod", "suitesparse"} & set(packages)
        ):
            options["pc_factor_mat_solver_type"] = "cholmod"
        if kind != "general":
            self.matrix.petsc.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            self.matrix.petsc.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._ksp = PETSc.KSP().create(family.comm)
        self._ksp.setOperators(self.matrix.petsc)
        self._options = petsctools.OptionsManager(options, "factor")
        self._options.set_from_options(self._ksp)
        self._weights: Array | None = None
        self.is_regular = False

    def at(self, weights: Array, lowered: float = 0.0) -> "Factorisation":
        """Factorise this combination, unless it is the last one."""
        if self._weights is None or not np.array_equal(np.append(weights, lowered), self._weights):
            self._family.matrix(weights, self.matrix, lowered)
            self._ksp.pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
            failed = not self._factorise()
            self._weights = np.append(weights, lowered)
            self.is_regular = not any(self._family.comm.allgather(failed))
            if not self.is_regular:
                # PETSc keeps a failed factor's error until the preconditioner is reset.
                self._ksp.reset()
                self._ksp.setOperators(self.matrix.petsc)
        return self

    def release(self) -> None:
        """Free the factors now. In parallel, PETSc would keep them until it next collects garbage."""
        self._ksp.destroy()

    def _factorise(self) -> bool:
        try:
            with self._options.inserted_options():
                self._ksp.setUp()
        except PETSc.Error as error:
            # CHOLMOD raises where the others set a reason.
            if error.ierr != ZERO_PIVOT_IN_CHOLESKY:
                raise
            return False
        return bool(self._ksp.pc.getFailedReason() == PETSc.PC.FailedReason.NOERROR)

    def negative_count(self) -> int | None:
        """By Sylvester's law, the number of negative eigenvalues. None if the matrix is singular."""
        if not self.is_regular:
            return None
        return int(self._ksp.pc.getFactorMatrix().getMumpsInfog(NEGATIVE_PIVOTS))

    def solve(self, rows: Array, transpose: bool = False) -> Array:
        """One right-hand side, or all the rows at once."""
        if not self.is_regular:
            raise NumericalError(f"The matrix is singular. {SINGULAR_HINT}")
        block = np.atleast_2d(rows)
        solutions = np.empty(block.shape)
        if not len(block):
            return solutions
        size = ((block.shape[1], self._family.size), (None, len(block)))
        loads, unknowns = (
            PETSc.Mat().createDense(size, array=array.ravel(), comm=self._family.comm)
            for array in (np.array(block), solutions)
        )
        (self._ksp.matSolveTranspose if transpose else self._ksp.matSolve)(loads, unknowns)
        loads.destroy()
        unknowns.destroy()
        return solutions.reshape(rows.shape)
