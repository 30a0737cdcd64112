"""The finite element equations: their residual and Jacobian, and what those tell of the unknowns."""

from functools import cache

import numpy as np

from ..core.arrays import Array
from ..core.parallel import global_sum
from ..problem.integrals import Integral
from .algebra.matrices import Matrix
from .assembly import Assembly
from .constraints.whole import Constraints
from .discretisation import Discretisation
from .layout import State

# Of the size at which a scalar unknown would rival the other terms of its equations. It counts as no
# smaller, or a multiplier that is round-off would never settle. That leaves its own tolerance four digits
# above the round-off.
LEAST_SHARE = 1e-4
# Of the terms before they cancel: a thousand roundings.
ROUND_OFF = 1e-13


class Equations:
    """At `state`, for the discretisation's current parameters. `matrix` is the latest Jacobian."""

    def __init__(
        self,
        discretisation: Discretisation,
        constraints: Constraints,
        extra: tuple[Integral, ...] = (),
    ) -> None:
        self.layout = layout = discretisation.whole
        self.state, self._constraints = State(layout), constraints
        self._discretisation, self._statement = discretisation, discretisation.statement
        assembly, integrals = Assembly(discretisation, self.state), self._statement.residual + extra
        self._residual = assembly.vector(integrals, layout)
        # A truth that only gives residuals needs no room for a matrix.
        self._jacobian = cache(
            lambda: assembly.matrix(
                integrals, layout, layout, constraints.bcs(), constraints.is_held
            )
        )
        self._matrix: Matrix | None = None

    @property
    def matrix(self) -> Matrix:
        assert self._matrix is not None, "no Jacobian has been assembled"
        return self._matrix

    def residual(self, vector: Array) -> Array:
        """With its Dirichlet rows, which hold the reactions."""
        self.state.write(vector)
        return self._residual()

    def jacobian(self, vector: Array) -> Matrix:
        """Between the free unknowns, with the identity for all others."""
        self.state.write(vector)
        self._matrix = self._constraints.regular(
            self._jacobian()(), None if self.layout.scalars else self._matrix
        )
        return self._matrix

    def with_integrals(self, vector: Array, point: Array) -> Array:
        """With the value of its integral in each unknown that stands for one."""
        fields = [index for index, field in enumerate(self._statement.fields) if field.is_integral]
        if not fields:
            return vector
        self._discretisation.set_point(point)
        vector, residual = vector.copy(), self.residual(vector)
        for where in (self.layout.slices[field] for field in fields):
            vector[where] -= residual[where]
        return vector

    def field_norms(self, vector: Array) -> Array:
        squares = [vector[where] @ vector[where] for where in self.layout.slices.values()]
        return np.sqrt(global_sum(self.layout.comm, squares))

    def term_sizes(self, vector: Array) -> Array:
        """Of each field's equations. With random signs, their terms do not cancel."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(vector))
        return self.field_norms(self.matrix.apply(signs * vector) * self._constraints.is_free)

    def least_sizes(self, vector: Array) -> Array:
        """Per field, the size under which it counts as round-off. It is zero but for scalar unknowns."""
        sizes = np.zeros(len(self.layout.slices))
        terms = self.term_sizes(vector) if self.layout.scalars else sizes
        for field in self.layout.scalars:
            responses = self.field_norms(self.matrix.apply(self._unit(field, 0)))
            ratios = terms[responses > 0] / responses[responses > 0]
            sizes[field] = LEAST_SHARE * ratios[ratios > 0].min() if (ratios > 0).any() else 0
        return sizes

    def floating_component(self) -> str | None:
        """The name of a field or a component that `matrix` determines only up to a constant."""
        for field, constraints in zip(
            self._statement.fields, self._constraints.fields, strict=True
        ):
            held = {
                condition.component
                for condition in constraints.conditions
                if not condition.is_floating
            }
            for component, at in enumerate(np.ndindex(field.shape) if field.is_nodal else ()):
                if component not in held:
                    constant = self._unit(constraints.field, component) * self._constraints.is_free
                    images, terms = (
                        self.field_norms(self.matrix.apply(constant)),
                        self.term_sizes(constant),
                    )
                    if terms.any() and (images <= ROUND_OFF * terms).all():
                        return field.name.partition(".")[0] + "".join(f"[{index}]" for index in at)
        return None

    def _unit(self, field: int, component: int) -> Array:
        vector = np.zeros(self.layout.size)
        vector[self.layout.slices[field]][
            component :: len(self._statement.fields[field].initial)
        ] = 1
        return vector
