"""Loads and functionals as sums of terms, with the sizes that their round-off goes by."""

from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Array
from ...core.expressions import Expr, bind, evaluate
from ...problem.split import Term
from ...truth.algebra.families import LocalRows
from ...truth.algebra.matrices import Matrix
from ..bases.projection import Piece


@dataclass
class Sum:
    """Σ θ_t part_t, of vectors or of numbers.

    A part's `size` is what it would be if nothing in it cancelled, and its `error` limits its round-off.
    """

    thetas: list[Expr] = field(default_factory=list)
    parts: list[Piece] = field(default_factory=list)
    sizes: list[Piece] = field(default_factory=list)
    errors: list[Piece] = field(default_factory=list)
    is_interpolated: list[bool] = field(default_factory=list)

    def add(
        self, theta: Expr, part: Piece, size: Piece, error: Piece, is_interpolated: bool
    ) -> None:
        if theta not in self.thetas:
            for listed, start in zip(vars(self).values(), (theta, 0, 0, 0, False), strict=True):
                listed.append(start)
        index = self.thetas.index(theta)
        self.parts[index] += part
        self.sizes[index] += size
        self.errors[index] += error
        self.is_interpolated[index] |= is_interpolated

    def __add__(self, other: "Sum") -> "Sum":
        """With the terms of both, kept apart."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Sum(*(own + others for own, others in pairs))

    def weights(self, points: Array, given: Array) -> Array:
        """The θ, with a row per point. `given` has the values of such symbols."""
        known = bind("parameter", points.T) | bind("given", given.T)
        columns = [np.broadcast_to(evaluate(theta, known), len(points)) for theta in self.thetas]
        return np.reshape(columns, (len(columns), len(points))).T

    def rows(self, width: int) -> Array:
        return np.reshape(self.parts, (len(self.parts), width))

    def size_rows(self, width: int) -> Array:
        return np.reshape(self.sizes, (len(self.sizes), width))

    def error_rows(self, width: int) -> Array:
        return np.reshape(self.errors, (len(self.errors), width))


@dataclass(frozen=True, eq=False)
class Square:
    """A quadratic term θ uᵀ `matrix` u. `rows` are those between the free unknowns."""

    theta: Expr
    matrix: Matrix
    magnitudes: Matrix
    rows: LocalRows
    source: Term


@dataclass
class AffineFunctional:
    vectors: Sum = field(default_factory=Sum)
    constants: Sum = field(default_factory=Sum)
    squares: list[Square] = field(default_factory=list)
