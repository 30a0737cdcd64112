"""The outputs of the whole magnet, and of its parts."""

import warnings
from collections.abc import Sequence
from typing import Any

from ufl import conditional, max_value, sqrt

from ...core.errors import require
from ..coefficients import is_uniform
from ..settings import at_setting
from .body import Body, Jumping
from .current import Current
from .materials import Materials, identifier
from .stress import Stress

_OF_STRESS = "max_hoop", "max_von_mises", "yield_margin"
# The spread is measured from the water's temperature, so that little cancels; if that varies, from this.
ROOM_TEMPERATURE = 293.0


def add_standard(body: Body, temperature: Jumping, current: Current, ambient: Any) -> None:
    problem, model, output = body.problem, body.model, body.settings.output
    (T, _), dx = temperature.whole, body.solid_dx
    volume = problem.integral(body.weight * dx)
    mean = problem.integral(T * body.weight * dx) / volume
    output("mean_T", mean, "K")
    output("max_T", temperature.peak(body.solids if model.axisymmetric else None), "K")
    output("current", current.amperes, "A")
    output("power", current.power, "W")
    if model.currents or model.axisymmetric:
        output("voltage", current.volts, "V")
    if "std_T" in model.extra_outputs:
        ambient = ambient if is_uniform(ambient) else ROOM_TEMPERATURE
        second_moment = problem.integral((T - ambient) ** 2 * body.weight * dx) / volume
        output("std_T", sqrt(abs(second_moment - (mean - ambient) ** 2)), "K", is_difference=True)
    if "hot_spot" in model.extra_outputs:
        for axis, coordinate in zip(body.position, _hot_spot(body, temperature), strict=False):
            output(f"hot_{axis}", coordinate, "m")
    for name, place in model.probes.items():
        with at_setting("probes", name):
            output(f"T_{name}", temperature.at(place), "K")
    current.add_taps()


def add_by_region(
    body: Body, materials: Materials, current: Current, stress: Stress | None
) -> None:
    """A part gets each kind of output that it has: no voltage for glue, no margin without a strength."""
    model = body.model
    kinds = model.region_outputs
    kinds = list(_OF_STRESS * bool(stress)) if kinds is None else kinds  # type: ignore[arg-type]
    parts = {region: [region] for region in body.solids} if model.parts is None else _parts(body)
    with at_setting("region_outputs"):
        require(stress or set(kinds).isdisjoint(_OF_STRESS), "a stress needs [settings.stress].")
        require(kinds or model.parts is None, "the parts need some outputs.")
        for kind in dict.fromkeys(kinds):
            found = {
                name: own
                for name, regions in parts.items()
                if (own := _having(body, kind, regions))
            }
            found = _with_voltage(current, found) if kind == "U" else found
            require(found or model.region_outputs is None, f"no part has a {kind}.")
            for name, regions in found.items():
                if stress and kind in _OF_STRESS:
                    value, unit = stress.output(kind, regions)
                else:
                    value, unit = _of_part(body, materials, current, kind, regions)
                body.settings.output(f"{kind}_{identifier(name)}", value, unit)


def add_energy_balance(body: Body, current: Current, removed: Any) -> None:
    """In a steady magnet the balance is zero; in time it is what the solids take up."""
    body.settings.output("heat_removed", removed, "W")
    body.settings.output("energy_balance", current.power - removed, "W")


def _hot_spot(body: Body, temperature: Jumping) -> list[Any]:
    problem, (first, _), *others = body.problem, *temperature.pairs
    place = problem.place_of_maximum(first)
    top = problem.maximum(first)
    for T, _ in others:
        is_hotter, top = problem.maximum(T) > top, max_value(top, problem.maximum(T))
        place = [
            conditional(is_hotter, *pair)
            for pair in zip(problem.place_of_maximum(T), place, strict=True)
        ]
    return place


def _parts(body: Body) -> dict[str, list[str]]:
    found = {}
    for name, groups in (body.model.parts or {}).items():
        with at_setting("parts", name):
            tags = body.groups.region_tags(*groups)
            found[name] = body.regions_of(tags)
            require(
                body.tags_of(found[name]) == set(tags),
                "a part is made of whole regions, as [settings.materials] has them.",
            )
    return found


def _having(body: Body, kind: str, regions: Sequence[str]) -> list[str]:
    if kind in ("U", "power"):
        return [own for own in regions if own in body.conductors]
    materials = body.model.materials
    return [
        own
        for own in regions
        if kind != "yield_margin" or materials[own].yield_strength is not None
    ]


def _with_voltage(current: Current, parts: dict[str, list[str]]) -> dict[str, list[str]]:
    found = {name: regions for name, regions in parts.items() if current.has_voltage(regions)}
    if rest := [name for name in parts if name not in found]:
        warnings.warn(
            f"There is no output U of {', '.join(rest)}: that takes a part which carries the whole "
            "current of one electrode. Use settings.taps.",
            stacklevel=2,
        )
    return found


def _of_part(
    body: Body, materials: Materials, current: Current, kind: str, regions: Sequence[str]
) -> tuple[Any, str]:
    blocks, temperature = [materials.of(own) for own in regions], materials.temperature
    if kind == "U":
        return current.voltage_across(blocks), "V"
    if kind == "power":
        return current.power_in(blocks), "W"
    if kind == "mean_T":
        integral, dx = body.problem.integral, body.dx(regions)
        return integral(temperature.whole[0] * body.weight * dx) / integral(body.weight * dx), "K"
    return temperature.peak(regions, 1 if kind == "max_T" else -1), "K"
