"""Which rank gets which cells. This runs on rank 0 alone."""

from typing import Any

import numpy as np
import petsctools
from firedrake.petsc import DEFAULT_PARTITIONER, PETSc
from scipy import sparse

from ..core.arrays import Indices
from . import mesh_cache
from .mesh_data import MeshData
from .topology import neighbour_pairs


def partition(whole: MeshData, ranks: int, fingerprint: str) -> tuple[Indices, Indices]:
    """How many cells each rank gets, and all cells rank by rank."""
    identity = "partitions", fingerprint, ranks
    if (known := mesh_cache.fetch(*identity)) is None:
        owners = _owners(whole.cells, ranks)
        known = {"sizes": np.bincount(owners), "cells": np.argsort(owners, kind="stable")}
        mesh_cache.store(known, *identity)
    return known["sizes"], known["cells"]


def _owners(cells: Indices, ranks: int) -> Indices:
    if DEFAULT_PARTITIONER != "simple":
        owners = _cut(_neighbours(cells), ranks)
        if len(np.unique(owners)) == ranks:
            return owners
    # No graph partitioner is at hand, or it has left a rank without a cell.
    return np.arange(len(cells)) * ranks // len(cells)


def _neighbours(cells: Indices) -> Any:
    """The graph of cells that share a face. DMPlex takes far longer to find it from vertices alone."""
    ends = neighbour_pairs(cells)
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(len(cells), len(cells)))
    return graph + graph.T


def _cut(graph: Any, parts: int) -> Indices:
    graph.sort_indices()
    rows = graph.indptr.astype(PETSc.IntType), graph.indices.astype(PETSc.IntType), graph.data
    partitioner, owners = PETSc.MatPartitioning().create(PETSc.COMM_SELF), PETSc.IS()
    # The partitioner takes no reference of its own to the matrix.
    adjacency = PETSc.Mat().createAIJ(graph.shape, csr=rows, comm=PETSc.COMM_SELF)
    partitioner.setAdjacency(adjacency)
    options = {"mat_partitioning_type": DEFAULT_PARTITIONER, "mat_partitioning_nparts": parts}
    petsctools.OptionsManager(options, "mesh").set_from_options(partitioner)
    partitioner.apply(owners)
    return owners.indices.astype(np.intp)
