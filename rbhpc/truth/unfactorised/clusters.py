"""Simplices in compact clusters, each of which hangs together through facets."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Array, Indices

# Of a cut against the axes. Cells whose centres lie in one plane, but for round-off, then part along a line.
TILT = 1e-4


def clusters(corners: Indices, centres: Array, regions: Indices, most: float) -> list[Indices]:
    """Each is in one region, and has about `most` cells or half as many.

    Cells that shared only an edge would turn about it freely, so what a cut breaks off joins a neighbour.
    """
    if not len(corners):
        return []
    pairs = _neighbours(corners)
    pairs = pairs[:, regions[pairs[0]] == regions[pairs[1]]]
    boxes = _halved(centres, regions, most)
    pieces = _pieces(pairs, boxes)
    by_size = np.argsort(-np.bincount(pieces)[pieces], kind="stable")
    largest = pieces[by_size[np.unique(boxes[by_size], return_index=True)[1]]]
    boxes[~np.isin(pieces, largest)] = -1
    loose, other = np.hstack([pairs, pairs[::-1]])
    while (joins := (boxes[loose] < 0) & (boxes[other] >= 0)).any():
        boxes[loose[joins]] = boxes[other[joins]]
        loose, other = loose[boxes[loose] < 0], other[boxes[loose] < 0]
    pieces = _pieces(pairs, boxes)
    return np.split(np.argsort(pieces, kind="stable"), np.cumsum(np.bincount(pieces))[:-1])


def _neighbours(corners: Indices) -> Indices:
    """The two cells of each inner facet, as a column."""
    ordered = np.sort(corners, axis=1)
    facets = np.vstack([np.delete(ordered, own, axis=1) for own in range(corners.shape[1])])
    order = np.lexsort(facets.T)
    firsts = np.flatnonzero(~np.diff(facets[order], axis=0).any(axis=1))
    return np.array([order[firsts], order[firsts + 1]]) % len(corners)


def _halved(centres: Array, regions: Indices, most: float) -> Indices:
    """A number for each cell, from halving the regions across their longest extents."""
    boxes, count = np.empty(len(centres), np.intp), 0
    waiting = [np.flatnonzero(regions == own) for own in np.unique(regions)]
    tilted = centres + TILT * np.roll(centres, 1, axis=1) + TILT**1.5 * np.roll(centres, 2, axis=1)
    while waiting:
        if len(cells := waiting.pop()) <= most:
            boxes[cells], count = count, count + 1
        else:
            along = tilted[cells, np.ptp(centres[cells], axis=0).argmax()]
            waiting += np.array_split(cells[np.argsort(along, kind="stable")], 2)
    return boxes


def _pieces(pairs: Indices, boxes: Indices) -> Indices:
    """A number for each cell, which it shares with those that it reaches within its box."""
    inner = pairs[:, boxes[pairs[0]] == boxes[pairs[1]]]
    graph = sparse.csr_array((np.ones(inner.shape[1], bool), tuple(inner)), (len(boxes),) * 2)
    return connected_components(graph, directed=False)[1]
