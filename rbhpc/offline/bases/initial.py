"""The initial data of a transient problem, less its lifts, as Σ θ(μ) · vector."""

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.expressions import Expr, constant, substitute, symbol
from ...problem.split import separate_vector
from ..run.context import Run
from .lifting import Lifting


def initial_terms(run: Run, field: int, lifting: Lifting) -> list[tuple[Expr, Array]]:
    """The vectors are the field's own, and vanish where it has Dirichlet data."""
    statement, discretisation = run.statement, run.discretisation
    assert statement.time is not None
    given = statement.fields[field]
    terms = list(zip(lifting.weights, -lifting.vectors, strict=True))
    at_zero = {symbol("parameter", statement.time.column): constant(0)}
    values = [substitute(value, at_zero) for value in given.initial]
    if (pairs := separate_vector(statement, values)) is None:
        raise InputError(
            f"The initial value of '{given.name}' must be a sum of products of a function of the "
            f"parameters and a function of position, unlike {', '.join(map(statement.describe, values))}."
        )
    terms += [(theta, discretisation.interpolated(field, shape)) for theta, shape in pairs]
    homogeneous = run.truth.constraints.fields[field].homogeneous
    return [(theta, homogeneous(vector)) for theta, vector in terms]
