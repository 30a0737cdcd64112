"""The norms in which the error of a linear problem's whole solution is stated."""

import firedrake

from ..core.errors import require
from ..problem.split import split
from .algebra.matrices import Matrix
from .discretisation import Discretisation
from .norms import sobolev_integrand

ENERGY_AT_CENTRE = "energy norm at the centre of the box"
SOBOLEV = "H1, scaled by the mesh's diameter"
USERS = "the user's"


def fixed_norm(discretisation: Discretisation, name: str) -> Matrix:
    """The matrix of the X norm. An energy norm is that of the linear terms, and may not be symmetric."""
    layout, statement = discretisation.whole, discretisation.statement
    trial, test = (
        layout.parts(kind(layout.space))
        for kind in (firedrake.TrialFunction, firedrake.TestFunction)
    )
    if name == SOBOLEV:
        integrand = sum(
            sobolev_integrand(discretisation, field, trial[field], test[field]) for field in trial
        )
        return discretisation.matrix(integrand * firedrake.dx)
    if name == ENERGY_AT_CENTRE:
        terms = split(statement, statement.residual, True)
        integrals = statement.residual
        if any(term.is_nonlinear for term in terms):
            integrals = tuple(
                i for term in terms if not term.coefficient for i in term.integrals(term.theta)
            )
        state = firedrake.Function(layout.space)
        discretisation.set_point(statement.space.centre)
        return discretisation.matrix(
            firedrake.derivative(discretisation.form(integrals, layout.parts(state), test), state)
        )
    integrals = statement.stability.norm if statement.stability else ()
    require(
        all(
            t.has_trial and not t.coefficient and not t.theta.kinds
            for t in split(statement, integrals, True)
        ),
        "The norm of a stability bound must be a bilinear form without parameters.",
    )
    return discretisation.matrix(discretisation.form(integrals, trial, test))
