"""Joule heating of a cooled conductor (Daversin, Veys, Trophime and Prud'homme, 2013, section 3.1).

    -div(σ ∇V) = 0,   -div(k ∇T) = σ |∇V|²,   σ = σ0 / (1 + α (T - T0)),   k = σ L T

V is given on electrodes, or is the constant that lets a given current in. On cooled faces,
-k ∂T/∂n = h (T - T_w). All else is insulated. In time, the heat equation gains c ∂T/∂t.
"""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field
from ufl import dot, grad

from ..core.errors import InputError, require
from ..core.timegrid import MAX_STEPS
from ..problem.problem import Problem
from ..problem.settings import KeyedError, Table, validate
from . import magnet_outputs
from .settings import (
    MAX_ENTRIES,
    Coefficient,
    Degree,
    Places,
    Seconds,
    Settings,
    as_list,
    at_setting,
)

_MATERIAL_UNITS = {
    "sigma0": "S/m",
    "alpha": "1/K",
    "L": "V^2/K^2",
    "T0": "K",
    "k": "W/(m K)",
    "heat_capacity": "J/(m^3 K)",
}


class Material(Table):
    """`k`, if given, is a thermal conductivity that replaces σ L T."""

    sigma0: Coefficient = "sigma0"
    alpha: Coefficient = "alpha"
    L: Coefficient = "L"
    T0: Coefficient = 293.0
    k: Coefficient | None = None
    heat_capacity: Coefficient | None = None


class Time(Table):
    end: Seconds = Field(gt=0)
    steps: int = Field(ge=2, le=MAX_STEPS)
    signals: list[str] = []


class Cooling(Table):
    faces: Annotated[list[str | int], BeforeValidator(as_list)] = Field(min_length=1)
    h: Coefficient = "h"
    T_w: Coefficient = "T_w"


class ElectroThermal(Table):
    materials: dict[str, Material] = Field(min_length=1)
    electrodes: dict[str, Coefficient] = Field(min_length=1)
    currents: dict[str, Coefficient] = {}
    cooling: Annotated[list[Cooling], BeforeValidator(as_list)] = Field([], max_length=MAX_ENTRIES)
    temperatures: dict[str, Coefficient] = {}
    current_through: str | None = None
    extra_outputs: list[Literal["std_T", "hot_spot"]] = []
    probes: Places = {}
    magnetic_field: Places = {}
    output_units: dict[str, str] = {}
    degree: Degree = 1
    time: Time | None = None


def define(problem: Problem) -> None:
    model = validate(ElectroThermal, problem.settings, ["settings"])
    settings = Settings(problem, model.output_units)
    _check_groups(model, settings)
    coolings = [
        (
            settings.faces(cooling.faces, "cooling", index, "faces"),
            settings.value(cooling.h, "W/(m^2 K)", "cooling", index, "h", least=0),
            settings.value(cooling.T_w, "K", "cooling", index, "T_w", above=0),
        )
        for index, cooling in enumerate(model.cooling)
    ]
    held = {
        f: settings.value(t, "K", "temperatures", f, above=0) for f, t in model.temperatures.items()
    }
    ambient = [water for _, _, water in coolings] + list(held.values())
    V, test_V = problem.field("V", model.degree)
    T, test_T = problem.field("T", model.degree, initial=ambient[0])

    conductivities = {}
    for region, material in model.materials.items():
        sigma, k = _conductivities(material, T, settings, region)
        conductivities[region] = sigma
        charge = sigma * dot(grad(V), grad(test_V))
        heat = k * dot(grad(T), grad(test_T)) - sigma * dot(grad(V), grad(V)) * test_T
        problem.equation((charge + heat) * problem.dx(region))
    if model.time is not None:
        _add_time(model.time, model.materials, settings, T * test_T)
    for faces, h, water in coolings:
        problem.equation(h * (T - water) * test_T * faces)
    for face, temperature in held.items():
        problem.dirichlet(T, temperature, face)
    current, power, voltage = _drive(model, settings, V, test_V)

    volume = problem.integral(1 * problem.dx)
    mean = problem.integral(T * problem.dx) / volume
    settings.output("mean_T", mean, "K")
    settings.output("max_T", problem.maximum(T), "K")
    settings.output("current", current, "A")
    settings.output("power", power, "W")
    if model.currents:
        settings.output("voltage", voltage, "V")
    if "std_T" in model.extra_outputs:
        magnet_outputs.add_temperature_spread(settings, T, ambient[0], mean, volume)
    if "hot_spot" in model.extra_outputs:
        magnet_outputs.add_hot_spot(settings, T)
    for name, place in model.probes.items():
        with at_setting("probes", name):
            problem.domain.locate(place)
            settings.output(f"T_{name}", problem.at(T, place), "K")
    for name, place in model.magnetic_field.items():
        with at_setting("magnetic_field", name):
            magnet_outputs.add_magnetic_field(settings, V, conductivities, name, place)
    settings.check_output_units()


def _add_time(time: Time, materials: dict[str, Material], settings: Settings, product: Any) -> None:
    problem = settings.problem
    problem.time(time.end, time.steps)
    with at_setting("time", "signals"):
        for name in time.signals:
            problem.signal(name)
    for region, material in materials.items():
        keys = "materials", region, "heat_capacity"
        if material.heat_capacity is None:
            raise KeyedError("a transient model needs this, in J/(m^3 K).", ["settings", *keys])
        unit = _MATERIAL_UNITS["heat_capacity"]
        capacity = settings.value(material.heat_capacity, unit, *keys, above=0)
        problem.mass(capacity * product * problem.dx(region))


def _drive(model: ElectroThermal, settings: Settings, V: Any, test_V: Any) -> tuple[Any, Any, Any]:
    """Add the electrodes. Returns the current of the chosen one, the total power, and its potential."""
    problem, live = settings.problem, {}
    for face, given in model.electrodes.items():
        potential = settings.value(given, "V", "electrodes", face)
        problem.dirichlet(V, potential, face)
        if not (isinstance(given, float) and given == 0) or face == model.current_through:
            live[face] = problem.reaction(V, face), potential
    for face, given in model.currents.items():
        current = settings.value(given, "A", "currents", face)
        area = problem.fixed_area(face)
        problem.floating(V, face)
        problem.equation(-current / area * test_V * problem.ds(face))
        live[face] = current, problem.integral(V * problem.ds(face)) / area
    require(
        live and len(model.electrodes) + len(model.currents) > 1,
        "No current flows: it takes two electrodes, one of them live.",
    )
    current, potential = live[model.current_through or list(live)[-1]]
    return current, sum(amperes * volts for amperes, volts in live.values()), potential


def _conductivities(material: Material, T: Any, settings: Settings, region: str) -> tuple[Any, Any]:
    def value(key: str, **limits: float) -> Any:
        given, unit = getattr(material, key), _MATERIAL_UNITS[key]
        return settings.value(given, unit, "materials", region, key, **limits)

    sigma = value("sigma0", above=0) / (1 + value("alpha") * (T - value("T0")))
    return sigma, sigma * value("L", above=0) * T if material.k is None else value("k", above=0)


def _check_groups(model: ElectroThermal, settings: Settings) -> None:
    """Name what would otherwise end as a singular matrix, or as a face counted twice."""
    groups = settings.problem.domain.groups
    regions = settings.distinct(
        {name: settings.region_tags(name, "materials", name) for name in model.materials}
    )
    electrodes = settings.distinct(
        {f: settings.face_tags([f], "electrodes", f) for f in model.electrodes}
    )
    settings.distinct(
        {"an electrode": list(electrodes)}
        | {f: settings.face_tags([f], "currents", f) for f in model.currents}
    )
    cooled = settings.distinct(
        {
            f"cooling.{i}": settings.face_tags(c.faces, "cooling", i, "faces")
            for i, c in enumerate(model.cooling)
        }
    )
    cooled |= {
        tag for f in model.temperatures for tag in settings.face_tags([f], "temperatures", f)
    }
    if model.current_through not in (None, *model.electrodes, *model.currents):
        raise KeyedError(
            f"'{model.current_through}' is not an electrode.", ["settings", "current_through"]
        )
    for cell_tags, facet_tags in groups.pieces:
        names = [name for name, tags in groups.regions.items() if set(tags) & set(cell_tags)]
        bare = [name for name in names if not regions >= set(groups.regions[name])]
        if not regions >= set(cell_tags):
            where = (
                f"Region {', '.join(bare)}" if bare else "A part of the mesh that is in no region"
            )
            raise InputError(f"{where} has no material. Add it under [settings.materials].")
        piece = f"A conductor in region {', '.join(names)}"
        require(
            electrodes & set(facet_tags),
            f"{piece} has no path to an electrode with a given potential.",
        )
        require(cooled & set(facet_tags), f"{piece} has no cooled face, so no steady temperature.")
