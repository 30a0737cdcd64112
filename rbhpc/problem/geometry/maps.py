"""The map from the mesh to the real domain, region by region."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...core.derivatives import derivative
from ...core.expressions import (
    ONE,
    ZERO,
    Expr,
    bind,
    constant,
    evaluate,
    evaluate_at,
    substitute,
    symbol,
    total,
)
from ...core.parameters import ParameterSpace
from ..proofs.dependencies import is_analytic, probe_points
from ..proofs.identities import vanishes

Vector = Sequence[Expr]
Tensor = Sequence[Sequence[Expr]]

# Of the numbers of a map, relatively, after the linear algebra that finds them from corners.
ROUND_OFF = 1e-12


def coordinates(dimension: int) -> list[Expr]:
    return [symbol("data", axis) for axis in range(dimension)]


def determinant(matrix: Tensor) -> Expr:
    return total(
        entry * factor for entry, factor in zip(matrix[0], cofactors(matrix)[0], strict=True)
    )


def cofactors(matrix: Tensor) -> list[list[Expr]]:
    """The matrix det(F) F⁻ᵀ."""
    size = len(matrix)
    if size == 1:
        return [[constant(1)]]
    return [
        [
            (-1) ** (i + j)
            * determinant([[*row[:j], *row[j + 1 :]] for row in [*matrix[:i], *matrix[i + 1 :]]])
            for j in range(size)
        ]
        for i in range(size)
    ]


def simplified(space: ParameterSpace, functions: Vector, scale: float) -> list[Expr]:
    """With a number in place of each function that is constant but for round-off of that scale."""
    values, noise = evaluate_at(functions, probe_points(space)), ROUND_OFF * scale
    result = []
    for function, column in zip(functions, values.T, strict=True):
        is_constant = is_analytic(function) and np.ptp(column) <= noise
        is_constant = is_constant and vanishes(space, [(1, function), (-column[0], ONE)], noise)
        nearest = np.round(column[0] / scale) * scale
        value = nearest if abs(column[0] - nearest) <= noise else column[0]
        result.append(constant(value) if is_constant else function)
    return result


@dataclass(frozen=True)
class RegionMap:
    """The real position, and its gradient, as functions of the mesh's coordinates and the parameters."""

    position: tuple[Expr, ...]
    gradient: tuple[tuple[Expr, ...], ...]

    @classmethod
    def of(cls, space: ParameterSpace, position: Vector, length: float) -> "RegionMap":
        """An affine map is brought to the form c(μ) + F(μ) X. `length` is the size of the mesh."""
        axes = coordinates(len(position))
        rows = [[derivative(component, axis) for axis in axes] for component in position]
        if not any("data" in e.kinds for row in rows for e in row) and all(
            map(is_analytic, position)
        ):
            rows = [simplified(space, row, 1.0) for row in rows]
            offset = [substitute(component, dict.fromkeys(axes, ZERO)) for component in position]
            pairs = zip(simplified(space, offset, length), rows, strict=True)
            position = [shift + total(map(Expr.__mul__, row, axes)) for shift, row in pairs]
        return cls(tuple(position), tuple(map(tuple, rows)))

    @classmethod
    def identity(cls, dimension: int) -> "RegionMap":
        rows = (tuple(map(constant, row)) for row in np.eye(dimension))
        return cls(tuple(coordinates(dimension)), tuple(rows))

    @cached_property
    def is_affine(self) -> bool:
        return not any("data" in entry.kinds for row in self.gradient for entry in row)

    @cached_property
    def numbers(self) -> list[Expr]:
        """For an affine map: c, then F by rows."""
        origin = dict.fromkeys(coordinates(len(self.position)), ZERO)
        return [
            *(substitute(item, origin) for item in self.position),
            *itertools.chain(*self.gradient),
        ]

    def equals(self, other: "RegionMap", space: ParameterSpace, length: float) -> bool:
        """Whether two affine maps are one, though written differently."""
        if not (
            self.is_affine
            and other.is_affine
            and all(map(is_analytic, self.numbers + other.numbers))
        ):
            return self == other
        own, others = (evaluate_at(item.numbers, probe_points(space, 16)) for item in (self, other))
        scales = np.repeat([length, 1.0], [len(self.position), len(self.position) ** 2])
        return bool((np.abs(own - others) <= ROUND_OFF * scales).all()) and all(
            vanishes(space, [(1, a), (-1, b)], ROUND_OFF * scale)
            for a, b, scale in zip(self.numbers, other.numbers, scales, strict=True)
        )

    def at(self, places: Array, points: Array, of: Vector | None = None) -> Array:
        """The position, or the functions `of`, indexed by point, place and component."""
        known = bind("parameter", points.T[:, :, None]) | bind("data", places.T)
        shape = len(points), len(places)
        return np.stack(
            [np.broadcast_to(evaluate(item, known), shape) for item in of or self.position], -1
        )


@dataclass(frozen=True, eq=False)
class Geometry:
    """A map for each cell tag of the mesh."""

    maps: Mapping[int, RegionMap]

    @cached_property
    def is_affine(self) -> bool:
        return all(item.is_affine for item in self.maps.values())

    @cached_property
    def tags_by_map(self) -> dict[RegionMap, list[int]]:
        grouped: dict[RegionMap, list[int]] = {}
        for tag, item in self.maps.items():
            grouped.setdefault(item, []).append(tag)
        return grouped


def through_points(before: Array, after: Sequence[Vector]) -> list[Expr]:
    """The affine map that takes the corners of a simplex to other ones."""
    weights = np.linalg.inv(np.column_stack([np.ones(len(before)), before]))
    basis = [constant(1), *coordinates(before.shape[1])]
    return [
        total(
            factor * total(w * corner[axis] for w, corner in zip(row, after, strict=True))
            for factor, row in zip(basis, weights.tolist(), strict=True)
        )
        for axis in range(before.shape[1])
    ]
