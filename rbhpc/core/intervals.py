"""Interval arithmetic on expression trees: from quantities to outputs, and over boxes of inputs."""

import math
from collections.abc import Mapping

import numpy as np

from .expressions import Expr, bind, call, evaluate, fold, or_else, symbol
from .parameters import ParameterSpace

Interval = tuple[Expr, Expr]
# Each operation's limits move outwards by this much of themselves: glibc's functions are good to
# two units in the last place.
OUTWARD = 2 * float(np.finfo(float).eps)
# Of a proof by bisection. This many boxes take milliseconds, and what needs more is left unproved.
MAX_BOXES = 4096
MAX_BISECTIONS = 60

_INCREASING = ("add", "min", "max", "exp", "atan", "sinh", "tanh", "erf", "eim")
# Increasing too, but defined only between these ends.
_DOMAINS = {"sqrt": (0, math.inf), "log": (0, math.inf), "asin": (-1, 1)}
_WITHOUT_ROUNDING = ("min", "max", "abs", "select", "eim")


class NoEnclosureError(Exception):
    """The tree jumps, or has poles, as a function of an uncertain symbol."""


def enclose(root: Expr, intervals: Mapping[Expr, Interval]) -> Interval:
    """Limits of all the values that `root` has while each symbol moves in its interval.

    >>> from .expressions import constant
    >>> q = symbol("quantity", 0)
    >>> enclose(1 - q**2, {q: (constant(-1), constant(2))})
    (-3, 1)
    """

    def visit(node: Expr, arguments: list[Interval]) -> Interval:
        if node in intervals:
            return intervals[node]
        if all(low == high for low, high in arguments):
            exact = call(node.operation, *(low for low, _ in arguments)) if arguments else node
            return exact, exact
        low, high = _enclose_operation(node.operation, arguments)
        if node.operation not in _WITHOUT_ROUNDING:
            low, high = low - OUTWARD * abs(low), high + OUTWARD * abs(high)
        # Infinite ends give NaN, as in 0 · ∞, and that says nothing.
        return or_else(low, -math.inf), or_else(high, math.inf)

    return fold(root, visit)


def range_over(space: ParameterSpace, function: Expr) -> tuple[float, float]:
    """Limits of a function of the parameters over the whole box; infinite if none are known."""
    lows, highs = _in_boxes(space, function, np.zeros((1, len(space))), np.ones((1, len(space))))
    return float(lows[0]), float(highs[0])


def is_positive(space: ParameterSpace, function: Expr) -> bool:
    """Whether bisection proves a function of the parameters positive over the whole box."""
    axes = [index for index in range(len(space)) if _holds(function, symbol("parameter", index))]
    starts, ends = np.zeros((1, len(space))), np.ones((1, len(space)))
    for count in range(MAX_BISECTIONS):
        lows, highs = _in_boxes(space, function, starts, ends)
        starts, ends = starts[lows <= 0], ends[lows <= 0]
        if not len(starts) or not axes or (highs <= 0).any() or len(starts) > MAX_BOXES:
            break
        axis, later, earlier = axes[count % len(axes)], starts.copy(), ends.copy()
        later[:, axis] = earlier[:, axis] = (starts[:, axis] + ends[:, axis]) / 2
        starts, ends = np.vstack([starts, later]), np.vstack([earlier, ends])
    return not len(starts)


def _holds(function: Expr, item: Expr) -> bool:
    return fold(function, lambda node, found: node == item or any(found))


def _in_boxes(
    space: ParameterSpace, function: Expr, starts: np.ndarray, ends: np.ndarray
) -> list[np.ndarray]:
    """The limits in each box, whose corners are given in the unit cube."""
    intervals = [(symbol("low", index), symbol("high", index)) for index in range(len(space))]
    try:
        limits = enclose(function, bind("parameter", intervals))
    except NoEnclosureError:
        return [np.full(len(starts), end) for end in (-math.inf, math.inf)]
    known = bind("low", space.from_unit(starts).T) | bind("high", space.from_unit(ends).T)
    return [np.broadcast_to(evaluate(limit, known), len(starts)) for limit in limits]


def _enclose_operation(operation: str, arguments: list[Interval]) -> Interval:
    (low, high), (other_low, other_high) = arguments[0], arguments[-1]
    if operation in _INCREASING:
        lows, highs = zip(*arguments, strict=True)
        return call(operation, *lows), call(operation, *highs)
    if operation in _DOMAINS:
        least, greatest = _DOMAINS[operation]
        return call(operation, call("max", low, least)), call(
            operation, call("min", high, greatest)
        )
    match operation:
        case "multiply":
            return _hull([a * b for a in (low, high) for b in (other_low, other_high)])
        case "divide":
            quotients = _hull([a / b for a in (low, high) for b in (other_low, other_high)])
            return _unless_zero_in(arguments[1], quotients)
        case "abs":
            return call("max", call("max", low, -high), 0), call("max", -low, high)
        case "cosh":
            least_size, greatest_size = _enclose_operation("abs", arguments)
            return call("cosh", least_size), call("cosh", greatest_size)
        case "sin" | "cos":
            middle = call(operation, (low + high) / 2)
            radius = (high - low) / 2 + OUTWARD * (1 + abs(low) + abs(high))
            return (
                call("max", or_else(middle - radius, -1), -1),
                call("min", or_else(middle + radius, 1), 1),
            )
        case "power" if other_low == other_high and other_low.is_constant:
            return _enclose_power(arguments[0], other_low.value)
        case "select" if low == high:
            yes, no = arguments[1:]
            return call("select", low, yes[0], no[0]), call("select", low, yes[1], no[1])
    raise NoEnclosureError(operation)


def _enclose_power(base: Interval, exponent: float) -> Interval:
    low, high = base
    if not exponent.is_integer():
        # Only a base of zero or more has this power, but C gives one to -∞ as well.
        low, high = call("max", low, 0), call("max", high, 0)
    elif exponent % 2 == 0:
        low, high = _enclose_operation("abs", [base])
    powers = _hull([low**exponent, high**exponent])
    return _unless_zero_in(base, powers) if exponent < 0 and exponent % 2 == 1 else powers


def _hull(values: list[Expr]) -> Interval:
    least = greatest = values[0]
    for value in list(dict.fromkeys(values))[1:]:
        least, greatest = call("min", least, value), call("max", greatest, value)
    return least, greatest


def _unless_zero_in(divisor: Interval, interval: Interval) -> Interval:
    is_singular = call("less_equal", divisor[0], 0) * call("less_equal", 0, divisor[1])
    low, high = interval
    return call("select", is_singular, -math.inf, low), call("select", is_singular, math.inf, high)
