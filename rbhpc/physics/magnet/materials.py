"""The laws of each region's material, and the temperatures between which they hold."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from ...core.errors import require
from ...problem.settings import KeyedError
from ..coefficients import Tabulated, is_uniform
from ..settings import at_setting
from .body import Body, Jumping, shown

# Of a material's range: how far beyond it a model still answers.
SLACK = 0.25
# Each property's unit, and the number that it must be above.
_PROPERTIES = {
    "sigma0": ("S/m", 0),
    "sigma": ("S/m", 0),
    "alpha": ("1/K", None),
    "L": ("V^2/K^2", 0),
    "T0": ("K", None),
    "k": ("W/(m K)", 0),
    "k0": ("W/(m K)", 0),
    "heat_capacity": ("J/(m^3 K)", 0),
    "E": ("Pa", 0),
    "nu": ("1", -1),
    "expansion": ("1/K", None),
    "yield_strength": ("Pa", 0),
}
# Mass forms and margins are taken without the temperature.
_OF_POSITION, _UNIFORM = ("heat_capacity", "T0"), ("yield_strength",)


class Block:
    """Regions whose laws have one form. `block[key]` is a property in all of them."""

    def __init__(self, body: Body, regions: Sequence[str], temperature: Jumping) -> None:
        self._body, self.regions = body, list(regions)
        self.T, self.test_T = temperature.of(regions[0])
        self._material = body.model.materials[regions[0]]
        self._known: dict[str, Any] = {}

    def __getitem__(self, key: str) -> Any:
        if key not in self._known:
            self._known[key] = self._body.by_region(
                {own: self.value(own, key) for own in self.regions}
            )
        return self._known[key]

    @property
    def dx(self) -> Any:
        return self._body.dx(self.regions)

    @property
    def conducts(self) -> bool:
        return not self._material.is_insulator

    @cached_property
    def sigma(self) -> Any:
        if self._material.sigma is not None:
            return self["sigma"]
        return self["sigma0"] / (1 + self["alpha"] * (self.T - self["T0"]))

    @cached_property
    def k(self) -> Any:
        """By Wiedemann and Franz, unless it is given."""
        material = self._material
        if material.k is not None or not self.conducts:
            return self["k"]
        if material.k0 is None:
            return self.sigma * self["L"] * self.T
        if material.sigma is not None:
            keys = ["settings", "materials", self.regions[0], "sigma"]
            raise KeyedError("this goes with k or L, for k0 needs sigma0.", keys)
        return self["k0"] / self["T0"] * self.T / (1 + self["alpha"] * (self.T - self["T0"]))

    def value(self, region: str, key: str) -> Any:
        body, (unit, above) = self._body, _PROPERTIES[key]
        given, keys = getattr(body.model.materials[region], key), ("materials", region, key)
        if given is None:
            raise KeyedError(f"the model needs this, in {unit}.", ["settings", *keys])
        variables = {} if key in _UNIFORM else dict(body.position)
        variables |= {} if key in _OF_POSITION + _UNIFORM else {"T": self.T}
        limits: dict[str, Any] = {} if above is None else {"above": above}
        value = body.settings.value(given, unit, *keys, variables=variables, **limits)
        with at_setting(*keys):
            require(
                key != "nu" or not isinstance(value, float) or value < 0.5, "it must be under 0.5."
            )
        return value


class Materials:
    """`blocks` cover the solids. Stored models have a block per region, so only those in (r, z) join any."""

    def __init__(self, body: Body, temperature: Jumping) -> None:
        self._body, self.temperature = body, temperature
        self._single = {region: Block(body, [region], temperature) for region in body.solids}
        alike = defaultdict(list)
        for region, material in body.model.materials.items():
            form = [getattr(material, key) is None for key in ("sigma", "k", "k0")]
            key = (material.is_insulator, id(temperature.of(region)[0]), *form)
            alike[key if body.model.axisymmetric else region].append(region)
        self.blocks = [
            Block(body, own, temperature) if len(own) > 1 else self.of(own[0])
            for own in alike.values()
        ]

    def of(self, region: str) -> Block:
        return self._single[region]

    def add_limits(self, ambient: Mapping[str, Any]) -> None:
        """No place is colder than the coldest of the `ambient` temperatures, so those stand for the least."""
        body, settings = self._body, self._body.settings
        ranges = {region: self._range(region) for region in body.solids}
        floor, ceiling = (max(ends) for ends in zip(*ranges.values(), strict=True))
        for region, (low, high) in ranges.items():
            name = "max_T" if high == ceiling else f"max_T_{identifier(region)}"
            if name not in settings.outputs:
                settings.output(name, self.temperature.peak([region]), "K")
            alike = (
                [own for own in ranges if ranges[own][1] == high] if high == ceiling else [region]
            )
            if region == alike[0]:
                reason = f"the material data of {_listed(alike)} end there"
                settings.limit(name, reason, SLACK * (high - low), high=high)
        coldest = _listed([own for own in ranges if ranges[own][0] == floor])
        for name, value in ambient.items():
            if is_uniform(value) and not (isinstance(value, float) and value >= floor):
                reason = f"a coolant's temperature; the material data of {coldest} end there"
                body.problem.limit(name, reason, low=floor, value=value, unit="K")
        body.problem.table("Materials", [self._row(own, *ranges[own]) for own in body.solids])

    def _range(self, region: str) -> tuple[float, float]:
        """Its own, within those of its tables."""
        material = self._body.model.materials[region]
        spans = [own.temperatures for _, own in material if isinstance(own, Tabulated)]
        low, high = (
            max(own[0] for own in (material.valid, *spans)),
            min(own[-1] for own in (material.valid, *spans)),
        )
        with at_setting("materials", region, "valid"):
            require(
                low < high, "no temperature lies in this range and in all the material's tables."
            )
        return low, high

    def _row(self, region: str, low: float, high: float) -> dict[str, Any]:
        model, block = self._body.model, self.of(region)
        material = model.materials[region]
        keys = (
            []
            if not block.conducts
            else ["sigma0", "alpha", "T0"]
            if material.sigma is None
            else ["sigma"]
        )
        keys += [next((key for key in ("k", "k0") if getattr(material, key) is not None), "L")]
        mechanical = ["E", "nu", "expansion", "yield_strength"] * bool(model.stress)
        keys += [key for key in mechanical if getattr(material, key) is not None]
        row: dict[str, Any] = {"region": region, "material": material.name or "-"}
        for key in keys:
            unit = _PROPERTIES[key][0]
            row[key if unit == "1" else f"{key} ({unit})"] = shown(
                block[key], getattr(material, key)
            )
        return row | {"valid (K)": f"{low:g} to {high:g}"}


def identifier(name: str) -> str:
    """For the end of an output's name."""
    return "".join(own if f"_{own}".isidentifier() else "_" for own in name)


def _listed(regions: Sequence[str]) -> str:
    return ", ".join(regions) if len(regions) < 4 else f"{regions[0]} … {regions[-1]}"
