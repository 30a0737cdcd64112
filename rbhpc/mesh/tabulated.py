"""Given functions whose values are worked out with NumPy."""

from collections.abc import Callable
from typing import Any

import firedrake

from ..core.arrays import Array, Indices
from .topology import places_among


def by_vertex(mesh: Any, cell_vertices: Indices, rows: Array) -> Any:
    """Linear in each cell, from a row per node of the whole mesh."""
    return _filled(mesh, "CG", 1, rows[cell_vertices])


def by_cell(mesh: Any, cell_vertices: Indices, cells: Indices, rows: Array) -> Any:
    """Constant in each cell, from a row for each of the whole mesh's `cells`."""
    return _filled(mesh, "DG", 0, rows[places_among(cells, cell_vertices), None])


def by_place(mesh: Any, degree: int, values: Callable[[Array], Array]) -> Any:
    """Continuous, from a row for each of the places that `values` is given."""
    space = firedrake.VectorFunctionSpace(mesh, "CG", degree)
    places = firedrake.Function(space).interpolate(firedrake.SpatialCoordinate(mesh)).dat.data_ro
    rows = values(places.reshape(-1, space.block_size))
    found = firedrake.Function(firedrake.VectorFunctionSpace(mesh, "CG", degree, dim=rows.shape[1]))
    found.dat.data_wo[:] = rows.reshape(found.dat.data_ro.shape)
    return found


def _filled(mesh: Any, family: str, degree: int, values: Array) -> Any:
    """`values` go by local cell, node and component."""
    space = firedrake.VectorFunctionSpace(mesh, family, degree, dim=values.shape[2])
    function = firedrake.Function(space)
    data = function.dat.data_wo_with_halos
    data.reshape(len(data), values.shape[2])[space.cell_node_list] = values
    return function
