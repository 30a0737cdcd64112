"""Reduced models of linear problems, with residual-based error bounds."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from ....core.arrays import Array, require_shape
from ....core.errors import require
from ....core.expressions import Expr, bind, call, or_else, symbol, symbols
from ....core.intervals import NoEnclosureError, enclose
from ....core.parameters import ParameterSpace
from ...machine.builder import Builder, Scope, Slots
from ..interface import Answer, ErrorKind, Output, Reduction, Size
from .functionals import Compliance, Dual, LinearFunctional, Solved
from .saddle import BrezziBound
from .stability import NaturalNormBound, Query, Stability
from .system import LinearSystem

# What evaluating an output's own expression may lose, relative to its value: a few roundings.
EXPRESSION_ROUND_OFF = 1e-15
# At an anchor the bound equals the error, and the Riesz solves' last digits would decide. Half of their
# digits are trusted.
RIESZ_ROUND_OFF = 1 + 1e-8

AnyStability = Stability | BrezziBound


@dataclass(frozen=True)
class CostRow:
    """The cheapest sizes whose bound on an output stays under `level` over the training set."""

    output: str
    level: float
    primal: int
    dual: int
    cost: int
    primal_only: int | None
    primal_only_cost: int | None


@dataclass(frozen=True, eq=False)
class CertifiedReduction(Reduction):
    """`quantities` has None for those that no output of this reduction uses.

    `norm_ratios[k]` bounds ‖v‖²_k / ‖v‖²_X from below. `field_bounds` are functions of the energy
    bound (the symbol "error") that grow with each quantity. `safety` widens estimates that
    validation found wanting.
    """

    thetas: tuple[Expr, ...]
    stability: AnyStability
    is_coercive: bool
    norm: str
    norm_ratios: Array
    lift_weights: tuple[Expr, ...]
    primal: LinearSystem
    quantities: tuple[LinearFunctional | None, ...]
    field_bounds: tuple[Output, ...] = ()
    error_kind: ErrorKind = "bound"
    safety: float = 1.0
    costs: tuple[CostRow, ...] = ()
    rungs: tuple[tuple[int, ...], ...] = ()

    def __post_init__(self) -> None:
        count = self.stability.anchor_count
        require_shape(self.norm_ratios, count)
        require(self.thetas and self.safety >= 1, "The linear model is malformed.")
        require(
            all(len(rung) == 2 and min(rung) >= 0 for rung in self.rungs),
            "Its sizes are malformed.",
        )
        for system in (self.primal, *(dual.system for dual in self._duals.values())):
            require(
                system.norm_count == count + isinstance(self.stability, BrezziBound),
                "A residual norm is missing for an anchor.",
            )
        for quantity in filter(None, self.quantities):
            require_shape(quantity.dual_norms, count, len(quantity.thetas))

    def error_kinds(self, count: int) -> tuple[ErrorKind, ...]:
        return (self.error_kind,) * count

    @property
    def sizes(self) -> dict[str, int]:
        duals = {dual_label(n): dual.system.size for n, dual in enumerate(self._duals.values(), 1)}
        return {"primal": self.primal.size} | duals

    @property
    def full_size(self) -> Size:
        return self.primal.size, max((dual.system.size for dual in self._duals.values()), default=0)

    def ladder(self) -> Sequence[Size]:
        return [(primal, dual) for primal, dual in self.rungs if (primal, dual) != self.full_size]

    def truncated(self, size: Size) -> Self:
        require(size[0] <= self.primal.size, f"The model's largest size is {self.primal.size}.")
        quantities = tuple(item and item.truncated(size) for item in self.quantities)
        return replace(self, primal=self.primal.truncated(size[0]), quantities=quantities)

    def describe(self, outputs: Sequence[Output]) -> dict[str, Any]:
        bounds = [item.bound for item in self.quantities if item]
        return {
            "method": "Galerkin, with residual bounds",
            "basis_sizes": self.sizes,
            "dual_bases_serve": {
                dual_label(number): outputs_using(index, outputs)
                for number, index in enumerate(self._duals, 1)
            },
            "terms": {"operator": len(self.thetas), "load": len(self.primal.load_thetas)},
            "compliant_functionals": sum(isinstance(bound, Compliance) for bound in bounds),
            "quadratic_functionals": sum(bool(item and item.curvature) for item in self.quantities),
            "stability": self.stability.method,
            "coercive": self.is_coercive,
            "anchors": self.stability.anchor_count,
            "X_norm": self.norm,
            "cheapest_sizes": [vars(row) for row in self.costs],
        }

    def write_branch(self, code: Builder, scope: Scope, space: ParameterSpace) -> Slots | None:
        query = Query(code, scope, space, code.expressions(self.thetas, scope))
        return branch_of(self.stability, query)

    def write(
        self,
        code: Builder,
        scope: Scope,
        space: ParameterSpace,
        outputs: Sequence[Output],
        active: Slots,
    ) -> Answer:
        thetas = code.expressions(self.thetas, scope)
        constants = self.stability.write(Query(code, scope, space, thetas))
        inverse = inverse_of_bound(code, constants.least, self.safety)
        primal = self.primal.write(code, scope, thetas, constants, self.is_coercive)
        solved = Solved(code, scope, thetas, constants, inverse, primal, self.is_coercive)
        scope = dict(scope)
        found = {
            i: item.write(solved) for i, item in enumerate(self.quantities) if item is not None
        }
        values, errors, limits = enclosed_outputs(code, scope, found, outputs)
        upper_limits = [_enclose(bound.expression, found)[1] for bound in self.field_bounds]
        field_errors = self._field_errors(solved)
        scope |= bind("error", [field_errors.get("energy", code.constant(math.inf))])
        for bound, limit in zip(self.field_bounds, upper_limits, strict=True):
            field_errors[bound.name] = code.expression(or_else(limit, math.inf), scope)
        state = [code.expressions(self.lift_weights, scope), solved.primal.coefficients]
        return Answer(values, errors, active, state, field_errors, limits)

    def _field_errors(self, solved: Solved) -> dict[str, Slots]:
        code, inverse = solved.code, solved.inverse_constant
        residual = code.map("add", solved.primal.residual, solved.primal.perturbation)
        ratio = code.pick(code.constant(self.norm_ratios), solved.constants.anchor)
        whole = code.apply(
            lambda r, i, c: or_else(r * i / call("sqrt", c), math.inf), residual, inverse, ratio
        )
        errors, weight = {"X": whole}, solved.constants.constraint_weight
        if isinstance(self.stability, BrezziBound) and weight is not None:
            rest = code.apply(
                lambda r, i, w: or_else(r * i * w, math.inf), residual, inverse, weight
            )
            errors["X"] = code.apply(lambda a, b: call("sqrt", a**2 + b**2), whole, rest)
            errors |= {f"X_{name}": whole for name in self.stability.fields}
            errors |= {f"X_{name}": rest for name in self.stability.multipliers}
        if self.is_coercive:
            errors["energy"] = code.apply(
                lambda r, i: or_else(r * call("sqrt", i), math.inf), residual, inverse
            )
        return errors

    @property
    def _duals(self) -> dict[int, Dual]:
        bounds = (item and item.bound for item in self.quantities)
        return {index: bound for index, bound in enumerate(bounds) if isinstance(bound, Dual)}


def dual_label(number: int) -> str:
    return f"dual {number}"


def outputs_using(quantity: int, outputs: Sequence[Output]) -> list[str]:
    item = symbol("quantity", quantity)
    return [output.name for output in outputs if item in symbols(output.expression, "quantity")]


def branch_of(stability: AnyStability, query: Query) -> Slots | None:
    """The anchor or the cell that a query takes, if there are several."""
    if isinstance(stability, BrezziBound):
        thetas = query.code.expressions(stability.constraint_thetas, query.scope)
        return stability.inf_sup.write_cell(query.code, thetas)
    if isinstance(stability, NaturalNormBound):
        return stability.write_cell(query.code, query.thetas)
    return None if stability.anchor_count == 1 else stability.write(query).anchor


def inverse_of_bound(code: Builder, constant: Slots, safety: float = 1.0) -> Slots:
    """Infinite where the lower bound of a constant is not positive."""
    return code.apply(
        lambda c: call("select", call("less", 0, c), safety * RIESZ_ROUND_OFF / c, math.inf),
        constant,
    )


def enclosed_outputs(
    code: Builder,
    scope: Scope,
    quantities: Mapping[int, tuple[Slots, Slots, Slots]],
    outputs: Sequence[Output],
) -> tuple[Slots, Slots, tuple[Slots, Slots]]:
    """Values, errors and limits, from each quantity's value and limits, which `scope` gains."""
    for index, slots in quantities.items():
        scope |= zip((symbol(k, index) for k in ("quantity", "low", "high")), slots, strict=True)
    expressions = [output.expression for output in outputs]
    limits = [_limits(expression, quantities) for expression in expressions]
    values = code.expressions(expressions, scope)
    lows, highs = (code.expressions(side, scope) for side in zip(*limits, strict=True))
    errors = code.apply(lambda s, low, high: call("max", s - low, high - s), values, lows, highs)
    return values, errors, (lows, highs)


def _enclose(expression: Expr, quantities: Iterable[int]) -> tuple[Expr, Expr]:
    intervals = {symbol("quantity", i): (symbol("low", i), symbol("high", i)) for i in quantities}
    try:
        return enclose(expression, intervals)
    except NoEnclosureError:
        raise ValueError("an output has no bound") from None


def _limits(expression: Expr, quantities: Iterable[int]) -> tuple[Expr, Expr]:
    low, high = _enclose(expression, quantities)
    margin = EXPRESSION_ROUND_OFF * abs(expression)
    return or_else(low - margin, -math.inf), or_else(high + margin, math.inf)
