"""Split quadrilaterals, hexahedra, prisms and pyramids into simplices that fit each other.

A face is cut along the diagonal from its lowest node, or along the other if that one lies outside it.
Both of its cells thus cut it alike. A solid is then the cone from its own lowest node over its faces.
"""

import numpy as np

from ...core.arrays import Array, Indices, Mask
from ...core.errors import require
from ..topology import distinct_rows
from .raw import SIDES, Shape

# Of its cell's volume. A regular hexahedron's pieces have 1/6; one sixty times smaller would spoil
# the matrix, as where two faces of a cell lie almost in one plane.
THINNEST_PIECE = 1 / 360


def split(
    nodes: Array, shape: Shape, rows: Indices, is_cell: bool
) -> tuple[Array, Indices, Indices]:
    """The nodes with any new ones, the simplices, and the row that each came from."""
    if shape.dimension == 3:
        return _split_solids(nodes, shape, rows)
    halves = _halves(nodes, rows)
    if is_cell:
        _require_sound(nodes, rows, halves)
    return nodes, *_proper(halves)


def _split_solids(nodes: Array, shape: Shape, rows: Indices) -> tuple[Array, Indices, Indices]:
    faces = [rows[:, side] for side in SIDES[shape]]
    skin = np.concatenate(
        [_halves(nodes, f) if f.shape[1] == 4 else f[:, None] for f in faces], axis=1
    )
    pieces = np.pad(skin, ((0, 0), (0, 0), (0, 1)))
    pieces[:, :, 3] = rows.min(axis=1)[:, None]
    # A distorted solid takes a new node at its centre as the apex. Its faces stay as they are.
    distorted = np.flatnonzero(~_is_sound(nodes, pieces, THINNEST_PIECE))
    cells, places = distinct_rows(np.sort(rows[distorted], axis=1))
    pieces[distorted, :, 3] = len(nodes) + places[:, None]
    nodes = np.concatenate([nodes, nodes[cells].mean(axis=1)])
    _require_sound(nodes, rows[distorted], pieces[distorted])
    return nodes, *_proper(pieces)


def _halves(nodes: Array, quadrilaterals: Indices) -> Indices:
    def cut_from(first: Indices) -> Indices:
        turned = np.take_along_axis(quadrilaterals, (first[:, None] + np.arange(4)) % 4, axis=1)
        return turned[:, [[0, 1, 2], [0, 2, 3]]]

    lowest = quadrilaterals.argmin(axis=1)
    a, b, c = np.moveaxis(nodes[cut_from(lowest)], 2, 0)
    one, other = np.cross(b - a, c - a).swapaxes(0, 1)
    is_sound = (one * other).sum(axis=1) > THINNEST_PIECE * ((one + other) ** 2).sum(axis=1)
    return cut_from(lowest + ~is_sound)


def _is_proper(pieces: Indices) -> Mask:
    """A corner comes twice in a cone over the apex's own face, and in a collapsed cell."""
    return np.diff(np.sort(pieces, axis=2), axis=2).min(axis=2) > 0


def _proper(pieces: Indices) -> tuple[Indices, Indices]:
    is_proper = _is_proper(pieces)
    return pieces[is_proper], np.nonzero(is_proper)[0]


def _is_sound(nodes: Array, pieces: Indices, least_share: float) -> Mask:
    """Whether all the pieces of a cell turn the same way, each with more than a share of it."""
    volumes, places = np.empty(pieces.shape[:2]), nodes[:, : pieces.shape[2] - 1]
    for index, piece in enumerate(pieces.swapaxes(0, 1)):
        volumes[:, index] = np.linalg.det(places[piece[:, 1:]] - places[piece[:, :1]])
    whole = volumes.sum(axis=1, keepdims=True)
    return ((volumes * whole > least_share * whole**2) | ~_is_proper(pieces)).all(axis=1)


def _require_sound(nodes: Array, rows: Indices, pieces: Indices) -> None:
    for row in rows[~_is_sound(nodes, pieces, 0.0)][:1]:
        require(False, f"It has a tangled or flat cell, at {nodes[row].mean(axis=0)} (in metres).")
