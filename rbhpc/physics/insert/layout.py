"""An insert's helices and channels, and the box that each helix's model needs.

A helix has the water's `speed`, with the factor on h in it, and a `load` in place of the current. At a load
of 1 the insert's hottest wall is past boiling, whatever the speed. So no corner of a helix's box runs away.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError, known_name, require
from ...core.formulas import parse_formula
from ...core.parameters import Parameter
from ...core.units import in_unit
from ...problem.settings import KeyedError, spelt_as_in, validate
from ..magnet import water
from ..magnet.channels import BOILING_SLACK
from ..magnet.keys import Material
from ..settings import at_setting, warn_if_unlikely
from .helix import WALLS, HelixKeys, Wall
from .inputs import Inputs
from .keys import InsertKeys

# In S/m. Boxes are sized for this, or for a helix's own σ0 if that is lower. Most alloys lie above it, so
# freeing the σ0 of one helix leaves the models of the others as they are.
SIZING_CONDUCTIVITY = 50e6
# In S/m. The poorest metals have seven times this.
LEAST_LIKELY_CONDUCTIVITY = 1e5
# Of the least rise that half of its walls' heat would give a channel. The walls do not share a helix's heat
# evenly, and the helix may conduct better than it is sized for. HL-31 leaves a fifth of the range unused.
LEAST_RISE = 0.6
# Of the greatest rise, which has the metal past boiling throughout. On HL-31 the bore's channel, along H1's
# long tube, takes nearly all of this, and the others under half.
FURTHER_MODES = 0.15
# Of a value that is fixed, for a helix's parameter needs a range. It also covers what samples miss of one.
WIDENING = 1e-3
# What a material's formula may use beside the parameters.
_VARIABLES = "T", "x", "y", "z", "r"


class Tube(NamedTuple):
    """In metres. It has so many `turns` between its `edges`, and `cut` of each turn's height is glue."""

    radii: tuple[float, float]
    length: float
    edges: list[float]
    turns: list[float]
    cut: float
    is_right_handed: bool
    is_half: bool

    @property
    def volume(self) -> float:
        return math.pi * (self.radii[1] ** 2 - self.radii[0] ** 2) * self.length

    def resistances(self, conductivity: float) -> Array:
        """Of its sections, as rings."""
        metal = np.diff(self.edges) - self.cut * np.array(self.turns)
        ring = 2 * math.pi / (conductivity * math.log(self.radii[1] / self.radii[0]))
        return ring * np.square(self.turns) / metal


class Channel(NamedTuple):
    """`walls` are the helices beside it, by index, with the name that each has for it."""

    section: float
    diameter: float
    walls: dict[int, str]


class Insert:
    def __init__(
        self,
        keys: InsertKeys,
        tubes: Sequence[Tube],
        bores: tuple[float, float],
        parameters: Mapping[str, Parameter | float],
    ) -> None:
        self.keys, self.tubes, self.parameters = keys, tubes, parameters
        self.names, self.inputs = [f"H{n}" for n in range(1, len(tubes) + 1)], Inputs(parameters)
        radii = [bores[0], *(radius for own in tubes for radius in own.radii), bores[1]]
        self.channels = [
            Channel(
                math.pi * (outer**2 - inner**2),
                2 * (outer - inner),
                {i: side for i, side in ((n - 1, "outer"), (n, "inner")) if 0 <= i < len(tubes)},
            )
            for n, (inner, outer) in enumerate(zip(radii[::2], radii[1::2], strict=True))
        ]
        self.section = sum(own.section for own in self.channels)
        self._read_circuit()
        self._read_materials()
        self.current = self.inputs.read(keys.current, "A", "current")
        with at_setting("current"):
            require(self.current.samples.any(), "it is zero in the whole box.")
        self.speed = self.flow.samples / self.section * self.factor.samples ** (1 / self.power)
        self.most_current = keys.reach * min(map(self._boiling_current, range(len(tubes))))

    def box(self, index: int) -> list[Parameter]:
        loads = np.clip(self.current.samples / self._most_currents, -1, 1)
        found = [
            _around("load", loads, ""),
            _around("speed", self.speed, "m/s"),
            _around("T_in", self.inlet.samples, "K"),
        ]
        for side, channel in zip(WALLS, self.channels[index:], strict=False):
            for mode in range(self.keys.water_modes):
                found.append(Parameter(f"{side}_{mode}", *self.mode_range(channel, mode), "K"))
        return found

    def mode_range(self, channel: Channel, mode: int) -> tuple[float, float]:
        """At a load of 1."""
        capacity = float(water.capacity(float(self.inlet.samples.max()))) * channel.section
        per_ohm = self._most_currents**2 / (capacity * self.flow.samples / self.section)
        cold = {index: self._resistances[index].sum() / 2 for index in channel.walls}
        greatest = float(per_ohm.max() * sum(own * self._heatings[i] for i, own in cold.items()))
        if mode:
            return -FURTHER_MODES * greatest, FURTHER_MODES * greatest
        return float(LEAST_RISE * per_ohm.min() * sum(cold.values())), greatest

    def helix_keys(self, index: int) -> HelixKeys:
        metal, glue = (self._written[name] for name in (self.names[index], "glue"))
        fixed = self.parameters.get(str(self._metals[index].sigma0))
        if isinstance(fixed, float):
            metal = metal | {spelt_as_in(metal, "sigma0"): in_unit(fixed, "S/m", "sigma0")}
        return HelixKeys(
            metal=metal,
            glue=glue,
            walls=dict(zip(WALLS, map(self._wall, self.channels[index : index + 2]), strict=True)),
            correlation=self.correlation,
            most_current=self.most_current,
            boiling_point=self.boiling_point,
            water_modes=self.keys.water_modes,
            is_half=self.tubes[index].is_half,
            is_right_handed=self.tubes[index].is_right_handed,
            degree=self.keys.degree,
        )

    def material_parameters(self, index: int) -> list[str]:
        """The insert's parameters that a helix's materials name."""
        keys, named = self.helix_keys(index), set()
        of_helix = [own.name for own in self.box(index)]
        for region, written in ((self.names[index], keys.metal), ("glue", keys.glue)):
            material = validate(Material, written)
            unused = {"name", *["L"] * (material.k is not None or material.k0 is not None)}
            unused |= {"alpha", "L"} if material.is_insulator else set()
            for key, given in material:
                if not isinstance(given, str) or key in unused:
                    continue
                names = {spelt_as_in(self.parameters, own) for own in parse_formula(given).names}
                named |= names
                # Its helix would find these too, but only after all before it have been built.
                for name in sorted(names - {*self.parameters, *of_helix, *_VARIABLES}):
                    with at_setting("materials", region):
                        is_given = key in material.model_fields_set
                        require(is_given or key != "L", "it needs one of k0, k and L.")
                    with at_setting("materials", region, key):
                        known_name("parameter", name, [*self.parameters, *of_helix])
        found = [name for name in self.parameters if name in named]
        if taken := set(found) & set(of_helix):
            raise InputError(f"A material may not use '{min(taken)}', which each helix has itself.")
        return found

    def check_parameters(self) -> None:
        """Once all its formulas have been read."""
        named = (self.material_parameters(index) for index in range(len(self.tubes)))
        used = self.inputs.used.union(*named)
        for name in (own for own in self.parameters if own not in used):
            if isinstance(self.parameters[name], Parameter):
                raise KeyedError("no setting uses this parameter.", ["parameters", name])
            warnings.warn(f"No setting uses the parameter '{name}'. Is it misspelt?", stacklevel=2)

    def _read_circuit(self) -> None:
        ((name, circuit),), read = self.keys.circuits.items(), self.inputs.read
        keys, self.correlation = ("circuits", name), circuit.correlation
        self.power, self._by_temperature = water.LAWS[circuit.correlation]
        self.flow = read(circuit.flow, "m^3/s", *keys, "flow", above=0)
        likely = water.FASTEST * self.section
        warn_if_unlikely(float(self.flow.samples.min()), likely, "m^3/s", (*keys, "flow"))
        self.inlet = read(circuit.T_in, "K", *keys, "T_in", above=water.FREEZING)
        self.factor = read(circuit.h_factor, "1", *keys, "h_factor", above=0)
        keys = (*keys, "outlet_pressure")  # type: ignore[assignment]
        pressures = read(circuit.outlet_pressure, "Pa", *keys, above=water.LEAST_PRESSURE).samples
        with at_setting(*keys):
            require(not np.ptp(pressures), "in an insert this is fixed.")
            self.boiling_point = float(water.boiling_point(float(pressures[0])))
            require(self.inlet.samples.max() < self.boiling_point, "the water boils at the inlet.")

    def _read_materials(self) -> None:
        self._written: dict[str, Any] = {"glue": {"name": "glue"}}
        for name, given in self.keys.materials.items():
            with at_setting("materials", name):
                own = known_name("region", name, [*self.names, "glue"])
            self._written[own] = {"name": given} if isinstance(given, str) else given
        with at_setting("materials"):
            bare = [name for name in self.names if name not in self._written]
            require(not bare, f"{', '.join(bare)} needs a material.")
        *self._metals, _ = (
            validate(Material, self._written[name], ["settings", "materials", name])
            for name in (*self.names, "glue")
        )
        self._resistances, self._heatings = [], []
        for name, tube, metal in zip(self.names, self.tubes, self._metals, strict=True):
            with at_setting("materials", name):
                require(metal.sigma is None, "an insert's boxes are sized by sigma0 and alpha.")
            sigma0, alpha, T0 = (
                self.inputs.read(getattr(metal, key), unit, "materials", name, key, above=least)
                for key, unit, least in (("sigma0", "S/m", 0), ("alpha", "1/K", -1), ("T0", "K", 0))
            )
            if sigma0.samples.min() < LEAST_LIKELY_CONDUCTIVITY:
                message = f"{sigma0.samples.min():g} S/m is no metal's. Is its unit, such as MS/m, missing?"
                raise KeyedError(message, ["settings", "materials", name, "sigma0"])
            self._resistances.append(
                tube.resistances(min(sigma0.samples.min(), SIZING_CONDUCTIVITY))
            )
            self._heatings.append(float((1 + alpha.samples * (self._hottest - T0.samples)).max()))

    @property
    def _hottest(self) -> float:
        return self.boiling_point + BOILING_SLACK

    @property
    def _most_currents(self) -> Array:
        return self.most_current * self.speed ** (self.power / 2)

    def _boiling_current(self, index: int) -> float:
        """At a speed of 1 m/s, with the water at the middle of the inlet's range."""
        tube, inlet = (
            self.tubes[index],
            float(self.inlet.samples.max() + self.inlet.samples.min()) / 2,
        )
        walls = zip(tube.radii, self.channels[index:], strict=False)
        conductance = float(self._by_temperature(inlet)) * sum(
            2 * math.pi * radius * channel.diameter ** (self.power - 1) for radius, channel in walls
        )
        resistance = (self._resistances[index] / np.diff(tube.edges)).max() * self._heatings[index]
        return math.sqrt(conductance * (self._hottest - inlet) / resistance)

    def _wall(self, channel: Channel) -> Wall:
        """The water flows down."""
        heights = np.unique([edge for index in channel.walls for edge in self.tubes[index].edges])
        under = sum(
            np.interp(heights, tube.edges, np.cumsum([0, *tube.resistances(1)]))
            for tube in (self.tubes[index] for index in channel.walls)
        )
        shares = 1 - under / np.max(under)
        return Wall(diameter=channel.diameter, heights=heights.tolist(), shares=shares.tolist())


def _around(name: str, samples: Array, unit: str) -> Parameter:
    slack = WIDENING * float(np.abs(samples).max())
    return Parameter(name, float(samples.min()) - slack, float(samples.max()) + slack, unit)
