"""The initial data of a transient problem, less its lifts, as Σ θ(μ) · vector."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.expressions import Expr, constant, substitute, symbol
from ...problem.split import separate_function
from ..run.context import Run
from .lifting import Lifting


def initial_terms(run: Run, field: int, lifting: Lifting) -> list[tuple[Expr, Array]]:
    """The vectors are the field's own, and vanish where it has Dirichlet data."""
    statement, discretisation = run.statement, run.discretisation
    assert statement.time is not None
    given = statement.fields[field]
    terms = list(zip(lifting.weights, -lifting.vectors, strict=True))
    for unit, value in zip(np.eye(len(given.initial)), given.initial, strict=True):
        value = substitute(value, {symbol("parameter", statement.time.column): constant(0)})
        pairs = separate_function(statement, value)
        if pairs is None:
            raise InputError(
                f"The initial value of '{given.name}' must be a sum of products of a function of the "
                f"parameters and a function of position, unlike {statement.describe(value)}."
            )
        terms += [
            (theta, np.outer(discretisation.at_nodes(field, shape), unit).ravel())
            for theta, shape in pairs
        ]
    is_unknown = run.truth.constraints.fields[field].is_unknown
    return [(theta, vector * is_unknown) for theta, vector in terms]
