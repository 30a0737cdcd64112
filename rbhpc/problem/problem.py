"""What a user writes: a parametrized PDE in UFL, with its outputs."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import finat.ufl
import numpy as np
import ufl

from ..core.errors import InputError, known_name, require
from ..core.expressions import Expr, bind, constant, substitute, symbol, symbols
from ..core.parameters import Parameter, ParameterSpace, Scale
from ..core.timegrid import TIME, Scheme, TimeGrid
from ..online.reduction import Output
from .domain import Domain, GroupName, Mesher, NamedMeasure, flatten_names
from .forms import FormReader, check_statement
from .from_ufl import Translator
from .geometry.maps import through_points
from .geometry.pullback import PullBack
from .geometry.shaping import Motion, default_size, draw
from .statement import (
    Dirichlet,
    Field,
    Integral,
    Integrated,
    Peak,
    PointValue,
    Quantity,
    Reaction,
    StabilityClaim,
    Statement,
    View,
)
from .symbols import FieldSymbol, Scalar, TestSymbol

Names = GroupName | Sequence[GroupName]


class Problem:
    """Collects parameters, fields, equations and outputs on one mesh.

    `parameters` has what a case file declares: a `Parameter`, or a number for one that is fixed.
    `settings` is the case file's table of that name.
    """

    def __init__(
        self,
        domain: Domain | Mesher,
        parameters: Mapping[str, Parameter | float] | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        require(
            isinstance(domain, Domain | Mesher),
            "A Problem takes a mesh from rbhpc.read_mesh(...), or an rbhpc.OutlineMesher().",
        )
        self._source, self.settings = domain, dict(settings or {})
        self.quadrature_degree: int | None = None
        self._views: dict[str, list[Any]] = {}
        self._parameters: list[Parameter] = []
        self._scalars: dict[str, Any] = {}
        self._fields: list[Field] = []
        self._equations: list[Any] = []
        self._masses: list[Any] = []
        self._grid: TimeGrid | None = None
        self._signals: set[int] = set()
        self._dirichlet: list[Dirichlet] = []
        self._quantities: list[Quantity | ufl.Form] = []
        self._outputs: dict[str, Output] = {}
        self._field_bounds: dict[str, Output] = {}
        self._stability: tuple[Expr, Any] | None = None
        self._unused = set(parameters or ())
        for name, declared in (parameters or {}).items():
            self._declare(name, declared)

    @property
    def domain(self) -> Domain:
        if not isinstance(self._source, Domain):
            raise InputError(
                "There is no mesh yet. Name one in the case, or call problem.outline(...) first."
            )
        return self._source

    @property
    def mesh(self) -> Any:
        return self.domain.mesh

    @property
    def x(self) -> Any:
        """The position, in metres. In forms it is the real one, after any map."""
        return ufl.SpatialCoordinate(self.mesh)

    @property
    def n(self) -> Any:
        return ufl.FacetNormal(self.mesh)

    @property
    def dx(self) -> NamedMeasure:
        return NamedMeasure("cell", self.domain)

    @property
    def ds(self) -> NamedMeasure:
        return NamedMeasure("exterior_facet", self.domain)

    @property
    def dS(self) -> NamedMeasure:
        return NamedMeasure("interior_facet", self.domain)

    def parameter(
        self,
        name: str,
        low: float | None = None,
        high: float | None = None,
        *,
        unit: str = "",
        scale: Scale = "linear",
    ) -> Any:
        """The parameter, for use in forms. A case file's entry overrides what is given here."""
        require((low is None) == (high is None), f"Parameter '{name}' needs both limits, or none.")
        if low is None or high is None:
            name = known_name("parameter", name, self._scalars)
        elif name not in self._scalars:
            self._declare(name, Parameter(name, float(low), float(high), unit, scale))
        self._unused.discard(name)
        return self._scalars[name]

    def time(self, end: float, steps: int, scheme: Scheme = "euler") -> Any:
        """Make the problem transient, on equal steps from 0 to `end`. Returns the time, for forms.

        The time becomes the parameter `t`. Each field starts from its `initial`.
        """
        column = self._grid.column if self._grid else len(self._parameters)
        grid = TimeGrid(column, float(end), steps, scheme)
        if self._grid is None:
            require(TIME not in self._scalars, f"In a transient problem, '{TIME}' is the time.")
            self._declare(TIME, Parameter(TIME, grid.step, grid.end, "s"))
        require(self._grid in (None, grid), "The problem has another time grid already.")
        self._grid = grid
        return self._scalars[TIME]

    def signal(
        self,
        name: str,
        low: float | None = None,
        high: float | None = None,
        *,
        unit: str = "",
        scale: Scale = "linear",
    ) -> Any:
        """A parameter that may be given, online, as a function of time."""
        value = self.parameter(name, low, high, unit=unit, scale=scale)
        if not value.expression.is_constant:
            self._signals.add(value.expression.index)
        return value

    def mass(self, form: Any) -> None:
        """Add m(u, v) to the mass form. The equation is then m(∂u/∂t, v) + F(u; v) = 0."""
        self._masses.append(self._reader.residual_form(form))

    def unused_parameters(self) -> list[str]:
        """Those that were declared from outside, and that nothing has asked for."""
        return [name for name in self._scalars if name in self._unused]

    def lowest(self, name: str) -> float:
        """The least value that a declared parameter takes."""
        expression = self.parameter(name).expression
        return (
            expression.value if expression.is_constant else self._parameters[expression.index].low
        )

    def outline(
        self,
        regions: Mapping[str, Any],
        size: float | None = None,
        sizes: Mapping[str, float] | None = None,
    ) -> None:
        """Draw a 2D domain from points and curves that depend on parameters, and mesh it.

        Each region is a loop, or a list of its outer loop and its holes. The shape at the centre of
        the box is meshed with cells of `size`, and of `sizes[name]` at the ends of named edges.
        """
        patchwork = draw(self._space, regions, Translator().components)
        if isinstance(self._source, Mesher):
            self._source = self._source.mesh(
                patchwork, size or default_size(patchwork), sizes or {}
            )
        self._open_motion().add_patches(patchwork)

    def move(self, position: Any, *regions: Names) -> None:
        """Carry some regions, or all, to `position`: a function of the mesh's own x and of parameters."""
        tags = self.domain.groups.region_tags(*flatten_names(regions))
        self._open_motion().add(self._reader.components(position), tags)

    def move_points(
        self, before: Sequence[Sequence[float]], after: Sequence[Any], *regions: Names
    ) -> None:
        """Carry regions by the affine map that takes the corners of a simplex from `before` to `after`."""
        size, corners = self.domain.dimension, [self._reader.components(point) for point in after]
        is_whole = np.shape(before) == (size + 1, size) and [len(c) for c in corners] == [size] * (
            size + 1
        )
        require(
            is_whole,
            f"An affine map needs {size + 1} points of {size} coordinates, before and after.",
        )
        require(
            np.linalg.matrix_rank(np.diff(before, axis=0)) == size,
            "The points before the map are not a simplex.",
        )
        tags = self.domain.groups.region_tags(*flatten_names(regions))
        self._open_motion().add(through_points(np.array(before, dtype=float), corners), tags)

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
        field = Field(name, degree, shape, continuous, start)
        space = ufl.FunctionSpace(self.mesh, lagrange_element(field, self.mesh))
        self._fields.append(field)
        index = len(self._fields) - 1
        return FieldSymbol(space, name, index), TestSymbol(space, name, index)

    def equation(self, equation: Any) -> None:
        """Add `F`, `F == 0` or `a == L` to the residual."""
        self._equations.append(self._reader.residual_form(equation))

    def dirichlet(self, unknown: Any, value: Any, *surfaces: Names) -> None:
        """Prescribe a field, or a component such as `u[0]`. Where conditions meet, the last holds."""
        field, components = self._reader.components_of_field(unknown, self._fields)
        name = self._fields[field].name
        require(surfaces, f"The Dirichlet condition on '{name}' needs the name of a surface.")
        require(
            self._fields[field].is_continuous,
            f"'{name}' is discontinuous, so its boundary values must be imposed in the form.",
        )
        tags = self.domain.groups.facet_tags(flatten_names(surfaces), interior=False)
        values = self._reader.given(value, len(components), f"The Dirichlet value of '{name}'")
        for component, data in zip(components, values, strict=True):
            self._dirichlet.append(Dirichlet(field, component, tags, data))

    def floating(self, unknown: Any, *surfaces: Names) -> None:
        """Make a scalar field, or a component, one unknown constant on some surfaces.

        The total flux through them is what the form's own boundary term says: zero without one.
        """
        tags = self.domain.groups.facet_tags(flatten_names(surfaces), interior=False)
        require(tags, "A floating value needs the name of a surface.")
        self._dirichlet.append(
            Dirichlet(*self._component(unknown), tags, constant(0), is_floating=True)
        )

    def integral(self, form: Any) -> Any:
        """The value of a form without test functions, for use in outputs."""
        require(isinstance(form, ufl.Form), "An integral needs a measure, as in u * problem.dx.")
        return self._quantity("integral", form)

    def maximum(self, unknown: Any, *regions: Names) -> Any:
        """The largest nodal value of a scalar field or component, for use in outputs."""
        tags = self.domain.groups.region_tags(*flatten_names(regions))
        return self._quantity("maximum", Peak(*self._component(unknown), 1.0, tags))

    def place_of_maximum(self, unknown: Any, *regions: Names) -> list[Any]:
        """The coordinates, in the mesh, of the node where the maximum is. They jump as inputs vary."""
        tags = self.domain.groups.region_tags(*flatten_names(regions))
        peaks = (
            Peak(*self._component(unknown), 1.0, tags, axis)
            for axis in range(self.domain.dimension)
        )
        return [self._quantity("place", peak) for peak in peaks]

    def minimum(self, unknown: Any, *regions: Names) -> Any:
        tags = self.domain.groups.region_tags(*flatten_names(regions))
        return -self._quantity("minimum", Peak(*self._component(unknown), -1.0, tags))

    def reaction(self, unknown: Any, *surfaces: Names) -> Any:
        """The total flux or force that holds a Dirichlet condition, taken from the residual.

        For -div(k grad u) = f it is the integral of k ∂u/∂n, and it is exactly conservative.
        """
        require(surfaces, "A reaction needs the name of a surface.")
        tags = self.domain.groups.facet_tags(flatten_names(surfaces), interior=False)
        return self._quantity("reaction", Reaction(*self._component(unknown), tags))

    def at(self, expression: Any, place: Sequence[float] | float) -> Any:
        """A scalar function of the fields and their gradients at a place, in metres, for outputs.

        On a moving domain, `place` is a point of the mesh, and it moves with the mesh.
        """
        place = tuple(map(float, np.ravel(place)))
        require(len(place) == self.domain.dimension, f"{place} is no point of this mesh's space.")
        tree = self._reader.scalar(expression, "A point value")
        if self._pull_back is not None:
            tree = self._pull_back.at_place(
                tree, self._pull_back.geometry.maps[self.domain.locate(place)[1]]
            )
        known = bind("data", map(constant, place))
        for item in symbols(tree, "state"):
            atom = list(self._reader.atoms)[item.index]
            require(len(atom.derivatives) <= 1, "Point values take first derivatives at most.")
            known[item] = self._quantity("value", PointValue(atom, place)).expression
        tree = substitute(tree, known)
        require(
            tree.kinds <= {"parameter", "quantity"},
            f"Only fields, parameters and x have a value at a point, unlike {expression!s:.200}",
        )
        return Scalar(f"{expression} at {place}", tree)

    def stability(self, lower_bound: Any, norm: Any = None) -> None:
        """For a linear problem, your own lower bound of the coercivity or inf-sup constant.

        `norm` is the inner product that it refers to, as a form in the fields and their test
        functions. The bound is checked at sample inputs; that it holds between them is your claim.
        """
        bound = self._reader.scalar(lower_bound, "A stability bound")
        require(bound.kinds <= {"parameter"}, "A stability bound depends on parameters only.")
        self._stability = bound, None if norm is None else self._reader.residual_form(norm)

    def field_bound(self, name: str, function: Callable[[Any], Any]) -> None:
        """Name a bound that follows from the one in the energy norm, which `function` is given.

        It may use parameters and linear quantities, and appears in `Result.field_errors`.
        """
        require(
            name.isidentifier() and name not in ("X", "energy"),
            f"Choose another name than '{name}'.",
        )
        value = function(Scalar("energy error", symbol("error", 0)))
        self._field_bounds[name] = Output(name, self._reader.scalar(value, f"Field bound '{name}'"))

    def output(self, name: str, value: Any, unit: str = "") -> None:
        """Name a form, or any function of parameters, integrals, extrema and reactions."""
        require(name.isidentifier(), f"Output name '{name}' must be letters, digits and '_'.")
        require(name not in self._outputs, f"Output '{name}' exists already.")
        value = self.integral(value) if isinstance(value, ufl.Form) else value
        expression = self._reader.scalar(value, f"Output '{name}'")
        require(
            expression.kinds <= {"parameter", "quantity"},
            f"Output '{name}' varies in space: {value!s:.200}. Integrate it, or take its maximum.",
        )
        self._outputs[name] = Output(name, expression, unit)

    def view(self, name: str, value: Any) -> None:
        """Have `fields` show a function of the solution, such as a flux, by its mean in each cell."""
        value = ufl.as_ufl(value)
        self._views[name] = [value[at] if at else value for at in np.ndindex(value.ufl_shape)]

    def statement(self) -> Statement:
        """The finished problem, checked."""
        require(self._equations, "The problem has no equation. Call problem.equation(F).")
        require(self._outputs, "The problem has no output. Call problem.output(name, value).")
        degree = self.quadrature_degree
        if degree is None:
            degree = 2 * max(1, *(field.degree for field in self._fields))
        pull_back = self._pull_back

        def read(form: Any) -> tuple[Integral, ...]:
            integrals = self._reader.integrals(form, degree)
            return pull_back.integrals(integrals) if pull_back else integrals

        def given(function: Expr) -> Expr:
            return pull_back.given(function) if pull_back else function

        residual = tuple(integral for form in self._equations for integral in read(form))
        quantities = tuple(
            Integrated(read(q)) if isinstance(q, ufl.Form) else q for q in self._quantities
        )
        views = tuple(
            View(name, tuple(read(part * self.dx) for part in [*parts, 1]))
            for name, parts in self._views.items()
        )
        claim = None
        if self._stability is not None:
            bound, norm = self._stability
            claim = StabilityClaim(
                bound, () if norm is None else self._reader.integrals(norm, degree)
            )
        statement = Statement(
            self.domain,
            self._space,
            tuple(
                replace(field, initial=tuple(map(given, field.initial))) for field in self._fields
            ),
            tuple(self._reader.atoms),
            tuple(self._reader.data),
            residual,
            tuple(
                replace(condition, value=given(condition.value)) for condition in self._dirichlet
            ),
            quantities,
            tuple(self._outputs.values()),
            claim,
            tuple(self._field_bounds.values()),
            pull_back,
            views,
            self._grid and replace(self._grid, signals=tuple(sorted(self._signals))),
            tuple(integral for form in self._masses for integral in read(form)),
        )
        check_statement(statement)
        return statement

    @property
    def _space(self) -> ParameterSpace:
        return ParameterSpace(tuple(self._parameters))

    @cached_property
    def _reader(self) -> FormReader:
        return FormReader(self.domain)

    @cached_property
    def _motion(self) -> Motion:
        return Motion(self.domain)

    @cached_property
    def _pull_back(self) -> PullBack | None:
        geometry = self._motion.geometry(self._space)
        return (
            None if geometry is None else PullBack(geometry, self.domain, self._space, self._reader)
        )

    def _open_motion(self) -> Motion:
        require(
            "_pull_back" not in vars(self), "Move the domain before point values are taken on it."
        )
        return self._motion

    def _declare(self, name: str, declared: Parameter | float) -> None:
        if isinstance(declared, Parameter):
            index = len(self._parameters)
            self._scalars[name] = Scalar(name, symbol("parameter", index))
            self._parameters.append(declared)
        else:
            self._scalars[name] = Scalar(name, constant(declared))

    def _component(self, unknown: Any) -> tuple[int, int]:
        field, components = self._reader.components_of_field(unknown, self._fields)
        if len(components) != 1:
            raise InputError(f"'{unknown}' has several components. Choose one, as in {unknown}[0].")
        return field, components[0]

    def _quantity(self, name: str, quantity: Quantity | ufl.Form) -> Any:
        if isinstance(quantity, ufl.Form) or quantity not in self._stated_quantities():
            self._quantities.append(quantity)
            index = len(self._quantities) - 1
        else:
            index = self._stated_quantities().index(quantity)
        expression: Expr = symbol("quantity", index)
        return Scalar(name, expression)

    def _stated_quantities(self) -> list[Quantity | None]:
        return [None if isinstance(item, ufl.Form) else item for item in self._quantities]


def lagrange_element(field: Field, mesh: Any) -> Any:
    family = "CG" if field.is_continuous else "DG"
    scalar = finat.ufl.FiniteElement(family, mesh.ufl_cell(), field.degree, variant="equispaced")
    if len(field.shape) == 1:
        return finat.ufl.VectorElement(scalar, dim=field.shape[0])
    return finat.ufl.TensorElement(scalar, shape=field.shape) if field.shape else scalar
