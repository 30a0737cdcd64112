"""The triangular factor of a growing set of Riesz representers, in one norm."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import NumericalError
from ...core.parallel import global_sum
from ...online.reductions.linear_system import ResidualNorm
from ...truth.algebra.families import Factorisation, MatrixFamily
from ...truth.algebra.matrices import SINGULAR_HINT
from ..bases.orthonormal import Rows

# A pass that corrects no unit vector by more than this leaves them orthonormal to round-off.
SETTLED = 1e-2
# What a later pass leaves of a unit vector that was in the span: hundreds of roundings.
NOISE_OF_UNIT_VECTOR = 1e-13
# Two are enough unless a block is nearly dependent. Each further one gains all digits again.
MAX_PASSES = 6
# Of a matrix with a unit diagonal. Under ten roundings, it cannot be told from zero.
LEAST_EIGENVALUE = 2e-15


class Norm:
    """An inner product that is factorised once."""

    def __init__(self, family: MatrixFamily, weights: Array) -> None:
        self.comm = family.comm
        self.solver = Factorisation(family, "positive").at(weights)
        self.matrix = self.solver.matrix
        self._inverse_diagonal = 1 / family.diagonal(weights)
        self._require_regular()

    def dual_norms(self, functionals: Array) -> Array:
        return _root(
            global_sum(
                self.comm, np.einsum("ij,ij->i", functionals, self.solver.solve(functionals))
            )
        )

    def noise_norms(self, sizes: Array) -> Array:
        """The dual norms of errors of these sizes and random signs, but for a common factor."""
        return _root(global_sum(self.comm, sizes**2 @ self._inverse_diagonal))

    def _require_regular(self) -> None:
        """Round-off can leave a singular matrix a positive pivot. One inverse iteration shows it."""
        scales = _root(self._inverse_diagonal)
        load = np.random.default_rng(0).random(len(scales)) / scales
        response = self.solver.solve(load)
        energy, square = global_sum(self.comm, [response @ load, np.sum((response / scales) ** 2)])
        if square and not energy > LEAST_EIGENVALUE * square:
            raise NumericalError(f"The matrix is singular. {SINGULAR_HINT}")


class RieszFactor:
    """Functionals come in blocks. Parts smaller than `drop`, relatively, are left out and noted."""

    def __init__(self, norm: Norm, width: int, drop: float) -> None:
        self.norm, self._drop = norm, drop
        self._basis = Rows(width)
        self._columns: list[Array] = []
        self._dropped: list[float] = []
        self.column_norms: list[float] = []
        self.noise_norms: list[float] = []

    def extend(self, functionals: Array, sizes: Array) -> None:
        """Block Gram-Schmidt, repeated on its own result until that is orthonormal."""
        comm, known = self.norm.comm, self._basis.array
        vectors, images = self.norm.solver.solve(functionals), functionals
        norms = _root(global_sum(comm, np.einsum("ij,ij->i", vectors, functionals)))
        on_known, on_new = np.zeros((len(vectors), len(known))), np.eye(len(vectors))
        dropped, negligible = np.zeros(len(vectors)), self._drop * norms
        for number in range(MAX_PASSES):
            projections = global_sum(comm, images @ known.T)
            vectors, images, triangle, lost = self._orthonormalise(
                vectors - projections @ known, negligible
            )
            on_known += on_new @ projections
            dropped += np.abs(on_new) @ lost
            on_new = on_new @ triangle
            if number and np.abs(projections).max(initial=0) < SETTLED:
                break
            negligible = np.full(len(vectors), NOISE_OF_UNIT_VECTOR)
        self._basis.append(vectors)
        height = len(known)
        for old, new in zip(on_known, on_new, strict=True):
            height = max(height, len(known) + np.flatnonzero(new).max(initial=-1) + 1)
            self._columns.append(np.concatenate([old, new])[:height])
        self._dropped += dropped.tolist()
        self.column_norms += norms.tolist()
        self.noise_norms += self.norm.noise_norms(sizes).tolist()

    def reduced(self, perturbation: Array) -> ResidualNorm:
        heights = tuple(len(column) for column in self._columns)
        return ResidualNorm(
            heights, np.concatenate([[], *self._columns]), np.array(self._dropped), perturbation
        )

    def _orthonormalise(
        self, vectors: Array, negligible: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Orthonormal rows, their images, the coordinates of `vectors` in them, and the norms left out."""
        comm, count = self.norm.comm, 0
        basis, images = np.empty(vectors.shape), np.empty(vectors.shape)
        coordinates, lost = np.zeros((len(vectors),) * 2), np.zeros(len(vectors))
        for index, vector in enumerate(vectors):
            for _ in range(2 if count else 0):
                projections = global_sum(comm, images[:count] @ vector)
                coordinates[index, :count] += projections
                vector = vector - projections @ basis[:count]
            image = self.norm.matrix.apply(vector)
            length = _root(global_sum(comm, vector @ image))
            if length <= negligible[index]:
                lost[index] = length
            else:
                basis[count], images[count], coordinates[index, count] = (
                    vector / length,
                    image / length,
                    length,
                )
                count += 1
        return basis[:count], images[:count], coordinates[:, :count], lost


def _root(squares: Array) -> Array:
    return np.sqrt(np.abs(squares))
