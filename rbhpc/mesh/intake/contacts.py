"""Find where parts of a mesh touch or overlap without sharing nodes."""

import numpy as np
from scipy.spatial import KDTree

from ...core.arrays import Array, Indices
from ..mesh_data import MeshData
from ..topology import boundary_faces

# How far outside a face its probe lies, in heights of its cell: above the rounding of coordinates
# that were saved with seven digits, and far below any gap that a mesh of this size could resolve.
REACH = 1e-4
# A probe's weights on its face's corners. In regular meshes the middle often faces a node or an edge.
OFF_CENTRE = np.sqrt([2, 3, 5])
# The nearest boundary cells that are tried per probe. About half are on the face's own side.
CANDIDATES = 12
# Between the largest and the smallest cells of one search. A face is then among a probe's nearest.
SIZE_RATIO = 2
# Keeps the temporaries near 50 MB.
PROBES_PER_CHUNK = 20_000
# More would bury the advice.
MAX_LISTED = 5


def contact_notes(mesh: MeshData) -> list[str]:
    faces, owners, others = _contacts(mesh)
    if not len(faces):
        return []
    tags = np.sort(mesh.cell_tags[np.column_stack([owners, others])], axis=1)
    pairs = np.unique(tags, axis=0)
    places = [_place(mesh, pair, faces[(tags == pair).all(axis=1)]) for pair in pairs[:MAX_LISTED]]
    places += [f"and {len(pairs) - MAX_LISTED} more"] if len(pairs) > MAX_LISTED else []
    return [
        f"Parts of it touch or overlap without sharing nodes, so nothing flows between them: "
        f"{'; '.join(places)}. Unless that is meant, join them and mesh again: in Gmsh with "
        "BooleanFragments or Coherence, in Salome with Partition, in Cubit with imprint and merge."
    ]


def _contacts(mesh: MeshData) -> tuple[Indices, Indices, Indices]:
    """The boundary faces just outside which there is a cell, their own cells, and those others."""
    faces, owners = boundary_faces(mesh.cells)
    middles = mesh.nodes[faces].mean(axis=1)
    corners = mesh.nodes[mesh.cells[owners]]
    outwards = (middles - corners.mean(axis=1)) * corners.shape[1]
    weights = OFF_CENTRE[: faces.shape[1]]
    probes = weights @ mesh.nodes[faces] / weights.sum() + REACH * outwards
    others = _holders(probes, middles, corners)
    others[others >= 0] = owners[others[others >= 0]]
    if len(mesh.groups.pieces) > 1:
        # A piece that lies deep inside another is near none of its boundary cells.
        corners = mesh.nodes[mesh.cells]
        others[others < 0] = _holders(probes[others < 0], corners.mean(axis=1), corners)
    return faces[others >= 0], owners[others >= 0], others[others >= 0]


def _holders(probes: Array, middles: Array, corners: Array) -> Indices:
    """For each probe, one of the cells with these `corners` that holds it, or -1."""
    holders = np.full(len(probes), -1)
    # Cells of each size are searched apart: a small part's own faces would crowd out a large one.
    radii = np.linalg.norm(corners - middles[:, None], axis=2).max(axis=1)
    classes = np.floor(np.log(radii / radii.min()) / np.log(SIZE_RATIO))
    for own in (np.flatnonzero(classes == size) for size in np.unique(classes) if len(probes)):
        inside, found = _search(probes, middles[own], corners[own], radii[own].max())
        holders[inside] = own[found]
    return holders


def _search(
    probes: Array, middles: Array, corners: Array, radius: float
) -> tuple[Indices, Indices]:
    """The probes that lie in a cell, and those cells. Each is within `radius` of its `middles`."""
    to_local = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    # Firedrake's compiled kernels make the process flush subnormal numbers to zero. SciPy's tree then
    # cannot split beside a coordinate of zero, and recurses until memory ends; so it gets none.
    origin = middles.min(axis=0) - radius
    tree, pairs = KDTree(middles - origin), []
    for start in range(0, len(probes), PROBES_PER_CHUNK):
        chunk = probes[start : start + PROBES_PER_CHUNK]
        near = tree.query(chunk - origin, CANDIDATES, distance_upper_bound=radius)[1]
        rows, columns = np.nonzero(near < len(middles))
        cells = near[rows, columns]
        local = np.einsum("pi,pij->pj", chunk[rows] - corners[cells, 0], to_local[cells])
        # The margin lets in a probe that lies on the side between two cells.
        is_inside = np.minimum(local.min(axis=1), 1 - local.sum(axis=1)) > -(REACH**3)
        pairs.append((start + rows[is_inside], cells[is_inside]))
    inside, found = map(np.concatenate, zip(*pairs, strict=True))
    return inside, found


def _place(mesh: MeshData, tags: Indices, faces: Indices) -> str:
    def region(tag: int) -> str:
        names = [f"'{name}'" for name, own in mesh.groups.regions.items() if tag in own]
        return names[0] if names else "cells of no region"

    def point(place: Array) -> str:
        return f"({', '.join(f'{x:.4g}' for x in place)})"

    corners = mesh.nodes[faces.ravel()]
    first, second = map(region, tags)
    between = f"within {first}" if first == second else f"between {first} and {second}"
    return (
        f"{len(faces):,} faces {between}, from {point(corners.min(axis=0))} "
        f"to {point(corners.max(axis=0))} m"
    )
