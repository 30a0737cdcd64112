"""UFL's sizes and Jacobians of a cell, as they are once a map has moved it.

A map that is not affine acts on a cell by its gradient at the point where the size is asked for.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from ufl import classes

from ...core.expressions import Expr, call, total
from .maps import Tensor, cofactors, determinant

# Gives the unmoved mesh's quantity of a UFL class, as an array of data symbols.
Unmoved = Callable[[type], Any]

LENGTHS = (
    classes.CellDiameter,
    classes.MaxCellEdgeLength,
    classes.MinCellEdgeLength,
    classes.Circumradius,
)
MOVED = (
    *LENGTHS,
    classes.CellVolume,
    classes.JacobianDeterminant,
    classes.Jacobian,
    classes.JacobianInverse,
    classes.CellEdgeVectors,
)


def moved(kind: type, gradient: Tensor, unmoved: Unmoved) -> Any:
    """An array like `unmoved(kind)`, for one of the classes in MOVED."""
    matrix, volume = np.array(gradient, dtype=object), np.array(determinant(gradient))
    if kind in (classes.CellVolume, classes.JacobianDeterminant) or (
        kind in LENGTHS and len(gradient) == 1
    ):
        return volume * unmoved(kind)
    if kind is classes.Jacobian:
        return matrix @ unmoved(kind)
    if kind is classes.JacobianInverse:
        return unmoved(kind) @ np.array(cofactors(gradient), dtype=object).T / volume
    edges = unmoved(classes.CellEdgeVectors) @ matrix.T
    if kind is classes.CellEdgeVectors:
        return edges
    lengths = [call("sqrt", total(part**2 for part in edge)) for edge in edges]
    if kind is classes.Circumradius:
        return _circumradius(lengths, moved(classes.CellVolume, gradient, unmoved))
    return reduce(partial(call, "min" if kind is classes.MinCellEdgeLength else "max"), lengths)


def _circumradius(lengths: list[Expr], volume: Expr) -> Expr:
    if len(lengths) == 3:
        return lengths[0] * lengths[1] * lengths[2] / (4 * volume)
    # By Heron's formula on the products of opposite edges, which UFL numbers from both ends.
    a, b, c = (lengths[edge] * lengths[5 - edge] for edge in range(3))
    return call("sqrt", (a + b + c) * (a + b - c) * (a - b + c) * (b + c - a)) / (24 * volume)
