"""Integrals inside equations. Each becomes a term of a scalar equation, or a scalar unknown of its own."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache

from ...core.derivatives import derivative
from ...core.errors import InputError, require
from ...core.expressions import ZERO, Expr, substitute, symbol, symbols, total
from ..fields import SCALAR, Field
from ..integrals import UNINTEGRATED, Atom, Integral
from ..monomials import degree
from ..split import split
from ..statement import Integrated, Statement


def with_inner_integrals(statement: Statement) -> Statement:
    if all("quantity" not in integral.integrand.kinds for integral in statement.residual):
        return statement
    inner = _InnerIntegrals(statement)
    residual = (*inner.resolved(statement.residual), *inner.equations)
    return replace(
        statement, residual=residual, fields=tuple(inner.fields), atoms=tuple(inner.atoms)
    )


class _InnerIntegrals:
    """`fields` and `atoms` gain the unknowns that it makes, and `equations` has their equations."""

    def __init__(self, statement: Statement) -> None:
        self._statement, self._known = statement, cache(self._value)
        self.fields, self.atoms = list(statement.fields), list(statement.atoms)
        self._unknowns: dict[Expr, Expr] = {}
        self.equations: list[Integral] = []

    def resolved(self, integrals: Iterable[Integral]) -> Iterator[Integral]:
        for integrand, rule, tag in integrals:
            values = {item: self._known(item) for item in symbols(integrand, "quantity")}
            if values:
                integrand = substitute(
                    integrand, {q: x for q, x in values.items() if x is not None}
                )
            inside = [item for item, value in values.items() if value is None]
            if rule == UNINTEGRATED and degree(integrand, "quantity") == 1:
                for item in inside:
                    yield from self._times(derivative(integrand, item), item)
                integrand = substitute(integrand, dict.fromkeys(inside, ZERO))
            elif inside:
                integrand = substitute(integrand, {item: self._unknown(item) for item in inside})
            if integrand != ZERO:
                yield Integral(integrand, rule, tag)

    def _value(self, item: Expr) -> Expr | None:
        """Of an integral that separates and has no solution in it, such as a volume."""
        statement = self._statement
        terms = split(statement, self._source(item).integrals, False)
        if any(term.has_trial or term.coefficient for term in terms):
            return None
        return total(
            t.theta * statement.domain.integrate(t.integrals(), statement.data) for t in terms
        )

    def _source(self, item: Expr) -> Integrated:
        quantity = self._statement.quantities[item.index]
        if not isinstance(quantity, Integrated):
            raise InputError(
                "An equation may hold integrals, but no extremum, reaction or point value. For a value "
                "at a point, integrate over dP. For a flux, use problem.floating and an unknown."
            )
        return quantity

    def _times(self, factor: Expr, item: Expr) -> list[Integral]:
        return [
            own._replace(integrand=factor * own.integrand) for own in self._source(item).integrals
        ]

    def _unknown(self, item: Expr) -> Expr:
        if item not in self._unknowns:
            unknown, test = (symbol(kind, len(self.atoms)) for kind in ("state", "test"))
            self.atoms.append(Atom(len(self.fields)))
            name = f"integral {len(self._unknowns) + 1}"
            self.fields.append(Field(name, 0, (), False, (ZERO,), SCALAR, is_integral=True))
            self._unknowns[item] = unknown
            self.equations += [
                Integral(unknown * test, UNINTEGRATED, None),
                *self._times(-test, item),
            ]
        return self._unknowns[item]


def require_no_quantity(integrals: Iterable[Integral]) -> None:
    require(
        all("quantity" not in integral.integrand.kinds for integral in integrals),
        "Integrals, extrema and reactions belong in outputs and equations, not inside an integral's own "
        "integrand. Name the inner one with problem.unknown, and give it an equation.",
    )
