"""Lower bounds of the stability constant, each in the norm of an anchor that it picks per query.

For a coercive problem the constant is inf a(v, v; μ) / ‖v‖², and anchor k's norm is the energy
norm at its own input. Otherwise it is the inf-sup constant, and there is one norm.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ....core.arrays import Array, require_shape
from ....core.errors import require
from ....core.expressions import Expr, bind, call, total
from ....core.parameters import ParameterSpace
from ...machine.builder import Builder, Scope, Slots
from ..predictor import Predictor, scaled_parameters

# The closed form for three eigenvalues loses half its digits where two of them meet: 1.5e-8, widened.
CUBIC_MARGIN = 1e-7
# Of a sum over the terms, relative to their sizes: a hundred roundings.
ROUND_OFF = 1e-14


@dataclass(frozen=True, eq=False)
class Query:
    """Where a stability bound finds its inputs in a program."""

    code: Builder
    scope: Scope
    space: ParameterSpace
    thetas: Slots


class Constants(NamedTuple):
    """The anchor, and the constant's lower bound. A saddle point adds the weight of its constraints."""

    anchor: Slots
    least: Slots
    constraint_weight: Slots | None = None


@dataclass(frozen=True, eq=False)
class TensorBlocks:
    """Small symmetric matrices K(μ), of order 1, 2 or 3, whose forms add up to the operator.

    `entries[q, g]` is the upper triangle of term q in block g. `whitening[:, g, :, k]` takes that
    triangle to the one of L⁻¹ K L⁻ᵀ, where L Lᵀ is the block at anchor k.
    """

    entries: Array
    whitening: Array


@dataclass(frozen=True, eq=False)
class RatioBound:
    """The least eigenvalue of any block against its value at the anchor.

    With blocks of order one, a block per term, this is the min-theta bound. `defects[q, k]` is what
    term q, per unit of θ, may lack of being semidefinite in the norm of anchor k.
    """

    method: Literal["min-theta", "tensor"]
    blocks: tuple[TensorBlocks, ...]
    defects: Array

    def __post_init__(self) -> None:
        require(self.defects.ndim == 2 and self.blocks, "The stability bound is malformed.")
        for block in self.blocks:
            count, width = block.entries.shape[1:]
            require(count and width in (1, 3, 6), "A block of the stability bound is malformed.")
            require_shape(block.entries, len(self.defects), count, width)
            require_shape(block.whitening, width, count, width, self.anchor_count)

    @property
    def anchor_count(self) -> int:
        return self.defects.shape[1]

    def extremes(self, query: Query) -> tuple[Slots, Slots]:
        """Per anchor, bounds of the coercivity constant from below and the continuity from above."""
        code, lows, highs = query.code, [], []
        require(len(query.thetas) == len(self.defects), "The stability bound has other terms.")
        for block in self.blocks:
            width, count = block.whitening.shape[:2]
            entries = code.combine(query.thetas, block.entries)
            whitened = code.combine(entries.T, block.whitening.reshape(width, count, -1))
            triangle = np.moveaxis(whitened.reshape(count, width, -1), 1, 0)
            scope = bind("local", triangle)
            low, high = _extreme_eigenvalues(*scope)
            lows.append(code.fold("min", code.expression(low, scope)))
            highs.append(code.fold("max", code.expression(high, scope)))
        defects = code.combine(code.map("abs", query.thetas), self.defects)
        least, most = code.fold("min", np.array(lows)), code.fold("max", np.array(highs))
        return code.apply(Expr.__sub__, least, defects), code.map("add", most, defects)

    def write(self, query: Query) -> Constants:
        """The anchor whose bounds are closest, and its lower bound."""
        lows, highs = self.extremes(query)
        anchor = query.code.largest(query.code.map("divide", lows, highs))[1]
        return Constants(anchor, query.code.pick(lows, anchor))


def _extreme_eigenvalues(*triangle: Expr) -> tuple[Expr, Expr]:
    if len(triangle) == 1:
        return triangle[0], triangle[0]
    if len(triangle) == 3:
        a, b, c = triangle
        radius = call("sqrt", ((a - c) / 2) ** 2 + b**2)
        return (a + c) / 2 - (1 + ROUND_OFF) * radius, (a + c) / 2 + radius
    a, b, c, d, e, f = triangle
    mean = (a + d + f) / 3
    a, d, f = a - mean, d - mean, f - mean
    spread = call("sqrt", total([a**2, d**2, f**2, 2 * b**2, 2 * c**2, 2 * e**2]) / 6)
    determinant = a * (d * f - e * e) - b * (b * f - e * c) + c * (b * e - d * c)
    angle = (
        call("acos", call("max", call("min", determinant / (2 * spread**3 + 1e-300), 1), -1)) / 3
    )
    low = call("cos", angle + 2 * math.pi / 3) - CUBIC_MARGIN
    high = call("cos", angle) + CUBIC_MARGIN
    return mean + 2 * spread * low, mean + 2 * spread * high


@dataclass(frozen=True, eq=False)
class Constraints:
    """What is known of the Rayleigh quotients y of the terms: a box, and rows · y ≥ limits."""

    low: Array
    high: Array
    rows: Array
    limits: Array

    def __post_init__(self) -> None:
        require_shape(self.high, self.low.size)
        require_shape(self.low, self.low.size)
        require_shape(self.rows, self.limits.size, self.low.size)

    def write(self, code: Builder, cost: Slots) -> Slots:
        """A lower bound of cost · y. It holds for any multipliers λ ≥ 0, by weak duality."""
        require(0 < len(cost) == len(self.low), "The constraints are for other terms.")
        width = self.high - self.low
        reach = np.maximum(np.abs(self.low), np.abs(self.high))
        lengths = np.linalg.norm(self.rows * width, axis=1)
        # A row that is constant over the box says nothing.
        varies = lengths > ROUND_OFF * (np.abs(self.rows) @ reach)
        rows = self.rows[varies] / lengths[varies, None]
        limits = self.limits[varies] / lengths[varies]
        scaled_cost = code.map("multiply", cost, code.constant(width))
        found = code.multipliers(scaled_cost, rows * width, limits - rows @ self.low)
        multipliers = code.map("max", found, 0.0)
        rest = code.combine(multipliers, -rows, code.copy(cost), add=True)
        ends = code.constant(self.low), code.constant(self.high)
        at_corner = code.apply(lambda r, low, high: call("min", r * low, r * high), rest, *ends)
        bound = code.combine(at_corner, np.ones(len(cost)))
        code.combine(multipliers, limits - ROUND_OFF * (np.abs(rows) @ reach), bound, add=True)
        return code.combine(code.map("abs", cost), -ROUND_OFF * reach, bound, add=True)


@dataclass(frozen=True, eq=False)
class ScmBound:
    """The successive constraint method (Huynh, Rozza, Sen and Patera, 2007), at the nearest anchor.

    Format 1 has it for the inf-sup constant too, with the products θ_p θ_q, p ≤ q, of its square as terms.
    `anchors` are in the unit cube of the parameters.
    """

    method: Literal["SCM", "inf-sup SCM"]
    anchors: Array
    constraints: tuple[Constraints, ...]

    @property
    def anchor_count(self) -> int:
        return len(self.constraints)

    def write(self, query: Query) -> Constants:
        code, cost = query.code, query.thetas
        require_shape(self.anchors, self.anchor_count, len(query.space))
        if self.method == "inf-sup SCM":
            products = code.new(len(cost) * (len(cost) + 1) // 2)
            for index, row in enumerate(np.split(products, np.cumsum(range(len(cost), 1, -1)))):
                code.map("multiply", cost[index], cost[index:], out=row)
            cost = products
        centred = 2 * self.anchors - 1
        nearness = code.combine(
            code.expressions(scaled_parameters(query.space), query.scope), centred.T
        )
        anchor = code.largest(
            code.map("add", nearness, code.constant(-(centred**2).sum(axis=1) / 2))
        )[1]
        bound = code.switch(
            anchor, self.anchor_count, lambda k: self.constraints[k].write(code, cost)
        )
        if self.method == "inf-sup SCM":
            bound = code.apply(lambda square: call("sqrt", call("max", square, 0)), bound)
        return Constants(anchor, bound)


@dataclass(frozen=True, eq=False)
class NaturalNormBound:
    """The natural-norm SCM of an inf-sup constant (Huynh, Knezevic, Chen, Hesthaven and Patera, 2010).

    Each cell tests with the supremizers of one input, so its bound is linear in the terms. A query belongs
    to the cell whose row of `directions` has the greatest product with its θ.
    """

    directions: Array
    cells: tuple[Constraints, ...]
    method = "inf-sup SCM"
    anchor_count = 1

    def write_cell(self, code: Builder, thetas: Slots) -> Slots:
        require_shape(self.directions, len(self.cells), len(thetas))
        return code.largest(code.combine(thetas, self.directions.T))[1]

    def write_least(self, code: Builder, thetas: Slots) -> Slots:
        cell = self.write_cell(code, thetas)
        return code.switch(cell, len(self.cells), lambda k: self.cells[k].write(code, thetas))

    def write(self, query: Query) -> Constants:
        return Constants(query.code.constant(0.0), self.write_least(query.code, query.thetas))


@dataclass(frozen=True, eq=False)
class ExpressionBound:
    """The user's own bound."""

    expression: Expr
    method = "user's expression"
    anchor_count = 1

    def write(self, query: Query) -> Constants:
        return Constants(
            query.code.constant(0.0), query.code.expression(self.expression, query.scope)
        )


@dataclass(frozen=True, eq=False)
class InterpolatedConstant:
    """A fit to the constant's logarithm, lowered to lie under all its samples. It is no bound."""

    logarithm: Predictor
    method = "interpolated"
    anchor_count = 1

    def write(self, query: Query) -> Constants:
        self.logarithm.write(query.code, query.scope, query.space, fitted := query.code.new(1))
        return Constants(query.code.constant(0.0), query.code.map("exp", fitted[0]))


Stability = RatioBound | ScmBound | NaturalNormBound | ExpressionBound | InterpolatedConstant
