"""What the nodes that a maximum does not keep could add to it."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, require_shape
from ...core.errors import require
from ..machine.builder import Builder, Slots


@dataclass(frozen=True, eq=False)
class PeakCover:
    """Boxes that hold every node of the mesh, however many those are.

    A node's value is p · (state @ `axes`), where p lies between the `lows` and the `highs` of its box.
    For the place of a maximum, `labels` has the least and the greatest label in each box.
    """

    axes: Array
    lows: Array
    highs: Array
    labels: Array | None = None

    def __post_init__(self) -> None:
        require(self.axes.ndim == self.lows.ndim == 2 and len(self.lows), "A cover is malformed.")
        for ends in (self.lows, self.highs):
            require_shape(ends, len(self.lows), self.axes.shape[1])
        if self.labels is not None:
            require_shape(self.labels, len(self.lows), 2)

    def write(self, code: Builder, state: Slots, peak: Slots, value: Slots) -> list[Slots]:
        """The furthest that the quantity could be from its `value`, given the `peak` of the kept nodes."""
        require_shape(self.axes, len(state), self.lows.shape[1])
        parts = code.combine(state, np.hstack([self.axes, -self.axes]))
        limits = code.combine(code.map("max", parts, 0.0), np.hstack([self.highs, -self.lows]).T)
        if self.labels is None:
            return [code.map("max", code.largest(limits)[0], peak)]
        is_open = code.map("less", peak, limits)
        least, greatest = (
            code.map("select", is_open, code.constant(x), value) for x in self.labels.T
        )
        negated = code.largest(code.map("multiply", least, -1.0))[0]
        return [code.map("multiply", negated, -1.0), code.largest(greatest)[0]]
