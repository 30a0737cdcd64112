"""Inner products of single fields."""

from collections.abc import Iterable
from typing import Any

import firedrake
import numpy as np
from scipy import sparse

from ..core.arrays import Array
from .algebra.families import distributed
from .algebra.matrices import LinearSolver, Matrix, direct_options, multigrid_options
from .discretisation import Discretisation

# Above these counts of unknowns, by dimension, multigrid is the default. A factorisation's work grows
# as n in 1D, n^1.5 in 2D and n² in 3D, and takes seconds at the last two.
LARGE_SIZE = {1: 10**9, 2: 1_000_000, 3: 100_000}
# Of those, where multigrid overtakes a factorisation for fields of higher degree.
EARLY_SHARE = 0.1


def is_large(discretisation: Discretisation, fields: Iterable[int], is_early: bool = False) -> bool:
    """Whether multigrid is the default for these fields. Ours is not made for H(curl) or H(div)."""
    suits = not any(discretisation.statement.fields[field].conformity for field in fields)
    limit = LARGE_SIZE[discretisation.domain.dimension] * (EARLY_SHARE if is_early else 1)
    return suits and discretisation.whole.global_size > limit


def sobolev_integrand(
    discretisation: Discretisation,
    field: int,
    u: Any,
    v: Any,
    weights: tuple[float, float] | None = None,
) -> Any:
    """weights[0] ∇u · ∇v + weights[1] u v.

    By default it is H1, scaled by the mesh's diameter so that units do not matter; L2 for a pressure.
    The curl or the divergence takes the gradient's place where a field has no more.
    """
    statement = discretisation.statement
    stiffness, mass = weights or (
        float(_has_gradient(discretisation, field)),
        discretisation.length**-2,
    )
    integrand = firedrake.Constant(mass) * firedrake.inner(u, v)
    if statement.fields[field].degree:
        slope = getattr(firedrake, statement.fields[field].conformity or "grad")
        integrand += firedrake.Constant(stiffness) * firedrake.inner(slope(u), slope(v))
    return integrand


def field_product(
    discretisation: Discretisation,
    field: int,
    weights: tuple[float, float] | None = None,
    bcs: Iterable[Any] = (),
) -> Matrix:
    layout = discretisation.single[field]
    if layout.scalars:
        return distributed(layout.comm, sparse.csr_array(np.ones((layout.size, 1))))
    arguments = firedrake.TrialFunction(layout.space), firedrake.TestFunction(layout.space)
    integrand = sobolev_integrand(discretisation, field, *arguments, weights)
    return discretisation.matrix(integrand * discretisation.cells_of(field), bcs)


class FieldProducts:
    """The default ones. Fields that are alike share a matrix, which no one may change."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._discretisation, self._known = discretisation, dict[Any, Matrix]()

    def of(self, field: int) -> Matrix:
        discretisation = self._discretisation
        own = discretisation.statement.fields[field]
        element = None if own.is_scalar else own.element(discretisation.mesh)
        kind = element, tuple(own.tags), _has_gradient(discretisation, field)
        if kind not in self._known:
            self._known[kind] = field_product(discretisation, field)
        return self._known[kind]


def _has_gradient(discretisation: Discretisation, field: int) -> bool:
    return any(atom.field == field and atom.derivatives for atom in discretisation.statement.atoms)


def positive_solver(discretisation: Discretisation, field: int, matrix: Matrix) -> LinearSolver:
    if is_large(discretisation, [field]) and discretisation.single[field].spaces:
        options = multigrid_options() | {"ksp_type": "cg", "ksp_rtol": 1e-11}
    else:
        options = direct_options("cholesky") | {"ksp_type": "preonly"}
    return LinearSolver(matrix, options, "riesz")


def norm(discretisation: Discretisation, product: Matrix, vector: Array) -> float:
    return abs(float(discretisation.dot(vector, product.apply(vector)))) ** 0.5
