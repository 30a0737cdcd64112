"""Kernel code for the largest κ of M x = κ A x, where A is positive: subspace iteration."""

import itertools

import numpy as np

from ....core.expressions import Expr, call, symbol
from ...machine.builder import Builder, Slots

# Each gains the square of the ratio of the last wanted κ to the first that the subspace lacks.
MAX_ROUNDS = 200
# Of the largest κ: a few roundings. Derivatives converge with the vectors, and so take twice the rounds.
SETTLED = 4e-15
# Jacobi's method converges quadratically, and each round leaves the matrix nearly diagonal.
LAST_SWEEPS = 2
# Of the start. It puts something of every mode in it, whatever their symmetries.
STIRRING = 1e-2
# Keeps a rotation between equal values, and its derivative, finite.
TINY = 1e-60


def ritz_vectors(
    code: Builder, stiffness: Slots, mass: Slots, width: int, count: int, active: Slots
) -> Slots:
    """`width` rows, orthonormal in A, by falling κ. The first `count` have converged."""
    size = len(stiffness)
    augmented = code.new(size, 2 * size)
    code.copy(stiffness, augmented[:, :size])
    code.copy(mass, augmented[:, size:])
    step = code.copy(code.solve(augmented, is_positive=True).T)
    start = np.eye(width, size) + STIRRING * np.random.default_rng(0).normal(size=(width, size))
    vectors, last = code.copy(code.constant(start)), code.copy(0.0, code.new(count))
    weighed, active, rounds = code.matmul(vectors, mass), code.copy(active), code.copy(0.0)
    with code.while_any(active, MAX_ROUNDS):
        # Each row has a vector, and then its product with A, which is the last one's with M.
        both = code.new(width, 2 * size)
        code.matmul(vectors, step, both[:, :size])
        code.copy(weighed, both[:, size:])
        _orthonormalise(code, both)
        code.matmul(both[:, :size], mass, both[:, size:])
        turn, values = _diagonalise(code, code.matmul(both[:, :size], both[:, size:].T), 1)
        turned = code.matmul(turn, both)
        for kept, new in ((vectors, turned[:, :size]), (weighed, turned[:, size:])):
            code.map("select", active, new, kept, out=kept)
        change = code.largest(code.apply(lambda a, b: abs(a - b), values[:count], last))[0]
        code.copy(values[:count], last)
        moves = code.apply(lambda own, top: call("less", SETTLED * top, own), change, values[0])
        # It counts up while the values move, and for derivatives down again.
        code.apply(
            lambda n, goes: (n - 1 + 2 * goes) if code.is_polishing else goes,
            rounds,
            moves,
            out=rounds,
        )
        code.apply(lambda was, n: was * call("less", 0, n), active, rounds, out=active)
    turn, _ = _diagonalise(code, code.matmul(vectors, weighed.T), LAST_SWEEPS)
    return code.matmul(turn, vectors)


def _orthonormalise(code: Builder, both: Slots) -> None:
    """By modified Gram-Schmidt, in place."""
    size = both.shape[1] // 2
    for index, row in enumerate(both):
        scale = code.apply(
            lambda square: 1 / call("sqrt", square), code.matmul(row[:size], row[size:])
        )
        code.map("multiply", row, scale, out=row)
        if len(rest := both[index + 1 :]):
            shares = code.map("multiply", code.matmul(rest[:, :size], row[size:]), -1.0)
            code.matmul(shares[:, None], row[None], rest, add=True)


def _diagonalise(code: Builder, matrix: Slots, sweeps: int) -> tuple[Slots, Slots]:
    """Jacobi's rotations, each of which puts the larger value first. Gives their product, and the values."""
    size = len(matrix)
    both, turn = code.new(size, 2 * size), code.new(2, 2)
    code.copy(matrix, both[:, :size])
    code.copy(code.constant(np.eye(size)), both[:, size:])
    scale, scratch = code.map("multiply", both[0, 0], TINY), code.new(2, 2 * size)
    with code.while_any(code.constant(1.0), sweeps):
        for i, j in itertools.combinations(range(size), 2):
            scope = dict(zip(_ENTRIES, (both[i, i], both[j, j], both[i, j], scale), strict=True))
            cosine, sine = _ROTATION
            code.expression(cosine, scope, np.diagonal(turn))
            code.expression(sine, scope, turn[0, 1])
            code.expression(-sine, scope, turn[1, 0])
            for pair in (both[i : j + 1 : j - i], both[:, :size].T[i : j + 1 : j - i]):
                code.copy(code.matmul(turn, pair, scratch[:, : pair.shape[1]]), pair)
    return both[:, size:], np.diagonal(both)


def _larger_direction(first: Expr, second: Expr, between: Expr, tiny: Expr) -> tuple[Expr, Expr]:
    half = (first - second) / 2
    reach = abs(half) + call("sqrt", half**2 + between**2 + tiny**2)
    length, is_swapped = call("sqrt", reach**2 + between**2), call("less", half, 0)
    return call("select", is_swapped, between, reach) / length, call(
        "select", is_swapped, reach, between
    ) / length


_ENTRIES = [symbol("local", index) for index in range(4)]
_ROTATION = _larger_direction(*_ENTRIES)
