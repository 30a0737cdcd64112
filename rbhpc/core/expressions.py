"""Scalar expression trees over a closed set of operations.

They carry every parameter function θ and nonlinear coefficient g from the form to the kernel,
so no model holds source text.

>>> k = symbol("parameter", 0)
>>> print(call("exp", 2 * k) + 0)
exp((2 * parameter0))
>>> float(evaluate(k**2 + 1, {k: 3.0}))
10.0
"""

from __future__ import annotations

import hashlib
import importlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import reduce
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


def _indicator(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda left, right: test(left, right) * 1.0


def _bessel(kind: str) -> Callable[..., Any]:
    """Only the offline stage, which has SciPy, evaluates trees with NumPy."""
    return lambda order, x: getattr(importlib.import_module("scipy.special"), kind)(order, x)


# Name: (number of arguments, NumPy version). The kernel has one instruction for each.
OPERATIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "add": (2, np.add),
    "multiply": (2, np.multiply),
    "divide": (2, np.divide),
    "power": (2, np.power),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "atan2": (2, np.arctan2),
    "less": (2, _indicator(np.less)),
    "less_equal": (2, _indicator(np.less_equal)),
    "equal": (2, _indicator(np.equal)),
    "select": (3, lambda condition, yes, no: np.where(condition != 0, yes, no)),
    "abs": (1, np.abs),
    "sqrt": (1, np.sqrt),
    "exp": (1, np.exp),
    "log": (1, np.log),
    "sin": (1, np.sin),
    "cos": (1, np.cos),
    "tan": (1, np.tan),
    "asin": (1, np.arcsin),
    "acos": (1, np.arccos),
    "atan": (1, np.arctan),
    "sinh": (1, np.sinh),
    "cosh": (1, np.cosh),
    "tanh": (1, np.tanh),
    "erf": (1, np.vectorize(math.erf, otypes=[float])),
    # The identity. It marks what the user wants interpolated as a whole.
    "eim": (1, lambda value: value),
    # Of a whole order, and then the argument.
    "bessel_j": (2, _bessel("jv")),
    "bessel_y": (2, _bessel("yv")),
}
_INFIX = {"add": "+", "multiply": "*", "divide": "/", "power": "**", "less": "<"}


class Expr:
    """An immutable node. Equal trees have equal keys, in every process.

    `operation` is "constant" (with `value`), "symbol" (with `kind` and `index`) or one of
    OPERATIONS. `kinds` holds the kinds of all symbols below the node.
    """

    __slots__ = ("arguments", "index", "key", "kind", "kinds", "operation", "value")
    __array_ufunc__ = None

    def __init__(
        self,
        operation: str,
        arguments: tuple[Expr, ...] = (),
        value: float = math.nan,
        kind: str = "",
        index: int = 0,
    ) -> None:
        self.operation, self.arguments = operation, arguments
        self.value, self.kind, self.index = value, kind, index
        self.kinds: frozenset[str] = frozenset([kind] if kind else []).union(
            *(argument.kinds for argument in arguments)
        )
        content = f"{operation} {value!r} {kind} {index}".encode()
        content += b"".join(argument.key for argument in arguments)
        self.key: bytes = hashlib.blake2b(content, digest_size=16).digest()

    @property
    def is_constant(self) -> bool:
        return self.operation == "constant"

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expr) and self.key == other.key

    def __repr__(self) -> str:
        return show(self)

    def __add__(self, other: Expr | float) -> Expr:
        return call("add", self, other)

    def __mul__(self, other: Expr | float) -> Expr:
        return call("multiply", self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Expr:
        return self * -1

    def __sub__(self, other: Expr | float) -> Expr:
        return self + -other

    def __rsub__(self, other: float) -> Expr:
        return -self + other

    def __truediv__(self, other: Expr | float) -> Expr:
        return call("divide", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return call("divide", other, self)

    def __pow__(self, other: Expr | float) -> Expr:
        return call("power", self, other)

    def __abs__(self) -> Expr:
        return call("abs", self)


def constant(value: float) -> Expr:
    return Expr("constant", value=float(value) + 0.0)


def symbol(kind: str, index: int) -> Expr:
    return Expr("symbol", kind=kind, index=index)


ZERO, ONE = constant(0), constant(1)


def call(operation: str, *operands: Expr | float) -> Expr:
    """Apply an operation, folding constants and dropping neutral operands."""
    arguments = [item if isinstance(item, Expr) else constant(item) for item in operands]
    if all(argument.is_constant for argument in arguments):
        with np.errstate(all="ignore"):
            return constant(OPERATIONS[operation][1](*(a.value for a in arguments)))
    if operation in ("add", "multiply"):
        arguments.sort(key=lambda argument: (not argument.is_constant, argument.key))
    first, last = arguments[0], arguments[-1]
    if (operation, first) in (("add", ZERO), ("multiply", ONE)):
        return last
    if operation in ("multiply", "divide") and first == ZERO:
        return ZERO
    if operation in ("divide", "power") and last == ONE:
        return first
    if operation == "power" and last == ZERO:
        return ONE
    if operation == "select" and (first.is_constant or arguments[1] == last):
        return last if first == ZERO else arguments[1]
    return Expr(operation, tuple(arguments))


def total(terms: Iterable[Expr]) -> Expr:
    return reduce(Expr.__add__, terms, ZERO)


def product(factors: Iterable[Expr]) -> Expr:
    return reduce(Expr.__mul__, factors, ONE)


def walk(*roots: Expr) -> Iterator[Expr]:
    """Each distinct node once, arguments first, without recursion."""
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        node, is_expanded = stack.pop()
        if is_expanded:
            yield node
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack.extend((argument, False) for argument in reversed(node.arguments))


def fold(root: Expr, visit: Callable[[Expr, list[T]], T]) -> T:
    """Compute `visit(node, results of its arguments)` from the leaves up."""
    results: dict[Expr, T] = {}
    for node in walk(root):
        results[node] = visit(node, [results[argument] for argument in node.arguments])
    return results[root]


def symbols(root: Expr, kind: str) -> list[Expr]:
    return sorted((node for node in walk(root) if node.kind == kind), key=lambda node: node.index)


def bind(kind: str, values: Iterable[T]) -> dict[Expr, T]:
    """Give the symbols of one kind their values, in order."""
    return {symbol(kind, index): value for index, value in enumerate(values)}


def substitute(root: Expr, replacements: Mapping[Expr, Expr]) -> Expr:
    def visit(node: Expr, arguments: list[Expr]) -> Expr:
        if node in replacements:
            return replacements[node]
        return call(node.operation, *arguments) if arguments else node

    return fold(root, visit)


def evaluate(root: Expr, values: Mapping[Expr, Any]) -> Any:
    """Evaluate with NumPy; the symbols' values broadcast against each other."""

    def visit(node: Expr, arguments: list[Any]) -> Any:
        if arguments:
            return OPERATIONS[node.operation][1](*arguments)
        return node.value if node.is_constant else values[node]

    with np.errstate(all="ignore"):
        return fold(root, visit)


def evaluate_at(roots: Iterable[Expr], points: Any) -> Any:
    """Functions of the parameters at one point or many; the last axis runs over the functions."""
    values = bind("parameter", np.moveaxis(points, -1, 0))
    columns = [np.broadcast_to(evaluate(root, values), points.shape[:-1]) for root in roots]
    return np.stack(columns, axis=-1) if columns else np.zeros((*points.shape[:-1], 0))


def show(root: Expr, names: Mapping[Expr, str] | None = None, limit: int = 400) -> str:
    """Text for people, cut at `limit` characters."""

    def visit(node: Expr, arguments: list[str]) -> str:
        if node.is_constant:
            return f"{node.value:g}"
        if not arguments:
            return (names or {}).get(node, f"{node.kind}{node.index}")
        if node.operation in _INFIX:
            text = f"({f' {_INFIX[node.operation]} '.join(arguments)})"
        else:
            text = f"{node.operation}({', '.join(arguments)})"
        return text if len(text) <= limit else f"{text[:limit]}..."

    return fold(root, visit)


def or_else(value: Expr, fallback: float) -> Expr:
    """`fallback` in place of NaN, which an infinite bound times zero gives."""
    return call("select", call("equal", value, value), value, fallback)
