"""A problem's fields, equations and boundary conditions."""

import math
from collections.abc import Mapping
from typing import Any

import ufl

from ...core.errors import InputError, require
from ...core.expressions import Expr, constant
from ...core.parameters import Parameter
from ..domain import Domain, Names, flatten_names
from ..geometry.shaping import Mesher
from ..statement import Dirichlet, Field
from ..symbols import FieldSymbol, TestSymbol
from ..to_ufl import lagrange_element
from .shape import ShapePart

# Far above real use: a tetrahedron then has 1,771 unknowns.
MAX_DEGREE = 20


class EquationPart(ShapePart):
    def __init__(
        self, domain: Domain | Mesher, parameters: Mapping[str, Parameter | float]
    ) -> None:
        super().__init__(domain, parameters)
        self._fields: list[Field] = []
        self._equations: list[Any] = []
        self._masses: list[Any] = []
        self._dirichlet: list[Dirichlet] = []
        self._stability: tuple[Expr, Any] | None = None

    def field(
        self,
        name: str,
        degree: int = 1,
        *,
        shape: int | tuple[int, ...] = (),
        continuous: bool = True,
        initial: Any = 0.0,
    ) -> tuple[Any, Any]:
        """A new Lagrange field and its test function. Several fields make a mixed problem.

        Newton starts from `initial`, corrected smoothly so that it meets the Dirichlet data. In a
        transient problem, `initial` is the value at time zero.
        """
        require(name.isidentifier(), f"Field name '{name}' must be letters, digits and '_'.")
        require(
            all(name != other.name for other in self._fields), f"Field '{name}' exists already."
        )
        require(
            isinstance(degree, int) and degree >= continuous,
            f"Field '{name}' needs a whole degree of at least {int(continuous)}, not {degree}.",
        )
        shape = (shape,) if isinstance(shape, int) else tuple(shape)
        start = self._reader.given(initial, math.prod(shape), f"The initial value of '{name}'")
        require(
            degree <= MAX_DEGREE, f"Field '{name}' has degree {degree}. The limit is {MAX_DEGREE}."
        )
        field = Field(name, degree, shape, continuous, start)
        space = ufl.FunctionSpace(self.mesh, lagrange_element(field, self.mesh))
        self._fields.append(field)
        index = len(self._fields) - 1
        return FieldSymbol(space, name, index), TestSymbol(space, name, index)

    def equation(self, equation: Any) -> None:
        """Add `F`, `F == 0` or `a == L` to the residual."""
        self._equations.append(self._reader.residual_form(equation))

    def mass(self, form: Any) -> None:
        """Add m(u, v) to the mass form. The equation is then m(∂u/∂t, v) + F(u; v) = 0."""
        self._masses.append(self._reader.residual_form(form))

    def dirichlet(self, unknown: Any, value: Any, *surfaces: Names) -> None:
        """Prescribe a field, or a component such as `u[0]`. Where conditions meet, the last holds.

        A surface may lie inside the mesh, and a group of points or of curves may stand for one.
        """
        field, components = self._reader.components_of_field(unknown, self._fields)
        name = self._fields[field].name
        require(surfaces, f"The Dirichlet condition on '{name}' needs the name of a surface.")
        require(
            self._fields[field].is_continuous,
            f"'{name}' is discontinuous, so its boundary values must be imposed in the form.",
        )
        tags = self.domain.groups.held_tags(*flatten_names(surfaces))
        values = self._reader.given(value, len(components), f"The Dirichlet value of '{name}'")
        for component, data in zip(components, values, strict=True):
            self._dirichlet.append(Dirichlet(field, component, tags, data))

    def floating(self, unknown: Any, *surfaces: Names) -> None:
        """Make a scalar field, or a component, one unknown constant on some surfaces.

        The total flux through them is what the form's own boundary term says: zero without one.
        """
        tags = self.domain.groups.held_tags(*flatten_names(surfaces))
        require(tags, "A floating value needs the name of a surface.")
        self._dirichlet.append(
            Dirichlet(*self._component(unknown), tags, constant(0), is_floating=True)
        )

    def stability(self, lower_bound: Any, norm: Any = None) -> None:
        """For a linear problem, your own lower bound of the coercivity or inf-sup constant.

        `norm` is the inner product that it refers to, as a form in the fields and their test
        functions. The bound is checked at sample inputs; that it holds between them is your claim.
        """
        bound = self._reader.scalar(lower_bound, "A stability bound")
        require(
            bound.kinds <= {"parameter", "constant"},
            "A stability bound depends on parameters only.",
        )
        self._stability = bound, None if norm is None else self._reader.residual_form(norm)

    def _component(self, unknown: Any) -> tuple[int, int]:
        field, components = self._reader.components_of_field(unknown, self._fields)
        if len(components) != 1:
            raise InputError(f"'{unknown}' has several components. Choose one, as in {unknown}[0].")
        return field, components[0]
