"""Read and check the UFL that a user hands to a `Problem`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from ufl.equation import Equation

from ..core.errors import InputError, require
from ..core.expressions import ZERO, Expr, symbol, symbols
from .domain import Domain
from .from_ufl import Translator
from .integrals import Integral, Rule
from .split import split
from .statement import Field, Integrated, Reaction, Statement
from .structure import fields_with_mass

_KINDS = ("cell", "exterior_facet", "interior_facet")


class FormReader(Translator):
    def __init__(self, domain: Domain) -> None:
        super().__init__()
        self.components(ufl.SpatialCoordinate(domain.mesh))
        self._domain = domain

    def normal(self) -> tuple[Expr, ...]:
        return self.components(ufl.FacetNormal(self._domain.mesh))

    def cell_tag(self) -> Expr:
        tags = {tag: [float(tag)] for tag in self._domain.groups.cell_tags}
        return self.scalar(self._domain.cell_function(tags)[0], "A tag")

    def is_derivative_of_data(self, item: Expr) -> bool:
        return ufl.algorithms.analysis.has_type(list(self.data)[item.index], ufl.classes.Grad)

    def residual_form(self, equation: Any) -> Any:
        sides = (equation.lhs, equation.rhs) if isinstance(equation, Equation) else (equation, 0)
        require(
            isinstance(sides[0], ufl.Form) and (isinstance(sides[1], ufl.Form) or sides[1] == 0),
            "An equation is a form F, or F == 0, or a == L. Is a measure such as dx missing?",
        )
        return sides[0] - sides[1] if isinstance(sides[1], ufl.Form) else sides[0]

    def scalar(self, value: Any, what: str) -> Expr:
        components = self.components(value)
        require(len(components) == 1, f"{what} must be a scalar, not {len(components)} numbers.")
        return components[0]

    def given(self, value: Any, count: int, what: str) -> tuple[Expr, ...]:
        """A function of position and parameters, with `count` components or one for all."""
        components = self.components(value)
        require(
            len(components) in (1, count), f"{what} has {len(components)} components, not {count}."
        )
        require(
            all(item.kinds <= {"parameter", "data"} for item in components),
            f"{what} may depend on position and parameters only, not on the solution: {value!s:.200}",
        )
        return components * (count // len(components))

    def components_of_field(self, unknown: Any, fields: Sequence[Field]) -> tuple[int, list[int]]:
        """The field that `unknown` is, or is a part of, and which of its components."""
        parts = self.components(unknown)
        atoms = [list(self.atoms)[part.index] for part in parts if part.kind == "state"]
        require(
            len(atoms) == len(parts)
            and all(not a.derivatives and not a.side and a.field == atoms[0].field for a in atoms),
            "A field, or a component of one, is needed here. Any other function of the solution can "
            "be integrated, or taken at a point with problem.at.",
        )
        order = list(np.ndindex(fields[atoms[0].field].shape))
        return atoms[0].field, [order.index(atom.component) for atom in atoms]

    def integrals(self, form: Any, default_degree: int) -> tuple[Integral, ...]:
        found = []
        for integral in form.integrals():
            kind, metadata = integral.integral_type(), integral.metadata()
            text = f"{integral.integrand()!s:.200}"
            require(kind in _KINDS, f"Integrals of type '{kind}' cannot be reduced: {text}")
            require(integral.ufl_domain() is self._domain.mesh, f"This is on another mesh: {text}")
            rule = Rule(kind, metadata.get("quadrature_degree", default_degree))
            where = integral.subdomain_id()
            require(
                where == "everywhere" or metadata.get("named"),
                f"Name the groups with problem.dx(...) or problem.ds(...), not by UFL's tags: {text}",
            )
            tags = [None] if where == "everywhere" else np.ravel(where).tolist()
            integrand = self.scalar(integral.integrand(), "An integrand")
            self._check_integrand(integrand, kind, text)
            found += [Integral(integrand, rule, tag) for tag in tags if integrand != ZERO]
        return tuple(found)

    def _check_integrand(self, integrand: Expr, kind: str, text: str) -> None:
        require(
            "quantity" not in integrand.kinds,
            f"Integrals, extrema and reactions belong in outputs, not inside an integrand: {text}",
        )
        atoms = list(self.atoms)
        for item in symbols(integrand, "state") + symbols(integrand, "test"):
            require(
                bool(atoms[item.index].side) == (kind == "interior_facet"),
                f"Fields take a side, ('+') or ('-'), in dS and nowhere else: {text}",
            )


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
    _check_time(statement)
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
