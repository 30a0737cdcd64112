"""A water-cooled resistive magnet (after Daversin, Veys, Trophime and Prud'homme, 2013, section 3.1).

    -div(σ ∇V) = 0,   -div(k ∇T) = σ |∇V|²,   σ = σ0 / (1 + α (T - T0)),   k = σ L T

V is given on electrodes, or is the constant that lets a given current in. On cooled faces,
-k ∂T/∂n = h (T - T_w). All else is insulated. In time, the heat equation gains c ∂T/∂t.
`magnet` has a module for each of these effects, and for the water, the field and the stress.
"""

from dataclasses import dataclass
from typing import Any

from ..problem.problem import Problem
from ..problem.settings import validate
from .magnet import field, heat, outputs
from .magnet.body import Body
from .magnet.channels import Water
from .magnet.current import Current, Electrodes
from .magnet.keys import ElectroThermal
from .magnet.materials import Materials
from .magnet.stress import Stress
from .magnet.windings import Windings

__all__ = ["ElectroThermal", "MagnetFields", "define"]


@dataclass(frozen=True)
class MagnetFields:
    """What a script needs to add terms and outputs. What the case has not asked for is None.

    In (r, z), `V` is the voltage of one turn, the current density is its azimuthal part, and an integrand
    needs the factor `weight`, which is 2π r. The dictionaries go by region.
    """

    T: Any
    test_T: Any
    V: Any
    test_V: Any
    weight: Any
    conductivities: dict[str, Any]
    current_densities: dict[str, Any]
    water_rise: Any
    B: Any
    displacement: Any
    test_displacement: Any


def define(problem: Problem) -> MagnetFields:
    body = Body(problem, validate(ElectroThermal, problem.settings, ["settings"]))
    model = body.model
    if model.time is not None:
        heat.start_clock(body, model.time)
    water, cooling = Water(body), heat.Cooling(body)
    # Stored models go by the order of fields and of equations.
    current: Current = Windings(body) if model.axisymmetric else Electrodes(body)
    ambient = [*cooling.temperatures, *water.temperatures]
    T = heat.temperature(body, ambient[0])
    materials = Materials(body, T)
    heat.conduct(body, materials, current)
    cooling.connect(T)
    current.connect(materials)
    water.connect(T)

    magnetism = field.Magnetism(body, materials, current)
    stress = Stress(body, model.stress, materials, current, magnetism) if model.stress else None
    outputs.add_standard(body, T, current, ambient[0])
    magnetism.add_outputs()
    outputs.add_by_region(body, materials, current, stress)
    water.add_outputs(T)
    if "energy_balance" in model.extra_outputs:
        outputs.add_energy_balance(body, current, cooling.heat(T) + water.heat())
    materials.add_limits(cooling.named_temperatures | water.named_temperatures)
    if current.can_pass_runaway:
        body.settings.limit("mean_T", "the heating has run away", None, low=0)
    body.settings.check_output_units()
    return MagnetFields(
        *T.whole,
        *current.whole,
        body.weight,
        {region: materials.of(region).sigma for region in body.conductors},
        {region: current.density(materials.of(region)) for region in body.conductors},
        water.rise,
        magnetism.known_field,
        *(stress.fields if stress else (None, None)),
    )
