"""What a problem says of itself: where it is valid, what loads it, and what a report shows."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ...core.errors import known_name, require
from ...core.expressions import Expr, symbol
from ...core.parameters import Parameter
from ...online.validity import Limit
from ..domain import Domain, Names, flatten_names
from ..geometry.shaping import Mesher
from ..presentation import Chart, Curve, Presentation, Sheet
from .outputs import OutputPart


class RemarkPart(OutputPart):
    def __init__(
        self, domain: Domain | Mesher, parameters: Mapping[str, Parameter | float]
    ) -> None:
        super().__init__(domain, parameters)
        self._limits: list[Limit] = []
        self._load: int | None = None
        self._is_driven = False
        self._presentation = Presentation()

    def limit(
        self,
        name: str,
        reason: str,
        *,
        low: float | None = None,
        high: float | None = None,
        slack: float | None = None,
        value: Any = None,
        unit: str = "",
    ) -> None:
        """The equations stand for nature while the output `name` lies between `low` and `high`.

        With a `value`, that function of the parameters must, and `name` only labels it. If the problem has
        a `load`, its model ends where a limit is passed by `slack`.
        """
        ends = [(end, end is high) for end in (low, high) if end is not None]
        require(
            ends
            and all(math.isfinite(end) for end, _ in ends)
            and len({e for e, _ in ends}) == len(ends),
            f"The limit of '{name}' needs a finite low or high, or two that differ.",
        )
        require(slack is None or 0 < slack < math.inf, f"A slack is positive, unlike {slack}.")
        if value is None:
            name = known_name("output", name, self._outputs)
            tree, unit = symbol("output", list(self._outputs).index(name)), self._outputs[name].unit
        else:
            tree = self._of_parameters(value, f"The value of the limit '{name}'")
        self._limits += [
            Limit(name, tree, float(end), is_upper, reason, unit, slack) for end, is_upper in ends
        ]

    def load(self, name: str | None) -> None:
        """Name the parameter that drives a steady problem, which may have no solution if that is large.

        Solutions are then followed up from a light load, and a fold is told by the load at which it lies.
        Newton's method takes whole steps, which is all that None or a fixed parameter asks for.
        """
        self._load, self._is_driven = None if name is None else self._column(name), True

    def label(self, name: str, unit: str, *, has_section: bool = False) -> None:
        """The unit of a field or a view. A report cuts through the peak of a field that has a section."""
        self._presentation.units[name] = unit
        self._presentation.sections.extend([name] * has_section)

    def label_axes(self, *names: str) -> None:
        """What pictures call the coordinates, in place of x, y and z."""
        require(len(names) == self.domain.dimension, "Each coordinate needs a name.")
        self._presentation.axes[:] = names

    def table(self, title: str, rows: Sequence[Mapping[str, Any]]) -> None:
        """For the report. An entry is a text, or a function of the parameters."""
        cells = [
            {
                key: item if isinstance(item, str) else self._of_parameters(item, f"'{key}'")
                for key, item in row.items()
            }
            for row in rows
        ]
        self._presentation.sheets.extend([Sheet(title, cells)] * bool(cells))

    def chart(
        self,
        title: str,
        axes: tuple[str, str],
        position: Any,
        curves: Mapping[str, tuple[Any, Any]],
        *surfaces: Names,
    ) -> None:
        """For the report: the largest value of some fields on surfaces, against a function of x.

        Each curve is a scalar field and an offset, which is a function of the parameters.
        """
        tags = self.domain.groups.surface_tags(*flatten_names(surfaces))
        lines = [
            Curve(name, self._component(u, "A curve")[0], self._of_parameters(offset, "An offset"))
            for name, (u, offset) in curves.items()
        ]
        along = self._of_position(position, "A chart's position")
        self._presentation.charts.append(Chart(title, axes, along, tags, lines))

    def _of_parameters(self, value: Any, what: str) -> Expr:
        tree = self._reader.valued(self._reader.scalar(value, what))
        require(tree.kinds <= {"parameter"}, f"{what} may depend on parameters only.")
        return tree
