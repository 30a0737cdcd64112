"""Find the middles of curved edges among the further nodes of elements of higher order."""

import itertools
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array, Indices
from ..bends import Bends
from ..topology import distinct_rows
from .raw import SIDES, Shape

# Of an edge's length. Coordinates that were saved with seven digits bend a straight edge by less.
LEAST_BEND = 1e-5
# Elements of a block that vote on which node lies on which edge.
VOTERS = 200
# By the parts that nodes cut an edge into: where some of them lie, and their weights for its middle.
# Any even order has a node there. The ends have the rest of the weight.
_SCHEMES = {
    2: ((1 / 2,), (1.0,)),
    3: ((1 / 3, 2 / 3), (9 / 16, 9 / 16)),
    5: ((1 / 5, 2 / 5, 3 / 5, 4 / 5), (-25 / 256, 150 / 256, 150 / 256, -25 / 256)),
}


def find_middles(nodes: Array, blocks: Sequence[tuple[Shape, Indices]]) -> tuple[Indices, Array]:
    """The ends of edges, and their middles. A quadrilateral adds its diagonals, for it will be split."""
    ends, middles = [np.zeros((0, 2), dtype=np.intp)], [nodes[:0]]
    for shape, rows in blocks:
        edges = _edges(shape)
        if not len(rows) or rows.shape[1] < shape.corners + len(edges):
            continue
        found = dict(zip(edges, _middles(nodes, shape, rows, edges), strict=True))
        faces = SIDES[shape] if shape.dimension == 3 else [tuple(range(shape.corners))]
        for face in (face for face in faces if len(face) == 4):
            rim = sum(found[_edge(face[k - 1], face[k])] for k in range(4))
            corners = nodes[rows[:, face]].sum(axis=1)
            is_curved = _is_bent((rim - corners) / 2, *nodes[rows[:, face[::2]]].swapaxes(0, 1))
            for diagonal in (face[::2], face[1::2]):
                ends.append(rows[is_curved][:, diagonal])
                middles.append((rim / 2 - corners / 4)[is_curved])
        ends += [rows[:, edge] for edge in edges]
        middles += found.values()
    return np.concatenate(ends), np.concatenate(middles)


def as_bends(nodes: Array, ends: Indices, middles: Array) -> Bends | None:
    starts, finishes = nodes[ends].swapaxes(0, 1)
    offsets = middles - (starts + finishes) / 2
    is_bent = _is_bent(offsets, starts, finishes) & (ends[:, 0] != ends[:, 1])
    edges, places = distinct_rows(np.sort(ends[is_bent], axis=1))
    kept = np.empty((len(edges), nodes.shape[1]))
    kept[places] = offsets[is_bent]
    return Bends(edges, kept) if len(edges) else None


def _is_bent(offsets: Array, starts: Array, ends: Array) -> np.ndarray:
    return np.linalg.norm(offsets, axis=1) > LEAST_BEND * np.linalg.norm(ends - starts, axis=1)


def _middles(
    nodes: Array, shape: Shape, rows: Indices, edges: list[tuple[int, int]]
) -> list[Array]:
    """Each format orders the further nodes in its own way, so they are told by where they lie."""
    voters = nodes[rows[:: -(-len(rows) // VOTERS)]]

    def nearest(edge: tuple[int, int], share: float) -> tuple[float, int]:
        start, end = voters[:, edge].swapaxes(0, 1)
        misses = np.linalg.norm(
            voters[:, shape.corners :] - (start + share * (end - start))[:, None], axis=2
        )
        typical = np.median(
            misses / (np.linalg.norm(end - start, axis=1, keepdims=True) + 1e-300), axis=0
        )
        return typical.min(), shape.corners + int(typical.argmin())

    candidates = [
        ([[nearest(edge, share) for share in shares] for edge in edges], weights)
        for parts, (shares, weights) in _SCHEMES.items()
        if shape.corners + len(edges) * (parts - 1) <= rows.shape[1]
    ]
    chosen, weights = min(
        candidates, key=lambda item: np.mean([miss for own in item[0] for miss, _ in own])
    )
    return [
        np.array([*weights, *[(1 - sum(weights)) / 2] * 2])
        @ nodes[rows[:, [*(c for _, c in own), *edge]]]
        for own, edge in zip(chosen, edges, strict=True)
    ]


def _edges(shape: Shape) -> list[tuple[int, int]]:
    faces = SIDES[shape] if shape.dimension == 3 else [tuple(range(shape.corners))]
    return sorted(
        {_edge(a, b) for face in faces for a, b in itertools.pairwise((*face, face[0])) if a != b}
    )


def _edge(first: int, second: int) -> tuple[int, int]:
    return min(first, second), max(first, second)
