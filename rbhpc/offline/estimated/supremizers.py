"""Keep reduced saddle-point problems solvable (Rozza and Veroy, 2007).

A pressure that the velocity basis cannot feel makes the reduced matrix singular. So each basis
function of such a multiplier adds, to the fields that it acts on, the direction it acts in most.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ...core.arrays import Array
from ...truth.solver import Truth
from ..bases.orthonormal import OrthonormalBasis
from ..run.context import Snapshot


class Supremizers:
    def __init__(
        self, truth: Truth, multipliers: list[int], bases: Sequence[OrthonormalBasis]
    ) -> None:
        self._truth, self._bases = truth, bases
        fields = truth.statement.fields
        # A scalar may constrain another multiplier, as that of a zero mean does a pressure.
        self._found: dict[tuple[int, int], list[Array]] = {
            (field, multiplier): []
            for multiplier in sorted(multipliers, key=lambda own: not fields[own].is_scalar)
            for field, own in enumerate(fields)
            if not own.is_scalar and (field not in multipliers or fields[multiplier].is_scalar)
        }
        self._riesz = cache(lambda field: truth.constraints.fields[field].riesz_solver())

    def update(self, snapshot: Snapshot, cutoff: float) -> None:
        """Add the supremizers of the multipliers' new basis functions."""
        if not self._found:
            return
        layout, constraints = self._truth.discretisation.whole, self._truth.constraints.fields
        self._truth.discretisation.set_point(snapshot.point)
        jacobian = self._truth.equations.jacobian(snapshot.solution)
        for (field, multiplier), found in self._found.items():
            for vector in self._bases[multiplier].vectors[len(found) :]:
                padded = np.zeros(layout.size)
                padded[layout.slices[multiplier]] = vector * constraints[multiplier].is_free
                action = jacobian.apply(padded)[layout.slices[field]]
                supremizer = constraints[field].homogeneous(self._riesz(field).solve(action))
                basis = self._bases[field]
                found.append(basis.extend(supremizer, cutoff * basis.norm(supremizer)))

    def maps(self) -> dict[tuple[int, int], Array]:
        """By (field, multiplier): the matrix from a multiplier's coordinates to its supremizer's."""
        result: dict[tuple[int, int], Array] = {}
        for (field, multiplier), found in self._found.items():
            matrix = result[field, multiplier] = np.zeros((len(self._bases[field]), len(found)))
            for column, coordinates in enumerate(found):
                matrix[: len(coordinates), column] = coordinates
        return result
