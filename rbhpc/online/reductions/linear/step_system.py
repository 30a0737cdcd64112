"""One time step of a reduced linear system, whose terms are those of a and then those of m."""

from dataclasses import dataclass

import numpy as np

from ....core.arrays import Array
from ...machine.builder import Builder, Slots
from .system import LinearSystem


@dataclass(frozen=True, eq=False)
class StepOperator:
    """`rates` are the θ of m over w Δt, and `inverse` is 1 / the coercivity in the anchor's norm."""

    code: Builder
    thetas: Slots
    rates: Slots
    anchor: Slots
    inverse: Slots

    def solve(self, matrices: Array, olds: Slots, loads: Slots) -> Slots:
        """The step's unknowns y. Each row of `olds` and of `loads` gives one."""
        code, count, size = self.code, len(self.thetas), matrices.shape[1]
        padded = np.pad(matrices, ((0, 0), (0, 0), (0, len(olds))))
        augmented = code.combine(self.rates, padded[count:])
        sides = code.matmul(olds, augmented[:, :size].T, code.copy(loads), add=True)
        code.combine(self.thetas, padded[:count], augmented, add=True)
        code.copy(sides.T, augmented[:, size:])
        return code.solve(augmented, np.array_equal(matrices, matrices.swapaxes(1, 2))).T

    def residual(
        self, system: LinearSystem, loads: Slots, solution: Slots, old: Slots
    ) -> tuple[Slots, Slots]:
        """The residual's weights; and its norm and perturbation, as `ResidualNorm.write` gives them.

        `loads` has a row of their weights, and a row of what those were before they cancelled.
        """
        code, count, first = self.code, len(self.thetas), len(system.loads)
        both = code.new(2, first + system.size * len(system.matrices))
        code.copy(loads, both[:, :first])
        products, sizes = both[:, first:].reshape(2, system.size, len(system.matrices))
        code.map("multiply", solution[:, None], self.thetas, out=products[:, :count])
        code.map("abs", products[:, :count], out=sizes[:, :count])
        write_change(
            code, solution[:, None], old[:, None], self.rates, products[:, count:], sizes[:, count:]
        )
        operands = both[0], code.map("abs", both[0]), both[1]
        return both[0], code.switch(
            self.anchor, len(system.norms), lambda k: system.norms[k].write(code, *operands)
        )


def write_change(
    code: Builder, new: Slots, old: Slots, factor: Slots, change: Slots, size: Slots
) -> None:
    """A difference in time, and the size of what cancels in it."""
    code.apply(lambda a, b, f: abs(f) * (abs(a) + abs(b)), new, old, factor, out=size)
    code.apply(lambda a, b, f: f * (a - b), new, old, factor, out=change)
