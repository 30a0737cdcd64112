"""A problem's inputs: parameters, the time and signals."""

from collections.abc import Mapping
from typing import Any

from ...core.errors import known_name, require
from ...core.expressions import constant, symbol
from ...core.parameters import Parameter, ParameterSpace, Scale
from ...core.timegrid import TIME, Scheme, TimeGrid
from ..symbols import Scalar


class ParameterPart:
    def __init__(self, parameters: Mapping[str, Parameter | float]) -> None:
        self._parameters: list[Parameter] = []
        self._scalars: dict[str, Any] = {}
        self._grid: TimeGrid | None = None
        self._signals: set[int] = set()
        self._unused = set(parameters)
        for name, declared in parameters.items():
            self._declare(name, declared)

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
        grid = TimeGrid(column, float(end), steps, scheme, blends_boundary=True)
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

    def unused_parameters(self) -> list[str]:
        """Those that were declared from outside, and that nothing has asked for."""
        return [name for name in self._scalars if name in self._unused]

    def lowest(self, name: str) -> float:
        """The least value that a declared parameter takes."""
        expression = self.parameter(name).expression
        return (
            expression.value if expression.is_constant else self._parameters[expression.index].low
        )

    @property
    def _space(self) -> ParameterSpace:
        return ParameterSpace(tuple(self._parameters))

    def _declare(self, name: str, declared: Parameter | float) -> None:
        if isinstance(declared, Parameter):
            index = len(self._parameters)
            self._scalars[name] = Scalar(name, symbol("parameter", index))
            self._parameters.append(declared)
        else:
            self._scalars[name] = Scalar(name, constant(declared))
