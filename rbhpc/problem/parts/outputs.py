"""What is asked of a problem's solution: quantities, outputs and views."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import ufl

from ...core.errors import require
from ...core.expressions import ZERO, Expr, bind, constant, substitute, symbol, symbols
from ...core.parameters import Parameter
from ...online.reductions.interface import Output
from ...online.reductions.nonlinear.peak_boxes import limits_in_boxes
from ..domain import Domain, Names, flatten_names
from ..geometry.shaping import Mesher
from ..integrals import Atom
from ..reading.complex_parts import joined, parts
from ..reading.symbols import Scalar
from ..statement import (
    Eigenvalue,
    ExpressionPeak,
    Peak,
    PointValue,
    Quantity,
    Reaction,
    SurfacePeak,
)
from .equations import EquationPart

# A query rotates every pair of about twice as many vectors, and its program grows so.
MAX_EIGENVALUES = 20


class OutputPart(EquationPart):
    def __init__(
        self, domain: Domain | Mesher, parameters: Mapping[str, Parameter | float]
    ) -> None:
        super().__init__(domain, parameters)
        self._quantities: list[Quantity | ufl.Form] = []
        self._outputs: dict[str, Output] = {}
        self._field_bounds: dict[str, Output] = {}
        self._views: dict[str, list[Any]] = {}
        self._pencil: list[Any] = []

    def integral(self, form: Any) -> Any:
        """The value of a form without test functions, for use in outputs."""
        require(isinstance(form, ufl.Form), "An integral needs a measure, as in u * problem.dx.")
        if not self._reader.is_complex(form):
            return self._quantity("integral", form)
        real, imag = (
            ufl.Form([own.reconstruct(integrand=part(own.integrand())) for own in form.integrals()])
            for part in (ufl.real, ufl.imag)
        )
        return self._quantity("integral", real, imag)

    def maximum(self, unknown: Any, *regions: Names, surfaces: Names | None = None) -> Any:
        """The largest nodal value of a field, or of any scalar function of the solution, for outputs.

        That of a field may be taken over `surfaces` instead.
        """
        if surfaces is not None:
            tags = self.domain.groups.surface_tags(*flatten_names([surfaces]))
            require(
                tags and not regions, "A maximum is taken either over regions or over surfaces."
            )
            field, component = self._component(unknown, "A maximum over surfaces")
            require(not self._reader.fields[field].is_real_part, "A complex field has no maximum.")
            return self._quantity("maximum", SurfacePeak(field, component, 1.0, tags))
        return reduce(ufl.max_value, self._peaks("maximum", unknown, 1.0, regions))

    def place_of_maximum(self, unknown: Any, *regions: Names) -> list[Any]:
        """The coordinates, in the mesh, of the node where the maximum is. They jump as inputs vary."""
        axes = range(self.domain.dimension)
        place, *others = zip(
            *(self._peaks("place", unknown, 1.0, regions, a) for a in axes), strict=True
        )
        if others:
            top, *rivals = self._peaks("maximum", unknown, 1.0, regions)
            for rival, other in zip(rivals, others, strict=True):
                place = tuple(
                    ufl.conditional(rival > top, *pair) for pair in zip(other, place, strict=True)
                )
                top = ufl.max_value(top, rival)
        return list(place)

    def minimum(self, unknown: Any, *regions: Names) -> Any:
        return -reduce(ufl.max_value, self._peaks("minimum", unknown, -1.0, regions))

    def reaction(self, unknown: Any, *surfaces: Names) -> Any:
        """The total flux or force that holds a Dirichlet condition, taken from the residual.

        For -div(k grad u) = f it is the integral of k ∂u/∂n, and it is exactly conservative.
        """
        require(surfaces, "A reaction needs the name of a surface.")
        tags = self.domain.groups.held_tags(*flatten_names(surfaces))
        field, component = self._component(unknown, "A reaction")
        return self._quantity(
            "reaction", *(Reaction(part, component, tags) for part in self._parts(field))
        )

    def at(self, expression: Any, place: Sequence[float] | float) -> Any:
        """A scalar function of the fields and their gradients at a place, in metres, for outputs.

        On a moving domain, `place` is a point of the mesh, and it moves with the mesh.
        """
        place = tuple(map(float, np.ravel(place)))
        require(len(place) == self.domain.dimension, f"{place} is no point of this mesh's space.")
        values = self._reader.values(expression)
        require(len(values) == 1, f"A point value must be a scalar, not {len(values)} numbers.")
        trees = [self._at_place(self._reader.unfolded(part), place) for part in parts(values[0])]
        require(
            all(tree.kinds <= {"parameter", "quantity", "constant"} for tree in trees),
            f"Only fields, parameters and x have a value at a point, unlike {expression!s:.200}",
        )
        return Scalar(f"{expression} at {place}", joined(*trees))

    def eigenvalues(self, a: Any, m: Any, count: int) -> list[Any]:
        """The lowest λ of a(u, v) = λ m(u, v), in rising order, for use in outputs.

        Both forms are symmetric, and m is not negative. The problem then has no other equation.
        """
        require(not self._pencil, "The problem has its eigenvalues already.")
        require(
            isinstance(count, int) and 0 < count <= MAX_EIGENVALUES,
            f"The count of eigenvalues is a whole number from 1 to {MAX_EIGENVALUES}, not {count}.",
        )
        self._pencil = [self._reader.residual_form(form) for form in (a, m)]
        # In real parts, each eigenvalue of a Hermitian pencil comes twice.
        step = 1 + any(field.is_real_part for field in self._reader.fields)
        return [self._quantity("eigenvalue", Eigenvalue(step * index)) for index in range(count)]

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
        scalars = [
            item
            for item, atom in self._atoms(expression)
            if self._reader.fields[atom.field].is_scalar
        ]
        if scalars:
            expression = substitute(
                expression, {item: self._at_place(item, ()) for item in scalars}
            )
        require(
            expression.kinds <= {"parameter", "quantity", "constant"},
            f"Output '{name}' varies in space: {value!s:.200}. Integrate it, or take its maximum.",
        )
        self._outputs[name] = Output(name, expression, unit)

    def view(self, name: str, value: Any) -> None:
        """Have `fields` show a function of the solution, such as a flux, by its mean in each cell."""
        value = ufl.as_ufl(value)
        self._views[name] = [value[at] if at else value for at in np.ndindex(value.ufl_shape)]

    def _at_place(self, tree: Expr, place: tuple[float, ...]) -> Expr:
        if place and self._pull_back is not None:
            tags = (
                tag for _, atom in self._atoms(tree) for tag in self._reader.fields[atom.field].tags
            )
            tag = self.domain.locate(place, tuple(tags))[1]
            tree = self._pull_back.at_place(tree, self._pull_back.geometry.maps[tag])
        known = bind("data", map(constant, place))
        for item, atom in self._atoms(tree):
            require(len(atom.derivatives) <= 1, "Point values take first derivatives at most.")
            own = () if self._reader.fields[atom.field].is_scalar else place
            known[item] = self._quantity("value", PointValue(atom, own)).expression
        return substitute(tree, known)

    def _peaks(
        self, name: str, value: Any, sign: float, regions: Sequence[Names], axis: int | None = None
    ) -> list[Any]:
        """One quantity, or on a moving domain one for each map."""
        fields, tags = self._reader.fields, self.domain.groups.region_tags(*flatten_names(regions))
        tree = self._reader.unfolded(self._reader.scalar(value, f"What has a {name}"))
        require(
            tree.kinds <= {"parameter", "data", "constant", "state"} and "state" in tree.kinds,
            f"A {name} is taken of a function of the fields, x and the parameters, unlike {value!s:.200}. "
            "Combine it with integrals afterwards.",
        )
        for _, atom in self._atoms(tree):
            require(not atom.side, f"A {name} is taken over cells, so nothing in it has a side.")
            if own := fields[atom.field].tags:
                require(
                    not regions or set(tags) <= set(own),
                    f"'{fields[atom.field].name}' does not live in all the regions of its {name}.",
                )
                tags = tuple(tag for tag in own if not tags or tag in tags)
                require(tags, f"The fields in a {name} share no region.")
        if (atoms := self._reader.plain_atoms(value)) and fields[atoms[0].field].is_nodal:
            field, (component,) = self._reader.components_of_field(value)
            return [self._quantity(name, Peak(field, component, sign, tags, axis))]
        limits_in_boxes(tree)
        if self._pull_back is None:
            return [self._quantity(name, ExpressionPeak(sign * tree, tags, axis))]
        return [
            self._quantity(
                name, ExpressionPeak(sign * self._pull_back.at_place(tree, item), shared, axis)
            )
            for item, moved in self._pull_back.geometry.tags_by_map.items()
            if (shared := tuple(tag for tag in moved if not tags or tag in tags))
        ]

    def _atoms(self, tree: Expr) -> list[tuple[Expr, Atom]]:
        atoms = list(self._reader.atoms)
        return [(item, atoms[item.index]) for item in symbols(tree, "state")]

    def _quantity(self, name: str, *real_and_imaginary: Quantity | ufl.Form) -> Any:
        items = []
        for quantity in real_and_imaginary:
            if isinstance(quantity, ufl.Form) or quantity not in self._stated_quantities():
                self._quantities.append(quantity)
                index = len(self._quantities) - 1
            else:
                index = self._stated_quantities().index(quantity)
            items.append(symbol("quantity", index))
        return Scalar(name, joined(*[*items, ZERO][:2]))

    def _stated_quantities(self) -> list[Quantity | None]:
        return [None if isinstance(item, ufl.Form) else item for item in self._quantities]
