"""Inner products of single fields."""

from collections.abc import Iterable
from typing import Any

import firedrake

from ..core.arrays import Array
from .algebra.matrices import LinearSolver, Matrix, direct_options, multigrid_options
from .discretisation import Discretisation

# Above these counts of unknowns, by dimension, multigrid is the default. A factorisation's work grows
# as n in 1D, n^1.5 in 2D and n² in 3D, and takes seconds at the last two.
LARGE_SIZE = {1: 10**9, 2: 1_000_000, 3: 100_000}


def is_large(discretisation: Discretisation) -> bool:
    return discretisation.unknown_count > LARGE_SIZE[discretisation.domain.dimension]


def sobolev_integrand(
    discretisation: Discretisation,
    field: int,
    u: Any,
    v: Any,
    weights: tuple[float, float] | None = None,
) -> Any:
    """weights[0] ∇u · ∇v + weights[1] u v.

    By default it is H1, scaled by the mesh's diameter so that units do not matter; L2 for a pressure.
    """
    statement = discretisation.statement
    has_gradient = any(atom.field == field and atom.derivatives for atom in statement.atoms)
    stiffness, mass = weights or (float(has_gradient), discretisation.length**-2)
    integrand = firedrake.Constant(mass) * firedrake.inner(u, v)
    if statement.fields[field].degree:
        integrand += firedrake.Constant(stiffness) * firedrake.inner(
            firedrake.grad(u), firedrake.grad(v)
        )
    return integrand


def field_product(
    discretisation: Discretisation,
    field: int,
    weights: tuple[float, float] | None = None,
    bcs: Iterable[Any] = (),
) -> Matrix:
    space = discretisation.single[field].space
    arguments = firedrake.TrialFunction(space), firedrake.TestFunction(space)
    return discretisation.matrix(
        sobolev_integrand(discretisation, field, *arguments, weights) * firedrake.dx, bcs
    )


def positive_solver(discretisation: Discretisation, matrix: Matrix) -> LinearSolver:
    if is_large(discretisation):
        options = multigrid_options() | {"ksp_type": "cg", "ksp_rtol": 1e-11}
    else:
        options = direct_options("cholesky") | {"ksp_type": "preonly"}
    return LinearSolver(matrix, options, "riesz")


def norm(discretisation: Discretisation, product: Matrix, vector: Array) -> float:
    return abs(float(discretisation.dot(vector, product.apply(vector)))) ** 0.5
