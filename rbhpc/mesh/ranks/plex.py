"""From a block of nodes and cells on each rank to a Firedrake mesh.

Only cells and vertices are shared out. Each rank then finds its own faces and edges, which is the
larger part of the work.
"""

import math
from typing import Any

import numpy as np
from firedrake.cython.dmcommon import CELL_SETS_LABEL, FACE_SETS_LABEL, closure_ordering
from firedrake.mesh import DEFAULT_MESH_NAME, MeshTopology, make_mesh_from_mesh_topology
from firedrake.petsc import PETSc
from mpi4py import MPI

from ...core.arrays import Array, Indices, Mask
from ...core.parallel import Comm, Routes
from ..mesh_data import Block
from .partition import owners


def firedrake_mesh(
    comm: Comm, block: Block, facets: Indices, facet_tags: Indices, orders_corners: bool
) -> tuple[Any, Indices]:
    """The mesh, and for each vertex of its DMPlex, halo included, the node that it is."""
    if comm.size == 1:
        plex = PETSc.DMPlex().createFromCellList(
            block.nodes.shape[1], block.cells.astype(np.int32), block.nodes, False, comm
        )
        tags, nodes = block.cell_tags, np.arange(len(block.nodes))
    else:
        plex, tags, nodes = _partitioned(comm, block)
    plex.setName("mesh")
    # DMPlex numbers the cells first, in the order given, and then the vertices.
    _label(plex, CELL_SETS_LABEL, np.arange(len(tags)), tags)
    plex.interpolate()
    _label_facets(plex, nodes, facets, facet_tags)
    by_point = np.pad(nodes, (len(tags), plex.getChart()[1] - len(tags) - len(nodes)))
    topology = MeshTopology(
        plex, plex.getName(), reorder=True, distribution_parameters={"partition": False}, comm=comm
    )
    if comm.size > 1:
        by_point = _pushed(topology.sfBC, by_point)
        # It has some tens of bytes per point, and Firedrake needs it only for a mesh that it has loaded.
        topology.sfBC.destroy()
        topology.sfBC = None
    vertex_nodes = by_point[slice(*topology.topology_dm.getDepthStratum(0))].copy()
    if orders_corners:
        _order_corners(topology, vertex_nodes)
    mesh = make_mesh_from_mesh_topology(topology, DEFAULT_MESH_NAME)
    mesh.submesh_parent = None
    return mesh, vertex_nodes


def _order_corners(topology: Any, vertex_nodes: Indices) -> None:
    """By their numbers in the whole mesh, where Firedrake's would depend on the partition.

    That order turns edge elements, and a tetrahedron's quadrature points, which are not symmetric.
    """
    plex, numbers = topology.topology_dm, PETSc.Section().create(PETSc.COMM_SELF)
    first, end = plex.getDepthStratum(0)
    numbers.setChart(first, end)
    numbers.setUp()
    for vertex, node in enumerate(vertex_nodes.tolist(), first):
        numbers.setOffset(vertex, node)
    corners = plex.getDimension() + 1
    entities = np.array([math.comb(corners, n + 1) for n in range(corners)], dtype=PETSc.IntType)
    topology.cell_closure = closure_ordering(plex, numbers, topology._cell_numbering, entities)


class _Corners:
    """The distinct `nodes` of some cells, and those `cells` in their order. Their blocks know the rest."""

    def __init__(self, comm: Comm, block: Block, cells: Indices) -> None:
        self._comm, self._block, self.nodes = comm, block, np.unique(cells)
        self.cells = np.searchsorted(self.nodes, cells)
        firsts = np.cumsum([0, *comm.allgather(len(block.nodes))])
        self._routes = Routes(comm, np.searchsorted(firsts, self.nodes, "right") - 1)
        self._asked = self._routes.there(self.nodes) - firsts[comm.rank]
        self.places: Array = self._routes.back(block.nodes[self._asked])

    def owners(self) -> Indices:
        """For each node, the highest rank that has it, and its point in that rank's DMPlex."""
        own = (self._comm.rank << 32) + len(self.cells) + np.arange(len(self.nodes))
        highest = np.zeros(len(self._block.nodes), dtype=np.int64)
        np.maximum.at(highest, self._asked, self._routes.there(own))
        return np.column_stack(np.divmod(self._routes.back(highest[self._asked]), 1 << 32))


def _partitioned(comm: Comm, block: Block) -> tuple[Any, Indices, Indices]:
    """A DMPlex of cells and vertices, with the tags of those and the numbers of these."""
    read = _Corners(comm, block, block.cells)
    boxes = (
        np.column_stack([end(axis[read.cells], axis=1) for axis in read.places.T])
        for end in (np.min, np.max)
    )
    routes = Routes(comm, owners(comm, *boxes))
    own = _Corners(comm, block, routes.there(block.cells))
    return _plex_of(comm, own), routes.there(block.cell_tags), own.nodes


def _plex_of(comm: Comm, corners: _Corners) -> Any:
    """petsc4py's `createFromCellList` takes the cells of rank 0 alone."""
    first, dimension = len(corners.cells), corners.places.shape[1]
    end, plex = first + len(corners.nodes), PETSc.DMPlex().create(comm)
    plex.setDimension(dimension)
    plex.setChart(0, end)
    for cell in range(first):
        plex.setConeSize(cell, dimension + 1)
    plex.setUp()
    for cell, cone in enumerate((first + corners.cells).astype(PETSc.IntType)):
        plex.setCone(cell, cone)
    plex.symmetrize()
    plex.stratify()
    remote = corners.owners().astype(PETSc.IntType)
    copies = np.flatnonzero(remote[:, 0] != comm.rank)
    plex.getPointSF().setGraph(end, (first + copies).astype(PETSc.IntType), remote[copies])
    plex.setCoordinateDim(dimension)
    section = plex.getCoordinateSection()
    section.setNumFields(1)
    section.setFieldComponents(0, dimension)
    section.setChart(first, end)
    for vertex in range(first, end):
        section.setDof(vertex, dimension)
        section.setFieldDof(vertex, 0, dimension)
    section.setUp()
    coordinates = PETSc.Vec().createSeq(corners.places.size, dimension, PETSc.COMM_SELF)
    coordinates.setName("coordinates")
    coordinates.array_w[:] = corners.places.ravel()
    plex.setCoordinatesLocal(coordinates)
    return plex


def _pushed(move: Any, numbers: Indices) -> Indices:
    """A number per point of a DMPlex, after its points have moved."""
    before, after = numbers.astype(np.int64), np.empty(len(move.getGraph()[1]), dtype=np.int64)
    move.bcastBegin(MPI.INT64_T, before, after, MPI.REPLACE)
    move.bcastEnd(MPI.INT64_T, before, after, MPI.REPLACE)
    return after


def plex_points(plex: Any, vertex_nodes: Indices, rows: Indices) -> list[int]:
    """The local vertices and edges among some nodes, or some edges, of the whole mesh."""
    first = plex.getDepthStratum(0)[0]
    vertices, is_near = places_among(vertex_nodes, rows.reshape(-1, 1))
    points = (first + vertices[is_near, 0]).tolist()
    if rows.shape[1] == 2:
        ends, is_near = places_among(vertex_nodes, rows)
        points += [edge for pair in (first + ends[is_near]).tolist() for edge in plex.getJoin(pair)]
    return points


def places_among(numbers: Indices, rows: Indices) -> tuple[Indices, Mask]:
    """Where the entries of `rows` are in `numbers`, and which rows are there in full."""
    if not len(numbers):
        return rows, np.zeros(len(rows), dtype=bool)
    order = np.argsort(numbers)
    places = order[np.searchsorted(numbers[order], rows).clip(max=len(order) - 1)]
    return places, (numbers[places] == rows).all(axis=1)


def _label_facets(plex: Any, nodes: Indices, facets: Indices, tags: Indices) -> None:
    corners, is_near = places_among(nodes, facets)
    rows = (plex.getDepthStratum(0)[0] + corners[is_near]).tolist()
    # A rank may hold all the corners of a facet that is another's.
    joins = [row if len(row) == 1 else plex.getFullJoin(row) for row in rows]
    first, end = plex.getHeightStratum(1)
    points = np.array([join[0] if len(join) else -1 for join in joins], dtype=np.intp)
    is_here = (first <= points) & (points < end)
    _label(plex, FACE_SETS_LABEL, points[is_here], tags[is_near][is_here])


def _label(plex: Any, name: str, points: Indices, tags: Indices) -> None:
    plex.createLabel(name)
    for tag in np.unique(tags):
        members = np.sort(points[tags == tag]).astype(PETSc.IntType)
        plex.getLabel(name).setStratumIS(tag, PETSc.IS().createGeneral(members, PETSc.COMM_SELF))
