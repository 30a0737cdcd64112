"""Test, at each query, the interpolation of a coefficient that needs no solution.

Training sees a finite set of inputs. Between them a coefficient may take a shape that none had, as at an
onset or a narrow peak, and nothing else in a model would notice.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, require_shape
from ..core.errors import require
from ..core.expressions import Expr, call, or_else, symbol
from .machine.builder import Builder, Scope, Slots
from .reductions.interface import Answer
from .reductions.nonlinear.system import PointData

# An output may move by more than the share of its coefficient that is missed, and the worst place may be no
# witness.
SAFETY = 3.0
# Of the largest size in training. The interpolation's own round-off is four digits below that.
NEGLIGIBLE = 1e-10


@dataclass(frozen=True, eq=False)
class Witnesses:
    """`data` is at the interpolation's points and then at the witnesses, which `cardinals` infers from those.

    A miss counts above `usual` times the coefficient's size. It is then relative to that size, kept between
    the `typical` and the `largest` one of training.
    """

    expression: Expr
    data: tuple[PointData, ...]
    cardinals: Array
    usual: float
    typical: float
    largest: float

    def __post_init__(self) -> None:
        require(
            self.data and self.cardinals.ndim == 2 and self.cardinals.shape[1],
            "A coefficient has no witnesses.",
        )
        require(
            min(self.usual, self.typical, self.largest) >= 0, "A coefficient's size is negative."
        )
        for own in self.data:
            require_shape(own.values, sum(self.cardinals.shape))

    def write(self, code: Builder, scope: Scope) -> Slots:
        """The share that is missed; zero if it is as usual."""
        known = {item: slots for item, slots in scope.items() if item.kind == "parameter"}
        known |= {symbol("data", own.symbol): code.constant(own.values) for own in self.data}
        values = code.expression(self.expression, known, code.new(sum(self.cardinals.shape)))
        chosen, witnessed = np.split(values, [len(self.cardinals)])
        misses = code.apply(
            lambda a, b: abs(a - b), witnessed, code.combine(chosen, self.cardinals)
        )

        def share(miss: Expr, size: Expr) -> Expr:
            scale = call("min", call("max", size, self.typical), self.largest)
            is_usual = call("less_equal", miss, self.usual * size + NEGLIGIBLE * self.largest)
            return call("select", is_usual, 0, or_else(SAFETY * miss / scale, math.inf))

        return code.apply(share, code.largest(misses)[0], code.largest(code.map("abs", values))[0])


@dataclass(frozen=True, eq=False)
class InterpolationCheck:
    """`ranges` are those of the outputs over the box."""

    coefficients: tuple[Witnesses, ...]
    ranges: Array

    def widened(self, code: Builder, scope: Scope, answer: Answer) -> Answer:
        require_shape(self.ranges, len(answer.values))
        require(self.coefficients, "The check of interpolation is empty.")
        share = code.fold("add", np.array([own.write(code, scope) for own in self.coefficients]))
        extra = code.apply(
            lambda s, value, span: call(
                "select", s, or_else(s * call("max", abs(value), abs(span)), math.inf), 0
            ),
            *(share, answer.values, code.constant(self.ranges)),
        )
        low, high = answer.limits_or_symmetric(code)
        return replace(
            answer,
            errors=code.map("add", answer.errors, extra),
            limits=(code.apply(Expr.__sub__, low, extra), code.map("add", high, extra)),
            field_errors={
                name: code.map("select", share, math.inf, own)
                for name, own in answer.field_errors.items()
            },
        )
