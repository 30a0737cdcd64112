"""Turn a ready model's settings into UFL, with errors that name the key."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import ufl
from pydantic import BeforeValidator, Field

from ..core.errors import InputError, require, unknown_name
from ..core.units import Conversion, conversion, in_unit
from ..problem.domain import GroupName
from ..problem.problem import Problem
from ..problem.settings import KeyedError, spelt_as_in
from .coefficients import Tabulated, as_formula, formula_value

# A temperature under this many kelvins, with no unit, was probably meant in degrees Celsius: pressurised
# water stays under 200 °C, and only cryogenics goes under 200 K.
LEAST_LIKELY_KELVINS = 200
# Real use stops at 3 or 4. At this degree a tetrahedron has 286 nodes, and a form compiles for minutes.
MAX_DEGREE = 10
# Of probes, channels and the like. Each adds a form to compile.
MAX_ENTRIES = 10_000


def _measured_in(unit: str) -> BeforeValidator:
    return BeforeValidator(lambda x: in_unit(x, unit, "it") if isinstance(x, str) else x)


Metres = Annotated[float, _measured_in("m")]
Kelvins = Annotated[float, _measured_in("K")]
Radians = Annotated[float, _measured_in("rad")]
Seconds = Annotated[float, _measured_in("s")]
Places = Annotated[dict[str, list[Metres]], Field(max_length=MAX_ENTRIES)]
Degree = Annotated[int, Field(ge=1, le=MAX_DEGREE)]


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


Names = Annotated[list[str | int], BeforeValidator(as_list), Field(min_length=1)]


class Settings:
    """The `keys` of each method are the place of the setting under [settings]."""

    def __init__(self, problem: Problem, output_units: Mapping[str, str] | None = None) -> None:
        self.problem = problem
        self._output_units = dict(output_units or {})
        self.outputs: dict[str, Conversion] = {}

    def value(
        self,
        given: Any,
        unit: str,
        *keys: Any,
        least: float = -math.inf,
        above: float = -math.inf,
        likely: float = math.inf,
        variables: Mapping[str, Any] | None = None,
    ) -> Any:
        """A coefficient in `unit`, which is of SI. All its values must respect the limits.

        A formula may use `variables` beside the parameters, and a table is one against their "T".
        If all its values are above what is `likely`, that gets a warning.
        """
        problem, variables = self.problem, variables or {}
        with at_setting(*keys):
            if isinstance(given, ufl.classes.Expr):
                return self._from_script(given, unit)
            if isinstance(given, Tabulated):
                numbers = [in_unit(own, unit, f"{own:g}") for own in given.values]
                value, lowest, stated = given.at(variables["T"], numbers), min(numbers), True
            elif isinstance(given, str) and given in problem.parameter_names:
                value, lowest = problem.parameter_in(given, unit), problem.lowest(given, unit)
                stated = bool(problem.declared_unit(given))
            elif given not in variables and (name := self._parameter_spelt(given)):
                return self.value(name, unit, *keys, least=least, above=above, likely=likely)
            elif formula := as_formula(given, unit, [*problem.parameter_names, *variables]):
                (value, lowest), stated = formula_value(problem, formula, variables), False
            else:
                value = lowest = in_unit(given, unit, f"{given:g}")
                stated = bool(getattr(given, "unit", ""))
            reached = f"and reaches {lowest:g} {unit}."
            require(lowest >= least, f"it cannot be below {least:g}, {reached}")
            require(lowest > above, f"it must be above {above:g}, {reached}")
        if unit == "K" and not stated:
            warn_if_celsius(lowest, keys)
        warn_if_unlikely(lowest, likely, unit, keys)
        return value

    def _parameter_spelt(self, given: Any) -> str | None:
        """In another letter case."""
        names = self.problem.parameter_names
        name = spelt_as_in(names, given) if isinstance(given, str) else None
        return name if name in names else None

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
        self.outputs[name] = Conversion()
        if name in self._output_units:
            with at_setting("output_units", name):
                convert = self.outputs[name] = conversion(
                    unit, self._output_units[name], is_difference
                )
            value = self.problem.integral(value) if isinstance(value, ufl.Form) else value
            value, unit = convert(value), self._output_units[name]
        self.problem.output(name, value, unit)

    def limit(self, name: str, reason: str, slack: float | None, **ends: float) -> None:
        """As `Problem.limit` for an output, with numbers in SI."""
        convert = self.outputs[name]
        converted: dict[str, Any] = {key: convert(end) for key, end in ends.items()}
        self.problem.limit(name, reason, slack=slack and slack * convert.scale, **converted)

    def check_output_units(self) -> None:
        for name in self._output_units:
            if name not in self.outputs:
                error = unknown_name("output with a unit", name, self.outputs)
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


def warn_if_celsius(kelvins: float, keys: Sequence[Any]) -> None:
    """For a temperature that was given without a unit."""
    if kelvins < LEAST_LIKELY_KELVINS:
        warnings.warn(
            f"settings.{'.'.join(map(str, keys))} has no unit, so {kelvins:g} means {kelvins:g} K, or "
            f"{kelvins - 273.15:g} °C. State its unit: degC, or K if that is meant.",
            stacklevel=3,
        )


def warn_if_unlikely(lowest: float, likely: float, unit: str, keys: Sequence[Any]) -> None:
    if lowest > likely:
        warnings.warn(
            f"settings.{'.'.join(map(str, keys))} is {lowest:g} {unit} or more, where over {likely:.2g} "
            "is hardly possible. Is its unit missing?",
            stacklevel=3,
        )


@contextmanager
def at_setting(*keys: Any) -> Iterator[None]:
    try:
        yield
    except KeyedError:
        raise
    except InputError as error:
        raise KeyedError(str(error), ["settings", *map(str, keys)]) from None
