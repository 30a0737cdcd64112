"""What the terms of a residual tell about a problem."""

from collections.abc import Sequence

from ..core.expressions import Expr, symbol, symbols
from ..core.intervals import NoEnclosureError, enclose
from .rewrites.quadratic import multiplied_out
from .split import ROUND_OFF, Entry, Term, split
from .statement import ExpressionPeak, Integrated, Peak, Statement


def entry_fields(statement: Statement, entry: Entry) -> tuple[int | None, int | None]:
    """The test field and the trial field."""
    test, trial = (
        None if a is None else statement.atoms[a].field for a in (entry.test, entry.trial)
    )
    return test, trial


def multiplier_fields(statement: Statement, terms: Sequence[Term]) -> list[int]:
    """The fields, such as a pressure, that do not appear in their own equations."""
    coupled = set()
    for term in terms:
        fields = statement.fields_in(term.coefficient.expression) if term.coefficient else ()
        for entry in term.entries:
            test, trial = entry_fields(statement, entry)
            if test in fields or test == trial:
                coupled.add(test)
    return [field for field in range(len(statement.fields)) if field not in coupled]


def parameters_in_matrix(statement: Statement, terms: Sequence[Term]) -> list[int]:
    """Those that a linear time step's matrix may depend on: all, but for a time or a signal that only
    loads."""
    grid, used = statement.time, set[int]()
    for term in (term for term in terms if term.has_trial):
        factor = term.theta * term.coefficient.expression if term.coefficient else term.theta
        used |= {item.index for item in symbols(factor, "parameter")}
    varying = {grid.column, *grid.signals} if grid else set()
    return [index for index in range(len(statement.space)) if index in used or index not in varying]


def fields_with_mass(statement: Statement) -> list[int]:
    """Those whose equations have a time derivative."""
    return sorted(
        {f for item in statement.inertia for f in statement.fields_in(item.integrand, "test")}
    )


def why_no_bound(statement: Statement, residual: Sequence[Term], output: Expr) -> str | None:
    """What keeps an output from having a residual-based bound, if anything does."""
    if any(term.is_nonlinear for term in residual):
        return "the equations are nonlinear"
    if not any(term.has_trial for term in residual):
        return "the equations do not hold the solution"
    if statement.time and len(fields_with_mass(statement)) < len(statement.fields):
        return "a field has no mass"
    return why_no_limits(statement, output)


def why_no_limits(statement: Statement, output: Expr) -> str | None:
    """What keeps a bound of the solution from giving one of an output."""
    used = symbols(output, "quantity")
    for item in used:
        quantity = statement.quantities[item.index]
        if isinstance(quantity, Peak | ExpressionPeak):
            return "it holds a maximum or a minimum"
        terms = (
            split(statement, quantity.integrals, False) if isinstance(quantity, Integrated) else ()
        )
        if statement.time and any(term.is_nonlinear for term in terms):
            return "it holds an integral that is not linear in the solution"
        if any(term.is_nonlinear and multiplied_out(statement, term) is None for term in terms):
            return "it holds an integral that is neither linear nor quadratic in the solution"
    try:
        enclose(
            output, {item: (symbol("low", item.index), symbol("high", item.index)) for item in used}
        )
    except NoEnclosureError as error:
        return f"no limits are known for its operation '{error}'"
    return None


def jumps(statement: Statement, output: Expr) -> bool:
    """Whether an output holds the place of a maximum, which no basis size makes smooth."""
    quantities = (statement.quantities[item.index] for item in symbols(output, "quantity"))
    return any(
        isinstance(quantity, Peak | ExpressionPeak) and quantity.axis is not None
        for quantity in quantities
    )


def is_symmetric(term: Term) -> bool:
    """Whether each entry has a mirror image with the same number, however small it is beside the others."""
    return all(
        abs(number - term.entries.get(entry._replace(trial=entry.test, test=entry.trial), 0.0))
        <= ROUND_OFF * abs(number)
        for entry, number in term.entries.items()
    )
