"""A Firedrake mesh with curved cells, as the twin of a straight one.

A problem's forms are written before the degrees of its fields decide on the cells. So they name the
straight mesh, and what they hold of it is carried over to the twin.
"""

from collections.abc import Callable
from typing import Any

import firedrake
import numpy as np
import ufl
from ufl import classes
from ufl.corealg.traversal import traverse_unique_terminals

from ..core.arrays import Indices
from .bends import Bends

# UFL defines these for straight cells alone, so they stay those of the straight cell.
_OF_STRAIGHT_CELLS = (
    classes.CellDiameter,
    classes.MaxCellEdgeLength,
    classes.MinCellEdgeLength,
    classes.Circumradius,
    classes.CellVolume,
    classes.CellEdgeVectors,
    classes.CellVertices,
    classes.CellOrigin,
)


def with_terminals(expression: Any, replacement: Callable[[Any], Any]) -> Any:
    """With others for the Functions and the geometric quantities in it."""
    bound = [
        own
        for own in traverse_unique_terminals(expression)
        if isinstance(own, classes.Coefficient | classes.GeometricQuantity)
    ]
    return (
        ufl.replace(expression, {own: replacement(own) for own in bound}) if bound else expression
    )


class CurvedTwin:
    """`cell_vertices` has those of each local cell, in the numbers that `bends` uses."""

    def __init__(self, straight: Any, cell_vertices: Indices, bends: Bends) -> None:
        self.bends, self._straight = bends, straight
        space = firedrake.VectorFunctionSpace(straight, "CG", 2, variant="equispaced")
        coordinates = firedrake.Function(space).interpolate(firedrake.SpatialCoordinate(straight))
        element = space.finat_element
        offsets = np.zeros((space.node_set.total_size, space.block_size))
        for edge, (node,) in element.entity_dofs()[1].items():
            ends = cell_vertices[:, element.cell.get_topology()[1][edge]]
            offsets[space.cell_node_list[:, node]] = bends.of(ends)
        data = coordinates.dat.data
        data += offsets[: len(data)].reshape(data.shape)
        self.mesh = firedrake.Mesh(coordinates)
        self._known: dict[Any, Any] = {}

    def carried(self, expression: Any) -> Any:
        """A Function keeps its values, and shares them with the original."""
        return with_terminals(expression, self._terminal)

    def volume_ratio(self) -> Any:
        """Of the straight cell to the curved one, at each place."""
        own = abs(classes.JacobianDeterminant(self.mesh)) * classes.ReferenceCellVolume(self.mesh)
        return self._terminal(classes.CellVolume(self._straight)) / own

    def _terminal(self, item: Any) -> Any:
        if item not in self._known:
            self._known[item] = self._twin_of(item)
        return self._known[item]

    def _twin_of(self, item: Any) -> Any:
        if isinstance(item, _OF_STRAIGHT_CELLS):
            space = firedrake.FunctionSpace(self._straight, "DG", 0)
            if item.ufl_shape:
                space = firedrake.TensorFunctionSpace(self._straight, "DG", 0, shape=item.ufl_shape)
            item = firedrake.Function(space).interpolate(item)
        if isinstance(item, classes.Coefficient):
            return firedrake.Function(
                firedrake.FunctionSpace(self.mesh, item.ufl_element()), val=item.dat
            )
        if isinstance(item, classes.FacetArea):
            return abs(classes.FacetJacobianDeterminant(self.mesh)) * classes.ReferenceFacetVolume(
                self.mesh
            )
        return item._ufl_class_(self.mesh)
