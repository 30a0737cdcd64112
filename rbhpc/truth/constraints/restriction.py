"""The algebra of held and of tied unknowns."""

from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from ...core.arrays import Array, Mask
from ...core.parallel import Comm
from ..algebra.families import LocalRows, distributed, free_block
from ..algebra.matrices import Matrix


class Restriction:
    """An unknown is held at a given value, or follows others, or is free.

    `ties` has a row of weights for each that follows, on held and free ones; it is None if none does.
    Test functions vanish where unknowns are held, and obey the ties.
    """

    def __init__(self, comm: Comm, is_held: Mask, follows: Mask, ties: LocalRows | None) -> None:
        self.comm, self.is_held, self.follows, self.ties = comm, is_held, follows, ties
        self.is_free = ~(is_held | follows)

    def tied(self, vector: Array) -> Array:
        """With the values of the unknowns that follow others filled in."""
        return (
            vector if self.ties is None else self._spread.apply(np.where(self.follows, 0.0, vector))
        )

    def homogeneous(self, vector: Array) -> Array:
        """The test function with the same free values."""
        return self.tied(np.where(self.is_free, vector, 0.0))

    def collected(self, functional: Array) -> Array:
        """With the entries of the unknowns that follow others added to those of the others."""
        return functional if self.ties is None else self._spread.apply_transpose(functional)

    def tested(self, functional: Array) -> Array:
        """Its values on the test functions, at their free unknowns; zero elsewhere."""
        return np.where(self.is_free, self.collected(functional), 0.0)

    def tested_sizes(self, sizes: Array) -> Array:
        """What `tested` would give if nothing cancelled."""
        found = sizes if self.ties is None else self._spread_sizes.apply_transpose(sizes)
        return np.where(self.is_free, found, 0.0)

    def tied_sizes(self) -> Array:
        """For each unknown, the sum of the sizes of its weights: 1 unless it follows others."""
        ones = np.ones(len(self.is_free))
        return ones if self.ties is None else self._spread_sizes.apply(ones)

    def reached(self, is_free_one: Mask) -> Mask:
        """These free unknowns, and those that follow them."""
        return is_free_one if self.ties is None else self._spread_sizes.apply(1.0 * is_free_one) > 0

    def free_block(self, matrix: Matrix) -> LocalRows:
        """The matrix between test functions."""
        tied = matrix if self.ties is None else Matrix(matrix.petsc.ptap(self._spread.petsc))
        return free_block(tied, self.is_free)

    def regular(self, matrix: Matrix, into: Matrix | None = None) -> Matrix:
        """The same on all unknowns, with the identity for those that are not free.

        `matrix` has it already for the held ones. `into` is an earlier result for the same matrix.
        """
        if self.ties is None:
            return matrix
        product = matrix.petsc.ptap(self.among_free.petsc, into and into.petsc)
        result = into or Matrix(product)
        result.left.array_w[:] = self.follows
        product.setDiagonal(result.left, PETSc.InsertMode.ADD_VALUES)
        return result

    @cached_property
    def _spread(self) -> Matrix:
        return distributed(self.comm, self._with_diagonal(self.ties))

    @cached_property
    def _spread_sizes(self) -> Matrix:
        return distributed(self.comm, abs(self._with_diagonal(self.ties)))

    @cached_property
    def among_free(self) -> Matrix:
        """The matrix of `tied`, without the weights on held unknowns."""
        assert self.ties is not None
        first = self.comm.exscan(len(self.is_held)) or 0
        held = np.concatenate(self.comm.allgather(first + np.flatnonzero(self.is_held)))
        ties = self.ties.copy()
        ties.data[np.isin(ties.indices, held)] = 0
        ties.eliminate_zeros()
        return distributed(self.comm, self._with_diagonal(ties))

    def _with_diagonal(self, ties: LocalRows) -> LocalRows:
        """Its zeros are stored too, so that products have a diagonal."""
        entries, own = ties.tocoo(), np.arange(len(self.is_held))
        first = self.comm.exscan(len(own)) or 0
        places = np.append(entries.row, own), np.append(entries.col, first + own)
        return sparse.csr_array((np.append(entries.data, ~self.follows), places), ties.shape)
