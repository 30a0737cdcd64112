"""The current of an axisymmetric magnet. Each section is a ring with one voltage U per turn.

j = σ U / (2π r),   and U is what gives the section its ampere-turns.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.errors import require
from ...problem.domain import Cells
from ...problem.settings import KeyedError
from ..settings import at_setting
from .body import Body, shown
from .current import Current
from .keys import Winding
from .materials import Block, Materials

# Of a cell's height: how far it may reach into the next section. Pitches are given to five digits or so.
OVERLAP = 0.01


class Windings(Current):
    """`turn_density` is per area of the (r, z) plane. `currents` and `windings` go by region."""

    def __init__(self, body: Body) -> None:
        super().__init__(body)
        problem, model = body.problem, body.model
        for index, contact in enumerate(model.contacts):
            with at_setting("contacts", index, "electrical"):
                require(contact.electrical is None, "in (r, z), no current crosses a face.")
        self.windings: dict[str, Winding] = {}
        self.currents: dict[str, Any] = {}
        for name, winding in model.windings.items():
            tags = body.settings.region_tags(name, "windings", name)
            region = next((own for own in body.conductors if body.tags[own] == tags), None)
            if region is None or region in self.windings:
                message = "a winding takes a conductor's region, as [settings.materials] has it."
                raise KeyedError(message, ["settings", "windings", name])
            self.windings[region] = winding
            self.currents[region] = body.settings.value(
                winding.current, "A", "windings", name, "current"
            )
        for region in body.conductors:
            if region not in self.windings:
                message = f"the conductor '{region}' has none. One without current has turns = 0."
                raise KeyedError(message, ["settings", "windings"])
        number, self.turn_density, self._fill = problem.domain.function_by_cell(self._sections)
        self._current = body.by_region(self.currents)
        self.whole = self._U, self._test = problem.field("U", 0, continuous=False)
        problem.profile(self._U, number, regions=body.conductors)
        problem.label("U", "V")
        # Curved cells change a round section's area, which `turn_density` has from straight ones.
        self._corrections = dict.fromkeys(self.windings, 1.0)
        if problem.domain.can_curve:
            for region, area in problem.domain.ask(self.areas).items():
                self._corrections[region] = area / problem.integral(1 * problem.dx(region))

    def balance(self, block: Block) -> Any:
        given = self._body.by_region({own: self._corrections[own] for own in block.regions})
        ampere_turns = given * self.turn_density * self._current
        return self.density(block) * self._test - ampere_turns * self._test

    def heating(self, block: Block) -> Any:
        return block.sigma * self._fill * self._U**2 / self._body.weight**2

    def density(self, block: Block) -> Any:
        return block.sigma * self._fill * self._U / self._body.weight

    def density_at(self, block: Block, place: Sequence[float]) -> Any:
        winding = self.windings[block.regions[0]]
        edges = winding.edges or [-math.inf, math.inf]
        fill = self._fills(winding, np.diff(edges))[np.searchsorted(edges, place[1])]
        return self._body.problem.at(block.sigma * fill * self._U / self._body.weight, place)

    def connect(self, materials: Materials) -> None:
        """The magnet's current is that of its first winding, and its voltage that of all which share it."""
        blocks = [materials.of(region) for region in self.windings]
        self._voltages = {
            region: self._body.problem.integral(self.turn_density * self._U * block.dx) * factor
            for block, (region, factor) in zip(blocks, self._corrections.items(), strict=True)
        }
        self.amperes = next(iter(self.currents.values()))
        self.in_series = [own for own, current in self.currents.items() if current == self.amperes]
        self.volts = sum(self._voltages[region] for region in self.in_series)
        self.power = self.power_in(blocks)
        self._name_load(self.amperes)
        rows = [
            {
                "winding": region,
                "sections": len(winding.turns),
                "turns": sum(winding.turns),
                "cut (m)": winding.cut,
                "current (A)": shown(self.currents[region], winding.current),
            }
            for region, winding in self.windings.items()
        ]
        self._body.problem.table("Drive", rows)

    def power_in(self, blocks: Sequence[Block]) -> Any:
        return sum(self.currents[own.regions[0]] * self.voltage_across([own]) for own in blocks)

    def voltage_across(self, blocks: Sequence[Block]) -> Any:
        return sum(self._voltages[own.regions[0]] for own in blocks)

    def add_taps(self) -> None:
        """There are no faces to tap: a part's `U` is its voltage."""

    def corners(self, whole: Cells, region: str) -> Array:
        return whole.nodes[whole.cells[np.isin(whole.cell_tags, self._body.tags[region])]]

    def areas(self, whole: Cells) -> dict[str, float]:
        return {own: float(_areas(self.corners(whole, own)).sum()) for own in self.windings}

    def _sections(self, whole: Cells) -> Array:
        """For each cell: its section's number, turns per area and share of metal. Tube ends have none."""
        rows, first = np.zeros((len(whole.cells), 3)), 1
        for region, winding in self.windings.items():
            corners = self.corners(whole, region)
            heights = corners[..., 1]
            edges = np.array(winding.edges or [heights.min(), heights.max()])
            margins = OVERLAP * np.ptp(heights, axis=1)
            own, upper = (
                np.searchsorted(edges, end)
                for end in (heights.min(axis=1) + margins, heights.max(axis=1) - margins)
            )
            areas = np.bincount(own, _areas(corners), len(edges) + 1)
            with at_setting("windings", region):
                require(
                    (own == upper).all(),
                    f"cells lie across z = {edges[own[np.argmax(own < upper)] % len(edges)]:g} m, where "
                    "a section ends. Give the mesh a line there.",
                )
                require(
                    heights.min() - margins.max() < edges[0]
                    and edges[-1] < heights.max() + margins.max()
                    and areas[1:-1].all(),
                    f"its sections, from z = {edges[0]:g} to {edges[-1]:g} m, are not all in the region.",
                )
                fills = self._fills(winding, np.diff(edges))
                require((fills > 0).all(), "its cut is as high as a turn.")
            densities = np.pad(np.array(winding.turns) / areas[1:-1], 1)
            is_own = np.isin(whole.cell_tags, self._body.tags[region])
            rows[is_own] = np.column_stack([first + own, densities[own], fills[own]])
            first += len(edges) + 1
        return rows

    @staticmethod
    def _fills(winding: Winding, heights: Array) -> Array:
        """With 1 for what lies below and above the sections."""
        return 1 - np.pad(winding.cut * np.abs(winding.turns) / heights, 1)


def _areas(corners: Array) -> Array:
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2
