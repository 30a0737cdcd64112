"""A reduced linear system Σ θ_q A_q c = Σ θ_p f_p, with its residual."""

from dataclasses import dataclass, replace

import numpy as np

from ....core.arrays import Array, require_shape
from ....core.errors import require
from ....core.expressions import Expr
from ...machine.builder import Builder, Scope, Slots
from .condensed import CondensedResidual
from .residual import ResidualNorm
from .stability import Constants


@dataclass(frozen=True, eq=False)
class LinearSolution:
    """`diagonals` has those of the terms' matrices, and `inverse_pivots` are the elimination's."""

    diagonals: Array
    inverse_pivots: Slots
    load_thetas: Slots
    coefficients: Slots
    residual: Slots
    perturbation: Slots


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """`matrices[q]` and `loads[p]` are projected on a nested basis.

    `norms` has one per anchor, unless `condensed` stands for them all. A saddle point has one anchor, and two
    of either: for the equations of its multipliers, and first for all others.
    """

    load_thetas: tuple[Expr, ...]
    matrices: Array
    loads: Array
    norms: tuple[ResidualNorm, ...]
    condensed: tuple[CondensedResidual, ...] = ()

    def __post_init__(self) -> None:
        is_whole = self.matrices.ndim == 3 and bool(self.norms) != bool(self.condensed)
        require(is_whole, "A linear system is malformed.")
        require_shape(self.matrices, len(self.matrices), self.size, self.size)
        require_shape(self.loads, len(self.load_thetas), self.size)
        for norm in self.norms:
            require_shape(norm.dropped, self.weight_count(self.size))

    @property
    def size(self) -> int:
        return self.matrices.shape[1]

    @property
    def norm_count(self) -> int:
        return len(self.norms) + sum(len(own.anchors) for own in self.condensed)

    @property
    def is_symmetric(self) -> bool:
        return np.array_equal(self.matrices, self.matrices.swapaxes(1, 2))

    def weight_count(self, size: int) -> int:
        return len(self.load_thetas) + size * len(self.matrices)

    def truncated(self, size: int) -> "LinearSystem":
        if size >= self.size:
            return self
        norms = tuple(norm.truncated(self.weight_count(size)) for norm in self.norms)
        return replace(
            self, matrices=self.matrices[:, :size, :size], loads=self.loads[:, :size], norms=norms
        )

    def write(
        self, code: Builder, scope: Scope, thetas: Slots, constants: Constants, is_coercive: bool
    ) -> LinearSolution:
        require(
            len(thetas) == len(self.matrices), "A linear system has other terms than its model."
        )
        load_thetas = code.expressions(self.load_thetas, scope)
        augmented = code.new(self.size, self.size + 1)
        is_positive = is_coercive and self.is_symmetric
        (code.combine_upper if is_positive else code.combine)(
            thetas, self.matrices, augmented[:, :-1]
        )
        code.combine(load_thetas, self.loads, augmented[:, -1])
        coefficients = code.solve(augmented, is_positive)[:, 0]
        norms, *others = self._residuals(code, load_thetas, coefficients, thetas, constants)
        if (weight := constants.constraint_weight) is not None:
            require(len(others) == 1, "A saddle point lacks the residual of its constraints.")
            norms = code.apply(lambda a, b, w: a + w * b, norms, others[0], weight)
        return LinearSolution(
            np.diagonal(self.matrices, axis1=1, axis2=2),
            np.diagonal(augmented),
            load_thetas,
            coefficients,
            *norms,
        )

    def _residuals(
        self, code: Builder, loads: Slots, coefficients: Slots, thetas: Slots, constants: Constants
    ) -> list[Slots]:
        if self.condensed:
            return [
                own.write(code, loads, coefficients, thetas, constants.anchor)
                for own in self.condensed
            ]
        weights = code.new(self.weight_count(self.size))
        code.copy(loads, weights[: len(loads)])
        products = weights[len(loads) :].reshape(self.size, len(thetas))
        code.map("multiply", coefficients[:, None], thetas, out=products)
        magnitudes = code.map("abs", weights)

        def in_norm(number: int) -> Slots:
            return self.norms[number].write(code, weights, magnitudes)

        if constants.constraint_weight is not None:
            return list(map(in_norm, range(len(self.norms))))
        return [code.switch(constants.anchor, len(self.norms), in_norm)]
