"""What joins an insert's helices: one current, and a balance for each mode of each channel's water.

With the capacity flow C = ρ c U · section:   C a_n / (2 n + 1) = the walls' heat, weighted with P_n.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...core.errors import known_name
from ...core.parameters import Parameter
from ..magnet import water
from ..magnet.coils import Stack, field_per_ampere
from ..settings import at_setting
from .helix import IDLE
from .layout import Channel, Insert


class Output(NamedTuple):
    value: str
    unit: str


class Equations:
    def __init__(self, insert: Insert) -> None:
        self._insert = insert
        self._speed = f"({insert.flow.formula} / {insert.section!r})"

    def texts(self) -> list[str]:
        insert = self._insert
        found = [text for index in range(len(insert.names)) for text in self._inputs(index)]
        return found + [text for channel in insert.channels for text in self._balances(channel)]

    def outputs(self) -> dict[str, Output]:
        insert, current = self._insert, self._insert.current.formula
        volume = sum(own.volume for own in insert.tubes)
        weighted = zip(insert.tubes, self._each("mean_T"), strict=True)
        voltage = " + ".join(self._each("voltage"))
        rises = [self._rise(own) for own in insert.channels]
        mixed = (
            f"{c.section / insert.section!r} * {x}"
            for c, x in zip(insert.channels, rises, strict=True)
        )
        found = {
            "mean_T": Output(" + ".join(f"{t.volume / volume!r} * {x}" for t, x in weighted), "K"),
            "max_T": Output(_extreme("max", self._each("max_T_metal")), "K"),
            "current": Output(current, "A"),
            "power": Output(f"{current} * ({voltage})", "W"),
            "voltage": Output(voltage, "V"),
            "B0": Output(" + ".join([*self._each("B0"), *self._coils()]), "T"),
        }
        for kind, own, unit in (
            ("U", "voltage", "V"),
            ("mean_T", "mean_T", "K"),
            ("max_T", "max_T_metal", "K"),
        ):
            found |= {f"{kind}_{n}": Output(x, unit) for n, x in enumerate(self._each(own), 1)}
        found |= {f"rise_C{n}": Output(own, "K") for n, own in enumerate(rises)}
        found["T_out"] = Output(" + ".join([insert.inlet.formula, *mixed]), "K")
        found["boiling_margin"] = Output(_extreme("min", self._each("boiling_margin")), "K")
        if excesses := list(self._excesses()):
            found["T_over_limit"] = Output(_extreme("max", excesses), "K")
        return found

    def _each(self, output: str) -> list[str]:
        return [f"{name}.{output}" for name in self._insert.names]

    def _inputs(self, index: int) -> Iterator[str]:
        insert, name = self._insert, self._insert.names[index]
        speed = f"({self._speed} * {insert.factor.formula}^{1 / insert.power!r})"
        most = f"({insert.most_current!r} * {speed}^{insert.power / 2!r})"
        yield f"{name}.load = {insert.current.formula} / {most}"
        yield f"{name}.speed = {speed}"
        yield f"{name}.T_in = {insert.inlet.formula}"
        for own in insert.material_parameters(index):
            if isinstance(insert.parameters[own], Parameter):
                yield f"{name}.{own} = {own}"

    def _rise(self, channel: Channel, mode: int = 0) -> str:
        (name, side), *_ = self._walls(channel)
        middle = sum(self._insert.mode_range(channel, mode)) / 2
        return f"(({name}.load^2 + {IDLE}) * {name}.{side}_{mode} - {IDLE * middle!r})"

    def _walls(self, channel: Channel) -> list[tuple[str, str]]:
        return [(self._insert.names[index], side) for index, side in channel.walls.items()]

    def _balances(self, channel: Channel) -> Iterator[str]:
        insert, walls = self._insert, self._walls(channel)
        capacity = f"{water.capacity_formula(insert.inlet.formula)} * {self._speed}"
        for mode in range(insert.keys.water_modes):
            if len(walls) > 1:
                yield " = ".join(f"{name}.{side}_{mode}" for name, side in walls)
            heat = " + ".join(
                f"2 * {n}.heat_{side}_{mode} - {n}.heat_{side}_0" for n, side in walls
            )
            share = channel.section / (2 * mode + 1)
            yield f"{share!r} * {self._rise(channel, mode)} = ({heat}) / ({capacity})"

    def _coils(self) -> Iterator[str]:
        for index, coil in enumerate(self._insert.keys.coils):
            amperes = self._insert.inputs.read(coil.current, "A", "coils", index, "current")
            stack = Stack(coil.r, coil.edges or (), coil.turns, coil.density == "bitter")
            yield f"{float(field_per_ampere([stack], np.zeros((1, 2)))[0, 1])!r} * {amperes.formula}"

    def _excesses(self) -> Iterator[str]:
        for name, limit in self._insert.keys.temperature_limits.items():
            with at_setting("temperature_limits", name):
                helix = known_name("helix", name, self._insert.names)
            kelvins = self._insert.inputs.read(limit, "K", "temperature_limits", name, above=0)
            yield f"{helix}.max_T_metal - {kelvins.formula}"


def _extreme(function: str, formulas: Iterable[str]) -> str:
    first, *others = formulas
    return f"{function}({', '.join([first, *others])})" if others else first
