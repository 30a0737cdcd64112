"""A field's value or slope at a point, as a sparse row."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.arrays import Array, Indices
from ..problem.integrals import Atom
from .discretisation import Discretisation


def probe_row(
    discretisation: Discretisation, atom: Atom, place: Sequence[float]
) -> tuple[Indices, Array]:
    """This rank's unknowns of the field, and their weights. Every rank count uses the same cell."""
    domain, space = discretisation.domain, discretisation.single[atom.field].space
    vertices, _ = domain.locate(place)
    owned = domain.cell_vertices[: domain.mesh.cell_set.size]
    cells = np.flatnonzero(np.isin(owned, vertices).all(axis=1))
    corners = domain.mesh.coordinates.function_space().cell_node_list
    coordinates = domain.mesh.coordinates.dat.data_ro_with_halos.reshape(-1, domain.dimension)
    scalar = discretisation.scalar_space(atom.field)
    numbers = scalar.dof_dset.lgmap.indices
    rows = [
        (
            numbers[scalar.cell_node_list[cell]],
            _weights(scalar, atom, coordinates[corners[cell]], np.array(place)),
        )
        for cell in cells
    ]
    ((nodes, weights),) = (row for share in discretisation.comm.allgather(rows) for row in share)
    first, end = scalar.dof_dset.layout_vec.getOwnershipRange()
    is_owned = (first <= nodes) & (nodes < end)
    component = (
        int(np.ravel_multi_index(atom.component, space.value_shape)) if atom.component else 0
    )
    return discretisation.dofs(
        atom.field, (nodes[is_owned] - first).astype(np.intp), component
    ), weights[is_owned]


def _weights(space: Any, atom: Atom, corners: Array, place: Array) -> Array:
    inverse = np.linalg.inv((corners[1:] - corners[0]).T)
    table = space.finat_element.fiat_equivalent.tabulate(1, [inverse @ (place - corners[0])])
    if not atom.derivatives:
        return table[(0,) * len(place)][:, 0]
    slopes = np.array([table[tuple(unit)][:, 0] for unit in np.eye(len(place), dtype=int)])
    return inverse[:, atom.derivatives[0]] @ slopes
