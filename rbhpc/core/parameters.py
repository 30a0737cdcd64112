"""Named parameters and the box that they span."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, Mask
from .errors import InputError, known_name, require, unknown_name
from .units import Amount, conversion, in_unit

Scale = Literal["linear", "log"]
# Values by name, or an array whose last axis runs over the parameters.
Inputs = Mapping[str, ArrayLike] | ArrayLike

# A limit that went through arithmetic or a text file may come back a few units in the last place off.
EDGE_SLACK = 1e-13
_SCALARS = frozenset((float, int, np.float64))


@dataclass(frozen=True)
class Parameter:
    """One input of a problem. Its numbers are in `unit`. A query that leaves it out takes `nominal`."""

    name: str
    low: float
    high: float
    unit: str = ""
    scale: Scale = "linear"
    nominal: float | None = None

    def __post_init__(self) -> None:
        require(
            self.name.isidentifier(),
            f"Parameter name '{self.name}' must be letters, digits and '_', with no digit first.",
        )
        require(
            math.isfinite(self.high - self.low) and self.low < self.high,
            f"Parameter '{self.name}' needs a finite range with low < high, "
            f"not [{self.low}, {self.high}]. To fix it, give a single number.",
        )
        if self.scale not in ("linear", "log"):
            raise unknown_name("scale", self.scale, ["linear", "log"])
        require(
            self.scale == "linear" or self.low > 0,
            f"Parameter '{self.name}' has a log scale, so its range must be positive.",
        )
        low, high = self.accepted_range
        require(
            self.nominal is None or low <= self.nominal <= high,
            f"Parameter '{self.name}' has the nominal value {self.nominal}, "
            f"outside its range [{self.low:g}, {self.high:g}].",
        )

    @property
    def accepted_range(self) -> tuple[float, float]:
        return self.low - EDGE_SLACK * abs(self.low), self.high + EDGE_SLACK * abs(self.high)

    def numbers(self, values: Any) -> Array:
        """In this parameter's unit, from numbers, a text such as "40 mV", or a quantity of Pint's."""
        what = f"Parameter '{self.name}'"
        if isinstance(values, str | Amount):
            return np.asarray(in_unit(values, self.unit, what))
        if _is_quantity(values):
            given = f"{values.units:~C}" or "1"
            return conversion(given, self.unit)(_real_numbers(what, values.magnitude))
        return _real_numbers(what, values)

    def from_unit(self, fraction: Array) -> Array:
        if self.scale == "log":
            values = self.low * (self.high / self.low) ** fraction
        else:
            values = self.low + (self.high - self.low) * fraction
        return np.where(fraction == 1, self.high, np.clip(values, self.low, self.high))

    def to_unit(self, values: Array) -> Array:
        if self.scale == "log":
            return np.log(values / self.low) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class ParameterSpace:
    """A box of parameters. A set of points is an array with one row per point.

    >>> space = ParameterSpace((Parameter("k", 0.1, 10, scale="log"), Parameter("h", 0, 4)))
    >>> space.describe(space.centre)
    'k=1, h=2'
    """

    parameters: tuple[Parameter, ...]

    def __post_init__(self) -> None:
        require(len(set(self.names)) == len(self), f"Parameter names repeat: {self.names}.")

    def __len__(self) -> int:
        return len(self.parameters)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @cached_property
    def _name_set(self) -> frozenset[str]:
        return frozenset(self.names)

    @property
    def centre(self) -> Array:
        return self.from_unit(np.full(len(self), 0.5))

    @cached_property
    def nominal(self) -> dict[str, float]:
        """Of the parameters that have such a value."""
        return {p.name: float(p.nominal) for p in self.parameters if p.nominal is not None}

    def given(self, values: Mapping[str, Any]) -> dict[str, float]:
        """Single values of some parameters, under their own names and in their own units."""
        return {
            name: float(self.parameters[self.index(name)].numbers(value))
            for name, value in self._by_own_names(values).items()
        }

    def index(self, name: str) -> int:
        return self.names.index(known_name("parameter", str(name), self.names))

    def from_unit(self, fractions: Array) -> Array:
        """Map the unit cube onto the box, each parameter on its own scale."""
        points = np.empty(fractions.shape)
        for index, parameter in enumerate(self.parameters):
            points[..., index] = parameter.from_unit(fractions[..., index])
        return points

    def to_unit(self, points: Array) -> Array:
        fractions = np.empty(points.shape)
        for index, parameter in enumerate(self.parameters):
            fractions[..., index] = parameter.to_unit(points[..., index])
        return fractions

    def points(self, values: Inputs) -> Array:
        """Named values are broadcast against each other; the last axis runs over the parameters."""
        if not hasattr(values, "keys"):
            return self._checked(values)
        values = cast("Mapping[str, ArrayLike]", values)
        if self._name_set != frozenset(values.keys()):
            values = self._completed(values)
        ordered = [values[name] for name in self.names]
        if _SCALARS.issuperset(map(type, ordered)):
            return np.array(ordered, dtype=float)
        columns = [parameter.numbers(values[parameter.name]) for parameter in self.parameters]
        try:
            return np.stack(np.broadcast_arrays(*columns), axis=-1)
        except ValueError:
            shapes = ", ".join(f"{n} {c.shape}" for n, c in zip(self.names, columns, strict=True))
            raise InputError(f"The parameters' shapes do not match: {shapes}.") from None

    def named(self, point: Array) -> dict[str, float]:
        return dict(zip(self.names, point.tolist(), strict=True))

    def describe(self, point: Array) -> str:
        return ", ".join(f"{name}={value:.6g}" for name, value in self.named(point).items())

    def contains(self, points: Array) -> Mask:
        low, high = np.transpose([parameter.accepted_range for parameter in self.parameters])
        return np.all((low <= points) & (points <= high), axis=-1)

    def why_outside(self, point: Array) -> str | None:
        """Name the values that leave the box, if any do."""
        reasons = [
            f"{parameter.name} = {value:.15g} is outside [{parameter.low:g}, {parameter.high:g}]"
            for parameter, value in zip(self.parameters, point, strict=True)
            if not parameter.accepted_range[0] <= value <= parameter.accepted_range[1]
        ]
        return "; ".join(reasons) or None

    def _by_own_names(self, given: Mapping[str, ArrayLike]) -> dict[str, ArrayLike]:
        values = {self.names[self.index(name)]: value for name, value in given.items()}
        require(
            len(given.keys()) == len(values), "A parameter is given twice, in two letter cases."
        )
        return values

    def _completed(self, given: Mapping[str, ArrayLike]) -> dict[str, ArrayLike]:
        values = {**self.nominal, **self._by_own_names(given)}
        missing = ", ".join(name for name in self.names if name not in values)
        require(
            not missing,
            f"No value for {missing}. Every parameter needs one, unless it has a nominal value.",
        )
        return values

    def _checked(self, values: Any) -> Array:
        points = _real_numbers("An input", values)
        if points.shape[-1:] != (len(self),):
            raise InputError(
                f"Give the inputs by name, or as an array whose last axis has {len(self)} numbers: "
                f"{', '.join(self.names)}. This one has the shape {points.shape}."
            )
        return np.ascontiguousarray(points)


def _is_quantity(values: Any) -> bool:
    return hasattr(values, "magnitude") and hasattr(values, "units")


def _real_numbers(what: str, values: ArrayLike) -> Array:
    try:
        if not np.iscomplexobj(values):
            return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} needs a real number or an array of them.")
