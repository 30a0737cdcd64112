"""A Firedrake mesh, with its numbered cells and facets, gathered into one."""

from collections.abc import Callable
from typing import Any

import firedrake
import numpy as np
from firedrake.cython.dmcommon import CELL_SETS_LABEL, FACE_SETS_LABEL

from ...core.arrays import Array, Indices
from ...core.errors import require
from ..intake.raw import HEXAHEDRON, QUADRILATERAL, Part, RawMesh, Shape

# Firedrake lists the corners of these axis by axis, and not round them.
_CORNER_ORDER = {QUADRILATERAL: [0, 1, 3, 2], HEXAHEDRON: [0, 1, 3, 2, 4, 5, 7, 6]}


def gather(mesh: Any) -> Callable[[], RawMesh]:
    """Collective. What it returns makes the whole mesh, on rank 0 of the mesh's communicator."""
    element = mesh.coordinates.ufl_element()
    require(not mesh.extruded, "An extruded Firedrake mesh cannot be used. Extrude it in Gmsh.")
    require(
        element.family() in ("Lagrange", "Q") and mesh.topological_dimension > 0,
        "A Firedrake mesh needs cells and continuous coordinates, which a periodic one lacks.",
    )
    space, top = firedrake.FunctionSpace(mesh, "CG", 1), mesh.topological_dimension
    corners = mesh.coordinates
    if element.degree() > 1:
        corners = firedrake.Function(firedrake.VectorFunctionSpace(mesh, "CG", 1)).interpolate(
            corners
        )
    places = corners.dat.data_ro.reshape(-1, mesh.geometric_dimension)
    numbers = space.dof_dset.lgmap.indices.astype(np.intp)
    cells = numbers[space.cell_node_list]
    shape = Shape(top, cells.shape[1])
    cells = cells[:, _CORNER_ORDER.get(shape, slice(None))]
    parts = [Part(shape, cells)]
    plex, section = mesh.topology_dm, space.dm.getLocalSection()
    vertices = range(*plex.getDepthStratum(0))
    for number, points in _labelled(plex, CELL_SETS_LABEL, 0):
        rows = cells[[mesh._cell_numbering.getOffset(point) for point in points]]
        parts.append(Part(shape, rows, number=number))
    for number, points in _labelled(plex, FACE_SETS_LABEL, 1):
        closures = (plex.getTransitiveClosure(point)[0].tolist() for point in points)
        rows = numbers[[[section.getOffset(p) for p in own if p in vertices] for own in closures]]
        parts.append(Part(Shape(top - 1, rows.shape[1]), rows, number=number))
    shares = mesh.comm.gather((places, parts))
    curved = (
        mesh.comm.gather(_quadratic_cells(mesh, space, numbers)) if element.degree() > 1 else None
    )

    def whole() -> RawMesh:
        require(shares, "Its communicator must begin with the same rank as the one given.")
        nodes = np.concatenate([own for own, _ in shares])
        # By their places, so that the mesh is the same on any number of ranks.
        tags = np.argsort(np.lexsort(nodes.T[::-1]))
        found = [part._replace(rows=tags[part.rows]) for _, own in shares for part in own]
        raw = RawMesh(tags, nodes, found, is_curved=bool(curved))
        for own, further in curved or ():
            new = len(raw.nodes) + np.arange(further[..., 0].size).reshape(further.shape[:2])
            raw.higher.append(
                (shape, np.hstack([tags[own[:, _CORNER_ORDER.get(shape, slice(None))]], new]))
            )
            raw.node_tags = np.append(raw.node_tags, new)
            raw.nodes = np.concatenate([raw.nodes, further.reshape(-1, nodes.shape[1])])
        return raw

    return whole


def _quadratic_cells(mesh: Any, corners: Any, numbers: Indices) -> tuple[Indices, Array]:
    """The corners of this rank's cells, and the places of all their nodes of second order."""
    space, count = firedrake.VectorFunctionSpace(mesh, "CG", 2), mesh.cell_set.size
    places = firedrake.Function(space).interpolate(mesh.coordinates).dat.data_ro_with_halos
    return numbers[corners.cell_node_list[:count]], places.reshape(len(places), -1)[
        space.cell_node_list[:count]
    ]


def _labelled(plex: Any, label: str, height: int) -> list[tuple[int, Indices]]:
    """Each number of a label, with its points of one height. Firedrake labels their closures too."""
    first, end = plex.getHeightStratum(height)
    found = []
    for number in plex.getLabelIdIS(label).indices.tolist() if plex.hasLabel(label) else ():
        if plex.getStratumSize(label, number):
            points = plex.getStratumIS(label, number).indices
            found.append((number, points[(first <= points) & (points < end)]))
    return [(number, points) for number, points in found if len(points)]
