"""An order of the unknowns that is the same on any number of ranks, for vectors that are stored."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import Array, Indices
from ...core.errors import require
from ...core.parallel import on_root
from ...mesh.distributed import Mesh
from ..discretisation import Discretisation
from .orientation import oriented_keys


def lattice(space: Any) -> Indices:
    """For each node of a cell, `degree` local vertices whose mean is the node's place."""
    element = space.finat_element
    element = getattr(element, "base_element", element).fiat_equivalent
    degree = element.degree()
    rows: list[Any] = []
    for functional in element.dual_basis():
        (place,) = functional.get_point_dict()
        counts = np.rint(degree * np.array([1 - sum(place), *place])).astype(int)
        rows.append(np.repeat(np.arange(len(counts)), counts) if degree else [])
    return np.array(rows, dtype=np.intp).reshape(len(rows), degree)


def node_keys(mesh: Mesh, space: Any, is_continuous: bool) -> Indices:
    """A row per owned node that names it by vertices of the undistributed mesh."""
    keys = np.sort(mesh.cell_vertices[:, lattice(space)], axis=2)
    if not is_continuous:
        cells = np.sort(mesh.cell_vertices, axis=1)[:, None].repeat(keys.shape[1], axis=1)
        keys = np.concatenate([cells, keys], axis=2)
    by_node = np.empty((space.node_set.total_size, keys.shape[2]), dtype=np.intp)
    by_node[space.cell_node_list] = keys
    return by_node[: space.node_set.size]


class Numbering:
    """Moves one field's vectors between the ranks and the stored order, which rank 0 holds."""

    def __init__(self, discretisation: Discretisation, field: int) -> None:
        self._comm, layout = discretisation.comm, discretisation.single[field]
        own, self._to_stored, self._from_stored = discretisation.statement.fields[field], None, None
        if own.is_scalar:
            keys = np.zeros((layout.size, 1), dtype=np.intp)
        elif own.is_nodal:
            keys = node_keys(discretisation.domain, layout.space, own.is_continuous)
        else:
            keys, self._to_stored, self._from_stored = oriented_keys(
                discretisation.domain, layout.space
            )
        shares = self._comm.gather(keys)
        self._size, self._local_size = layout.global_size, layout.size
        self._counts = self._comm.allgather(self._local_size)
        if self._comm.rank == 0:
            nodes = np.lexsort(np.concatenate(shares).T[::-1])
            width = self._size // len(nodes)
            self._order = (nodes[:, None] * width + np.arange(width)).ravel()

    def gather(self, vector: Array) -> Array:
        """The whole vector on rank 0, and an empty one elsewhere."""
        vector = vector if self._to_stored is None else self._to_stored @ vector
        joined = np.empty(self._size if self._comm.rank == 0 else 0)
        self._comm.Gatherv(np.ascontiguousarray(vector), (joined, self._counts))
        return joined[self._order] if self._comm.rank == 0 else joined

    def scatter(self, stored: Array | None) -> Array:
        def arrange() -> Array:
            require(
                stored is not None and stored.shape == (self._size,),
                "A stored vector does not fit the mesh.",
            )
            joined = np.empty(self._size)
            joined[self._order] = stored
            return joined

        joined, local = on_root(self._comm, arrange, share=False), np.empty(self._local_size)
        self._comm.Scatterv(None if joined is None else (joined, self._counts), local)
        return local if self._from_stored is None else self._from_stored @ local


class Numberings:
    """The same for whole vectors. Their stored form has an array per field, under its number."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._discretisation = discretisation

    @cached_property
    def fields(self) -> list[Numbering]:
        return [
            Numbering(self._discretisation, field) for field in self._discretisation.whole.slices
        ]

    def gather(self, vector: Array) -> dict[str, Array]:
        slices = self._discretisation.whole.slices
        return {
            str(field): numbering.gather(vector[slices[field]])
            for field, numbering in enumerate(self.fields)
        }

    def scatter(self, stored: Mapping[str, Array] | None) -> Array:
        parts = [
            numbering.scatter((stored or {}).get(str(field)))
            for field, numbering in enumerate(self.fields)
        ]
        return np.concatenate(parts)
