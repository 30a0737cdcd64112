"""Turn a ready model's settings into UFL, with errors that name the key."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import ufl
from pydantic import BeforeValidator, Field, PlainValidator

from ..core.errors import InputError, require, unknown_name
from ..core.units import conversion, in_unit, parse_amount
from ..problem.domain import GroupName
from ..problem.problem import Problem
from ..problem.settings import KeyedError

# A temperature under this many kelvins, with no unit, was probably meant in degrees Celsius: pressurised
# water stays under 200 °C, and only cryogenics goes under 200 K.
LEAST_LIKELY_KELVINS = 200
# Real use stops at 3 or 4. At this degree a tetrahedron has 286 nodes, and a form compiles for minutes.
MAX_DEGREE = 10
# Of probes, channels and the like. Each adds a form to compile.
MAX_ENTRIES = 10_000


def _coefficient(value: Any) -> Any:
    # A script that wraps a ready model may put in any function of the parameters.
    if isinstance(value, ufl.classes.Expr):
        return value
    if isinstance(value, str):
        amount = parse_amount(value)
        if amount is None or math.isfinite(amount):
            return value.strip() if amount is None else amount
    if type(value) in (int, float) and math.isfinite(value):
        return float(value)
    raise ValueError(f"it must be a number or a parameter's name, not {value!r}.")


def _measured_in(unit: str) -> BeforeValidator:
    return BeforeValidator(lambda x: in_unit(x, unit, "it") if isinstance(x, str) else x)


Coefficient = Annotated[float | str, PlainValidator(_coefficient)]
Seconds = Annotated[float, _measured_in("s")]
Places = Annotated[
    dict[str, list[Annotated[float, _measured_in("m")]]], Field(max_length=MAX_ENTRIES)
]
Degree = Annotated[int, Field(ge=1, le=MAX_DEGREE)]


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


class Settings:
    """The `keys` of each method are the place of the setting under [settings]."""

    def __init__(self, problem: Problem, output_units: Mapping[str, str] | None = None) -> None:
        self.problem = problem
        self._output_units = dict(output_units or {})
        self._outputs: list[str] = []

    def value(
        self,
        given: float | str,
        unit: str,
        *keys: Any,
        least: float = -math.inf,
        above: float = -math.inf,
    ) -> Any:
        """A number, or the parameter of that name, in `unit`. All its values must respect the limits."""
        with at_setting(*keys):
            if isinstance(given, ufl.classes.Expr):
                return self._from_script(given, unit)
            if isinstance(given, str):
                value, stated = (
                    self.problem.parameter_in(given, unit),
                    self.problem.declared_unit(given),
                )
                lowest = self.problem.lowest(given, unit)
            else:
                value = lowest = in_unit(given, unit, f"{given:g}")
                stated = getattr(given, "unit", "")
            reached = f"and reaches {lowest:g} {unit}."
            require(lowest >= least, f"it cannot be below {least:g}, {reached}")
            require(lowest > above, f"it must be above {above:g}, {reached}")
        if unit == "K" and not stated and lowest < LEAST_LIKELY_KELVINS:
            warnings.warn(
                f"settings.{'.'.join(map(str, keys))} has no unit, so {lowest:g} means {lowest:g} K, or "
                f"{lowest - 273.15:g} °C. State its unit: degC, or K if that is meant.",
                stacklevel=2,
            )
        return value

    def _from_script(self, given: Any, unit: str) -> Any:
        if (name := self.problem.name_of(given)) is not None:
            return self.problem.parameter_in(name, unit)
        for name in self.problem.unconverted(given):
            warnings.warn(
                f"A formula that must give {unit} takes '{name}' in {self.problem.declared_unit(name)}. "
                "Have it converted with problem.parameter_in(name, unit).",
                stacklevel=2,
            )
        return given

    def output(self, name: str, value: Any, unit: str, is_difference: bool = False) -> None:
        """An output whose `value` is in `unit`, and which answers in the unit that the case asks for."""
        self._outputs.append(name)
        if name in self._output_units:
            with at_setting("output_units", name):
                convert = conversion(unit, self._output_units[name], is_difference)
            value = self.problem.integral(value) if isinstance(value, ufl.Form) else value
            value, unit = convert(value), self._output_units[name]
        self.problem.output(name, value, unit)

    def check_output_units(self) -> None:
        for name in self._output_units:
            if name not in self._outputs:
                error = unknown_name("output with a unit", name, self._outputs)
                raise KeyedError(str(error), ["settings", "output_units", name])

    def faces(self, names: Sequence[GroupName], *keys: Any) -> Any:
        with at_setting(*keys):
            return self.problem.ds(names)

    def face_tags(self, names: Sequence[GroupName], *keys: Any) -> tuple[int, ...]:
        with at_setting(*keys):
            return self.problem.domain.groups.surface_tags(*names)

    def region_tags(self, name: GroupName, *keys: Any) -> tuple[int, ...]:
        with at_setting(*keys):
            return self.problem.domain.groups.region_tags(name)

    @staticmethod
    def distinct(tags_by_name: Mapping[str, Sequence[int]]) -> set[int]:
        """All the tags, which no two entries may share."""
        owners: dict[int, str] = {}
        for name, tags in tags_by_name.items():
            for tag in tags:
                require(tag not in owners, f"'{owners.get(tag)}' and '{name}' overlap in the mesh.")
                owners[tag] = name
        return set(owners)


@contextmanager
def at_setting(*keys: Any) -> Iterator[None]:
    try:
        yield
    except KeyedError:
        raise
    except InputError as error:
        raise KeyedError(str(error), ["settings", *map(str, keys)]) from None
