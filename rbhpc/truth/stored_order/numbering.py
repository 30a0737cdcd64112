"""An order of the unknowns that is the same on any number of ranks, for vectors that are stored."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import Array, Indices
from ...core.errors import require
from ...core.parallel import Routes
from ...mesh.distributed import Mesh
from ..discretisation import Discretisation
from ..layout import scalar_element


def lattice(space: Any) -> Indices:
    """For each node of a cell, `degree` local vertices whose mean is the node's place."""
    element = scalar_element(space)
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


def entity_keys(mesh: Mesh, space: Any) -> Indices:
    """The same for H(curl) and H(div): the vertices of its edge, face or cell, and its number there."""
    element, vertices = space.finat_element.fiat_equivalent, mesh.cell_vertices
    topology = element.ref_el.get_topology()
    keys = np.full((space.node_set.total_size, vertices.shape[1] + 1), -1)
    for dimension, entities in element.entity_dofs().items():
        for entity, columns in entities.items():
            corners, nodes = list(topology[dimension][entity]), space.cell_node_list[:, columns]
            keys[nodes, : len(corners)] = vertices[:, None, corners]
            keys[nodes, -1] = np.arange(len(columns))
    return keys[: space.node_set.size]


class Numbering:
    """Moves one field's vectors to and from the stored order, of which each rank has the range `span`.

    That order sorts the nodes by their keys. A key's first number decides the rank, so the ranges follow
    each other, and are the same for every group of as many ranks.
    """

    def __init__(self, discretisation: Discretisation, field: int) -> None:
        comm, layout = discretisation.comm, discretisation.single[field]
        own = discretisation.statement.fields[field]
        if own.is_scalar:
            keys = np.zeros((layout.size, 1), dtype=np.intp)
        elif own.is_nodal:
            keys = node_keys(discretisation.domain, layout.space, own.is_continuous)
        else:
            keys = entity_keys(discretisation.domain, layout.space)
        ranks = keys[:, 0] * comm.size // discretisation.domain.node_count
        self._routes = Routes(comm, ranks)
        self._by_key = np.lexsort(self._routes.there(keys).T[::-1])
        self.size = layout.global_size
        self._width = self.size // comm.allreduce(len(keys))
        first = comm.exscan(count := self._width * len(self._by_key)) or 0
        self.span = range(first, first + count)

    def stored(self, vector: Array) -> Array:
        return self._routes.there(vector.reshape(-1, self._width))[self._by_key].ravel()

    def restored(self, stored: Array) -> Array:
        rows = np.empty((len(self._by_key), self._width))
        rows[self._by_key] = stored.reshape(rows.shape)
        return self._routes.back(rows).ravel()


class Numberings:
    """The same for whole vectors. Their stored form has an array per field, under its number."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._discretisation = discretisation

    @cached_property
    def fields(self) -> list[Numbering]:
        return [
            Numbering(self._discretisation, field) for field in self._discretisation.whole.slices
        ]

    def of(self, key: str) -> Numbering:
        """A stored array's key ends in its field's number, after a point if it has more."""
        field = key.rpartition(".")[2]
        require(field in map(str, range(len(self.fields))), "A stored vector is of no field.")
        return self.fields[int(field)]

    def stored(self, vector: Array) -> dict[str, Array]:
        slices = self._discretisation.whole.slices
        return {
            str(field): own.stored(vector[slices[field]]) for field, own in enumerate(self.fields)
        }

    def restored(self, stored: Mapping[str, Array]) -> Array:
        require(len(stored) == len(self.fields), "A stored vector lacks a field.")
        return np.concatenate([own.restored(stored[str(n)]) for n, own in enumerate(self.fields)])
