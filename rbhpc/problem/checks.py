"""Check a finished statement."""

from ..core.errors import InputError, require
from ..core.expressions import ZERO, symbol, symbols
from .split import split
from .statement import Eigenvalue, Integrated, Reaction, Statement
from .structure import fields_with_mass, is_symmetric


def check_statement(statement: Statement) -> None:
    """Raise, with the term, whatever would stop the problem from being solved or reduced."""
    entries = [e for term in split(statement, statement.residual, True) for e in term.entries]
    tested = {statement.atoms[entry.test or 0].field for entry in entries}
    for index, field in enumerate(statement.fields):
        require(index in tested, f"No equation has the test function of field '{field.name}'.")
    for quantity in statement.quantities:
        if isinstance(quantity, Integrated):
            split(statement, quantity.integrals, False)
        elif isinstance(quantity, Reaction):
            held = {
                tag
                for condition in statement.dirichlet
                if (condition.field, condition.component) == (quantity.field, quantity.component)
                for tag in condition.tags
            }
            name = statement.fields[quantity.field].name
            require(
                held >= set(quantity.tags), f"A reaction needs a Dirichlet condition on '{name}'."
            )
    (_check_pencil if statement.mode_count else _check_time)(statement)
    columns = list(statement.space.names)
    for output in statement.outputs:
        columns += [output.name, f"{output.name}_error"]
    for name in columns:
        if columns.count(name) > 1:
            raise InputError(f"'{name}' names two of: a parameter, an output, an output's error.")


def _check_time(statement: Statement) -> None:
    grid = statement.time
    require(
        bool(grid) == bool(statement.mass),
        "A transient problem needs both problem.time(...) and problem.mass(...).",
    )
    if grid is None:
        return
    varying = {symbol("parameter", column) for column in (grid.column, *grid.signals)}
    for term in split(statement, statement.mass, True):
        require(
            term.has_trial
            and not term.coefficient
            and varying.isdisjoint(symbols(term.theta, "parameter")),
            "The mass form must be linear in the fields, with coefficients that separate and do not "
            f"vary in time, unlike {statement.describe(term.theta * term.integrals()[0].integrand)}",
        )
    maps = statement.pull_back.geometry.maps.values() if statement.pull_back else ()
    moving = {item for m in maps for part in m.position for item in symbols(part, "parameter")}
    require(varying.isdisjoint(moving), "The domain cannot move with time or with a signal.")
    require(
        grid.scheme == "euler" or len(fields_with_mass(statement)) == len(statement.fields),
        "Crank-Nicolson would let a field without mass oscillate. Use the scheme 'euler'.",
    )


def _check_pencil(statement: Statement) -> None:
    require(statement.time is None, "An eigenproblem has no time.")
    require(
        all(isinstance(quantity, Eigenvalue) for quantity in statement.quantities),
        "The outputs of an eigenproblem are functions of its eigenvalues and of the parameters.",
    )
    require(
        all(
            value == ZERO
            for item in statement.dirichlet
            for value in item.vector(item.component + 1)
        ),
        "The Dirichlet values of an eigenproblem must be zero.",
    )
    for form in (statement.residual, statement.mass):
        for term in split(statement, form, True):
            require(
                term.has_trial and not term.is_nonlinear and is_symmetric(term),
                "Both forms of an eigenproblem must be bilinear and symmetric, unlike "
                + statement.describe(term.theta * term.integrals()[0].integrand),
            )
