"""A field's value or slope at a point, as a sparse row."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array, Indices
from ...mesh.bends import barycentric, jacobians
from ...problem.integrals import Atom
from ..discretisation import Discretisation


def probe_row(
    discretisation: Discretisation, atom: Atom, place: Sequence[float]
) -> tuple[Indices, Array]:
    """This rank's unknowns of the field, and their weights. Every rank count uses the same cell."""
    domain, field = discretisation.domain, discretisation.statement.fields[atom.field]
    if field.is_scalar:
        size = discretisation.single[atom.field].size
        return np.arange(size), np.ones(size)
    vertices, _ = domain.locate(place, field.tags)
    owned = domain.cell_vertices[: domain.mesh.cell_set.size]
    cells = np.flatnonzero(np.isin(owned, vertices).all(axis=1))
    coordinates = domain.mesh.coordinates.dat.data_ro_with_halos.reshape(-1, domain.dimension)
    corners = coordinates[domain.mesh.coordinates.function_space().cell_node_list[cells]]
    offsets = np.zeros((*corners.shape[:2], *corners.shape[1:]))
    if domain.bends:
        offsets = domain.bends.within(owned[cells])
    space = discretisation.scalar_space(atom.field)
    numbers = space.dof_dset.lgmap.indices
    rows = [
        (
            numbers[space.cell_node_list[cell]],
            _weights(space, atom, field.conformity, own, bends, np.array(place)),
        )
        for cell, own, bends in zip(cells, corners, offsets, strict=True)
    ]
    ((nodes, weights),) = (row for share in discretisation.comm.allgather(rows) for row in share)
    first, end = space.dof_dset.layout_vec.getOwnershipRange()
    is_owned = (first <= nodes) & (nodes < end)
    component = (
        int(np.ravel_multi_index(atom.component, field.shape))
        if field.is_nodal and field.shape
        else 0
    )
    return discretisation.dofs(
        atom.field, (nodes[is_owned] - first).astype(np.intp), component
    ), weights[is_owned]


def _weights(
    space: Any, atom: Atom, conformity: str | None, corners: Array, offsets: Array, place: Array
) -> Array:
    weights, units = barycentric(corners, offsets, place), np.eye(len(place), dtype=int)
    table = space.finat_element.fiat_equivalent.tabulate(1, [weights[1:]])
    values, slopes = (
        table[(0,) * len(place)][..., 0],
        [table[tuple(unit)][..., 0] for unit in units],
    )
    jacobian = jacobians(corners, offsets, weights)
    inverse = np.linalg.inv(jacobian)
    if conformity is not None:
        piola = inverse.T if conformity == "curl" else jacobian / np.linalg.det(jacobian)
        for axis, unit in enumerate(units):
            # The Jacobian is affine in the place.
            change = (
                jacobians(corners, offsets, weights + np.append(-1, unit)) - jacobian
            ) @ inverse
            rate = (
                -change.T
                if conformity == "curl"
                else change - np.trace(change) * np.eye(len(place))
            )
            slopes[axis] = (slopes[axis] @ piola.T + values @ (rate @ piola).T)[
                :, atom.component[0]
            ]
        values = values @ piola[atom.component[0]]
    return inverse[:, atom.derivatives[0]] @ np.array(slopes) if atom.derivatives else values
