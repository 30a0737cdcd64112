"""The unknowns of H(curl) and H(div) fields, on edges and faces that go by the whole mesh's numbers."""

from typing import Any

import numpy as np
from FIAT.reference_element import make_lattice
from scipy import sparse

from ...core.arrays import Array, Indices
from ...mesh.distributed import Mesh
from ...mesh.topology import distinct_rows

# Most entries between two orientations are 0 or ±1, which least squares gives to this.
NOISE = 1e-12


def _turned_dofs(space: Any, order: tuple[int, ...]) -> Array:
    """Takes an H(curl) or H(div) cell's unknowns to those that it would have with its corners in `order`."""
    element = space.finat_element.fiat_equivalent
    corners = np.array(element.ref_el.get_vertices())
    turn = np.transpose(corners[list(order[1:])] - corners[order[0]])
    # Piola's map, from the cell as it is to the reordered one.
    is_covariant = element.mapping()[0] == "covariant piola"
    piola = turn.T if is_covariant else np.linalg.det(turn) * np.linalg.inv(turn)
    places = np.array(make_lattice(corners, element.degree() + 1))
    own, moved = (
        element.tabulate(0, points)[(0,) * len(turn)]
        for points in (places, corners[order[0]] + places @ turn.T)
    )
    images = (piola @ moved).reshape(len(own), -1)
    matrix = np.linalg.lstsq(own.reshape(len(own), -1).T, images.T, rcond=None)[0]
    return np.where(np.abs(matrix - matrix.round()) < NOISE, matrix.round(), matrix)


def oriented_keys(mesh: Mesh, space: Any) -> tuple[Indices, Any, Any]:
    """Keys for an H(curl) or H(div) space, and the matrices to the unknowns that they name, and back.

    Firedrake orients edges and faces by its own numbers of the vertices, which depend on the partition.
    """
    element, count = space.finat_element.fiat_equivalent, space.node_set.size
    topology, width = element.ref_el.get_topology(), mesh.cell_vertices.shape[1]
    keys = np.full((count, width + 1), -1)
    entries: list[list[Any]] = [[], []]
    orders, kinds = distinct_rows(np.argsort(mesh.cell_vertices, axis=1))
    for kind, order in enumerate(map(tuple, orders.tolist())):
        turned = _turned_dofs(space, order)
        nodes, vertices = space.cell_node_list[kinds == kind], mesh.cell_vertices[kinds == kind]
        for dimension, entities in element.entity_dofs().items():
            for entity, rows in ((entity, rows) for entity, rows in entities.items() if rows):
                corners = [order[corner] for corner in topology[dimension][entity]]
                (same,) = (e for e, own in topology[dimension].items() if set(own) == set(corners))
                columns = entities[same]
                own = nodes[:, columns]
                # Each owned entity once.
                cells = np.unique(own[:, 0], return_index=True)[1]
                cells = cells[own[cells, 0] < count]
                own = own[cells[is_new := keys[own[cells, 0], -1] < 0]]
                keys[own, : len(corners)] = vertices[cells[is_new]][:, None, corners]
                keys[own, -1] = np.arange(len(rows))
                block = turned[np.ix_(rows, columns)]
                for listed, matrix in zip(entries, (block, np.linalg.inv(block)), strict=True):
                    listed.append(
                        tuple(
                            x.ravel()
                            for x in np.broadcast_arrays(matrix, own[:, :, None], own[:, None])
                        )
                    )
    matrices = []
    for listed in entries:
        values, *places = map(np.concatenate, zip(*listed, strict=True))
        matrices.append(sparse.csr_array((values, tuple(places)), (count, count)))
    return keys, matrices[0], matrices[1]
