"""The empirical interpolation method (Barrault, Maday, Nguyen and Patera, 2004), over MPI."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import daxpy

from ...core.arrays import Array
from ...core.errors import NumericalError
from ...core.expressions import Expr, constant, substitute
from ...core.parallel import Comm, global_max, global_sum
from .shelf import Shelf

# Values this close to the largest are ties. Position decides among them, not rank or round-off, by
# which two runs' solutions differ less than this.
TIE = 1e-7
# Of the largest value seen: what is left after subtracting a hundred basis functions.
ROUND_OFF = 1e-14
# 128 MB of functions at a time, and no more of them than it takes to see the whole box.
BYTES_PER_BATCH = 1 << 27
MAX_BATCH = 256
# A prime, and more than any mesh has cells across.
SCATTERING = 7919.0


def scattered(positions: Array, length: float) -> Array:
    """Numbers in [0, 1) that look random, and are alike on any number of ranks. `length` is the mesh's."""
    return (SCATTERING * positions / length) % 1


class Interpolant:
    """Nested basis functions and points, for functions known at distributed candidate points.

    `positions` gives each local candidate a number that does not depend on the partition.
    `indices` has each chosen point's local index, or None where another rank owns it.
    """

    def __init__(self, comm: Comm, positions: Array, name: str, max_size: int) -> None:
        self._comm, self._positions, self.name, self.max_size = comm, positions, name, max_size
        self.functions = Shelf(comm, len(positions))
        self.indices: list[int | None] = []
        self._matrix = np.zeros((0, 0))
        self._largest_seen = 0.0

    def __len__(self) -> int:
        return len(self.functions)

    @property
    def candidates(self) -> int:
        """On this rank."""
        return len(self._positions)

    def at_points(self, values: Array) -> Array:
        """The values at the chosen points, on every rank. The last axis runs over the points."""
        local = np.zeros((*values.shape[:-1], len(self)))
        for place, index in enumerate(self.indices):
            if index is not None:
                local[..., place] = values[..., index]
        return global_sum(self._comm, local)

    def cardinal_weights(self) -> Array:
        """The matrix that takes values at the points to weights of the basis functions."""
        identity = np.eye(len(self))
        return solve_triangular(self._matrix, identity, lower=True) if len(self) else identity

    def cardinals(
        self, expression: Expr, data: Mapping[Expr, Array]
    ) -> Iterator[tuple[Expr, Array]]:
        """For each point: `expression` there, and the function that is 1 there and 0 at the others.

        `data` has the values of the expression's data symbols at the candidate points.
        """
        known = {item: self.at_points(values) for item, values in data.items()}
        functions = np.reshape(list(self.functions), (len(self), len(self._positions)))
        for place, weights in enumerate(self.cardinal_weights().T):
            here = {item: constant(values[place]) for item, values in known.items()}
            yield substitute(expression, here), weights @ functions

    def at_scattered(
        self, data: Mapping[Expr, Array], anywhere: int, inside: int, length: float
    ) -> tuple[Array, dict[Expr, Array]]:
        """At some candidates: the cardinal functions, a row each; and the data, after that at the points.

        Of the candidates, `inside` are drawn by the functions' sizes. Each has an equal share, so that
        a small support gets some.
        """
        chances, sizes = scattered(self._positions, length), np.zeros(len(self._positions))
        for function in self.functions:
            sizes += np.abs(function) / global_sum(self._comm, np.abs(function).sum())
        rows = [*data.values(), *self.functions]
        table = np.hstack(
            [
                self._first(chances, anywhere, rows),
                self._first(chances / (sizes + 1e-300), inside, rows),
            ]
        )
        given, functions = np.split(table, [len(data)])
        known = {
            item: np.append(self.at_points(data[item]), row)
            for item, row in zip(data, given, strict=True)
        }
        return self.cardinal_weights().T @ functions, known

    def _first(self, order: Array, count: int, rows: list[Array]) -> Array:
        """The columns of `rows` at the candidates of all ranks that come first in `order`."""
        own = np.argsort(order)[:count]
        table = np.hstack(self._comm.allgather(np.array([row[own] for row in (order, *rows)])))
        return table[1:, np.argsort(table[0])[:count]]

    def remainder(self, values: Array) -> Array:
        """What interpolation misses of one function, or of each row."""
        if values.ndim == 2 and len(self):
            weights = self.at_points(values) @ self.cardinal_weights().T
            return values - weights @ np.array(list(self.functions))
        return self._subtracted(values.copy())

    def _subtracted(self, values: Array) -> Array:
        """The remainder, in the place of the values."""
        weights = self.at_points(values) @ self.cardinal_weights().T
        for index in range(len(self) if len(values) else 0):
            values = daxpy(self.functions[index], values, a=-weights[index])
        return values

    def extend(self, values: Array, tolerance: float) -> bool:
        """Add a function, unless it is interpolated to `tolerance`, relative to its largest value.

        It overwrites `values`, which may be large.
        """
        threshold = self._threshold(self._sizes(values), tolerance)
        remainder = self._subtracted(values)
        if self._sizes(remainder) <= threshold or len(self) >= self.max_size:
            return False
        self._add(remainder)
        return True

    def learn(self, batch: Array, tolerance: float) -> list[int]:
        """Add the worst row again and again, until all are interpolated. Returns the rows added."""
        thresholds = self._threshold(self._sizes(batch), tolerance)
        remainders, added = self.remainder(batch), []
        while len(self) < self.max_size:
            excess = self._sizes(remainders) / thresholds
            if excess.max() <= 1:
                break
            added.append(int(np.argmax(excess >= (1 - TIE) * excess.max())))
            self._add(remainders[added[-1]].copy())
            remainders -= self.at_points(remainders)[:, -1:] * self.functions[-1]
        return added

    def batch_size(self) -> int:
        """How many functions to hold at once. It is the same on any number of ranks."""
        candidates = int(global_sum(self._comm, len(self._positions)))
        return int(np.clip(BYTES_PER_BATCH // (8 * max(candidates, 1)), 4, MAX_BATCH))

    def _sizes(self, values: Array) -> Array:
        # Two passes that only read are faster than one that writes the magnitudes.
        local = np.maximum(values.max(axis=-1, initial=0), -values.min(axis=-1, initial=0))
        sizes = global_max(self._comm, local)
        if not np.isfinite(sizes).all():
            raise NumericalError(f"The coefficient {self.name} is not finite for some inputs.")
        return sizes

    def _threshold(self, sizes: Array, tolerance: float) -> Array:
        self._largest_seen = max(self._largest_seen, float(sizes.max()))
        return np.maximum(tolerance * sizes, max(ROUND_OFF * self._largest_seen, 1e-300))

    def _add(self, remainder: Array) -> None:
        least = (1 - TIE) * self._sizes(remainder)
        ties = np.flatnonzero((remainder >= least) | (remainder <= -least))
        index = int(ties[np.argmin(self._positions[ties])]) if len(ties) else None
        offer = (np.inf, 0.0) if index is None else (self._positions[index], remainder[index])
        offers = self._comm.allgather(offer)
        owner = min(range(len(offers)), key=lambda rank: offers[rank][0])
        remainder /= offers[owner][1]
        self.functions.append(remainder)
        self.indices.append(index if self._comm.rank == owner else None)
        row = [0.0 if self.indices[-1] is None else f[self.indices[-1]] for f in self.functions]
        self._matrix = np.pad(self._matrix, (0, 1))
        self._matrix[-1] = global_sum(self._comm, row)


def train(
    interpolant: Interpolant,
    function: Callable[[Array], Array],
    training: Array,
    tolerance: float,
    remembered: Callable[[int, Callable[[], list[int]]], list[int]] = lambda _, learn: learn(),
    should_stop: Callable[[], bool] = lambda: False,
) -> None:
    """Interpolate `function(point)` at every training point, in batches that fit in memory.

    `remembered(batch number, learn)` may return, instead of `learn()`, the rows that an earlier run added.
    """
    count = -(-len(training) // interpolant.batch_size())
    for number in range(count):
        if number and should_stop():
            break
        # Spread out, so that the first batch sees the whole box and the later ones add little.
        points, before = training[number::count], len(interpolant)

        def learn(points: Array = points) -> list[int]:
            return interpolant.learn(np.array([function(point) for point in points]), tolerance)

        added = remembered(number, learn)
        for row in added[len(interpolant) - before :]:
            interpolant.extend(function(points[row]), 0.0)
