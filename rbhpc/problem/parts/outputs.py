"""What is asked of a problem's solution: quantities, outputs and views."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import ufl

from ...core.errors import require
from ...core.expressions import Expr, bind, constant, substitute, symbol, symbols
from ...core.parameters import Parameter
from ...online.reductions.interface import Output
from ..domain import Domain, Names, flatten_names
from ..geometry.shaping import Mesher
from ..statement import Peak, PointValue, Quantity, Reaction
from ..symbols import Scalar
from .equations import EquationPart


class OutputPart(EquationPart):
    def __init__(
        self, domain: Domain | Mesher, parameters: Mapping[str, Parameter | float]
    ) -> None:
        super().__init__(domain, parameters)
        self._quantities: list[Quantity | ufl.Form] = []
        self._outputs: dict[str, Output] = {}
        self._field_bounds: dict[str, Output] = {}
        self._views: dict[str, list[Any]] = {}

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
        tags = self.domain.groups.held_tags(*flatten_names(surfaces))
        return self._quantity("reaction", Reaction(*self._component(unknown), tags))

    def at(self, expression: Any, place: Sequence[float] | float) -> Any:
        """A scalar function of the fields and their gradients at a place, in metres, for outputs.

        On a moving domain, `place` is a point of the mesh, and it moves with the mesh.
        """
        place = tuple(map(float, np.ravel(place)))
        require(len(place) == self.domain.dimension, f"{place} is no point of this mesh's space.")
        tree = self._reader.unfolded(self._reader.scalar(expression, "A point value"))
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
            tree.kinds <= {"parameter", "quantity", "constant"},
            f"Only fields, parameters and x have a value at a point, unlike {expression!s:.200}",
        )
        return Scalar(f"{expression} at {place}", tree)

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
            expression.kinds <= {"parameter", "quantity", "constant"},
            f"Output '{name}' varies in space: {value!s:.200}. Integrate it, or take its maximum.",
        )
        self._outputs[name] = Output(name, expression, unit)

    def view(self, name: str, value: Any) -> None:
        """Have `fields` show a function of the solution, such as a flux, by its mean in each cell."""
        value = ufl.as_ufl(value)
        self._views[name] = [value[at] if at else value for at in np.ndindex(value.ufl_shape)]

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
