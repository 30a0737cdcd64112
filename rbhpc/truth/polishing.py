"""From a near solution to one with a small error, with no new Jacobian.

An old Jacobian's multigrid turns residuals into corrections, and Anderson's method combines them. For linear
equations that is GMRES (Walker and Ni, 2011). Twenty residuals cost as much as one Jacobian.
"""

from collections.abc import Callable

import numpy as np
import petsctools
from firedrake.petsc import PETSc

from ..core.arrays import Array
from .equations import Equations

# Each remembered step takes two vectors. More gain little on the helix.
OPTIONS = {"snes_type": "anderson", "snes_anderson_m": 5, "snes_max_it": 40}
# So many steps must gain a digit, or else Newton's method is faster.
STEPS_PER_DIGIT = 6
# A start that is further off might lead to another solution, which only Newton's contraction rules out.
LARGEST_CORRECTION = 0.1


class Polisher:
    """`correction` tells, roughly, by how much a vector misses the solution."""

    def __init__(self, equations: Equations, correction: Callable[[Array], Array]) -> None:
        self._equations, self._correction = equations, correction
        self._options = petsctools.OptionsManager(OPTIONS, "polish")

    def polished(self, start: Array, tolerance: float) -> Array | None:
        """None unless the last step and correction are within the tolerance, relative to each field."""
        layout, norms = self._equations.layout, self._equations.field_norms
        if not (sizes := norms(start)).all():
            return None
        scales = np.repeat(sizes, [len(start[where]) for where in layout.slices.values()])
        # The unknown is the change, in each field's own size.
        change = PETSc.Vec().createMPI((layout.size, None), comm=layout.comm)
        misses, before, history = change.duplicate(), np.zeros(layout.size), list[float]()

        def evaluate(_: PETSc.SNES, own: PETSc.Vec, found: PETSc.Vec) -> None:
            found.array_w[:] = self._correction(start + scales * own.array_r) / scales

        def judge(_: PETSc.SNES, count: int, found: tuple[float, float, float]) -> int:
            reasons, step = PETSc.SNES.ConvergedReason, norms(change.array_r - before).max()
            before[:] = change.array_r
            history.append(found[2])
            if count and max(step, found[2]) <= tolerance:
                return reasons.CONVERGED_SNORM_RELATIVE
            is_slow = count >= STEPS_PER_DIGIT and found[2] > 0.1 * history[-1 - STEPS_PER_DIGIT]
            if is_slow or not max(norms(before).max(), found[2]) <= LARGEST_CORRECTION:
                return reasons.DIVERGED_LOCAL_MIN
            return reasons.ITERATING

        snes = PETSc.SNES().create(layout.comm)
        snes.setFunction(evaluate, misses)
        snes.setConvergenceTest(judge)
        snes.setOptionsPrefix(self._options.options_prefix)
        with self._options.inserted_options():
            snes.setFromOptions()
            snes.solve(None, change)
        is_solved = snes.getConvergedReason() > 0
        for item in (snes, change, misses):
            item.destroy()
        return start + scales * before if is_solved else None
