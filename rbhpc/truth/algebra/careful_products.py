"""Matrix products whose round-off is small and known. Each keeps one copy of its matrix."""

import itertools
from collections.abc import Iterator

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from ...core.arrays import Array, Indices
from ...core.parallel import Comm
from .families import LocalRows
from .rounding import ROUNDING, UNIT

# Entries that are worked on at a time. Their temporaries then fit in a core's cache of a megabyte or two.
STRIP_ENTRIES = 1 << 16


class DifferenceProduct:
    """A v, row by row, as Σ_j A_ij (v_j - v_ref) + (Σ_j A_ij) v_ref.

    A stiffness matrix sends constants to zero, but its rounded entries do not, and in a plain product
    that error outweighs all others. Here the row sums are those of `undifferentiated`, the part of the
    matrix that acts on values. `kinds` numbers the field and component of each local unknown: each kind
    has its own sum, and its own v_ref at the row's largest entry.
    """

    def __init__(
        self, comm: Comm, rows: LocalRows, undifferentiated: LocalRows, kinds: Indices
    ) -> None:
        self._reach = reach = _Reach(comm, rows, undifferentiated)
        # NumPy sorts short integers in linear time.
        numbers = reach(kinds.astype(float))
        reached: Indices = numbers.astype(np.min_scalar_type(int(numbers.max(initial=0))))
        self._strips = [
            (own, _Differences(reach.strip(rows, own), reach.strip(undifferentiated, own), reached))
            for own in _strips(rows)
        ]

    def apply(self, vector: Array) -> tuple[Array, Array]:
        """The product, and a limit of each entry's round-off."""
        values, image, sizes = self._reach(vector), np.empty(len(vector)), np.empty(len(vector))
        for own, strip in self._strips:
            image[own], sizes[own] = strip.apply(values)
        return image, ROUNDING * sizes


class _Differences:
    """Some rows of a `DifferenceProduct`, with their entries in groups of one row and one kind."""

    def __init__(self, rows: LocalRows, undifferentiated: LocalRows, kinds: Indices) -> None:
        whole, part = rows.tocoo(), undifferentiated.tocoo()
        row, column, data = (
            np.concatenate([getattr(whole, name), getattr(part, name)])
            for name in ("row", "col", "data")
        )
        order = np.argsort(row, kind="stable")
        order = order[np.argsort(kinds[column[order]], kind="stable")]
        row, column, data, is_part = row[order], column[order], data[order], order >= whole.nnz
        is_first = np.ones(len(order), dtype=bool)
        is_first[1:] = (np.diff(row) != 0) | (np.diff(kinds[column]) != 0)
        firsts, group = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        largest = np.flatnonzero(abs(data) == np.maximum.reduceat(abs(data), firsts)[group])
        self._references = column[largest[np.diff(group[largest], prepend=-1) > 0]]
        self._sums, self._sizes = (np.add.reduceat(x * is_part, firsts) for x in (data, abs(data)))
        # No group may be empty, so one that has nothing but a sum keeps a zero.
        is_kept = is_first | ~is_part
        self._columns, self._weights = column[is_kept], (data * ~is_part)[is_kept]
        self._starts = np.flatnonzero(is_first[is_kept]).astype(np.int32)
        self._rows, self._height = row[firsts], rows.shape[0]

    def apply(self, values: Array) -> tuple[Array, Array]:
        """The product, and the size of its terms."""
        references, terms = values.take(self._references), values.take(self._columns)
        terms -= np.repeat(references, np.diff(self._starts, append=len(terms)))
        terms *= self._weights
        image = np.add.reduceat(terms, self._starts) + self._sums * references
        sizes = np.add.reduceat(np.abs(terms), self._starts) + self._sizes * np.abs(references)
        by_row = [
            np.bincount(self._rows, own, self._height).astype(float) for own in (image, sizes)
        ]
        return by_row[0], by_row[1]


class ExtendedProduct:
    """b - A v, for entries that count as exact, in the extended precision of the machine."""

    def __init__(self, comm: Comm, rows: LocalRows) -> None:
        self._reach = _Reach(comm, rows)
        self._strips = [(own, self._reach.strip(rows, own)) for own in _strips(rows)]
        self._rounding = ROUNDING / UNIT * float(np.finfo(np.longdouble).eps)

    def residuals(self, loads: Array, vectors: Array) -> tuple[Array, Array]:
        """Row by row, with a limit of each entry's round-off."""
        values = np.empty((self._reach.size, len(vectors)))
        for column, vector in zip(values.T, vectors, strict=True):
            column[:] = self._reach(vector)
        extended, magnitudes = values.astype(np.longdouble), np.abs(values)
        rests, sizes = np.empty(loads.shape), np.empty(loads.shape)
        for own, strip in self._strips:
            rests[:, own] = loads[:, own] - (strip @ extended).T
            sizes[:, own] = (abs(strip) @ magnitudes).T
        return rests, self._rounding * sizes + UNIT * np.abs(rests)


def _strips(rows: LocalRows) -> Iterator[slice]:
    cuts = np.searchsorted(rows.indptr, np.arange(STRIP_ENTRIES, rows.nnz, STRIP_ENTRIES))
    return itertools.starmap(slice, itertools.pairwise(np.unique([0, *cuts, rows.shape[0]])))


class _Reach:
    """The entries of a distributed vector that some rows use: this rank's own, and then others' in order."""

    def __init__(self, comm: Comm, *matrices: LocalRows) -> None:
        self._height = matrices[0].shape[0]
        self._own = PETSc.Vec().createMPI((self._height, None), comm=comm)
        self._first = self._own.getOwnershipRange()[0]
        self._numbers = np.unique(
            np.concatenate([own.indices[self._is_far(own.indices)] for own in matrices])
        )
        self.size = self._height + len(self._numbers)
        self._far = PETSc.Vec().createSeq(len(self._numbers), comm=PETSc.COMM_SELF)
        wanted = PETSc.IS().createGeneral(self._numbers.astype(PETSc.IntType), PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._own, wanted, self._far, None)

    def __call__(self, vector: Array) -> Array:
        self._own.array_w[:] = vector
        self._scatter.scatter(self._own, self._far)
        return np.append(vector, self._far.array_r)

    def strip(self, rows: LocalRows, own: slice) -> LocalRows:
        """A copy of some rows, which acts on these entries."""
        strip = rows[own]
        columns, is_far = strip.indices - self._first, self._is_far(strip.indices)
        columns[is_far] = self._height + np.searchsorted(self._numbers, strip.indices[is_far])
        return sparse.csr_array((strip.data, columns, strip.indptr), (strip.shape[0], self.size))

    def _is_far(self, columns: Indices) -> Indices:
        return np.flatnonzero((columns < self._first) | (columns >= self._first + self._height))
