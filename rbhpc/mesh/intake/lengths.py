"""Which length unit a mesh has, from what its file and its user say."""

import math

from ...core.errors import unknown_name
from .raw import RawMesh

METRES_PER_UNIT = {
    "m": 1.0,
    "cm": 1e-2,
    "mm": 1e-3,
    "um": 1e-6,
    "µm": 1e-6,
    "in": 0.0254,
    "ft": 0.3048,
}
# Files write the factor of an inch or a foot with seven digits or more.
SAME_UNIT = 1e-6


def metres_in(unit: str) -> float:
    if unit not in METRES_PER_UNIT:
        raise unknown_name("length unit", unit, METRES_PER_UNIT)
    return METRES_PER_UNIT[unit]


def unit_name(metres: float) -> str:
    names = (name for name, length in METRES_PER_UNIT.items() if _is_same(length, metres))
    return next(names, f"{metres:g} m")


def decide_unit(raw: RawMesh, unit: str | None) -> tuple[float, str]:
    """The metres per unit of the coordinates, and who says so. A conflict gets a note."""
    given = None if unit is None else metres_in(unit)
    if raw.scaling != 1:
        if given is None or given == 1 or _is_same(given, raw.scaling):
            return raw.scaling, "by Mesh.ScalingFactor"
        raw.notes.append(
            f"Its coordinates are multiplied by Mesh.ScalingFactor = {raw.scaling:g}, "
            f"and then taken in {unit}."
        )
        return raw.scaling * given, "by Mesh.ScalingFactor and the given unit"
    if raw.metres is None:
        return (1.0, "by default: the file states none") if given is None else (given, "as given")
    if given is not None and _is_same(given, raw.metres):
        return given, raw.authority
    if given is not None:
        raw.notes.append(
            f"It states its own length unit, so its coordinates are not taken in the given one, {unit}."
        )
    return raw.metres, raw.authority


def _is_same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=SAME_UNIT)
