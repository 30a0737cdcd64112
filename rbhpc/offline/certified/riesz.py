"""The triangular factor of a growing set of Riesz representers, in one norm."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array, Mask
from ...core.parallel import global_sum
from ...online.reductions.linear.residual import ResidualNorm, additions
from ...truth.algebra.careful_products import ExtendedProduct
from ...truth.algebra.families import local_rows
from ...truth.algebra.rounding import (
    ROUNDING,
    UNIT,
    PositiveMatrix,
)
from ..bases.orthonormal import Rows

# A pass that corrects no unit vector by more than this leaves them orthonormal to round-off.
SETTLED = 1e-2
# What a later pass leaves of a unit vector that was in the span: hundreds of roundings.
NOISE_OF_UNIT_VECTOR = 1e-13
# Two are enough unless a block is nearly dependent. Each further one gains all digits again.
MAX_PASSES = 6


class Norm:
    """An inner product that is factorised once."""

    def __init__(self, product: PositiveMatrix) -> None:
        self.comm, self.solver, self.matrix = product.comm, product.solver, product.matrix
        self.uncertainty, self._diagonal = product.uncertainty, product.diagonal
        self._extended = ExtendedProduct(self.comm, local_rows(self.matrix.petsc))
        # Round-off acts twice: the matrix is not the exact form's, and it is not solved exactly.
        self.widening = (1 - product.uncertainty) ** -2
        # With these weights, a functional's Euclidean length is at least its dual norm.
        self.weights = self.widening / np.sqrt(product.least * product.diagonal)

    def dual_norms(self, functionals: Array) -> Array:
        squares = np.einsum("ij,ij->i", functionals, self.solver.solve(functionals))
        return self.widening * _root(global_sum(self.comm, squares))

    def worst_norms(self, errors: Array) -> Array:
        """Limits of the dual norms of errors of these sizes, whatever their signs."""
        return _root(global_sum(self.comm, errors**2 @ self.weights**2))

    def stored_norms(self, sizes: Array) -> Array:
        """What rounding a solution's own digits does to terms of these sizes, in the dual norm.

        The exact solution needs none of this. It is for comparing two that are each stored in doubles.
        """
        return ROUNDING * _root(global_sum(self.comm, sizes**2 @ (1 / self._diagonal)))

    def defects(self, functionals: Array, representers: Array) -> tuple[Array, Array]:
        """The dual norms of what some representers miss of their functionals, and the round-off of those."""
        rests, errors = self._extended.residuals(functionals, representers)
        summed = ROUNDING * _root(global_sum(self.comm, representers**2 @ self._diagonal))
        return self.dual_norms(rests), self.worst_norms(errors) + summed


class RieszFactor:
    """Functionals come in blocks. Parts smaller than `drop`, relatively, are left out.

    What the factor misses of each functional, for that reason or by round-off, is found afterwards.
    """

    def __init__(self, norm: Norm, width: int, drop: float, rows: Mask | None = None) -> None:
        """With `rows`, the functionals count on those unknowns alone."""
        self.norm, self._drop, self._rows = norm, drop, rows
        self._basis = Rows(width)
        self._columns: list[Array] = []
        self._missed: list[float] = []
        self._round_off: list[float] = []
        self.column_norms: list[float] = []
        self._stored_norms: list[float] = []

    def extend(
        self, functionals: Array, sizes: Array, errors: Array, spared: Array | float = 0.0
    ) -> None:
        """Block Gram-Schmidt, repeated on its own result until that is orthonormal.

        `sizes` and `errors` are as in a `Sum`. A part whose norm is `spared` or less is left out in any case.
        """
        comm, known = self.norm.comm, self._basis.array
        if self._rows is not None:
            functionals, sizes, errors = (own * self._rows for own in (functionals, sizes, errors))
        vectors, images = self.norm.solver.solve(functionals), functionals
        norms = _root(global_sum(comm, np.einsum("ij,ij->i", vectors, functionals)))
        on_known, on_new = np.zeros((len(vectors), len(known))), np.eye(len(vectors))
        negligible = np.maximum(self._drop * norms, spared)
        for number in range(MAX_PASSES):
            projections = global_sum(comm, images @ known.T)
            vectors, images, triangle = self._orthonormalise(
                vectors - projections @ known, negligible
            )
            on_known += on_new @ projections
            on_new = on_new @ triangle
            if number and np.abs(projections).max(initial=0) < SETTLED:
                break
            negligible = np.full(len(vectors), NOISE_OF_UNIT_VECTOR)
        else:
            # Once the space is full, round-off comes back as a new vector in every pass.
            is_new = np.abs(global_sum(comm, images @ known.T)).max(axis=1, initial=0) < SETTLED
            vectors, on_new = vectors[is_new], on_new[:, is_new]
        missed, round_off = self.norm.defects(functionals, on_known @ known + on_new @ vectors)
        self._basis.append(vectors)
        height = len(known)
        for old, new in zip(on_known, on_new, strict=True):
            height = max(height, len(known) + np.flatnonzero(new).max(initial=-1) + 1)
            self._columns.append(np.concatenate([old, new])[:height])
        self._missed += missed.tolist()
        self._round_off += (round_off + self.norm.worst_norms(errors)).tolist()
        self.column_norms += norms.tolist()
        self._stored_norms += self.norm.stored_norms(sizes).tolist()

    def bare(self) -> ResidualNorm:
        """Without round-off, which no basis function can lessen: for the greedy's choices."""
        heights = tuple(len(column) for column in self._columns)
        entries = self.norm.widening * np.concatenate([[], *self._columns])
        return ResidualNorm(heights, entries, np.array(self._missed), np.zeros(len(heights)))

    def reduced(self, weighing: float, remainders: Array | float = 0.0) -> ResidualNorm:
        """`weighing` is the relative round-off of a query's weights. `remainders` are interpolation's."""
        bare, norms = self.bare(), np.array(self.column_norms)
        sums = (weighing + UNIT * additions(len(norms))) * norms
        perturbation = self._stored_norms + ROUNDING * norms + remainders
        return replace(
            bare, dropped=bare.dropped + self._round_off + sums, perturbation=perturbation
        )

    def _orthonormalise(self, vectors: Array, negligible: Array) -> tuple[Array, Array, Array]:
        """Orthonormal rows, their images, and the coordinates of `vectors` in them."""
        comm, count = self.norm.comm, 0
        basis, images = np.empty(vectors.shape), np.empty(vectors.shape)
        coordinates = np.zeros((len(vectors),) * 2)
        for index, vector in enumerate(vectors):
            for _ in range(2 if count else 0):
                projections = global_sum(comm, images[:count] @ vector)
                coordinates[index, :count] += projections
                vector = vector - projections @ basis[:count]
            image = self.norm.matrix.apply(vector)
            length = _root(global_sum(comm, vector @ image))
            if length > negligible[index]:
                basis[count], images[count] = vector / length, image / length
                coordinates[index, count] = length
                count += 1
        return basis[:count], images[:count], coordinates[:, :count]


def _root(squares: Array) -> Array:
    return np.sqrt(np.abs(squares))
