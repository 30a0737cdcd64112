"""Integrals of scalar expression trees, and the atoms of the fields in them."""

from typing import NamedTuple

from ..core.expressions import Expr


class Atom(NamedTuple):
    """One component of a field, differentiated along `derivatives`, on one `side` of a facet."""

    field: int
    component: tuple[int, ...] = ()
    derivatives: tuple[int, ...] = ()
    side: str = ""

    def imaginary(self) -> "Atom":
        """The same atom of the imaginary part, for one of a complex field's real part."""
        return self._replace(field=self.field + 1)


class Rule(NamedTuple):
    """A kind of integral, as UFL names it, and its quadrature, as Firedrake names it."""

    kind: str
    degree: int
    scheme: str = "default"

    @property
    def metadata(self) -> dict[str, int | str]:
        return {"quadrature_degree": self.degree, "quadrature_rule": self.scheme}


# Of a term in scalar unknowns alone, which is not integrated at all.
UNINTEGRATED = Rule("none", 0)


class Integral(NamedTuple):
    """An integrand over the cells or facets with one tag, or over all of them."""

    integrand: Expr
    rule: Rule
    tag: int | None
