"""Read and check the UFL that a user hands to a `Problem`."""

from collections.abc import Callable
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import ufl
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.equation import Equation

from ...core.errors import InputError, require, unknown_name
from ...core.expressions import ZERO, Expr, substitute, symbol, symbols
from ..domain import Domain
from ..given import BESSEL, bare
from ..integrals import UNINTEGRATED, Atom, Integral, Rule
from .complex_parts import Complex, parts
from .from_ufl import Translator
from .symbols import FieldSymbol, Scalar, TestSymbol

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

    def cell_tag(self, side: str = "") -> Expr:
        tag = self._cell_tags[0]
        return self.scalar(tag(side) if side else tag, "A tag")

    @cached_property
    def _cell_tags(self) -> Any:
        return self._domain.cell_function(
            {tag: [float(tag)] for tag in self._domain.groups.cell_tags}
        )

    def late_number(self, name: str, value: Callable[[], float]) -> Scalar:
        """A number that is found anew for each statement."""
        self.constants.append((SimpleNamespace(values=lambda: np.array(value()), ufl_shape=()), ()))
        return Scalar(name, symbol("constant", len(self.constants) - 1))

    def is_complex(self, form: Any) -> bool:
        """Only a form with something complex in it is read, for reading numbers its atoms."""

        def is_source(item: Any) -> bool:
            if isinstance(item, FieldSymbol):
                return self.fields[item.field].is_real_part
            return isinstance(getattr(item, "expression", item), Complex | ufl.classes.ComplexValue)

        integrands = [integral.integrand() for integral in form.integrals()]
        return any(
            any(map(is_source, traverse_unique_terminals(own)))
            and isinstance(self.values(own)[0], Complex)
            for own in integrands
        )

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
        """A form; or an expression, if it has scalar unknowns and quantities alone."""
        if isinstance(equation, ufl.classes.Expr) and self._is_the_same_everywhere(equation):
            return equation
        sides = (equation.lhs, equation.rhs) if isinstance(equation, Equation) else (equation, 0)
        require(
            isinstance(sides[0], ufl.Form) and (isinstance(sides[1], ufl.Form) or sides[1] == 0),
            "An equation is a form F, or F == 0, or a == L. Is a measure such as dx missing? "
            "One of scalar unknowns alone is an expression, without == 0.",
        )
        return sides[0] - sides[1] if isinstance(sides[1], ufl.Form) else sides[0]

    def _is_the_same_everywhere(self, expression: Any) -> bool:
        return not expression.ufl_shape and all(
            self.fields[item.field].is_scalar
            if isinstance(item, FieldSymbol | TestSymbol)
            else not isinstance(item, ufl.classes.FormArgument | ufl.classes.GeometricQuantity)
            for item in traverse_unique_terminals(expression)
        )

    def scalar(self, value: Any, what: str) -> Expr:
        components = self.components(value)
        require(len(components) == 1, f"{what} must be a scalar, not {len(components)} numbers.")
        return components[0]

    def given(
        self, value: Any, count: int, what: str, is_complex: bool = False
    ) -> list[tuple[Expr, ...]]:
        """A function of position and parameters, with `count` components or one for all.

        The result has its real parts, and if it `is_complex`, then its imaginary parts.
        """
        values = self.values(value) if is_complex else self.components(value)
        require(len(values) in (1, count), f"{what} has {len(values)} components, not {count}.")
        require(
            all(
                item.kinds <= {"parameter", "data", "constant"}
                for own in values
                for item in parts(own)
            ),
            f"{what} may depend on position and parameters only, not on the solution: {value!s:.200}",
        )
        return list(zip(*map(parts, values * (count // len(values))), strict=True))[
            : 1 + is_complex
        ]

    def plain_atoms(self, unknown: Any) -> list[Atom] | None:
        """If it is a field or some components of one, their atoms: of the real part, if it is complex."""
        atoms, values = list[Atom](), self.values(unknown)
        for real, imag in map(parts, values):
            if (real := self.valued(real)).kind != "state":
                return None
            atoms.append(atom := list(self.atoms)[real.index])
            is_complex = self.fields[atom.field].is_real_part
            if imag != (self.atom("state", atom.imaginary()) if is_complex else ZERO):
                return None
        is_plain = all(
            not a.derivatives and not a.side and a.field == atoms[0].field for a in atoms
        )
        return atoms if is_plain else None

    def components_of_field(self, unknown: Any) -> tuple[int, list[int]]:
        """The field that `unknown` is, or is a part of, and which of its components."""
        if (atoms := self.plain_atoms(unknown)) is None:
            raise InputError("A field, or a component of one, is needed here.")
        order = list(np.ndindex(self.fields[atoms[0].field].shape))
        return atoms[0].field, [order.index(atom.component) for atom in atoms]

    def integrals(self, form: Any, default_degree: int) -> tuple[Integral, ...]:
        if not isinstance(form, ufl.Form):
            return (Integral(self._integrand(form), UNINTEGRATED, None),)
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
            integrand = self._integrand(integral.integrand())
            self._check_sides(integrand, kind, text)
            found += [Integral(integrand, rule, tag) for tag in tags if integrand != ZERO]
        return tuple(found)

    def _integrand(self, expression: Any) -> Expr:
        """An imaginary part is tested by the imaginary part's test function."""
        (value,) = self.values(expression)
        real, imag = map(self.valued, parts(value))
        tests = {item: list(self.atoms)[item.index] for item in symbols(imag, "test")}
        if imag != ZERO and not (
            tests and all(self.fields[a.field].is_real_part for a in tests.values())
        ):
            raise InputError(
                "This is complex, and is not tested by a complex field. Take its real, imag or abs, or "
                f"give the field complex=True: {expression!s:.200}"
            )
        return real + substitute(
            imag, {t: self.atom("test", a.imaginary()) for t, a in tests.items()}
        )

    def _check_sides(self, integrand: Expr, kind: str, text: str) -> None:
        atoms = list(self.atoms)
        for item in symbols(integrand, "state") + symbols(integrand, "test"):
            atom = atoms[item.index]
            field, is_interior = self.fields[atom.field], kind == "interior_facet"
            has_one_value = (
                field.is_scalar
                or field.tags
                or (field.is_nodal and field.is_continuous and not atom.derivatives)
            )
            require(
                bool(atom.side) == is_interior or (is_interior and has_one_value),
                f"A side, ('+') or ('-'), is needed in dS for what can jump, and nowhere else: {text}",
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
