"""From a whole mesh on rank 0 to a Firedrake mesh on all ranks.

Only cells and vertices are shared out. Each rank then finds its own faces and edges, which is the
larger part of the work.
"""

from typing import Any

import firedrake
import numpy as np
from firedrake.cython.dmcommon import CELL_SETS_LABEL, FACE_SETS_LABEL
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..core.arrays import Indices, Mask
from ..core.parallel import Comm, on_root
from .mesh_data import MeshData
from .partition import partition


def firedrake_mesh(whole: MeshData | None, comm: Comm, fingerprint: str) -> tuple[Any, Indices]:
    """The mesh, and for each vertex of its DMPlex, halo included, the node of `whole` that it is."""
    dimension, cell_count = comm.bcast(whole and (whole.nodes.shape[1], len(whole.cells)))
    cells = whole.cells if whole else np.zeros((0, dimension + 1))
    nodes = whole.nodes if whole else np.zeros((0, dimension))
    plex = PETSc.DMPlex().createFromCellList(
        dimension, cells.astype(np.int32), nodes, interpolate=False, comm=comm
    )
    plex.setName("mesh")
    # DMPlex numbers the cells first, in the order given, and then the vertices.
    tags = whole.cell_tags if whole else np.zeros(0, dtype=np.intp)
    _label(plex, CELL_SETS_LABEL, np.arange(len(cells)), tags)
    origins = np.arange(plex.getChart()[1])
    if comm.size > 1:
        origins = _pushed(_distribute(plex, whole, comm, fingerprint), origins)
    plex.interpolate()
    facets, tags = comm.bcast(whole and (whole.facets, whole.facet_tags))
    _label_facets(plex, origins, facets + cell_count, tags)
    origins = np.pad(origins, (0, plex.getChart()[1] - len(origins)))
    mesh = firedrake.Mesh(plex, comm=comm, distribution_parameters={"partition": False})
    if comm.size > 1:
        origins = _pushed(mesh.topology.sfBC, origins)
    return mesh, origins[slice(*mesh.topology_dm.getDepthStratum(0))] - cell_count


def _distribute(plex: Any, whole: MeshData | None, comm: Comm, fingerprint: str) -> Any:
    """Returns the star forest of the move."""
    parts = on_root(comm, lambda: whole and partition(whole, comm.size, fingerprint), share=False)
    sizes, cells = (
        part.astype(PETSc.IntType) for part in parts or (np.zeros(comm.size), np.zeros(0))
    )
    partitioner = plex.getPartitioner()
    partitioner.setType(partitioner.Type.SHELL)
    partitioner.setShellPartition(comm.size, sizes, cells)
    return plex.distribute()


def _pushed(move: Any, numbers: Indices) -> Indices:
    """A number per point of a DMPlex, after its points have moved."""
    before, after = numbers.astype(np.int64), np.empty(len(move.getGraph()[1]), dtype=np.int64)
    move.bcastBegin(MPI.INT64_T, before, after, MPI.REPLACE)
    move.bcastEnd(MPI.INT64_T, before, after, MPI.REPLACE)
    return after


def plex_points(plex: Any, vertex_nodes: Indices, rows: Indices) -> list[int]:
    """The local vertices and edges among some nodes, or some edges, of the whole mesh."""
    first = plex.getDepthStratum(0)[0]
    vertices, is_near = _local(vertex_nodes, rows.reshape(-1, 1))
    points = (first + vertices[is_near, 0]).tolist()
    if rows.shape[1] == 2:
        ends, is_near = _local(vertex_nodes, rows)
        points += [edge for pair in (first + ends[is_near]).tolist() for edge in plex.getJoin(pair)]
    return points


def _local(origins: Indices, rows: Indices) -> tuple[Indices, Mask]:
    """Where the entries of `rows` are in `origins`, and which rows are there in full."""
    order = np.argsort(origins)
    places = order[np.searchsorted(origins, rows, sorter=order).clip(max=len(order) - 1)]
    return places, (origins[places] == rows).all(axis=1)


def _label_facets(plex: Any, origins: Indices, facets: Indices, tags: Indices) -> None:
    """`facets` has their corners as points of the whole mesh, which `origins` gives for each local one."""
    corners, is_near = _local(origins, facets)
    # A rank may hold all the corners of a facet that is another's.
    joins = [row if len(row) == 1 else plex.getFullJoin(row) for row in corners[is_near].tolist()]
    first, end = plex.getHeightStratum(1)
    points = np.array([join[0] if len(join) else -1 for join in joins], dtype=np.intp)
    is_here = (first <= points) & (points < end)
    _label(plex, FACE_SETS_LABEL, points[is_here], tags[is_near][is_here])


def _label(plex: Any, name: str, points: Indices, tags: Indices) -> None:
    plex.createLabel(name)
    for tag in np.unique(tags):
        members = np.sort(points[tags == tag]).astype(PETSc.IntType)
        plex.getLabel(name).setStratumIS(tag, PETSc.IS().createGeneral(members, PETSc.COMM_SELF))
