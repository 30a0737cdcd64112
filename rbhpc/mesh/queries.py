"""What the geometry's pull-back and its checks ask of a whole mesh."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array, Indices
from ..problem.geometry.pullback import SAME_NORMAL
from .bends import Bends
from .mesh_data import MeshData
from .topology import cell_faces, distinct_rows, is_unshared, measures, neighbour_pairs

# Per region: the nodes at which a map is checked, each against hundreds of inputs.
MAX_PLACES = 1000
# Each flat face adds a term. With more than those of two boxes, a surface counts as curved.
MAX_FLAT_FACES = 12


def region_places(whole: MeshData) -> tuple[dict[int, Array], dict[tuple[int, int], Array]]:
    """Some nodes of each cell tag, and some of those that each two tags share."""

    def some(nodes: Indices) -> Array:
        return whole.nodes[nodes[:: -(-len(nodes) // MAX_PLACES)]]

    members = {
        int(tag): np.unique(whole.cells[whole.cell_tags == tag])
        for tag in np.unique(whole.cell_tags)
    }
    shared = {
        (first, second): np.intersect1d(members[first], members[second], assume_unique=True)
        for first, second in itertools.combinations(members, 2)
    }
    return {t: some(nodes) for t, nodes in members.items()}, {
        p: some(n) for p, n in shared.items() if len(n)
    }


def area(whole: MeshData, tags: Sequence[int], bends: Bends | None) -> float:
    facets = whole.facets[np.isin(whole.facet_tags, tags)]
    areas = measures(whole.nodes, facets)
    if bends:
        is_curved = bends.touch(facets)
        areas[is_curved] = bends.measures(whole.nodes, facets[is_curved])
    return float(areas.sum())


def cells_beside(whole: MeshData, tag: int | None, is_interior: bool) -> set[tuple[int, ...]]:
    """The tags that the one or two cells have, at the facets with a tag or at all."""
    if is_interior and tag is None:
        pairs = np.column_stack(neighbour_pairs(whole.cells))
    else:
        found = _faces_with_tag(whole, tag)
        order = np.argsort(distinct_rows(cell_faces(whole.cells)[found])[1], kind="stable")
        pairs = found[order].reshape(-1, 1 + is_interior) % len(whole.cells)
    return set(map(tuple, distinct_rows(whole.cell_tags[pairs])[0].tolist()))


def shared_facets(whole: MeshData, first: Sequence[int], second: Sequence[int]) -> int:
    pairs = whole.cell_tags[np.column_stack(neighbour_pairs(whole.cells))]
    return int((np.isin(pairs, first) & np.isin(pairs[:, ::-1], second)).any(axis=1).sum())


def outward_normals(whole: MeshData, tag: int | None) -> tuple[Indices, Indices, Array]:
    """Of the boundary facets with a tag, or of all: their corners, their cells and their unit normals."""
    found, size = _faces_with_tag(whole, tag), whole.cells.shape[1]
    corners, cells = np.divmod(found, len(whole.cells))
    vertices = np.concatenate(
        [np.ones((len(cells), size, 1)), whole.nodes[whole.cells[cells]]], axis=2
    )
    # The gradient of the opposite corner's barycentric coordinate points inwards.
    normals = -np.linalg.inv(vertices)[np.arange(len(cells)), 1:, corners]
    facets = whole.cells[cells][np.arange(size) != corners[:, None]].reshape(len(cells), size - 1)
    return facets, cells, normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _faces_with_tag(whole: MeshData, tag: int | None) -> Indices:
    """Their places in `cell_faces`. None stands for the whole boundary."""
    faces = cell_faces(whole.cells)
    if tag is None:
        return np.flatnonzero(is_unshared(faces))
    wanted = whole.facets[whole.facet_tags == tag]
    _, places = distinct_rows(np.concatenate([wanted, faces]))
    return np.flatnonzero(np.isin(places[len(wanted) :], places[: len(wanted)]))


def point_weights(whole: MeshData, tags: Sequence[int]) -> tuple[Indices, Indices, Array, Indices]:
    """For each point with one of these tags: the corners of the first cell that has it, its node, the
    inverse of its weight in that cell's vertex rule, and the cell's tag."""
    facets = whole.facets[np.isin(whole.facet_tags, tags)].ravel()
    points = np.concatenate([facets, *(whole.marked[t].ravel() for t in tags if t in whole.marked)])
    cells, corners = np.nonzero(np.isin(whole.cells, points))
    nodes, first = np.unique(whole.cells[cells, corners], return_index=True)
    rows = whole.cells[cells[first]]
    return rows, nodes, rows.shape[1] / measures(whole.nodes, rows), whole.cell_tags[cells[first]]


def facet_normals(whole: MeshData, tag: int | None, bends: Bends | None) -> dict[int, Array | None]:
    """By the tag of the cell beside them, the distinct outward normals of some boundary facets.

    None stands for a curved surface.
    """
    facets, cells, normals = outward_normals(whole, tag)
    tags, is_curved = whole.cell_tags[cells], np.zeros(len(cells), dtype=bool)
    if bends:
        offsets = bends.within(facets)
        across = np.abs(np.einsum("fijk,fk->fij", offsets, normals))
        is_curved = (across > SAME_NORMAL**0.5 * np.linalg.norm(offsets, axis=3)).any(axis=(1, 2))
    return {
        int(own): None if is_curved[tags == own].any() else _distinct(normals[tags == own])
        for own in np.unique(tags)
    }


def _distinct(normals: Array) -> Array | None:
    found: list[Array] = []
    while len(normals) and len(found) < MAX_FLAT_FACES:
        is_same = np.abs(normals - normals[0]).max(axis=1) <= SAME_NORMAL
        mean = normals[is_same].mean(axis=0)
        found.append(np.where(np.abs(mean) < 1e-13, 0.0, mean))
        normals = normals[~is_same]
    return None if len(normals) else np.array(found)
