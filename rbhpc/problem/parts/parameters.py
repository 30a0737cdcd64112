"""A problem's inputs: parameters, the time and signals."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ufl.corealg.traversal import traverse_unique_terminals

from ...core.errors import InputError, known_name, require
from ...core.expressions import constant, symbol
from ...core.parameters import Parameter, ParameterSpace, Scale
from ...core.timegrid import TIME, Scheme, TimeGrid
from ...core.units import (
    Amount,
    Conversion,
    conversion,
    in_unit,
    is_si,
    is_unit,
    parse_amount,
    to_si,
)
from ..reading.symbols import Scalar

# Models have tens. Every sampling, table and gradient grows with the count.
MAX_PARAMETERS = 1000
# Stands for the base units of whatever dimension a parameter has.
SI = "SI"


class ParameterPart:
    """A model's inputs keep the units in which they were declared. Forms see them converted."""

    def __init__(self, parameters: Mapping[str, Parameter | float]) -> None:
        self._parameters: list[Parameter] = []
        self._scalars: dict[str, Any] = {}
        self._declared_units: dict[str, str] = {}
        self._script_units: dict[str, str] = {}
        self._taken_as_declared: set[str] = set()
        self._grid: TimeGrid | None = None
        self._signals: set[int] = set()
        self._from_case = frozenset(parameters)
        self._unused = set(parameters)
        for name, declared in parameters.items():
            self._declare(name, declared)

    def parameter(
        self,
        name: str,
        low: float | str | None = None,
        high: float | str | None = None,
        *,
        unit: str = "",
        scale: Scale = "linear",
        nominal: float | str | None = None,
    ) -> Any:
        """The parameter, for use in forms. A case file's entry overrides what is given here.

        Forms see it in `unit`, whichever unit the case chose.
        """
        require((low is None) == (high is None), f"Parameter '{name}' needs both limits, or none.")
        if low is None or high is None:
            name = known_name("parameter", name, self._scalars)
        else:
            if name not in self._scalars:
                limits = [in_unit(limit, unit, f"Parameter '{name}'") for limit in (low, high)]
                self._declare(name, Parameter(name, limits[0], limits[1], unit, scale))
            self._script_units.setdefault(name, unit)
        self._unused.discard(name)
        if unit and not self._declared_units[name]:
            self._declared_units[name] = unit
        unit = unit or self._script_units.get(name, "")
        if not unit:
            self._taken_as_declared.add(name)
        self._complete(name, unit, nominal)
        declared = self._declared_units[name]
        try:
            return self._converted(name, conversion(declared, unit or declared))
        except InputError as error:
            if is_unit(declared) and is_unit(unit):
                message = f"Parameter '{name}': {error} Its numbers are taken as they are."
                warnings.warn(message, stacklevel=2)
            return self._scalars[name]

    def parameter_in(self, name: str, unit: str) -> Any:
        """A declared parameter in `unit`, or "SI". Unlike `parameter`, it refuses what it cannot convert."""
        name = known_name("parameter", name, self._scalars)
        self._unused.discard(name)
        self._complete(name, "" if unit in ("1", SI) else unit)
        return self._converted(name, self._conversion(name, unit))

    def name_of(self, value: Any) -> str | None:
        """The parameter that `value` is, if it is one as it stands."""
        name = getattr(value, "name", None)
        return name if isinstance(value, Scalar) and name in self._scalars else None

    def unconverted(self, value: Any) -> list[str]:
        """The parameters in `value` that a script took as declared, in a unit that is not SI."""
        names = {self.name_of(item) for item in traverse_unique_terminals(value)}
        units = {
            name: self._declared_units[name] for name in sorted(self._taken_as_declared & names)
        }
        return [name for name, unit in units.items() if is_unit(unit) and not is_si(unit)]

    def declared_unit(self, name: str) -> str:
        return self._declared_units[known_name("parameter", name, self._scalars)]

    def time(self, end: float | str, steps: int, scheme: Scheme = "euler") -> Any:
        """Make the problem transient, on equal steps from 0 to `end`. Returns the time, for forms.

        The time becomes the parameter `t`. Each field starts from its `initial`.
        """
        column = self._grid.column if self._grid else len(self._parameters)
        grid = TimeGrid(
            column, in_unit(end, "s", "The end time"), steps, scheme, blends_boundary=True
        )
        if self._grid is None:
            require(TIME not in self._scalars, f"In a transient problem, '{TIME}' is the time.")
            self._declare(TIME, Parameter(TIME, grid.step, grid.end, "s"))
        require(self._grid in (None, grid), "The problem has another time grid already.")
        self._grid = grid
        return self._scalars[TIME]

    def signal(
        self,
        name: str,
        low: float | str | None = None,
        high: float | str | None = None,
        *,
        unit: str = "",
        scale: Scale = "linear",
        nominal: float | str | None = None,
    ) -> Any:
        """A parameter that may be given, online, as a function of time."""
        value = self.parameter(name, low, high, unit=unit, scale=scale, nominal=nominal)
        if (column := self._column(name)) is not None:
            self._signals.add(column)
        return value

    def unused_parameters(self) -> list[str]:
        """Those that were declared from outside, and that nothing has asked for."""
        return [name for name in self._scalars if name in self._unused]

    @property
    def parameter_names(self) -> list[str]:
        """Fixed ones too."""
        return list(self._scalars)

    def lowest(self, name: str, unit: str = "") -> float:
        """The least value that a declared parameter takes: in `unit`, or else as declared."""
        return self.ends(name, unit)[0]

    def ends(self, name: str, unit: str = "") -> list[float]:
        """That, and the greatest."""
        name = known_name("parameter", name, self._scalars)
        self._unused.discard(name)
        column, expression = self._column(name), self._scalars[name].expression
        own = None if column is None else self._parameters[column]
        ends = [own.low, own.high] if own else [expression.value] * 2
        return [self._conversion(name, unit)(end) for end in ends] if unit else ends

    @property
    def _space(self) -> ParameterSpace:
        return ParameterSpace(tuple(self._parameters))

    def _column(self, name: str) -> int | None:
        """None for a fixed parameter."""
        expression = self._scalars[known_name("parameter", name, self._scalars)].expression
        return None if expression.is_constant else expression.index

    def _declare(self, name: str, declared: Parameter | float | str) -> None:
        require(
            len(self._parameters) < MAX_PARAMETERS,
            f"A problem has {MAX_PARAMETERS} parameters at most.",
        )
        if isinstance(declared, Parameter):
            self._scalars[name] = Scalar(name, symbol("parameter", len(self._parameters)))
            self._parameters.append(declared)
            self._declared_units[name] = declared.unit
            return
        value = parse_amount(declared) if isinstance(declared, str) else declared
        if value is None:
            raise InputError(f"Parameter '{name}' is fixed to '{declared}', which is no number.")
        self._scalars[name] = Scalar(name, constant(float(value)))
        self._declared_units[name] = value.unit if isinstance(value, Amount) else ""

    def _complete(self, name: str, unit: str, nominal: float | str | None = None) -> None:
        """Fill in what the case left out. A nominal value that its range excludes stays out."""
        if (column := self._column(name)) is None:
            return
        parameter = replace(self._parameters[column], unit=self._parameters[column].unit or unit)
        if nominal is not None and parameter.nominal is None:
            value = in_unit(nominal, unit or parameter.unit, f"Parameter '{name}'")
            with suppress(InputError):  # A label converts nothing.
                value = conversion(unit, parameter.unit)(value)
            low, high = parameter.accepted_range
            if low <= value <= high or name not in self._from_case:
                parameter = replace(parameter, nominal=value)
        self._parameters[column] = parameter

    def _conversion(self, name: str, unit: str) -> Conversion:
        try:
            declared = self._declared_units[name]
            return to_si(declared) if unit == SI else conversion(declared, unit)
        except InputError as error:
            raise InputError(f"Parameter '{name}': {error}") from None

    def _converted(self, name: str, convert: Conversion) -> Any:
        scalar = self._scalars[name]
        if convert == Conversion():
            return scalar
        return Scalar(name, scalar.expression * convert.scale + convert.offset)
