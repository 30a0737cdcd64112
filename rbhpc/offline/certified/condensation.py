"""Cut the factors of a residual's norm down to the rank that its queries use.

Few combinations of the θ vary much, each acts on few combinations of the basis, all together have fewer
still, and the anchors differ only in how they weigh those. The training set tells which directions matter,
but proves nothing: what the cut misses of each column is measured, and added to the bound of every query.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from ...core.arrays import Array
from ...online.reductions.linear.condensed import CondensedResidual
from ...online.reductions.linear.residual import ResidualNorm, Staircase
from ...online.reductions.linear.system import LinearSystem
from ...truth.algebra.rounding import UNIT

# What the cut may add to the residual's norm at the median input. An output's bound has two such factors.
MEDIAN_GROWTH = 1.06
# The same for the worst score. The greedy loop leaves that much room under the tolerance.
WORST_GROWTH = 1.05
# Smaller factors cost 30 kB and a fraction of a microsecond, and stay exact.
LEAST_ENTRIES = 4000
# Singular values to cut at, in units of the residual's norm. Past these, nothing is left to gain.
THRESHOLDS = np.geomspace(0.3, 1e-4, 31)
# Of that threshold, for a single term. What it loses adds to the norm, and the rest only to its square.
TERM_SHARE = 0.25
# A term that keeps this share of the basis costs more to condense than it saves.
MOST_RANK = 0.6
# Of the inputs, those whose residuals are too near to zero to set a scale: the snapshots and their like.
NEAR_SNAPSHOTS = 0.2
# Of the residual's norm: what storing a factor in fewer digits may add to it.
ROUNDING_SHARE = 4e-3


class Usage(NamedTuple):
    """With a row per input. `norms` are the residual's."""

    loads: Array
    coefficients: Array
    thetas: Array
    anchors: Array
    norms: Array

    def weights(self) -> Array:
        products = self.coefficients[:, :, None] * self.thetas[:, None]
        return np.hstack([self.loads, products.reshape(len(products), products[:1].size)])


def condensed(
    system: LinearSystem, usage: Usage, scores: Array, constraint_weights: Array | None
) -> LinearSystem:
    """As it is, if it is small or cannot be cut. `scores` are the greedy's."""
    if sum(norm.entries.size for norm in system.norms) < LEAST_ENTRIES or not usage.norms.any():
        return system
    shares = [(system.norms, usage.norms)]
    if constraint_weights is not None:
        # Each of the two residuals gets half of the room.
        shares = [
            (system.norms[:1], usage.norms / 2),
            (system.norms[1:], usage.norms / 2 / constraint_weights),
        ]
    found = []
    for norms, sizes in shares:
        cutters = (_Cutter(norms, usage._replace(norms=sizes), mixes) for mixes in (False, True))
        if (cut := min(cutters, key=_Cutter.usual_size).smallest(scores)) is None:
            return system
        found.append(cut)
    return replace(system, norms=(), condensed=tuple(found))


class _Cutter:
    """Its weights are ordered by term. `_scales` are their usual sizes, beside the residual's norm."""

    def __init__(self, norms: Sequence[ResidualNorm], usage: Usage, mixes: bool) -> None:
        self._usage, self._mixes = usage, mixes
        self._loads, self._size = usage.loads.shape[1], usage.coefficients.shape[1]
        self._norms = usage.norms.clip(
            min=np.quantile(usage.norms, NEAR_SNAPSHOTS) or usage.norms.max()
        )
        self._rotation = _principal_axes(usage.coefficients, np.ones(self._size))
        count = usage.thetas.shape[1]
        self._mixing = (
            _principal_axes(usage.thetas, self._term_sizes(norms[0])) if mixes else np.eye(count)
        )
        turned, mixed = usage.coefficients @ self._rotation, usage.thetas @ self._mixing
        self._weights = usage._replace(coefficients=mixed, thetas=turned).weights()
        scales = np.sqrt(((self._weights / np.c_[self._norms]) ** 2).mean(axis=0))
        self._scales = np.where(scales > 0, scales, scales[scales > 0].min(initial=1.0))
        self._factors, self._tables = zip(*map(self._transformed, norms), strict=True)
        self._before, weights = np.zeros(len(usage.norms)), usage.weights()
        for anchor, norm in enumerate(norms):
            own = weights[(is_own := usage.anchors == anchor)]
            self._before[is_own] = np.linalg.norm(own @ norm.columns, axis=1)
            self._before[is_own] += np.abs(own) @ (norm.dropped + norm.perturbation)
        # One matrix with the mean of the anchors' squared norms.
        self._pooled = _upper(np.vstack(self._factors) * self._scales) / len(norms) ** 0.5
        self._spectra = [_spectrum(own) for own in np.hsplit(self._pooled[:, self._loads :], count)]
        rounding = np.finfo(np.float32).eps / 4 * np.linalg.norm(self._pooled, axis=0).sum()
        self._precision = np.float32 if rounding < ROUNDING_SHARE else np.float64

    def usual_size(self) -> int:
        terms, _, shared = self._cut(float(np.median(THRESHOLDS[: len(THRESHOLDS) // 2])))
        return sum(own.entries.size for own in (*terms, Staircase.of(shared)))

    def smallest(self, scores: Array) -> CondensedResidual | None:
        best, low, high = None, 0, len(THRESHOLDS)
        while low < high:
            middle = (low + high) // 2
            found, growth = self._at(THRESHOLDS[middle])
            is_sharp = np.median(growth) <= MEDIAN_GROWTH
            if is_sharp and (scores * growth**2).max() <= WORST_GROWTH * scores.max():
                best, high = found, middle
            else:
                low = middle + 1
        return best

    def _term_sizes(self, norm: ResidualNorm) -> Array:
        """What a unit of each θ usually adds to the residual, before it cancels."""
        usage = self._usage
        lengths = np.linalg.norm(norm.columns[self._loads :], axis=1).reshape(self._size, -1)
        impacts = usage.thetas * (np.abs(usage.coefficients) @ lengths) / np.c_[self._norms]
        return np.linalg.norm(impacts, axis=0) / (np.linalg.norm(usage.thetas, axis=0) + 1e-300)

    def _transformed(self, norm: ResidualNorm) -> tuple[Array, Array]:
        """Its factor for the weights here; and two rows, of what it has dropped and of its perturbation."""
        count, inverses = (
            len(self._mixing),
            [np.linalg.inv(own) for own in (self._rotation, self._mixing)],
        )

        def apply(rows: Array, rotation: Array, mixing: Array) -> Array:
            by_term = rows[:, self._loads :].reshape(len(rows), self._size, count)
            found = np.einsum("riq,ji,pq->rpj", by_term, rotation, mixing, optimize=True)
            return np.hstack([rows[:, : self._loads], found.reshape(len(rows), self._size * count)])

        factor = apply(norm.columns.T, *inverses)
        tables = apply(np.array([norm.dropped, norm.perturbation]), *map(np.abs, inverses))
        # Round-off in an orthogonal map may pass from any of its numbers to any other.
        blocks = np.array(
            [np.linalg.norm(own) for own in np.hsplit(factor[:, self._loads :], count)]
        )
        blocks[:] = np.linalg.norm(blocks) if self._mixes else blocks
        tables[0, self._loads :] += (
            4 * UNIT * (self._size**1.5 + count**1.5) * blocks.repeat(self._size)
        )
        return factor, tables

    def _cut(self, threshold: float) -> tuple[list[Staircase], Array, Array]:
        """The staircases of B, B itself, and W."""
        tables: list[Array] = [np.eye(self._loads)]
        staircases, bases = [], list(tables)
        by_term = self._scales[self._loads :].reshape(-1, self._size)
        for scales, (values, directions) in zip(by_term, self._spectra, strict=True):
            kept = directions[values > TERM_SHARE * threshold]
            is_cut = len(kept) < MOST_RANK * self._size
            bases.append(_upper(kept) if is_cut else np.eye(self._size))
            tables.append(self._stored(bases[-1] / scales) if is_cut else bases[-1])
            staircases.append(Staircase.of(tables[-1] if is_cut else np.zeros((0, 0))))
        first, (values, directions) = (
            block_diag(*tables),
            _spectrum(self._pooled @ block_diag(*bases).T),
        )
        shared = _upper((np.c_[values] * directions)[values > threshold])
        return (
            staircases,
            first,
            self._stored(shared / np.linalg.norm(first * self._scales, axis=1)),
        )

    def _at(self, threshold: float) -> tuple[CondensedResidual, Array]:
        """Without the directions below a threshold; and what that does to each input's norm."""
        terms, first, shared = self._cut(threshold)
        whole, sizes = shared @ first, np.linalg.norm(np.abs(shared) @ np.abs(first), axis=0)
        inverse, after = np.linalg.pinv(whole * self._scales, 0), np.zeros(len(self._norms))
        # The sums here and those of a query, each along three products.
        rounding, anchors, widenings, remainders = (
            4 * UNIT * (sum(shared.shape) + self._size),
            [],
            [],
            [],
        )
        for anchor, (factor, (dropped, perturbation)) in enumerate(
            zip(self._factors, self._tables, strict=True)
        ):
            span, triangle = np.linalg.qr((factor * self._scales) @ inverse)
            within = span.T @ factor
            noise = rounding * (np.linalg.norm(triangle) * sizes + np.linalg.norm(factor, axis=0))
            missed = [
                np.linalg.norm(own, axis=0) + dropped + noise
                for own in (within - triangle @ whole, factor - span @ within)
            ]
            remainders.append(_rounded_up(np.array([*missed, perturbation])))
            stored, widening = _coarsely(triangle, may_be_identity=len(self._factors) == 1)
            anchors.append(Staircase.of(stored if len(self._factors) > 1 else np.zeros((0, 0))))
            widenings.append(widening)
            weights = self._weights[(is_own := self._usage.anchors == anchor)]
            inside, aside, shift = remainders[-1] @ np.abs(weights).T
            length = widening * np.linalg.norm(weights @ whole.T @ stored.T, axis=1)
            after[is_own] = np.hypot(length + inside, aside) + shift
        mixing = self._mixing if self._mixes else None
        factors = tuple(terms), Staircase.of(shared), tuple(anchors)
        found = CondensedResidual(
            self._rotation, mixing, *factors, np.array(widenings), np.array(remainders)
        )
        return found, 1 + (after - self._before).clip(min=0) / (self._usage.norms + 1e-300)

    def _stored(self, table: Array) -> Array:
        with np.errstate(over="ignore"):
            rounded = table.astype(self._precision).astype(float)
        return (
            rounded
            if np.allclose(rounded, table, 1e-6, 1e-12 * np.abs(table).max(initial=0))
            else table
        )


def _principal_axes(rows: Array, sizes: Array) -> Array:
    """Takes the rows to coordinates that are as small as can be. `sizes` tell what each column weighs."""
    sizes = 2.0 ** np.round(np.log2(np.where(sizes > 0, sizes, sizes.max() or 1.0)))
    scaled = rows * sizes / (np.linalg.norm(rows * sizes, axis=1, keepdims=True) + 1e-300)
    axes = np.linalg.svd(np.vstack([_upper(scaled), 0 * np.eye(len(sizes))]), full_matrices=False)[
        2
    ]
    return np.c_[sizes] * axes.T.astype(np.float32)


def _spectrum(matrix: Array) -> tuple[Array, Array]:
    """Its singular values, and its right singular vectors as rows."""
    return np.linalg.svd(_upper(matrix), full_matrices=False)[1:]


def _upper(matrix: Array) -> Array:
    """A staircase that gives every vector the same length, with no negative number on its diagonal."""
    upper = np.asarray(np.linalg.qr(matrix, mode="r")) if matrix.size else matrix[: matrix.shape[1]]
    return upper * np.c_[np.where(upper.diagonal() < 0, -1, 1)]


def _coarsely(triangle: Array, may_be_identity: bool) -> tuple[Array, float]:
    """It in as few digits as will do, and by how much it may be longer than that on any vector."""
    identity = np.eye(triangle.shape[1])
    if may_be_identity:
        return identity, float(np.linalg.norm(triangle, 2)) * (1 + len(identity) * UNIT)
    for precision in (np.float16, np.float32):
        rounded = triangle.astype(precision).astype(float)
        if (
            rounded.shape == identity.shape
            and np.isfinite(rounded).all()
            and rounded.diagonal().all()
        ):
            ratio = solve_triangular(rounded, (triangle - rounded).T, trans="T")
            # The change is doubled, for the solve is not exact either.
            if (change := float(np.linalg.norm(ratio, 2))) < ROUNDING_SHARE:
                return rounded, 1 + 2 * change
    return triangle, 1.0


def _rounded_up(limits: Array) -> Array:
    with np.errstate(over="ignore"):
        rounded = np.nextafter(limits.astype(np.float32), np.float32(np.inf)).astype(float)
    rounded[limits == 0] = 0
    return rounded if np.allclose(rounded, limits, 1e-6, 0) else limits
