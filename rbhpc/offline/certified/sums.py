"""Loads and functionals as sums of terms, with the sizes that their round-off goes by."""

from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Array
from ...core.expressions import Expr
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

    def rows(self, width: int) -> Array:
        return np.reshape(self.parts, (len(self.parts), width))

    def size_rows(self, width: int) -> Array:
        return np.reshape(self.sizes, (len(self.sizes), width))

    def error_rows(self, width: int) -> Array:
        return np.reshape(self.errors, (len(self.errors), width))


@dataclass
class AffineFunctional:
    vectors: Sum = field(default_factory=Sum)
    constants: Sum = field(default_factory=Sum)
