"""Integrals of scalar expression trees, and the atoms of the fields in them."""

from typing import NamedTuple

from ..core.expressions import Expr


class Atom(NamedTuple):
    """One component of a field, differentiated along `derivatives`, on one `side` of a facet."""

    field: int
    component: tuple[int, ...] = ()
    derivatives: tuple[int, ...] = ()
    side: str = ""


class Rule(NamedTuple):
    """A kind of integral, as UFL names it, and its quadrature, as Firedrake names it."""

    kind: str
    degree: int
    scheme: str = "default"

    @property
    def metadata(self) -> dict[str, int | str]:
        return {"quadrature_degree": self.degree, "quadrature_rule": self.scheme}


class Integral(NamedTuple):
    """An integrand over the cells or facets with one tag, or over all of them."""

    integrand: Expr
    rule: Rule
    tag: int | None
