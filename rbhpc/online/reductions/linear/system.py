"""A reduced linear system Σ θ_q A_q c = Σ θ_p f_p, and the dual norm of its residual.

The residual is Σ_k y_k r_k, where y lists the θ_p, then c_1 θ_q for all q, then c_2 θ_q, and so on.
Its norm is ‖R y‖, with R the triangular factor of the Riesz representers of the r_k. Unlike the
expanded quadratic form, this keeps its accuracy down to round-off (Buhr, Engwer, Ohlberger and
Rave, 2014).
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....core.arrays import Array, require_shape
from ....core.errors import require
from ....core.expressions import Expr
from ...machine.builder import Builder, Scope, Slots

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
class ResidualNorm:
    """R in one anchor's norm, by columns: column k has `heights[k]` entries.

    Per unit of |y_k|, `dropped` bounds the part of r_k that R leaves out, on purpose or by round-off.
    `perturbation` is by how much the equations that are solved may differ from the truth's: by
    interpolation, and by the rounding of weights and of stored solutions.
    """

    heights: tuple[int, ...]
    entries: Array
    dropped: Array
    perturbation: Array

    def __post_init__(self) -> None:
        is_staircase = all(0 <= height <= k + 1 for k, height in enumerate(self.heights))
        require(is_staircase and sorted(self.heights) == list(self.heights), "A norm is malformed.")
        area = len(self.heights) * max(self.heights, default=0)
        require(area <= MAX_FILL * (self.entries.size + 10_000), "A norm is malformed.")
        require_shape(self.entries, sum(self.heights))
        require_shape(self.dropped, len(self.heights))
        require_shape(self.perturbation, len(self.heights))

    @cached_property
    def columns(self) -> Array:
        """Rᵀ, with its zeros."""
        is_stored = (
            np.arange(max(self.heights, default=0)) < np.array(self.heights, dtype=int)[:, None]
        )
        columns = np.zeros(is_stored.shape)
        columns[is_stored] = self.entries
        return columns

    def truncated(self, count: int) -> "ResidualNorm":
        heights = self.heights[:count]
        parts = self.entries[: sum(heights)], self.dropped[:count], self.perturbation[:count]
        return ResidualNorm(heights, *parts)

    def write(self, code: Builder, weights: Slots, magnitudes: Slots) -> Slots:
        """Two slots: the norm, and the perturbation."""
        image = code.new(self.columns.shape[1])
        for top in range(0, len(image), ROWS_PER_PRODUCT):
            first = np.searchsorted(self.heights, top, side="right")
            rows = slice(top, top + ROWS_PER_PRODUCT)
            cuts = [first, *(cut for cut in PARTS if first < cut < len(weights)), len(weights)]
            for number, (start, end) in enumerate(reversed(list(itertools.pairwise(cuts)))):
                code.combine(
                    weights[start:end], self.columns[start:end, rows], image[rows], number > 0
                )
        result = code.combine(magnitudes, np.column_stack([self.dropped, self.perturbation]))
        code.map("add", result[0], code.norm(image), out=result[0])
        return result


@dataclass(frozen=True, eq=False)
class LinearSolution:
    """`diagonals` has those of the terms' matrices, and `inverse_pivots` are the elimination's."""

    diagonals: Array
    inverse_pivots: Slots
    load_thetas: Slots
    coefficients: Slots
    residual: Slots
    perturbation: Slots


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """`matrices[q]` and `loads[p]` are projected on a nested basis; `norms` has one per anchor."""

    load_thetas: tuple[Expr, ...]
    matrices: Array
    loads: Array
    norms: tuple[ResidualNorm, ...]

    def __post_init__(self) -> None:
        require(self.matrices.ndim == 3 and self.norms, "A linear system is malformed.")
        require_shape(self.matrices, len(self.matrices), self.size, self.size)
        require_shape(self.loads, len(self.load_thetas), self.size)
        count = self._weight_count(self.size)
        require(
            all(len(norm.heights) == count for norm in self.norms), "A norm has the wrong size."
        )

    @property
    def size(self) -> int:
        return self.matrices.shape[1]

    @property
    def is_symmetric(self) -> bool:
        return np.array_equal(self.matrices, self.matrices.swapaxes(1, 2))

    def truncated(self, size: int) -> "LinearSystem":
        if size >= self.size:
            return self
        norms = tuple(norm.truncated(self._weight_count(size)) for norm in self.norms)
        return replace(
            self, matrices=self.matrices[:, :size, :size], loads=self.loads[:, :size], norms=norms
        )

    def write(
        self, code: Builder, scope: Scope, thetas: Slots, anchor: Slots, is_coercive: bool
    ) -> LinearSolution:
        require(
            len(thetas) == len(self.matrices), "A linear system has other terms than its model."
        )
        load_thetas = code.expressions(self.load_thetas, scope)
        augmented = code.new(self.size, self.size + 1)
        is_positive = is_coercive and self.is_symmetric
        (code.combine_upper if is_positive else code.combine)(
            thetas, self.matrices, augmented[:, :-1]
        )
        code.combine(load_thetas, self.loads, augmented[:, -1])
        coefficients = code.solve(augmented, is_positive)[:, 0]
        weights = code.new(self._weight_count(self.size))
        code.copy(load_thetas, weights[: len(load_thetas)])
        products = weights[len(load_thetas) :].reshape(self.size, len(thetas))
        code.map("multiply", coefficients[:, None], thetas, out=products)
        magnitudes = code.map("abs", weights)
        norms = code.switch(
            anchor, len(self.norms), lambda k: self.norms[k].write(code, weights, magnitudes)
        )
        return LinearSolution(
            np.diagonal(self.matrices, axis1=1, axis2=2),
            np.diagonal(augmented),
            load_thetas,
            coefficients,
            *norms,
        )

    def _weight_count(self, size: int) -> int:
        return len(self.load_thetas) + size * len(self.matrices)
