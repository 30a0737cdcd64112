"""Scalar expression trees, back in UFL for assembly."""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import ufl

from ..core.derivatives import TINY, is_root
from ..core.expressions import Expr, fold
from .integrals import Atom, Integral


def _indicator(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda left, right: ufl.conditional(test(left, right), 1.0, 0.0)


def _power(base: Any, exponent: Any) -> Any:
    is_whole = isinstance(exponent, float) and exponent.is_integer()
    return ufl.as_ufl(base) ** (int(exponent) if is_whole else exponent)


_SPECIAL: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": _power,
    "min": ufl.min_value,
    "max": ufl.max_value,
    "less": _indicator(ufl.lt),
    "less_equal": _indicator(ufl.le),
    "equal": _indicator(ufl.eq),
    "select": lambda condition, yes, no: ufl.conditional(ufl.ne(condition, 0.0), yes, no),
    "abs": abs,
    "log": ufl.ln,
    "eim": lambda value: value,
    "bessel_j": lambda order, x: ufl.bessel_J(int(order), x),
    "bessel_y": lambda order, x: ufl.bessel_Y(int(order), x),
}


def expression_to_ufl(root: Expr, leaf: Callable[[Expr], Any]) -> Any:
    """`leaf` gives the UFL expression of each symbol."""

    def visit(node: Expr, arguments: list[Any]) -> Any:
        if "state" in node.kinds and is_root(node):
            arguments[0] = arguments[0] + TINY
        if arguments:
            return (_SPECIAL.get(node.operation) or getattr(ufl, node.operation))(*arguments)
        return node.value if node.is_constant else leaf(node)

    return ufl.as_ufl(fold(root, visit))


def atom_to_ufl(atom: Atom, function: Any) -> Any:
    """The atom of `function`, which belongs to the atom's field."""
    for _ in atom.derivatives:
        function = ufl.grad(function)
    at = atom.component + atom.derivatives
    value = function[at] if at else function
    return value(atom.side) if atom.side else value


def form_to_ufl(integrals: Iterable[Integral], mesh: Any, leaf: Callable[[Expr], Any]) -> Any:
    """Integrals that differ in their tag alone are joined, so that they share a compiled kernel."""
    tags: dict[tuple[Any, ...], list[int | None]] = {}
    for integrand, rule, tag in integrals:
        same = tags.setdefault((integrand, rule, tag is None, 0), [])
        copy = 0
        while tag in same:
            copy += 1
            same = tags.setdefault((integrand, rule, tag is None, copy), [])
        same.append(tag)
    parts: list[Any] = []
    # Where v ds - v ds(tag) cancels, Firedrake drops the tag's kernel, and runs that of the rest there too.
    # Integrals with other metadata are not added up before they are compiled.
    has_tags = {rule.kind for _, rule, is_everywhere, _ in tags if not is_everywhere}
    for (integrand, rule, is_everywhere, _), where in tags.items():
        measure = ufl.Measure(
            rule.kind,
            domain=mesh,
            subdomain_id="everywhere" if is_everywhere else tuple(where),
            metadata=rule.metadata
            | ({"is_everywhere": 1} if is_everywhere and rule.kind in has_tags else {}),
        )
        parts += (expression_to_ufl(integrand, leaf) * measure).integrals()
    return ufl.Form(parts)
