"""What a magnet engineer may ask for beyond the four standard outputs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ufl import as_vector, cross, dot, grad, sqrt

from ..core.errors import require
from .settings import Settings

MU0_OVER_4PI = 1.25663706127e-6 / (4 * math.pi)


def add_temperature_spread(
    settings: Settings, temperature: Any, ambient: Any, mean: Any, volume: Any
) -> None:
    problem = settings.problem
    # Measured from the water's temperature, so that little cancels.
    second_moment = problem.integral((temperature - ambient) ** 2 * problem.dx) / volume
    spread = sqrt(abs(second_moment - (mean - ambient) ** 2))
    settings.output("std_T", spread, "K", is_difference=True)


def add_hot_spot(settings: Settings, temperature: Any) -> None:
    place = settings.problem.place_of_maximum(temperature)
    for axis, coordinate in zip("xyz", place, strict=False):
        settings.output(f"hot_{axis}", coordinate, "m")


def add_magnetic_field(
    settings: Settings,
    potential: Any,
    conductivities: Mapping[str, Any],
    name: str,
    place: Sequence[float],
) -> None:
    """The Biot-Savart field of the meshed conductor, at a place in metres outside it."""
    problem = settings.problem
    require(
        problem.domain.dimension == len(place) == 3,
        "A magnetic field needs a 3D mesh and a 3D point.",
    )
    require(
        not problem.domain.contains(place),
        f"Point '{name}' lies in the conductor, where the integrand is singular.",
    )
    towards = as_vector(place) - problem.x
    kernel = MU0_OVER_4PI * cross(-grad(potential), towards) * dot(towards, towards) ** -1.5
    for index, axis in enumerate("xyz"):
        parts = (
            sigma * kernel[index] * problem.dx(region) for region, sigma in conductivities.items()
        )
        settings.output(f"B{axis}_{name}", sum(parts), "T")
