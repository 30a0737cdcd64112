"""Curved cells: how far the middle of each edge lies from that of its chord, and the maps that gives."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Indices, Mask

# Of the straight cell's Jacobian. A cell that curving thins more than this would spoil the matrix.
LEAST_JACOBIAN = 0.05
# The bends of a cell that is too thin are halved so often, and then dropped.
HALVINGS = 3
# Newton's method for a place in a cell, whose map is quadratic and nearly affine.
INVERSIONS = 8
# Per axis of a facet. The root in its area is smooth, and this gives it to about 1e-10.
GAUSS_POINTS = 6


@dataclass(frozen=True, eq=False)
class Bends:
    """`edges` has the two nodes of each curved edge, the lower first, and its rows are sorted."""

    edges: Indices
    offsets: Array

    def __len__(self) -> int:
        return len(self.edges)

    def within(self, simplices: Indices) -> Array:
        """The offsets between the corners of each simplex, indexed by simplex, corner, corner and axis."""
        places = self._places(simplices[:, :, None], simplices[:, None])
        return np.pad(self.offsets, ((0, 1), (0, 0)))[places]

    def of(self, ends: Indices) -> Array:
        """The offset of each pair of nodes: zero unless it is a curved edge."""
        return np.pad(self.offsets, ((0, 1), (0, 0)))[self._places(ends[..., 0], ends[..., -1])]

    def touch(self, simplices: Indices) -> Mask:
        """Which simplices have a curved edge."""
        is_curved = np.isin(simplices, self.edges).sum(axis=1) > 1
        near = simplices[is_curved]
        is_curved[is_curved] = (self._places(near[:, :, None], near[:, None]) >= 0).any(axis=(1, 2))
        return is_curved

    def mended(self, nodes: Array, cells: Indices) -> tuple["Bends", Array]:
        """With less of a bend where a cell would fold over; and the centres of those cells."""
        cells = cells[self.touch(cells)]
        return self.unfolded(nodes[cells], cells, np.asarray)

    def unfolded(
        self, corners: Array, cells: Indices, of_all_ranks: Callable[[np.ndarray], np.ndarray]
    ) -> tuple["Bends", Array]:
        """The same from this rank's share of the curved cells, with their `corners`' places."""
        bends, was_folded = self, np.zeros(len(cells), dtype=bool)
        for count in itertools.count():
            is_folded = ~_are_sound(corners, bends.within(cells))
            if not len(folded := of_all_ranks(cells[is_folded])):
                break
            ends = np.stack(np.broadcast_arrays(folded[:, :, None], folded[:, None]), -1)
            bends, was_folded = (
                bends.lessened(ends, 0.5 * (count < HALVINGS)),
                was_folded | is_folded,
            )
        return bends, of_all_ranks(corners[was_folded].mean(axis=1))

    def rounded(self, nodes: Array) -> "Bends":
        """Each parabola then has the area of the circle's arc through its nodes, and so two orders less
        error."""
        return Bends(self.edges, self.offsets * (1 + 0.8 * self.bulges(nodes)[:, None] ** 2))

    def bulges(self, nodes: Array) -> Array:
        """How far each middle lies beside its chord, over that chord's length."""
        chords = nodes[self.edges[:, 1]] - nodes[self.edges[:, 0]]
        squares = (chords**2).sum(axis=1)
        beside = self.offsets - chords * ((self.offsets * chords).sum(axis=1) / squares)[:, None]
        return np.linalg.norm(beside, axis=1) / np.sqrt(squares)

    def defects(self, nodes: Array, cells: Indices, is_curved: bool) -> Array:
        """In proportion to the volume by which each cell misses the true shape."""
        bulges, found, is_near = self.bulges(nodes), np.zeros(len(cells)), self.touch(cells)
        lengths = np.linalg.norm(nodes[self.edges[:, 1]] - nodes[self.edges[:, 0]], axis=1)
        by_edge, near = (
            np.append(bulges ** (3 if is_curved else 1) * lengths ** nodes.shape[1], 0),
            cells[is_near],
        )
        found[is_near] = by_edge[self._places(near[:, :, None], near[:, None])].sum(axis=(1, 2))
        return found

    def lessened(self, ends: Indices, share: float) -> "Bends":
        """With this share of the offsets between some pairs of nodes."""
        shares = np.ones(len(self) + 1)
        shares[self._places(ends[..., 0], ends[..., 1])] = share
        return Bends(self.edges, self.offsets * shares[:-1, None])

    def measures(self, nodes: Array, simplices: Indices) -> Array:
        """The length, area or volume of each."""
        size = simplices.shape[1] - 1
        corners, offsets, found = nodes[simplices], self.within(simplices), np.zeros(len(simplices))
        line, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)
        for chosen in map(list, itertools.product(range(GAUSS_POINTS), repeat=size)):
            # Duffy's map of a cube onto the simplex.
            shares = (line[chosen] + 1) / 2
            rests = np.cumprod(np.append(1, 1 - shares))
            slopes = jacobians(corners, offsets, np.append(rests[-1], rests[:-1] * shares))
            areas = np.sqrt(np.linalg.det(slopes.swapaxes(1, 2) @ slopes))
            found += math.prod(weights[chosen] / 2) * math.prod(rests[:-1]) * areas
        return found

    def _places(self, first: Indices, second: Indices) -> Indices:
        """In `edges`, or -1."""
        wanted = (np.minimum(first, second).astype(np.int64) << 32) + np.maximum(first, second)
        keys = np.append((self.edges[:, 0].astype(np.int64) << 32) + self.edges[:, 1], -1)
        places = np.searchsorted(keys[:-1], wanted)
        return np.where(keys[places] == wanted, places, -1)


def jacobians(corners: Array, offsets: Array, weights: Array) -> Array:
    """Of the map from the reference cell, at the barycentric `weights`. `offsets` are from `Bends.within`."""
    slopes = corners + 4 * np.einsum("...ijk,...j->...ik", offsets, weights)
    return (slopes[..., 1:, :] - slopes[..., :1, :]).swapaxes(-1, -2)


def barycentric(corners: Array, offsets: Array, place: Array) -> Array:
    """The weights at which each cell's map, continued beyond it, gives a place."""
    weights = np.full(corners.shape[:-1], 1 / corners.shape[-2])
    for count in range(INVERSIONS if offsets.any() else 1):
        # The first step is that of the straight cell.
        bends = offsets * bool(count)
        reached = np.einsum("...i,...ik->...k", weights, corners)
        reached += 2 * np.einsum("...i,...j,...ijk->...k", weights, weights, bends)
        step = np.linalg.solve(jacobians(corners, bends, weights), (place - reached)[..., None])[
            ..., 0
        ]
        weights = weights + np.concatenate([-step.sum(axis=-1, keepdims=True), step], axis=-1)
    return weights


def _are_sound(corners: Array, offsets: Array) -> Mask:
    """The determinant lies between its Bernstein coefficients, which mix the corners' Jacobians."""
    size = corners.shape[2]
    at_corners = [jacobians(corners, offsets, weights) for weights in np.eye(size + 1)]
    straight, least = np.linalg.det(corners[:, 1:] - corners[:, :1]), np.ones(len(corners))
    for chosen in itertools.combinations_with_replacement(range(size + 1), size):
        mixed = [
            np.linalg.det(
                np.stack([at_corners[own][..., axis] for axis, own in enumerate(order)], -1)
            )
            for order in set(itertools.permutations(chosen))
        ]
        least = np.minimum(least, np.mean(mixed, axis=0) / straight)
    return least >= LEAST_JACOBIAN
