"""The triangular factor of a growing set of Riesz representers, in one norm."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, Mask
from ...core.parallel import Comm, global_sum
from ...online.reductions.linear.residual import ResidualNorm, additions
from ...truth.algebra.careful_products import ExtendedProduct
from ...truth.algebra.families import LocalRows, local_rows
from ...truth.algebra.matrices import Matrix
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


class Norm(ABC):
    """An inner product X, with the diagonal D. `least` and `uncertainty` are as in a `PositiveMatrix`."""

    def __init__(
        self,
        comm: Comm,
        matrix: Matrix,
        rows: LocalRows,
        diagonal: Array,
        least: float,
        uncertainty: float,
    ) -> None:
        self.comm, self.matrix = comm, matrix
        self.uncertainty, self._diagonal = uncertainty, diagonal
        self._extended = ExtendedProduct(self.comm, rows)
        # Round-off acts twice: the matrix is not the exact form's, and it is not solved exactly.
        self.widening = (1 - uncertainty) ** -2
        # With these weights, a functional's Euclidean length is at least its dual norm.
        self.weights = self.widening / np.sqrt(least * diagonal)

    @abstractmethod
    def dual_norms(self, functionals: Array) -> Array:
        """Their upper limits."""

    @abstractmethod
    def representers(
        self,
        functionals: Array,
        share: float = 0.0,
        basis: Array | None = None,
        hint: Array | None = None,
    ) -> Array:
        """They may be off by `share` of their norms; without one, by what a dual norm can bear.

        An iteration starts from the span of an orthonormal `basis` and of a `hint`.
        """

    @abstractmethod
    def _defect_norms(self, rests: Array, starts: Array, allowed: Array) -> Array:
        """Limits of their dual norms, sharp to about `allowed`. `starts` are near their representers."""

    def worst_norms(self, errors: Array) -> Array:
        """Limits of the dual norms of errors of these sizes, whatever their signs."""
        return _root(global_sum(self.comm, errors**2 @ self.weights**2))

    def stored_norms(self, sizes: Array) -> Array:
        """What rounding a solution's own digits does to terms of these sizes, in the dual norm.

        The exact solution needs none of this. It is for comparing two that are each stored in doubles.
        """
        return ROUNDING * _root(global_sum(self.comm, sizes**2 @ (1 / self._diagonal)))

    def defects(
        self, functionals: Array, representers: Array, solved: Array, allowed: Array
    ) -> tuple[Array, Array]:
        """The dual norms of what some representers miss of their functionals, and the round-off of those.

        `solved` are the representers before they were cut. The norms may be too large by about `allowed`.
        """
        rests, errors = self._extended.residuals(functionals, representers)
        summed = ROUNDING * _root(global_sum(self.comm, representers**2 @ self._diagonal))
        missed = self._defect_norms(rests, solved - representers, allowed)
        return missed, self.worst_norms(errors) + summed


class FactorisedNorm(Norm):
    def __init__(self, product: PositiveMatrix) -> None:
        rows, self._solver = local_rows(product.matrix.petsc), product.solver
        super().__init__(
            product.comm, product.matrix, rows, product.diagonal, product.least, product.uncertainty
        )

    def dual_norms(self, functionals: Array) -> Array:
        squares = np.einsum("ij,ij->i", functionals, self._solver.solve(functionals))
        return self.widening * _root(global_sum(self.comm, squares))

    def representers(
        self,
        functionals: Array,
        share: float = 0.0,
        basis: Array | None = None,
        hint: Array | None = None,
    ) -> Array:
        return self._solver.solve(functionals)

    def _defect_norms(self, rests: Array, starts: Array, allowed: Array) -> Array:
        return self.dual_norms(rests)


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
        self,
        functionals: Array,
        sizes: Array,
        errors: Array,
        spared: Array | float = 0.0,
        reach: float = 1.0,
        hint: Array | None = None,
    ) -> None:
        """Block Gram-Schmidt, repeated on its own result until that is orthonormal.

        `sizes` and `errors` are as in a `Sum`. A part whose norm is `spared` or less is left out in any case.
        A block that queries weigh by a small `reach`, against the first ones, needs fewer digits. The span
        of the representers nearly holds the `hint`.
        """
        comm, known = self.norm.comm, self._basis.array
        if self._rows is not None:
            functionals, sizes, errors = (own * self._rows for own in (functionals, sizes, errors))
        share = self._drop / reach
        solved = self.norm.representers(functionals, share, known, hint)
        vectors, images = solved, functionals
        norms = _root(global_sum(comm, np.einsum("ij,ij->i", vectors, functionals)))
        on_known, on_new = np.zeros((len(vectors), len(known))), np.eye(len(vectors))
        negligible = np.maximum(share * norms, spared)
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
        missed, round_off = self.norm.defects(
            functionals, on_known @ known + on_new @ vectors, solved, share * norms
        )
        self._basis.append(vectors)
        height = len(known)
        for old, new in zip(on_known, on_new, strict=True):
            height = max(height, len(known) + np.flatnonzero(new).max(initial=-1) + 1)
            self._columns.append(np.concatenate([old, new])[:height])
        self._missed += missed.tolist()
        self._round_off += (round_off + self.norm.worst_norms(errors)).tolist()
        self.column_norms += (norms + missed).tolist()
        self._stored_norms += self.norm.stored_norms(sizes).tolist()

    def close(self) -> None:
        """Free the representers. No more functionals can come."""
        del self._basis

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
