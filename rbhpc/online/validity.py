"""Where in its box a model stands for nature, and where it has a solution at all."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.errors import require
from ..core.expressions import ONE, ZERO, Expr, bind, call, evaluate, evaluate_at, symbol
from ..core.parameters import ParameterSpace

# Of a load that is pulled back, so that it lies inside in any order of arithmetic.
INSIDE = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Limit:
    """`value` is a function of "parameter" and "output" symbols, which should not pass `end`.

    A model need not answer further than `slack` past the end; without one it must.
    """

    name: str
    value: Expr
    end: float
    is_upper: bool
    reason: str
    unit: str = ""
    slack: float | None = None

    @property
    def excess(self) -> Expr:
        return self.value - self.end if self.is_upper else self.end - self.value


@dataclass(frozen=True, eq=False)
class Frontier:
    """The greatest size of the parameter `column` that is answered, as a function of the others."""

    column: int
    greatest: Expr

    @property
    def is_within(self) -> Expr:
        return call("less_equal", abs(symbol("parameter", self.column)), self.greatest)

    @property
    def is_beyond(self) -> Expr:
        """Like `is_within`, it is false of NaN."""
        return call("less", self.greatest, abs(symbol("parameter", self.column)))

    def holds(self, points: Array) -> Array:
        return evaluate_at([self.is_within], points)[..., 0] > 0

    def pulled(self, space: ParameterSpace, points: Array) -> Array:
        """With each load cut back to it; without the rows that this takes out of the box."""
        greatest, points = INSIDE * evaluate_at([self.greatest], points)[:, 0], points.copy()
        points[:, self.column] = np.clip(points[:, self.column], -greatest, greatest)
        return points[space.contains(points)]

    def describe(self, space: ParameterSpace, point: Array) -> str:
        require(self.column in range(len(space)), "The model's frontier has no parameter.")
        load, greatest = space.parameters[self.column], evaluate_at([self.greatest], point)[0]
        return (
            f"the model ends at {load.name} = {greatest:.4g} {load.unit}".rstrip()
            + " for these other inputs, well past a limit of validity or just short of a runaway"
        )


@dataclass(frozen=True, eq=False)
class Validity:
    limits: tuple[Limit, ...] = ()
    frontier: Frontier | None = None

    @property
    def is_within(self) -> Expr:
        return self.frontier.is_within if self.frontier else ONE

    @property
    def is_passed(self) -> Expr:
        worst = ZERO
        for limit in self.limits:
            worst = call("max", worst, call("less", 0, limit.excess))
        return worst

    def overshoot(self, point: Array, outputs: Array) -> float:
        """How far the worst limit is passed, in its slacks."""
        known = bind("parameter", point) | bind("output", outputs)
        shares = (evaluate(own.excess, known) / own.slack for own in self.limits if own.slack)
        return float(max(shares, default=-np.inf))

    def reasons(self, space: ParameterSpace, point: Array, outputs: Array) -> str:
        """What is wrong with one answer; empty if nothing is."""
        known, found = bind("parameter", point) | bind("output", outputs), []
        if self.frontier and not self.frontier.holds(point):
            found.append(self.frontier.describe(space, point))
        for limit in self.limits:
            if evaluate(limit.excess, known) > 0:
                value, end = (
                    f"{number:.5g} {limit.unit}".rstrip()
                    for number in (evaluate(limit.value, known), limit.end)
                )
                side = "above" if limit.is_upper else "below"
                found.append(f"{limit.name} is {value}, {side} {end} ({limit.reason})")
        return "; ".join(found)
