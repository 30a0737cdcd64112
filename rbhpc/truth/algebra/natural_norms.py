"""Inf-sup constants of an operator C(θ) = Σ θ_q C_q, and their natural-norm ratios, with proved limits.

At an anchor θ̄, a trial function v has the supremizer T v = X⁻¹ C(θ̄) v and the natural norm ‖T v‖. The least
ratio (C(θ) v)(T v) / ‖T v‖², times the anchor's inf-sup constant, is below the inf-sup constant at θ.
Both eigenproblems hold X⁻¹, so they are no sparse pencils. Lanczos' method gives their values, and the
inertia of a larger sparse matrix, of which they are Schur complements, proves the limits.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ...core.errors import NumericalError
from ...core.parallel import Comm, global_sum
from .families import (
    Factorisation,
    LocalRows,
    MatrixFamily,
    distributed,
    identity,
    local_rows,
    masked,
    placed,
    transposed,
)
from .matrices import SINGULAR_HINT, Matrix
from .rounding import PositiveMatrix
from .spectra import MAX_WIDENINGS, Pencil

# These find the ends of a spectrum to a percent of its width. Counting proves the limit in any case.
LANCZOS_STEPS = 20
# Of that width: the first distance at which a limit is tried. Each further one is thrice the last.
FIRST_GAP = 0.015
# Of a Lanczos vector before it is made orthogonal: what is left once the space is invariant.
EXHAUSTED = 1e-7
# The same distance for a spectrum without width, as a share of its value.
LEAST_GAP = 1e-6


class End(NamedTuple):
    """A proved lower limit of the ratio, and the ratios of the terms for a function that comes near it."""

    limit: float
    quotients: Array


class Operator:
    """`terms` act on the unknowns that `is_trial` marks. `product` is X, on either side."""

    def __init__(
        self, comm: Comm, terms: Sequence[LocalRows], product: PositiveMatrix, is_trial: Mask
    ) -> None:
        rows = local_rows(product.matrix.petsc)
        self.comm, self.terms, self.product, self.is_trial = comm, terms, product, is_trial
        self._pairs = [(own, transposed(comm, own)) for own in terms]
        self.matrices = [distributed(comm, own) for own in terms]
        self.trial_count, self._rows = comm.allreduce(int(is_trial.sum())), rows
        self._others = masked(identity(comm, len(is_trial)), ~is_trial)
        fixed = [
            placed(self._others, 0, 0, 2) + placed(rows, 1, 1, 2),
            placed(masked(rows, is_trial), 0, 0, 2),
        ]
        self.family = MatrixFamily(comm, [*self._couplings(1, 2), *fixed])
        self.pencil = Pencil(self.family, np.append(np.zeros(len(terms)), [1, 1]))
        self.solver = Factorisation(self.family, "symmetric")

    def size(self, thetas: Array) -> float:
        """A limit of the operator's norm."""
        return self.pencil.radius(np.append(thetas, [0, 0]))

    def has_ratios_above(self, thetas: Array, anchor: Array) -> bool:
        """Whether all are positive. With P and Q for θ ± θ̄, the ratio's form is (‖P v‖² - ‖Q v‖²) / 4."""
        weights = np.concatenate([thetas + anchor, thetas - anchor, [1]])
        return (
            self._counter.at(weights).negative_count() == self.family.size // 2 + self.trial_count
        )

    @cached_property
    def _counter(self) -> Factorisation:
        fixed = (
            placed(self._others, 0, 0, 3)
            + placed(self._rows, 1, 1, 3)
            - placed(self._rows, 2, 2, 3)
        )
        members = [*self._couplings(1, 3), *self._couplings(2, 3), fixed]
        return Factorisation(MatrixFamily(self.comm, members), "symmetric")

    def _couplings(self, block: int, order: int) -> list[LocalRows]:
        return [
            placed(own, block, 0, order) + placed(other, 0, block, order)
            for own, other in self._pairs
        ]


class NaturalNorm:
    """That of the anchor `thetas`. `sizes` are limits of the terms' norms."""

    def __init__(self, operator: Operator, thetas: Array, sizes: Array) -> None:
        self._operator, self._thetas, self._sizes = operator, thetas, sizes
        self._scale = float(np.abs(thetas) @ sizes) or 1.0

    def inf_sup(self) -> float:
        """A proved lower limit of the anchor's constant; zero if none is found."""
        operator, weights = self._operator, np.append(self._thetas, [0, 0])
        trials, _ = self._krylov(lambda trial, _: operator.product.matrix.apply(trial))
        gram = global_sum(operator.comm, trials @ operator.product.matrix.apply(trials).T)
        value = float(np.linalg.eigvalsh(gram)[-1]) ** -0.5
        for gap in (FIRST_GAP, 0.1, 0.5, 0.9):
            limit = value * (1 - gap)
            if operator.pencil.count_below(weights, -limit) == operator.trial_count:
                return max(limit - operator.pencil.miscount(weights, limit), 0.0)
        return 0.0

    def ends(self, thetas: Array, inf_sup: float, signs: Sequence[int] = (1,)) -> list[End]:
        """For `thetas` times each sign. `inf_sup` is the anchor's limit."""
        operator = self._operator
        own, anchor = (self._matrix(weights) for weights in (thetas, self._thetas))

        def form(trial: Array, test: Array) -> Array:
            return own.apply_transpose(test) + anchor.apply_transpose(
                operator.product.solver.solve(own.apply(trial))
            )

        trials, tests = self._krylov(form)
        ratios = global_sum(operator.comm, tests @ own.apply(trials).T)
        values, vectors = np.linalg.eigh((ratios + ratios.T) / 2)
        gap = max(FIRST_GAP * np.ptp(values), LEAST_GAP * np.abs(values).max(), 1e-300)
        found = []
        for sign in signs:
            end = 0 if sign > 0 else -1
            trial, test = vectors[:, end] @ trials, vectors[:, end] @ tests
            quotients = global_sum(
                operator.comm, [test @ term.apply(trial) for term in operator.matrices]
            )
            found.append(
                End(self._limit(sign * thetas, sign * values[end], gap, inf_sup), quotients)
            )
        return found

    def _limit(self, thetas: Array, value: float, gap: float, inf_sup: float) -> float:
        operator, anchor = self._operator, self._thetas / self._scale
        for _ in range(MAX_WIDENINGS):
            shifted = thetas - (value - gap) * self._thetas
            scale = float(np.abs(shifted) @ self._sizes) or 1.0
            if operator.has_ratios_above(shifted / scale, anchor):
                # Round-off moves blocks whose norms are 2 at most, and each acts on the form twice.
                moved = operator.pencil.miscount(
                    np.append(np.abs(shifted / scale) + np.abs(anchor), [0, 0]), 1.0
                )
                return value - gap - 4 * moved * scale * self._scale / inf_sup**2
            gap *= 3
        raise NumericalError("An eigenvalue could not be enclosed.")

    def _matrix(self, thetas: Array) -> Matrix:
        return distributed(
            self._operator.comm,
            sum(w * own for w, own in zip(thetas, self._operator.terms, strict=True)),
        )

    def _krylov(self, form: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
        """Trial functions that are orthonormal in the natural norm, and their supremizers."""
        operator, comm = self._operator, self._operator.comm
        solver = operator.solver.at(np.append(self._thetas / self._scale, [1, 0]))
        if not solver.is_regular:
            raise NumericalError(f"The matrix is singular. {SINGULAR_HINT}")
        anchor, size = self._matrix(self._thetas), len(operator.is_trial)
        trials, tests, load = np.zeros((0, size)), np.zeros((0, size)), np.zeros(2 * size)
        start = np.random.default_rng(comm.rank).standard_normal(size)
        load[::2] = anchor.apply_transpose(start / np.sqrt(operator.product.diagonal))
        for _ in range(min(LANCZOS_STEPS, operator.trial_count)):
            load[::2] *= operator.is_trial
            trial, taken = solver.solve(load)[::2], 0.0
            for _ in range(2):
                projections = global_sum(comm, tests @ anchor.apply(trial))
                trial, taken = trial - projections @ trials, taken + np.linalg.norm(projections)
            # A supremizer that went through these sums would drift from its function.
            test = operator.product.solver.solve(image := anchor.apply(trial))
            length = abs(float(global_sum(comm, image @ test))) ** 0.5
            if not length > EXHAUSTED * taken:
                break
            trials, tests = np.vstack([trials, trial / length]), np.vstack([tests, test / length])
            load[::2] = form(trials[-1], tests[-1])
        return trials, tests
