"""Multiply an integrand out, just far enough that each product separates.

A product's factors are functions of the parameters alone, functions of position alone, single
atoms, and *mixed* factors, which are left for interpolation. A sum is opened only where that
saves an interpolation or keeps a term linear in the solution.
"""

import functools
import itertools
from typing import NamedTuple

from ..core.errors import InputError, require
from ..core.expressions import ONE, Expr, call, constant, product, symbols
from .statement import Statement

# Per product. Multiplying out grows exponentially, and this many still take only seconds.
MAX_MONOMIALS = 50_000
# Radiation's fourth power is the highest in common use. Higher ones are interpolated.
MAX_EXPANDED_POWER = 4
# Stands for any degree above one.
NONLINEAR = 2

Factors = dict[Expr, int]


class Monomial(NamedTuple):
    number: float
    factors: Factors


def nature(expression: Expr) -> str:
    """The kind of symbol, for a factor that separates as it is; otherwise "mixed"."""
    if expression.kind:
        return expression.kind
    return next((kind for kind in ("parameter", "data") if expression.kinds <= {kind}), "mixed")


def multiply_factors(factors: Factors) -> Expr:
    """The same tree for the same factors, whatever their order."""
    ordered = sorted(factors.items(), key=lambda item: item[0].key)
    above = product(base**power for base, power in ordered if power > 0)
    return above / product(base**-power for base, power in ordered if power < 0)


@functools.lru_cache(maxsize=100_000)
def degree(expression: Expr, kind: str) -> int:
    """0 if no symbol of that kind appears, 1 if the tree is affine in them, else NONLINEAR."""
    if kind not in expression.kinds:
        return 0
    degrees = [degree(argument, kind) for argument in expression.arguments]
    match expression.operation:
        case "symbol":
            return 1
        case "add":
            return max(degrees)
        case "multiply":
            return min(sum(degrees), NONLINEAR)
        case "divide" if degrees[1] == 0:
            return degrees[0]
        case "select" if degrees[0] == 0:
            return max(degrees)
    return NONLINEAR


class Expander:
    def __init__(self, statement: Statement) -> None:
        self._statement = statement
        self._known: dict[Expr, list[Monomial]] = {}

    def derivative_order(self, expression: Expr) -> int:
        atoms = self._statement.atoms
        return max(len(atoms[item.index].derivatives) for item in symbols(expression, "state"))

    def expand(self, expression: Expr) -> list[Monomial]:
        if expression not in self._known:
            self._known[expression] = self._expand(expression)
        return self._known[expression]

    def _expand(self, expression: Expr) -> list[Monomial]:
        if expression.is_constant:
            return [Monomial(expression.value, {})] if expression.value else []
        whole = [Monomial(1.0, {expression: 1})]
        operation = expression.operation
        if operation in ("multiply", "divide") or _is_whole_power(expression):
            return self._expand_product(expression)
        if nature(expression) != "mixed":
            return whole
        has_test = "test" in expression.kinds
        state_degree = degree(expression, "state")
        if operation not in ("add", "select") or (state_degree == NONLINEAR and not has_test):
            self._refuse_test_function(expression)
            return whole
        if operation == "add":
            opened = [m for argument in expression.arguments for m in self.expand(argument)]
        else:
            condition, yes, no = expression.arguments
            self._refuse_test_function(condition)
            opened = [_guard(m, condition, True) for m in self.expand(yes)]
            opened += [_guard(m, condition, False) for m in self.expand(no)]
        is_separated = all(nature(factor) != "mixed" for m in opened for factor in m.factors)
        return opened if has_test or state_degree == 1 or is_separated else whole

    def _expand_product(self, expression: Expr) -> list[Monomial]:
        number, factors = _flatten(expression)
        tested = [factor for factor in factors if "test" in factor.kinds]
        if len(tested) > 1 or any(factors[factor] != 1 for factor in tested):
            self._refuse_test_function(expression)
        linear = None
        if not any("state" in factor.kinds for factor in tested):
            affine = [f for f, power in factors.items() if power == 1 and degree(f, "state") == 1]
            linear = max(affine, key=self.derivative_order, default=None)
        choices = []
        for factor, power in factors.items():
            is_opened = factor in tested or factor == linear
            is_opened |= "state" not in factor.kinds and 0 < power <= MAX_EXPANDED_POWER
            choices += (
                [self.expand(factor)] * power if is_opened else [[Monomial(1, {factor: power})]]
            )
        result = [Monomial(number, {})]
        for options in choices:
            require(
                len(result) * len(options) <= MAX_MONOMIALS,
                "This term has too many parts. Wrap its coefficient in rbhpc.eim(...): "
                + self._statement.describe(expression),
            )
            result = [_times(left, right) for left, right in itertools.product(result, options)]
        return result

    def _refuse_test_function(self, expression: Expr) -> None:
        if "test" in expression.kinds:
            raise InputError(
                "A form must be linear in its test functions, which must also stay outside "
                f"eim(...). This term is not: {self._statement.describe(expression)}"
            )


def _is_whole_power(expression: Expr) -> bool:
    """A power of the solution stays whole, or u**3 would become an operator times u**2."""
    is_power = expression.operation == "power" and "state" not in expression.kinds
    return is_power and expression.arguments[1].value.is_integer()


def _flatten(expression: Expr) -> Monomial:
    if expression.is_constant:
        return Monomial(expression.value, {})
    if expression.operation in ("multiply", "divide"):
        left, right = map(_flatten, expression.arguments)
        return _times(left, _raised(right, 1 if expression.operation == "multiply" else -1))
    if _is_whole_power(expression):
        return _raised(_flatten(expression.arguments[0]), int(expression.arguments[1].value))
    return Monomial(1.0, {expression: 1})


def _raised(monomial: Monomial, exponent: int) -> Monomial:
    number = (constant(monomial.number) ** exponent).value
    return Monomial(number, {base: power * exponent for base, power in monomial.factors.items()})


def _times(left: Monomial, right: Monomial) -> Monomial:
    factors = dict(left.factors)
    for base, power in right.factors.items():
        factors[base] = factors.get(base, 0) + power
    return Monomial(left.number * right.number, {b: p for b, p in factors.items() if p})


def _guard(monomial: Monomial, condition: Expr, when: bool) -> Monomial:
    """The monomial where the condition is `when`, and zero elsewhere.

    The factors go inside the selection, for they may be undefined outside their branch.
    """
    is_mixed = nature(condition) == "mixed" or "state" in condition.kinds
    kind = "mixed" if is_mixed else nature(condition)
    inside = {b: p for b, p in monomial.factors.items() if nature(b) in (kind, "mixed")}
    value = multiply_factors(inside) if inside else ONE
    guarded = call("select", condition, value, 0) if when else call("select", condition, 0, value)
    outside = {b: p for b, p in monomial.factors.items() if b not in inside}
    return _times(Monomial(monomial.number, outside), Monomial(1.0, {guarded: 1}))
