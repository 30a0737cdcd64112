"""The dual norm of a reduced solution's residual.

The residual is Σ_k y_k r_k, where y lists the loads' θ_p, then c_1 θ_q for all q, then c_2 θ_q, and so on.
Its norm is ‖R y‖, with R the triangular factor of the Riesz representers of the r_k. Unlike the
expanded quadratic form, this keeps its accuracy down to round-off (Buhr, Engwer, Ohlberger and
Rave, 2014).
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....core.arrays import Array, require_shape
from ....core.errors import require
from ...machine.builder import Builder, Slots

# The kernel's widest block of sums. Each block skips the zeros before its first column.
ROWS_PER_PRODUCT = 16
# A small file must not unpack into a huge matrix. A real factor fills half of its own, or more.
MAX_FILL = 100
# R y is summed between these columns, from the last part to the first. The largest weights come first,
# and so pass through few roundings.
PARTS = (0, 16, 128)


def additions(count: int) -> Array:
    """For each column of R, how many additions its part of R y passes through."""
    ends = np.array([*PARTS[1:], count])
    return ends[np.searchsorted(PARTS[1:], np.arange(count), side="right")].clip(max=count) * 1.0


@dataclass(frozen=True, eq=False)
class Staircase:
    """A matrix without the zeros below its diagonal, by columns: column k has `heights[k]` entries."""

    heights: tuple[int, ...]
    entries: Array

    def __post_init__(self) -> None:
        is_staircase = all(0 <= height <= k + 1 for k, height in enumerate(self.heights))
        require(is_staircase and sorted(self.heights) == list(self.heights), "A norm is malformed.")
        area = len(self.heights) * max(self.heights, default=0)
        require(area <= MAX_FILL * (self.entries.size + 10_000), "A norm is malformed.")
        require_shape(self.entries, sum(self.heights))

    @staticmethod
    def of(upper: Array) -> "Staircase":
        heights = np.minimum(np.arange(upper.shape[1]) + 1, len(upper))
        return Staircase(tuple(heights.tolist()), upper.T[np.arange(len(upper)) < heights[:, None]])

    @cached_property
    def columns(self) -> Array:
        """The transpose, with its zeros."""
        is_stored = (
            np.arange(max(self.heights, default=0)) < np.array(self.heights, dtype=int)[:, None]
        )
        columns = np.zeros(is_stored.shape)
        columns[is_stored] = self.entries
        return columns


def write_product(
    code: Builder, columns: Array, weights: Slots, image: Slots, parts: tuple[int, ...] = ()
) -> Slots:
    """`image` = `weights` @ `columns`, without the zeros of a staircase."""
    for top in range(0, len(image), ROWS_PER_PRODUCT):
        rows = slice(top, top + ROWS_PER_PRODUCT)
        first = int(np.argmax(np.append(columns[:, rows].any(axis=1), True)))
        cuts = [first, *(cut for cut in parts if first < cut < len(weights)), len(weights)]
        for number, (start, end) in enumerate(reversed(list(itertools.pairwise(cuts)))):
            code.combine(weights[start:end], columns[start:end, rows], image[rows], number > 0)
    return image


@dataclass(frozen=True, eq=False)
class ResidualNorm(Staircase):
    """R in one anchor's norm.

    Per unit of |y_k|, `dropped` bounds the part of r_k that R leaves out, on purpose or by round-off.
    `perturbation` is by how much the equations that are solved may differ from the truth's: by
    interpolation, and by the rounding of weights and of stored solutions.
    """

    dropped: Array
    perturbation: Array

    def __post_init__(self) -> None:
        super().__post_init__()
        require_shape(self.dropped, len(self.heights))
        require_shape(self.perturbation, len(self.heights))

    def truncated(self, count: int) -> "ResidualNorm":
        heights = self.heights[:count]
        parts = self.entries[: sum(heights)], self.dropped[:count], self.perturbation[:count]
        return ResidualNorm(heights, *parts)

    def write(
        self, code: Builder, weights: Slots, magnitudes: Slots, sizes: Slots | None = None
    ) -> Slots:
        """Two slots: the norm, and the perturbation. `sizes` are the weights before they cancel."""
        require(len(weights) == len(self.heights), "A norm has the wrong size.")
        image = write_product(code, self.columns, weights, code.new(self.columns.shape[1]), PARTS)
        result = code.combine(magnitudes, np.column_stack([self.dropped, self.perturbation]))
        if sizes is not None:
            code.combine(sizes, self.perturbation, result[1])
        code.map("add", result[0], code.norm(image), out=result[0])
        return result
