"""Terms that are quadratic in the solution, as convection is. Their projection is exact."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations_with_replacement

from ...core.derivatives import derivative
from ...core.expressions import ONE, ZERO, Expr, fold, substitute, symbol, symbols
from ..split import Entry, Term, separate_function
from ..statement import Statement

# A term, and the field of the "given" symbols in its weights, if it has any.
Product = tuple[Term, int | None]


def multiplied_out(statement: Statement, term: Term) -> list[Product] | None:
    """Terms without a coefficient that add up to this one. None unless it is quadratic and separates.

    Of degree d in N basis functions, an exact Jacobian costs N^(d+1) and an interpolated one M N², where M
    is a few N. So higher degrees are cheaper by interpolation.
    """
    if (
        term.coefficient is None
        or not 0 < _degree(term.coefficient.expression) <= 2 - term.has_trial
    ):
        return None
    found = []
    for states, function in _monomials(term.coefficient.expression):
        if (pairs := separate_function(statement, function)) is None:
            return None
        for entry, number in term.entries.items():
            atoms = [*states, *([] if entry.trial is None else [entry.trial])]
            trial = atoms.pop() if atoms else None
            field = statement.atoms[atoms[0]].field if atoms else None
            for theta, weight in pairs:
                weight = weight * symbol("given", atoms[0]) if atoms else weight
                own = entry._replace(trial=trial, weight=entry.weight * weight)
                found.append((Term(term.theta * theta, None, {own: number}), field))
    return found


def merged(products: list[Product]) -> list[Product]:
    """Those that differ in their entries alone become one, as the components of a velocity do."""
    found: dict[tuple[Expr, bool, int | None], dict[Entry, float]] = defaultdict(
        lambda: defaultdict(float)
    )
    for term, field in products:
        for entry, number in term.entries.items():
            found[term.theta, term.has_trial, field][entry] += number
    return [
        (Term(theta, None, dict(entries)), field) for (theta, _, field), entries in found.items()
    ]


def with_squares_as_forms(statement: Statement, functional: list[Term]) -> list[Term]:
    """Its terms, with those that are quadratic as symmetric forms between a trial and a test function."""
    found = {term: multiplied_out(statement, term) for term in functional if term.is_nonlinear}
    products = merged([product for own in found.values() for product in own or ()])
    forms: dict[Expr, dict[Entry, float]] = defaultdict(lambda: defaultdict(float))
    for term in (term for term, field in products if field is not None):
        for entry, number in term.entries.items():
            (given,) = symbols(entry.weight, "given")
            plain = entry._replace(weight=substitute(entry.weight, {given: ONE}))
            forms[term.theta][plain._replace(test=given.index)] += number / 2
            forms[term.theta][plain._replace(trial=given.index, test=entry.trial)] += number / 2
    return [
        *(term for term in functional if found.get(term) is None),
        *(term for term, field in products if field is None),
        *(Term(theta, None, dict(entries)) for theta, entries in forms.items()),
    ]


def _monomials(polynomial: Expr) -> Iterator[tuple[list[int], Expr]]:
    """The atoms of each, and its factor."""
    states = symbols(polynomial, "state")
    for order in range(int(_degree(polynomial)) + 1):
        for chosen in combinations_with_replacement(states, order):
            function = polynomial
            for item in chosen:
                function = derivative(function, item)
            function = substitute(function, dict.fromkeys(states, ZERO))
            if function != ZERO:
                yield [item.index for item in chosen], function / (1 + order - len(set(chosen)))


def _degree(expression: Expr) -> float:
    """In the solution. It is infinite for what is no polynomial, or is marked for interpolation."""

    def visit(node: Expr, degrees: list[float]) -> float:
        if "state" not in node.kinds or not degrees:
            return float(node.kind == "state")
        match node.operation:
            case "add":
                return max(degrees)
            case "multiply":
                return sum(degrees)
            case "divide" if not degrees[1]:
                return degrees[0]
            case "power" if node.arguments[1].value in (1, 2):
                return degrees[0] * node.arguments[1].value
        return math.inf

    return fold(expression, visit)
