"""Inputs that a study holds fixed."""

from collections.abc import Iterable, Mapping

from ..core.arrays import Array
from ..core.errors import InputError, require
from ..core.parameters import ParameterSpace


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
