"""Keep a refined mesh on the curved shape of its parent. `pairs` has the two old nodes around each node."""

import itertools

import numpy as np

from ...core.arrays import Array, Indices
from ..bends import HALVINGS, LEAST_JACOBIAN, Bends
from ..intake.middles import as_bends
from ..topology import distinct_rows


def without_folds(bends: Bends, middles: Array, pairs: Indices, cells: Indices) -> Bends:
    """With less of a bend where moving a new node from the `middles` of chords would flatten a cell."""

    def volumes(nodes: Array) -> Array:
        return np.linalg.det(nodes[near[:, 1:]] - nodes[near[:, :1]])

    near = cells[np.abs(bends.of(pairs)).sum(axis=1)[cells].any(axis=1)]
    straight, count = volumes(middles), 0
    while (is_flat := volumes(middles + bends.of(pairs)) / straight < LEAST_JACOBIAN).any():
        bends, count = bends.lessened(pairs[near[is_flat]], 0.5 * (count < HALVINGS)), count + 1
    return bends


def bends_of_children(bends: Bends, nodes: Array, pairs: Indices, cells: Indices) -> Bends | None:
    """Those of the parents' quadratic maps, but the halves of an edge follow the circle through it."""
    corners = itertools.combinations(range(cells.shape[1]), 2)
    edges = distinct_rows(np.concatenate([cells[:, own] for own in corners]))[0]
    first, second = pairs[edges].swapaxes(0, 1)
    across = bends.of(np.stack(np.broadcast_arrays(first[:, :, None], second[:, None]), axis=-1))
    offsets = (across.sum(axis=(1, 2)) - bends.of(first) - bends.of(second)) / 4
    is_half = (first[:, 0] == first[:, 1]) & (second == first[:, :1]).any(axis=1)
    is_half &= second[:, 0] != second[:, 1]
    far = second[is_half].sum(axis=1) - first[is_half, 0]
    offsets[is_half] = _on_circle(nodes[edges[is_half, 0]], nodes[edges[is_half, 1]], nodes[far])
    return as_bends(nodes, edges, nodes[edges].mean(axis=1) + offsets)


def _on_circle(start: Array, end: Array, beyond: Array) -> Array:
    """From the middle of a chord to that of its arc, on the circle that goes on to `beyond`."""

    def lengths(vectors: Array) -> Array:
        return np.linalg.norm(vectors, axis=1, keepdims=True)

    chord, onward = end - start, beyond - end
    inward = onward - chord * (chord * onward).sum(axis=1, keepdims=True) / lengths(chord) ** 2
    # The curvature, along the normal.
    turn = 2 * inward / (lengths(onward) * lengths(beyond - start))
    squares = lengths(chord) ** 2 / 4
    return -turn * squares / (1 + np.sqrt((1 - squares * lengths(turn) ** 2).clip(min=0)))
