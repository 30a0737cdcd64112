"""A problem's equations, boundary conditions and constraints."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.errors import InputError, require
from ...core.expressions import ZERO, Expr
from ...core.parameters import Parameter
from ..domain import Domain, Names, flatten_names
from ..geometry.shaping import Mesher
from ..statement import Dirichlet, Periodic, Profile, multiplier_name
from .unknowns import UnknownPart


class EquationPart(UnknownPart):
    def __init__(
        self, domain: Domain | Mesher, parameters: Mapping[str, Parameter | float]
    ) -> None:
        super().__init__(domain, parameters)
        self._equations: list[Any] = []
        self._masses: list[Any] = []
        self._dirichlet: list[Dirichlet] = []
        self._periodic: list[Periodic] = []
        self._profiles: list[Profile] = []
        self._with_zero_mean: set[tuple[int, int]] = set()
        self._stability: tuple[Expr, Any] | None = None

    def equation(self, equation: Any) -> None:
        """Add `F`, `F == 0` or `a == L` to the residual. A term in scalar unknowns alone has no measure."""
        self._equations.append(self._reader.residual_form(equation))

    def mass(self, form: Any) -> None:
        """Add m(u, v) to the mass form. The equation is then m(∂u/∂t, v) + F(u; v) = 0."""
        self._masses.append(self._reader.residual_form(form))

    def dirichlet(self, unknown: Any, value: Any, *surfaces: Names) -> None:
        """Prescribe a field, or a component such as `u[0]`. Where conditions meet, the last holds.

        A surface may lie inside the mesh, and a group of points or of curves may stand for one.
        An H(curl) field takes the tangential part of a vector, and an H(div) field the normal part.
        """
        index, components = self._reader.components_of_field(unknown)
        field = self._reader.fields[index]
        name = field.name.partition(".")[0]
        require(surfaces, f"The Dirichlet condition on '{name}' needs the name of a surface.")
        require(not field.is_scalar, f"'{name}' is one number. Give it an equation instead.")
        require(
            field.is_continuous,
            f"'{name}' is discontinuous, so its boundary values must be imposed in the form.",
        )
        what, names = f"The Dirichlet value of '{name}'", flatten_names(surfaces)
        values = self._reader.given(value, len(components), what, field.is_real_part)
        if field.is_nodal:
            tags = self.domain.groups.held_tags(*names)
            for part, vector in zip(self._parts(index), values, strict=True):
                pairs = zip(components, vector, strict=True)
                self._dirichlet += [Dirichlet(part, own, tags, data) for own, data in pairs]
            return
        is_zero = all(data == ZERO for vector in values for data in vector)
        require(
            components == list(range(*field.shape))
            and (is_zero or len(self._reader.values(value)) > 1),
            f"The condition on '{name}' takes the whole field and a vector, whose "
            f"{'tangential' if field.conformity == 'curl' else 'normal'} part counts.",
        )
        tags = self.domain.groups.surface_tags(*names)
        self._dirichlet += [
            Dirichlet(p, 0, tags, v) for p, v in zip(self._parts(index), values, strict=True)
        ]

    def floating(self, unknown: Any, *surfaces: Names) -> None:
        """Make a scalar field, or a component, one unknown constant on some surfaces.

        The total flux through them is what the form's own boundary term says: zero without one.
        """
        tags = self.domain.groups.held_tags(*flatten_names(surfaces))
        require(tags, "A floating value needs the name of a surface.")
        field, component = self._component(unknown, "A floating value")
        self._dirichlet += [
            Dirichlet(part, component, tags, ZERO, True) for part in self._parts(field)
        ]

    def periodic(self, unknown: Any, source: Names, image: Names) -> None:
        """Tie a field across two surfaces whose nodes match, by a translation or a rotation.

        A vector turns with the surface. A node that has a Dirichlet value keeps it.
        """
        index, components = self._reader.components_of_field(unknown)
        field = self._reader.fields[index]
        require(
            field.is_nodal and field.is_continuous and len(components) == len(field.initial),
            "A periodic condition takes a whole field, of continuous Lagrange elements.",
        )
        own, other = (
            self.domain.groups.facet_tags(flatten_names([n]), False) for n in (source, image)
        )
        require(
            own and other and set(own).isdisjoint(other),
            "A periodic condition needs two surfaces that do not overlap.",
        )
        rotation, shift = self.domain.periodic_motion(own, other)
        motion = tuple(map(tuple, rotation.tolist())), tuple(shift.tolist())
        self._periodic += [Periodic(part, own, other, *motion) for part in self._parts(index)]
        self._has_periodic_field = True

    def profile(
        self,
        unknown: Any,
        coordinate: Any,
        *,
        surfaces: Names | None = None,
        regions: Names | None = None,
        from_zero: bool = False,
    ) -> None:
        """Make a scalar field a function of `coordinate` alone, on some surfaces or in some regions.

        The field is zero wherever no such call reaches, and with `from_zero` at the least coordinate. A
        coordinate that is constant in each cell gives a discontinuous field one value for each of its own.
        """
        index, _ = self._reader.components_of_field(unknown)
        field, groups = self._reader.fields[index], self.domain.groups
        require(
            field.is_nodal and not (field.shape or field.tags),
            "A profile takes a scalar Lagrange field, without `on`.",
        )
        given = [names for names in (surfaces, regions) if names is not None]
        require(len(given) == 1, "A profile lies either on surfaces or in regions.")
        is_on_facets = surfaces is not None
        require(field.is_continuous or not is_on_facets, "On surfaces it takes a continuous field.")
        tags = (groups.surface_tags if is_on_facets else groups.region_tags)(*flatten_names(given))
        require(tags, "A profile needs the name of a group.")
        along = self._of_position(coordinate, "A profile's coordinate")
        self._profiles += [
            Profile(part, along, tags, is_on_facets, from_zero) for part in self._parts(index)
        ]

    def zero_mean(self, unknown: Any) -> None:
        """Fix the constant that the equations leave open in a field or a component, such as a pressure.

        A multiplier does it, which takes up any net source as one that is the same everywhere.
        """
        index, components = self._reader.components_of_field(unknown)
        field = self._reader.fields[index]
        require(field.is_nodal, "zero_mean takes a field of Lagrange elements.")
        whole, test = next(pair for pair in self._tests.items() if pair[0].field == index)
        for component in set(components) - {c for f, c in self._with_zero_mean if f == index}:
            self._with_zero_mean.add((index, component))
            at = list(np.ndindex(field.shape))[component]
            name = multiplier_name(whole.name, at)
            source, check = self.unknown(name, complex=field.is_real_part)
            u, v = (whole[at], test[at]) if at else (whole, test)
            self.equation(source * v * self.dx + u * check * self.dx)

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

    def _of_position(self, value: Any, what: str) -> Expr:
        tree = self._reader.valued(self._reader.scalar(value, what))
        require(tree.kinds <= {"data"}, f"{what} may depend on position only.")
        return tree

    def _component(self, unknown: Any, what: str) -> tuple[int, int]:
        index, components = self._reader.components_of_field(unknown)
        field = self._reader.fields[index]
        require(
            field.is_nodal and field.is_continuous, f"{what} needs a continuous Lagrange field."
        )
        if len(components) != 1:
            raise InputError(f"'{unknown}' has several components. Choose one, as in {unknown}[0].")
        return index, components[0]

    def _check_constraints(self) -> None:
        fields, size = self._reader.fields, self.domain.dimension
        require(not all(field.is_scalar for field in fields), "The problem has no field.")
        for item in self._dirichlet:
            require(
                item.is_floating or (item.field, item.component) not in self._with_zero_mean,
                f"'{fields[item.field].name}' has a Dirichlet condition, so its mean is not free to be zero.",
            )
        held = {item.field for item in self._dirichlet} | {item.field for item in self._periodic}
        for profile in self._profiles:
            require(
                profile.field not in held,
                f"'{fields[profile.field].name}' has a profile, and takes no other condition.",
            )
        for pair in self._periodic:
            is_turned = size in fields[pair.field].shape and not np.array_equal(
                pair.rotation, np.eye(size)
            )
            require(
                not (is_turned and self._pull_back),
                "A vector field cannot be periodic by a rotation on a moving domain.",
            )
