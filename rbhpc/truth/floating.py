"""Surfaces on which a field is an unknown constant, such as an electrode fed with a given current.

Each is a Dirichlet condition whose value is found by Broyden's method, so that the residual's rows
on the surface add up to zero.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..core.parallel import global_max, global_sum
from .dirichlet import Constraints
from .discretisation import Discretisation
from .newton import Equations, NotConvergedError

# The last step of a floating value, relative to its field: a hundredth of Newton's own tolerance.
TOLERANCE = 1e-10
# For the first slopes, relative to the value or to a stand-in for it. Broyden corrects them.
DIFFERENCE_STEP, SIZE_OF_ZERO = 1e-4, 1e-2
# Broyden's method converges superlinearly, so this many steps mean that it has stalled.
MAX_STEPS = 40


class FloatingValues:
    def __init__(
        self, discretisation: Discretisation, constraints: Constraints, equations: Equations
    ) -> None:
        self._discretisation = discretisation
        self._constraints = constraints
        self._equations = equations

    @cached_property
    def _shapes(self) -> Array:
        """Per surface, the harmonic function that is 1 on it and 0 on the other held nodes."""
        layout = self._discretisation.whole
        shapes = np.zeros((len(self._constraints.floating), layout.size))
        for shape, (field, dofs) in zip(shapes, self._constraints.floating, strict=True):
            part = shape[layout.slices[field]]
            part[dofs] = 1
            part[:] = self._constraints.fields[field].extend(part)
        return shapes

    def values(self, vector: Array) -> Array:
        slices = self._discretisation.whole.slices
        local = [
            vector[slices[field]][dofs].max(initial=-np.inf)
            for field, dofs in self._constraints.floating
        ]
        return global_max(self._discretisation.comm, local)

    def solve(self, start: Array, load: Array | float, newton: Callable[[Array], Array]) -> Array:
        """`newton` solves for the free unknowns, with the held ones as they are in its argument."""

        def imbalance(vector: Array) -> Array:
            return global_sum(
                self._discretisation.comm, self._shapes @ (self._equations.residual(vector) - load)
            )

        misses, scales = imbalance(start), np.abs(self.values(start))
        # Unknowns and equations each in their own scale, for they may be of several fields.
        scales = np.where(scales > 0, scales, SIZE_OF_ZERO)
        shapes = scales[:, None] * self._shapes
        changes = [imbalance(start + DIFFERENCE_STEP * shape) - misses for shape in shapes]
        slopes = np.transpose(changes) / DIFFERENCE_STEP
        weights = 1 / (np.abs(slopes).max(axis=1) + 1e-300)
        solution = start
        for count in range(MAX_STEPS):
            step = -np.linalg.lstsq(weights[:, None] * slopes, weights * misses, rcond=None)[0]
            if count and (np.abs(step) * scales <= TOLERANCE * self._field_sizes(solution)).all():
                return solution
            solution = newton(solution + step @ shapes)
            before, misses = misses, imbalance(solution)
            # The first step also moves the free unknowns to their solution, so it tells nothing of the slope.
            if count:
                slopes += np.outer(misses - before - slopes @ step, step) / (step @ step)
        raise NotConvergedError("no value of the floating surfaces balances their flux")

    def _field_sizes(self, vector: Array) -> Array:
        """The largest magnitude in each surface's field."""
        slices = self._discretisation.whole.slices
        local = [np.abs(vector[slices[f]]).max(initial=0) for f, _ in self._constraints.floating]
        return global_max(self._discretisation.comm, local)
