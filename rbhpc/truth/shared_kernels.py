"""One compiled kernel for integrals that differ only in their tag and their numbers, as materials do.

A kernel takes seconds to generate and compile, so those of each region and face could outlast a reduction.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import firedrake
import numpy as np

from ..core.arrays import Array
from ..core.expressions import ZERO, Expr, call, evaluate_at, fold, substitute, symbol, walk
from ..problem.integrals import Integral, Rule

# The kind of symbol for a number that depends on the tag.
BY_TAG = "by tag"
_BLANK = "blank"
# By operation, the operand that stays in the code: it decides which function is called.
_LITERAL = {"power": 1, "bessel_j": 0, "bessel_y": 0}


class SharedKernels:
    """`integrals` are the given ones, with entries of `constant` for the numbers in which tags differ."""

    def __init__(self, integrals: Iterable[Integral]) -> None:
        self.integrals: list[Integral] = []
        self._entry_count = 0
        # By the kind of integral and the tag, what each entry stands for.
        self._numbers: dict[tuple[str, int], dict[int, Expr]] = defaultdict(dict)
        families: dict[tuple[Expr, Rule, int], dict[int, list[Expr]]] = defaultdict(dict)
        copies = Counter[tuple[Expr, Rule, int]]()
        for integral in integrals:
            if integral.tag is None:
                self.integrals.append(integral)
                continue
            pattern, numbers = _pattern(integral.integrand)
            copies[key := (pattern, integral.rule, integral.tag)] += 1
            families[pattern, integral.rule, copies[key]][integral.tag] = numbers
        for (pattern, rule, _), members in families.items():
            self._add_family(pattern, rule, members)
        self.constant = (
            firedrake.Constant(np.zeros(self._entry_count)) if self._entry_count else None
        )
        self._point: bytes | None = None
        self._values: dict[tuple[str, int], Array] = {}

    def serve(self, assembler: Any, point: Callable[[], Array]) -> None:
        """Have one of Firedrake's assemblers fill `constant` before its loop over each tag."""
        if (constant := self.constant) is None:
            return
        parloops = assembler.parloops

        def filled(tensor: Any) -> Iterator[Any]:
            values = self.values_at(point())
            for (kernel, tag), loop in zip(assembler.local_kernels, parloops(tensor), strict=True):
                if (place := (kernel.kinfo.integral_type, tag)) in values:
                    constant.assign(values[place])
                yield loop

        assembler.parloops = filled

    def values_at(self, point: Array) -> dict[tuple[str, int], Array]:
        """Those of `constant`, by the kind of integral and the tag."""
        if point.tobytes() != self._point:
            self._point, entries = point.tobytes(), range(self._entry_count)
            self._values = {
                place: evaluate_at([own.get(entry, ZERO) for entry in entries], point)
                for place, own in self._numbers.items()
            }
        return self._values

    def _add_family(self, pattern: Expr, rule: Rule, members: dict[int, list[Expr]]) -> None:
        filling = {}
        for index, numbers in enumerate(zip(*members.values(), strict=True)):
            if len(set(numbers)) == 1:
                filling[symbol(_BLANK, index)] = numbers[0]
                continue
            filling[symbol(_BLANK, index)] = symbol(BY_TAG, self._entry_count)
            for tag, number in zip(members, numbers, strict=True):
                self._numbers[rule.kind, tag][self._entry_count] = number
            self._entry_count += 1
        integrand = substitute(pattern, filling)
        self.integrals += [Integral(integrand, rule, tag) for tag in members]


def _pattern(integrand: Expr) -> tuple[Expr, list[Expr]]:
    """The integrand with blanks for its numbers, and those numbers, in an order that ignores their values."""
    shapes: dict[Expr, Expr] = {}
    for node in walk(integrand):
        shapes[node] = _rebuilt(node, [shapes[own] for own in node.arguments], symbol(_BLANK, 0))
    blanks: dict[Expr, Expr] = {}
    seen, stack = set[Expr](), [integrand]
    while stack:
        if (node := stack.pop()) in seen:
            continue
        seen.add(node)
        if _is_number(node):
            blanks[node] = symbol(_BLANK, len(blanks))
            continue
        operands = [
            own for n, own in enumerate(node.arguments) if n != _LITERAL.get(node.operation)
        ]
        commutes = node.operation in ("add", "multiply")
        stack += sorted(operands, key=lambda own: shapes[own].key) if commutes else operands
    pattern = fold(integrand, lambda node, new: _rebuilt(node, new, blanks.get(node, node)))
    return pattern, list(blanks)


def _is_number(node: Expr) -> bool:
    return node.kinds <= {"parameter"}


def _rebuilt(node: Expr, operands: list[Expr], if_number: Expr) -> Expr:
    if _is_number(node):
        return if_number
    if (literal := _LITERAL.get(node.operation)) is not None:
        operands[literal] = node.arguments[literal]
    return call(node.operation, *operands) if operands else node
