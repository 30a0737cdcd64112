"""What a study is told: inputs to hold fixed, and outputs by name."""

from collections.abc import Iterable, Mapping

from ..core.arrays import Array
from ..core.errors import InputError, require, unknown_name
from ..core.parameters import ParameterSpace
from ..online.model import Model


def output_index(model: Model, name: str) -> int:
    if name not in model.output_names:
        raise unknown_name("output", name, model.output_names)
    return model.output_names.index(name)


def fixed_point(
    space: ParameterSpace, fixed: Mapping[str, float], varied: Iterable[str] = ()
) -> Array:
    """The centre of the box, but for the `fixed` values."""
    for name in varied:
        space.index(name)
        require(name not in fixed, f"'{name}' cannot be both fixed and varied.")
    point = space.points(space.named(space.centre) | dict(fixed))
    if reason := space.why_outside(point):
        raise InputError(f"{reason}, where the model is valid.")
    return point
