"""The speed of the water in the parallel channels of a circuit.

Δp = ρ U² (1 + f L / D) / 2   in each, with the water as it is at the inlet.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ufl import sqrt

from ...core.errors import require
from ..settings import at_setting
from . import water
from .body import Body
from .materials import identifier

# Of a smooth turbulent channel. It starts Newton's method within a tenth of the speed.
USUAL_FRICTION = 0.03


class Duct(NamedTuple):
    section: Any
    diameter: Any
    length: Any


class Flow(NamedTuple):
    """`speeds` go by channel. The drop is None where no friction tells it."""

    speeds: dict[str, Any]
    total: Any
    pressure_drop: Any


def circuit_flow(body: Body, name: str, ducts: Mapping[str, Duct], inlet: Any) -> Flow:
    circuit, keys = body.model.circuits[name], ("circuits", name)
    law = circuit.friction.lower() if isinstance(circuit.friction, str) else None
    with at_setting(*keys):
        require(
            (circuit.flow is None) != (circuit.pressure_drop is None),
            "it needs either a flow or a pressure_drop.",
        )
        require(
            circuit.flow is not None or circuit.friction is not None,
            f"a pressure_drop needs a friction: a factor, or one of {', '.join(water.FRICTIONS)}.",
        )
        require(
            (circuit.roughness is not None) == (law == "swamee-jain"),
            "the friction 'swamee-jain', and no other, takes a roughness.",
        )

    def value(key: str, unit: str, **limits: Any) -> Any:
        given = getattr(circuit, key)
        return None if given is None else body.settings.value(given, unit, *keys, key, **limits)

    section = sum(own.section for own in ducts.values())
    likely = water.FASTEST * section if isinstance(section, float) else math.inf
    flow, drop = (
        value("flow", "m^3/s", above=0, likely=likely),
        value("pressure_drop", "Pa", above=0),
    )
    if circuit.friction is None:
        return Flow(dict.fromkeys(ducts, flow / section), flow, None)
    density, is_by_law = water.density(inlet), law in water.FRICTIONS
    factor = USUAL_FRICTION if is_by_law else value("friction", "1", least=0)
    shares = {own: 1 / sqrt(1 + factor * d.length / d.diameter) for own, d in ducts.items()}
    if flow is None:
        free_speed = sqrt(2 * drop / density)
    else:
        free_speed = flow / sum(shares[own] * duct.section for own, duct in ducts.items())
    speeds = {own: share * free_speed for own, share in shares.items()}
    found = density * free_speed**2 / 2
    if is_by_law:
        roughness, tests, drops = value("roughness", "m", least=0), {}, {}
        for own, duct in ducts.items():
            speeds[own], tests[own] = body.problem.unknown(
                f"speed_{identifier(own)}", initial=speeds[own]
            )
            reynolds = water.reynolds(speeds[own], duct.diameter, inlet)
            factor = water.FRICTIONS[str(law)](reynolds, (roughness or 0) / duct.diameter)
            drops[own] = density * speeds[own] ** 2 * (1 + factor * duct.length / duct.diameter) / 2
        first = next(iter(ducts))
        found = drops[first]
        for own, test in tests.items():
            is_total = flow is not None and own == first
            miss = (
                _total(speeds, ducts) - flow
                if is_total
                else drops[own] - (found if drop is None else drop)
            )
            body.problem.equation(miss * test)
    return Flow(
        speeds, _total(speeds, ducts) if flow is None else flow, found if drop is None else drop
    )


def _total(speeds: Mapping[str, Any], ducts: Mapping[str, Duct]) -> Any:
    return sum(speeds[own] * duct.section for own, duct in ducts.items())
