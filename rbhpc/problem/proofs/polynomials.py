"""Polynomials whose coefficients remember their size before anything in them cancelled."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

# Relative to its size, a coefficient this small is the round-off of the linear algebra that made it.
CANCELLED = 1e-12

# Pairs of a variable and its power, which may be negative, in the order of the variables.
Powers = tuple[tuple[int, int], ...]


class Coefficient(NamedTuple):
    value: float
    size: float


Polynomial = dict[Powers, Coefficient]


def monomial(number: float, powers: Powers = ()) -> Polynomial:
    return {powers: Coefficient(number, abs(number))} if number else {}


def added(parts: Iterable[Polynomial]) -> Polynomial:
    sums: dict[Powers, list[float]] = defaultdict(lambda: [0.0, 0.0])
    for powers, (value, size) in itertools.chain.from_iterable(part.items() for part in parts):
        sums[powers][0] += value
        sums[powers][1] += size
    return {
        powers: Coefficient(value, size)
        for powers, (value, size) in sums.items()
        if not abs(value) <= CANCELLED * size < math.inf
    }


def multiplied(left: Polynomial, right: Polynomial) -> Polynomial:
    # Each factor's round-off acts on the other's value, so sizes add, relatively.
    return added(
        {
            _joined(own, other): Coefficient(
                a.value * b.value, max(a.size * abs(b.value), abs(a.value) * b.size)
            )
            for other, b in right.items()
        }
        for own, a in left.items()
    )


def scaled(polynomial: Polynomial, number: float) -> Polynomial:
    return multiplied(polynomial, monomial(number))


def are_equal(left: Polynomial, right: Polynomial) -> bool:
    return left.keys() == right.keys() and not added([left, scaled(right, -1)])


def leading(polynomial: Polynomial) -> Polynomial:
    """The first term in the lexicographic order."""
    variables = sorted({variable for powers in polynomial for variable, _ in powers})
    first = max(polynomial, key=lambda powers: [dict(powers).get(v, 0) for v in variables])
    return {first: polynomial[first]}


def inverse(term: Polynomial) -> Polynomial:
    ((powers, (value, size)),) = term.items()
    return {tuple((v, -p) for v, p in powers): Coefficient(1 / value, size / value / value)}


def square_root(square: Polynomial) -> Polynomial | None:
    """A polynomial with this square, found term by term, if there is one."""
    ((powers, (value, _)),) = leading(square).items()
    if value < 0 or any(power % 2 for _, power in powers):
        return None
    root = monomial(value**0.5, tuple((variable, power // 2) for variable, power in powers))
    divisor = inverse(scaled(root, 2))
    for _ in square:
        rest = added([square, scaled(multiplied(root, root), -1)])
        if not rest:
            return root
        root = added([root, multiplied(leading(rest), divisor)])
    return None


def _joined(left: Powers, right: Powers) -> Powers:
    if not (left and right):
        return left or right
    powers = Counter(dict(left))
    powers.update(dict(right))
    return tuple(sorted(item for item in powers.items() if item[1]))
