"""What the geometry's pull-back and its checks ask of a mesh, or of an excerpt of it."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array, Indices
from ..problem.geometry.pullback import SAME_NORMAL
from .bends import Bends
from .mesh_data import MeshData
from .topology import cell_faces, distinct_rows, is_unshared, measures

# Each flat face adds a term. With more than those of two boxes, a surface counts as curved.
MAX_FLAT_FACES = 12


def area(whole: MeshData, tags: Sequence[int], bends: Bends | None) -> float:
    facets = whole.facets[np.isin(whole.facet_tags, tags)]
    areas = measures(whole.nodes, facets)
    if bends:
        is_curved = bends.touch(facets)
        areas[is_curved] = bends.measures(whole.nodes, facets[is_curved])
    return float(areas.sum())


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


def tagged_points(mesh: MeshData, tags: Sequence[int]) -> Indices:
    facets = mesh.facets[np.isin(mesh.facet_tags, tags)].ravel()
    return np.concatenate([facets, *(mesh.marked[t].ravel() for t in tags if t in mesh.marked)])


def point_weights(whole: MeshData, points: Indices) -> tuple[Indices, Indices, Array, Indices]:
    """For each of these nodes: the corners of the first cell that has it, the node, the inverse of its
    weight in that cell's vertex rule, and the cell's tag."""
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
