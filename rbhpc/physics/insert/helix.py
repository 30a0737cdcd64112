"""One helix of an insert, between two channels whose water is given as a profile along z.

With s the share of a channel's heat that a cold magnet releases upstream, the water has risen by

    W = Σ a_n ∫₀ˢ P_n(2 σ - 1) dσ,

for Legendre's polynomials P_n. So a_0 is the whole rise, and few further modes correct its course. They grow
with the square of the load, so the parameters are the b_n in

    a_n = load² b_n + IDLE (b_n - the middle of its range),

whose box is far smaller. The outputs are the wall's heat, weighted with (1 + P_n) / 2: they then all have one
size, which the tolerance is relative to. The insert's equations balance the two.
"""

from typing import Any

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from ...core.arrays import Array
from ...problem.problem import Problem
from ...problem.settings import Table, validate
from .. import electrothermal
from ..magnet import water
from ..magnet.keys import Material

WALLS = {"inner": "C0", "outer": "C1"}
# Lets the balances determine the b_n at no load too. The errors of the heat then move them by a few per cent
# of their ranges.
IDLE = 0.1


class Wall(Table):
    """Its channel's hydraulic diameter, and s at some rising heights."""

    diameter: float
    heights: list[float]
    shares: list[float]


class HelixKeys(Table):
    """What `system` works out for one helix. The current is `load` · `most_current` · `speed`^(m / 2)."""

    metal: dict[str, Any]
    glue: dict[str, Any]
    walls: dict[str, Wall]
    correlation: str
    most_current: float
    boiling_point: float
    water_modes: int
    is_half: bool
    is_right_handed: bool
    degree: int


def define(problem: Problem) -> None:
    keys = validate(HelixKeys, problem.settings, ["settings"])
    power, by_temperature = water.LAWS[keys.correlation]
    load, speed = problem.parameter("load"), problem.parameter_in("speed", "m/s")
    inlet, copies = problem.parameter_in("T_in", "K"), 1 + keys.is_half
    modes = [Legendre.basis(n, (0, 1)).convert(kind=Polynomial) for n in range(keys.water_modes)]
    cooling, shares = {}, {}
    for name, wall in keys.walls.items():
        shares[name] = _share(problem, wall)
        bulk = inlet + sum(
            _size(problem, f"{name}_{n}", load) * _at(mode.integ(), shares[name])
            for n, mode in enumerate(modes)
        )
        h = speed**power * _as_data(problem, wall.diameter ** (power - 1)) * by_temperature(bulk)
        cooling[name] = {"faces": WALLS[name], "h": h, "T_w": bulk}
    # Either way round, the field on the axis points upwards.
    fed, grounded = ("bottom1", "top1")[:: 1 if keys.is_right_handed else -1]
    sigma0 = keys.metal.get("sigma0")
    as_data = {"sigma0": _as_data(problem, sigma0)} if isinstance(sigma0, float) else {}
    glue, metal = (validate(Material, own) for own in (keys.glue, keys.metal))
    problem.settings = {
        "degree": keys.degree,
        "materials": {"H1": keys.metal | as_data, "glue": keys.glue | {"valid": metal.valid}},
        "electrodes": {grounded: 0},
        "currents": {fed: load * speed ** (power / 2) * keys.most_current / copies},
        "cooling": list(cooling.values()),
        "symmetry": {"copies": 2, "periodic": ["side0", "side1"]} if keys.is_half else {},
        "extra_outputs": ["B0"],
        "region_outputs": ["max_T"],
        "parts": {"metal": "H1"},
    }
    T = electrothermal.define(problem).T
    for name, own in cooling.items():
        flux = copies * own["h"] * (T - own["T_w"])
        for n, mode in enumerate(modes):
            heat = flux * _at((1 + mode) / 2, shares[name]) * problem.ds(own["faces"])
            problem.output(f"heat_{name}_{n}", heat, "W")
    # Glue has no source, so the metal's peak is its own too. Its one layer of cells would overshoot that.
    problem.limit("max_T_metal", "the range of the glue", high=glue.valid[1])
    hottest = problem.maximum(T, surfaces=list(WALLS.values()))
    problem.output("boiling_margin", keys.boiling_point - hottest, "K")
    problem.limit("boiling_margin", "the water boils at a wall", low=0)


def _size(problem: Problem, name: str, load: Any) -> Any:
    own, middle = problem.parameter_in(name, "K"), sum(problem.ends(name)) / 2
    return (load**2 + IDLE) * own - (IDLE * _as_data(problem, middle) if middle else 0)


def _share(problem: Problem, wall: Wall) -> Any:
    def rows(places: Array) -> Array:
        return np.interp(places[:, 2:], wall.heights, wall.shares)

    return problem.domain.function_by_place(rows, 1)[0]


def _as_data(problem: Problem, number: float) -> Any:
    """A number in a form is compiled into its kernels, which the helices could then not share."""
    domain = problem.domain
    return domain.cell_function(dict.fromkeys(domain.groups.cell_tags, (number,)))[0]


def _at(polynomial: Polynomial, x: Any) -> Any:
    return sum(float(own) * x**n for n, own in enumerate(polynomial.coef) if own)
