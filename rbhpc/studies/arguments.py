"""What a study is told: inputs to hold fixed, and outputs by name."""

from collections.abc import Iterable, Mapping

from ..core.arrays import Array
from ..core.errors import InputError, require, unknown_name
from ..core.parameters import ParameterSpace
from ..core.units import in_unit
from ..online.model import Model


def output_index(model: Model, name: str) -> int:
    if name not in model.output_names:
        raise unknown_name("output", name, model.output_names)
    return model.output_names.index(name)


def output_value(model: Model, name: str, value: float | str) -> float:
    """In the output's own unit."""
    unit = model.outputs[output_index(model, name)].unit
    return in_unit(value, unit, f"Output '{name}'")


def fixed_point(
    space: ParameterSpace, fixed: Mapping[str, float], varied: Iterable[str] = ()
) -> Array:
    """The `fixed` values; for the rest, the nominal ones, or else the centre of the box."""
    for name in varied:
        space.index(name)
        require(name not in fixed, f"'{name}' cannot be both fixed and varied.")
    point = space.points(space.named(space.centre) | space.nominal | space.given(fixed))
    if reason := space.why_outside(point):
        raise InputError(f"{reason}, where the model is valid.")
    return point


def units_of(model: Model) -> dict[str, dict[str, str]]:
    """For a study's tables. Apart, since a parameter and an output may share a name."""
    return {
        "parameters": {own.name: own.unit for own in model.space.parameters},
        "outputs": {own.name: own.unit for own in model.outputs},
    }
