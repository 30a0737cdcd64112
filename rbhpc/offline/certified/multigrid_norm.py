"""Dual norms from inexact solves.

For any z, ‖f‖_X' ≤ ‖z‖_X + ‖f - X z‖_X'. The leftover f - X z counts by its length with the norm's `weights`,
which is at least its dual norm. So a solver decides how sharp a limit is, and never whether it holds.
"""

import numpy as np

from ...core.arrays import Array
from ...core.parallel import global_sum
from ...truth.algebra.families import LocalRows
from ...truth.unfactorised.solver import MultigridSolver
from .riesz import Norm

# What the leftover may add to a dual norm that enters a bound as a factor.
DUAL_NORM_SHARE = 1e-3


class MultigridNorm(Norm):
    """`rows` are those of the solver's matrix. `least` and `uncertainty` are as in a `PositiveMatrix`."""

    def __init__(
        self, solver: MultigridSolver, rows: LocalRows, least: float, uncertainty: float
    ) -> None:
        super().__init__(solver.comm, solver.matrix, rows, solver.diagonal, least, uncertainty)
        self._solver = solver

    def dual_norms(self, functionals: Array) -> Array:
        return self._limits(*self._split(functionals, self.representers(functionals)))

    def representers(
        self,
        functionals: Array,
        share: float = 0.0,
        basis: Array | None = None,
        hint: Array | None = None,
    ) -> Array:
        """Each starts from its projection on the basis, on the hint and on those before it."""
        basis = functionals[:0] if basis is None else basis
        coordinates = global_sum(self.comm, functionals @ basis.T)
        found = coordinates @ basis
        rests, squares = functionals - self.matrix.apply(found), (coordinates**2).sum(axis=1)
        new: list[tuple[Array, Array]] = []

        def add(vector: Array, first: int) -> None:
            """Move the functionals from `first` on to their best along one more direction."""
            for own, image in new:
                vector = vector - global_sum(self.comm, image @ vector) * own
            image = self.matrix.apply(vector)
            if (square := float(global_sum(self.comm, vector @ image))) > 0:
                vector, image = vector / square**0.5, image / square**0.5
                new.append((vector, image))
                parts = global_sum(self.comm, rests[first:] @ vector)
                found[first:] += np.outer(parts, vector)
                rests[first:] -= np.outer(parts, image)
                squares[first:] += parts**2

        if hint is not None:
            add(hint - global_sum(self.comm, basis @ self.matrix.apply(hint)) @ basis, 0)
        for index, rest in enumerate(rests):
            step = self._solver.solve(
                rest, share or DUAL_NORM_SHARE, squares[index] ** 0.5, self.weights
            )
            found[index] += step
            if index + 1 < len(rests):
                add(step, index + 1)
        return found

    def _defect_norms(self, rests: Array, starts: Array, allowed: Array) -> Array:
        lengths, leftovers = self._split(rests, starts)
        steps = np.zeros(rests.shape)
        # Twice the solver's own limit: only where round-off has parted its residual from the true one.
        for index in np.flatnonzero(self.worst_norms(leftovers) > 2 * allowed):
            steps[index] = self._solver.solve(
                leftovers[index], DUAL_NORM_SHARE, allowed[index] / DUAL_NORM_SHARE, self.weights
            )
        if any(self.comm.allgather(steps.any())):
            lengths, leftovers = self._split(rests, starts + steps)
        return self._limits(lengths, leftovers)

    def _split(self, functionals: Array, vectors: Array) -> tuple[Array, Array]:
        """The norms of the z, and the leftovers."""
        images = self.matrix.apply(vectors)
        squares = global_sum(self.comm, np.einsum("ij,ij->i", vectors, images))
        return np.sqrt(np.abs(squares)), functionals - images

    def _limits(self, lengths: Array, leftovers: Array) -> Array:
        """The round-off of X z has a dual norm of `uncertainty` ‖z‖ at most."""
        return self.widening * (1 + self.uncertainty) * lengths + self.worst_norms(leftovers)
