"""Exact derivatives of expression trees."""

import math
from collections.abc import Callable

from .expressions import ONE, ZERO, Expr, call, fold

# Under a root, this keeps the slope of |∇u| finite where ∇u = 0, and changes nothing else.
TINY = 1e-300
# The slope of each function of one argument, from the argument and the function's own value.
_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "abs": lambda x, _: call("less", 0, x) - call("less", x, 0),
    "sqrt": lambda _, value: 0.5 / (value + TINY**0.5),
    "exp": lambda _, value: value,
    "log": lambda x, _: 1 / x,
    "sin": lambda x, _: call("cos", x),
    "cos": lambda x, _: -call("sin", x),
    "tan": lambda _, value: 1 + value * value,
    "asin": lambda x, _: 1 / call("sqrt", 1 - x * x),
    "acos": lambda x, _: -1 / call("sqrt", 1 - x * x),
    "atan": lambda x, _: 1 / (1 + x * x),
    "sinh": lambda x, _: call("cosh", x),
    "cosh": lambda x, _: call("sinh", x),
    "tanh": lambda _, value: 1 - value * value,
    "erf": lambda x, _: 2 / math.sqrt(math.pi) * call("exp", -x * x),
    "eim": lambda *_: ONE,
}


def derivative(root: Expr, variable: Expr) -> Expr:
    """The partial derivative with respect to a symbol.

    >>> from .expressions import symbol
    >>> k = symbol("parameter", 0)
    >>> derivative(call("sin", k) + 3 * k, k)
    (3 + cos(parameter0))
    """

    def visit(node: Expr, slopes: list[Expr]) -> Expr:
        if all(slope == ZERO for slope in slopes):
            return ONE if node == variable else ZERO
        return _chain_rule(node, slopes)

    return fold(root, visit)


def is_root(node: Expr) -> bool:
    return node.operation == "sqrt" or (
        node.operation == "power" and 0 < node.arguments[1].value < 1
    )


def _chain_rule(node: Expr, slopes: list[Expr]) -> Expr:
    left, right = node.arguments[0], node.arguments[-1]
    left_slope, right_slope = slopes[0], slopes[-1]
    match node.operation:
        case "add":
            return left_slope + right_slope
        case "multiply":
            return left_slope * right + left * right_slope
        case "divide":
            return (left_slope - node * right_slope) / right
        case "power":
            base = left + TINY if is_root(node) else left
            return right * base ** (right - 1) * left_slope + node * call("log", left) * right_slope
        case "min":
            return call("select", call("less", left, right), left_slope, right_slope)
        case "max":
            return call("select", call("less", right, left), left_slope, right_slope)
        case "atan2":
            return (right * left_slope - left * right_slope) / (left * left + right * right)
        case "bessel_j" | "bessel_y":
            lower, higher = (call(node.operation, left + shift, right) for shift in (-1, 1))
            return (lower - higher) / 2 * right_slope
        case "select":
            return call("select", left, slopes[1], right_slope)
        case "less" | "less_equal" | "equal":
            return ZERO
    return _SLOPES[node.operation](left, node) * left_slope
