"""Read and check the UFL that a user hands to a `Problem`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from ufl.equation import Equation

from ..core.errors import InputError, require, unknown_name
from ..core.expressions import ZERO, Expr, substitute, symbol, symbols
from .domain import Domain
from .from_ufl import Translator
from .given import BESSEL, bare
from .integrals import Integral, Rule
from .split import split
from .statement import Field, Integrated, Reaction, Statement
from .structure import fields_with_mass

_KINDS = ("cell", "exterior_facet", "interior_facet")
_SCHEMES = ("default", "canonical", "KMV")
# These steer how Firedrake compiles an integral, and leave its value as it is.
_COMPILER_OPTIONS = ("mode", "unroll_indexsum", "add_petsc_events")
_METADATA = ("quadrature_degree", "quadrature_rule", *_COMPILER_OPTIONS)


class FormReader(Translator):
    def __init__(self, domain: Domain) -> None:
        super().__init__(domain.mesh)
        self.components(ufl.SpatialCoordinate(domain.mesh))
        self._domain = domain

    def geometric(self, kind: type) -> Any:
        """The mesh's quantity of a UFL class, as an array of data symbols."""
        quantity = kind(self.mesh)
        return np.array(self.components(quantity), dtype=object).reshape(quantity.ufl_shape)

    def cell_tag(self) -> Expr:
        tags = {tag: [float(tag)] for tag in self._domain.groups.cell_tags}
        return self.scalar(self._domain.cell_function(tags)[0], "A tag")

    def source(self, item: Expr) -> Any:
        """The UFL expression that a data symbol is a component of."""
        return bare(list(self.data)[item.index])

    def unfolded(self, tree: Expr) -> Expr:
        """With the Bessel functions among its data written out, so that the x in them shows."""
        known = {}
        for item in symbols(tree, "data"):
            if (node := self.source(item))._ufl_class_ in BESSEL:
                argument = self.valued(self.scalar(node.ufl_operands[1], "An argument"))
                known[item] = self.bessel(node, self.unfolded(argument))
        return substitute(tree, known) if known else tree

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
            all(item.kinds <= {"parameter", "data", "constant"} for item in components),
            f"{what} may depend on position and parameters only, not on the solution: {value!s:.200}",
        )
        return components * (count // len(components))

    def components_of_field(self, unknown: Any, fields: Sequence[Field]) -> tuple[int, list[int]]:
        """The field that `unknown` is, or is a part of, and which of its components."""
        parts = [self.valued(part) for part in self.components(unknown)]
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
            rule = _rule(integral, default_degree)
            where = integral.subdomain_id()
            require(
                where == "everywhere" or metadata.get("named"),
                f"Name the groups with problem.dx(...) or problem.ds(...), not by UFL's tags: {text}",
            )
            tags = [None] if where == "everywhere" else np.ravel(where).tolist()
            integrand = self.valued(self.scalar(integral.integrand(), "An integrand"))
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


def _rule(integral: Any, default_degree: int) -> Rule:
    metadata = {key: x for key, x in integral.metadata().items() if key != "named"}
    for key in metadata.keys() - _METADATA:
        raise unknown_name("metadata of a measure", str(key), _METADATA)
    require(integral.subdomain_data() is None, "rbhpc does not support a measure's subdomain_data.")
    require(
        not integral.extra_domain_integral_type_map(),
        "rbhpc does not support a measure's intersect_measures.",
    )
    degree, scheme = (metadata.get(key, "auto") for key in ("quadrature_degree", "quadrature_rule"))
    degree, scheme = (
        default_degree if degree == "auto" else degree,
        "default" if scheme == "auto" else scheme,
    )
    require(
        isinstance(degree, int | np.integer) and degree >= 0,
        f"A quadrature_degree is a whole number of 0 or more, not {degree!r}.",
    )
    if scheme not in _SCHEMES:
        raise unknown_name("quadrature_rule", f"{scheme!s:.80}", _SCHEMES)
    return Rule(integral.integral_type(), degree, scheme)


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
