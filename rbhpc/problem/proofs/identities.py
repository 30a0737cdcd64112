"""Prove that a combination of functions of the parameters vanishes over the whole box.

Each function is brought to a fraction of polynomials. Their variables are the parameters and
whatever is not rational in them, such as an exponential, of which nothing is assumed but
sin² + cos² = 1 and (√p)² = p. The proof is that each coefficient cancels to its own round-off, or
that interval arithmetic puts its term under the round-off of another at every input.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from ...core.expressions import Expr, call, product, total, walk
from ...core.intervals import is_positive, range_over
from ...core.parameters import ParameterSpace
from . import polynomials
from .polynomials import Polynomial, Powers, added, monomial, multiplied, scaled

# Beside another term, one this small is lost in a few dozen roundings.
NEGLIGIBLE = 1e-14
# Of its greatest size. A divisor that may come nearer to zero would magnify what is taken for
# round-off to more than half of the digits, so it is not multiplied out.
LEAST_DIVISOR = 1e-4
# Of one product: a tenth of a second. What needs more is left unproved.
MAX_PRODUCTS = 50_000
MAX_POWER = 8


class Fraction(NamedTuple):
    """`divisors` counts the factors of the denominator, by their numbers."""

    numerator: Polynomial
    divisors: Counter[int]


class TooLongError(Exception):
    pass


def vanishes(
    space: ParameterSpace, terms: Iterable[tuple[float, Expr]], negligible: float = 0.0
) -> bool:
    """Whether Σ weight · function is proved to be round-off, or under `negligible`, at every input."""
    algebra = _algebra(space)
    try:
        parts = [(weight, algebra.fraction(function)) for weight, function in terms]
        rest = algebra.sum([Fraction(scaled(f.numerator, w), f.divisors) for w, f in parts])
    except TooLongError:
        return False
    return not rest.numerator or (not rest.divisors and algebra.reach(rest.numerator) <= negligible)


@lru_cache(maxsize=4)
def _algebra(space: ParameterSpace) -> "Algebra":
    return Algebra(space)


class Algebra:
    """The variables and divisors met so far, for one box."""

    def __init__(self, space: ParameterSpace) -> None:
        self._space = space
        self._known: dict[Expr, Fraction] = {}
        self._variables: list[Expr] = []
        self._squares: dict[int, Polynomial] = {}
        self._divisors: list[Polynomial] = []
        self._sizes: dict[Powers, tuple[float, float]] = {}

    def fraction(self, function: Expr) -> Fraction:
        for node in walk(function):
            if node not in self._known:
                found = self._combine(node, [self._known[item] for item in node.arguments])
                self._known[node] = found or _whole(self._variable(node))
        return self._known[function]

    def sum(self, parts: Sequence[Fraction]) -> Fraction:
        common: Counter[int] = Counter()
        for part in parts:
            common |= part.divisors
        tops = [self._with_divisors(part.numerator, common - part.divisors) for part in parts]
        floor = max(
            (abs(c.value) * self._size(powers)[0] for top in tops for powers, c in top.items()),
            default=0.0,
        )
        kept = {
            powers: c
            for powers, c in added(tops).items()
            if not abs(c.value) * self._size(powers)[1] <= NEGLIGIBLE * floor
        }
        return Fraction(kept, common if kept else Counter())

    def reach(self, polynomial: Polynomial) -> float:
        """A limit of its magnitude over the box."""
        return sum(abs(c.value) * self._size(powers)[1] for powers, c in polynomial.items())

    def _combine(self, node: Expr, arguments: list[Fraction]) -> Fraction | None:
        """None for a node that must stand as a variable."""
        exponent = node.arguments[1].value if node.operation == "power" else math.nan
        if node.is_constant:
            return _whole(monomial(node.value))
        if node.operation == "add":
            return self.sum(arguments)
        if node.operation == "multiply":
            return self._product(arguments)
        if node.operation == "divide":
            inverse = self._inverse(arguments[1]) or _whole(self._variable(1 / node.arguments[1]))
            return self._product([arguments[0], inverse])
        if exponent.is_integer() and abs(exponent) <= MAX_POWER:
            base = arguments[0] if exponent > 0 else self._inverse(arguments[0])
            return base and self._product([base] * abs(int(exponent)))
        if node.operation == "sqrt" or exponent == 0.5:
            return self._root(arguments[0])
        if node.operation == "sin":
            cosine = self._variable(call("cos", *node.arguments))
            square = added([monomial(1), scaled(multiplied(cosine, cosine), -1)])
            return _whole(self._variable(node, square))
        return None

    def _product(self, factors: Sequence[Fraction]) -> Fraction:
        top, divisors = monomial(1), Counter[int]()
        for factor in factors:
            top, divisors = self._times(top, factor.numerator), divisors + factor.divisors
        return Fraction(top, divisors if top else Counter())

    def _inverse(self, fraction: Fraction) -> Fraction | None:
        if not fraction.numerator:
            return None
        unit = polynomials.inverse(polynomials.leading(fraction.numerator))
        top = self._with_divisors(unit, fraction.divisors)
        if len(fraction.numerator) == 1:
            return _whole(top)
        divisor = multiplied(fraction.numerator, unit)
        for number, known in enumerate(self._divisors):
            if polynomials.are_equal(known, divisor):
                return Fraction(top, Counter([number]))
        if not self._sign(fraction.numerator, LEAST_DIVISOR * self.reach(fraction.numerator)):
            return None
        self._divisors.append(divisor)
        return Fraction(top, Counter([len(self._divisors) - 1]))

    def _root(self, fraction: Fraction) -> Fraction | None:
        square = fraction.numerator
        if fraction.divisors or not square:
            return None
        if (root := polynomials.square_root(square)) and (sign := self._sign(root)):
            return _whole(scaled(root, sign))
        (first,) = polynomials.leading(square).values()
        square, factor = scaled(square, 1 / abs(first.value)), abs(first.value) ** 0.5
        for number, known in self._squares.items():
            if self._variables[number].operation == "sqrt" and polynomials.are_equal(known, square):
                return _whole(monomial(factor, ((number, 1),)))
        return _whole(scaled(self._variable(call("sqrt", self._tree(square)), square), factor))

    def _variable(self, node: Expr, square: Polynomial | None = None) -> Polynomial:
        if node not in self._variables:
            self._variables.append(node)
        number = self._variables.index(node)
        if square is not None:
            self._squares[number] = square
        return monomial(1, ((number, 1),))

    def _with_divisors(self, top: Polynomial, divisors: Counter[int]) -> Polynomial:
        for number in divisors.elements():
            top = self._times(top, self._divisors[number])
        return top

    def _times(self, left: Polynomial, right: Polynomial) -> Polynomial:
        """The product, with the known squares put in."""
        if len(left) * len(right) > MAX_PRODUCTS:
            raise TooLongError
        parts = []
        for powers, coefficient in multiplied(left, right).items():
            term = {powers: coefficient}
            for number in [v for v, power in powers if power > 1 and v in self._squares][:1]:
                lowered = multiplied(term, monomial(1, ((number, -2),)))
                term = self._times(lowered, self._squares[number])
            parts.append(term)
        return added(parts)

    def _sign(self, polynomial: Polynomial, margin: float = 0.0) -> int:
        """That which it is proved to keep, beyond a margin, over the box; otherwise 0."""
        tree = self._tree(polynomial)
        return next((s for s in (1, -1) if is_positive(self._space, s * tree - margin)), 0)

    def _size(self, powers: Powers) -> tuple[float, float]:
        """The least and the greatest magnitude of a monomial."""
        if powers not in self._sizes:
            low, high = range_over(self._space, self._tree(monomial(1, powers)))
            self._sizes[powers] = max(low, -high, 0.0), max(-low, high)
        return self._sizes[powers]

    def _tree(self, polynomial: Polynomial) -> Expr:
        return total(
            coefficient.value * product(self._variables[v] ** power for v, power in powers)
            for powers, coefficient in polynomial.items()
        )


def _whole(polynomial: Polynomial) -> Fraction:
    return Fraction(polynomial, Counter())
