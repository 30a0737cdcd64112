"""The faces of cells, and finding equal ones."""

import math

import numpy as np

from ..core.arrays import Array, Indices, Mask


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, Indices]:
    """The distinct rows in order, and where each row went. Much faster than `np.unique`."""
    order = np.lexsort(rows.T[::-1]) if rows.size else np.arange(len(rows))
    ordered = rows[order]
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    places = np.empty(len(rows), dtype=np.intp)
    places[order] = np.cumsum(is_new) - 1
    return ordered[is_new], places


def places_among(cells: Indices, wanted: Indices) -> Indices:
    """The row of `cells` that has the corners of each wanted one, in any order."""
    places = distinct_rows(np.sort(np.concatenate([cells, wanted]), axis=1))[1]
    return np.argsort(places[: len(cells)])[places[len(cells) :]]


def cell_faces(cells: Indices) -> Indices:
    """Face k is that of cell `k % len(cells)` which lies opposite its corner `k // len(cells)`."""
    return np.concatenate([np.delete(cells, corner, axis=1) for corner in range(cells.shape[1])])


def is_unshared(faces: Indices) -> Mask:
    """Which of the faces belong to one cell only."""
    places = distinct_rows(np.sort(faces, axis=1))[1]
    return np.bincount(places)[places] == 1


def neighbour_pairs(cells: Indices) -> tuple[Indices, Indices]:
    """The two cells beside each interior face. Each cell must list its corners in order."""
    places = distinct_rows(cell_faces(cells))[1]
    order = np.argsort(places, kind="stable")
    pairs = np.flatnonzero(np.diff(places[order]) == 0)
    return order[pairs] % len(cells), order[pairs + 1] % len(cells)


def boundary_faces(cells: Indices) -> tuple[Indices, Indices]:
    """The faces that belong to one cell only, and those cells."""
    faces = cell_faces(cells)
    outer = np.flatnonzero(is_unshared(faces))
    return faces[outer], outer % len(cells)


def measures(nodes: Array, simplices: Indices) -> Array:
    """The length, area or volume of each; 1 for a point."""
    edges = nodes[simplices[:, 1:]] - nodes[simplices[:, :1]]
    if edges.shape[1] == edges.shape[2]:
        return np.abs(np.linalg.det(edges)) / math.factorial(edges.shape[1])
    return np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) / math.factorial(edges.shape[1])
