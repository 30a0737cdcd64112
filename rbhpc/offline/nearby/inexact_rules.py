"""By how much a quadrature rule may exceed the integrals that bound a product of three fields."""

from functools import cache

import FIAT
import firedrake
import numpy as np
import scipy.linalg

from ...core.parallel import global_max
from ...mesh.distributed import Mesh
from ...problem.integrals import Rule

# Of quadratic interpolation on a triangle: its values lie within this many times the spread of its nodes'.
LEBESGUE_CONSTANT = 5 / 3


@cache
def rule_excess(rule: Rule, degree: int) -> float:
    """For two L4 norms of fields of this degree, on a straight triangle. Infinite if nothing is known.

    A squared field is a polynomial, so the rule's sum of its square is a quadratic form on those.
    """
    cell = FIAT.ufc_simplex(2)
    own, exact = (
        FIAT.create_quadrature(cell, rule.degree, rule.scheme),
        FIAT.create_quadrature(cell, 4 * degree),
    )
    if rule.degree < 2 * degree or own.get_weights().min() <= 0:
        return np.inf
    squares, grams = FIAT.polynomial_set.ONPolynomialSet(cell, 2 * degree), []
    for points in (own, exact):
        values = squares.tabulate(points.get_points())[0, 0]
        grams.append(values * points.get_weights() @ values.T)
    return float(scipy.linalg.eigvalsh(*grams)[-1]) ** 0.5


def curving_excess(domain: Mesh) -> float:
    """A limit of the ratio between the greatest and the least Jacobian determinant within a cell."""
    if domain.twin is None:
        return 1.0
    space = firedrake.FunctionSpace(domain.twin.mesh, "DG", 2, variant="equispaced")
    nodal = firedrake.Function(space).interpolate(
        abs(firedrake.JacobianDeterminant(domain.twin.mesh))
    )
    values = nodal.dat.data_ro_with_halos[space.cell_node_list]
    spreads = LEBESGUE_CONSTANT * np.ptp(values, axis=1) / (values.max(axis=1) + values.min(axis=1))
    spread = float(global_max(domain.comm, spreads.max(initial=0)))
    return (1 + spread) / (1 - spread) if spread < 1 else np.inf
