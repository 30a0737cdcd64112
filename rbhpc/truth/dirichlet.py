"""Strong Dirichlet conditions: which unknowns they hold, at what values, and smooth extensions."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import firedrake
import numpy as np
from firedrake.petsc import PETSc

from ..core.arrays import Array, Indices
from ..core.parallel import global_max
from ..mesh.distributed import Mesh
from ..problem.statement import Dirichlet
from .algebra.matrices import LinearSolver, Matrix
from .discretisation import Discretisation
from .layout import Layout
from .norms import field_product, positive_solver

# Keeps the Laplacian regular on parts with no Dirichlet node, and leaves the extension harmonic. The
# root of the machine's precision does both equally well.
EXTENSION_MASS = 1e-8


class HeldNodes(firedrake.DirichletBC):
    """A homogeneous condition on any groups. Firedrake's own knows facets alone."""

    def __init__(self, space: Any, domain: Mesh, tags: tuple[int, ...]) -> None:
        super().__init__(space, 0, tuple(tag for tag in tags if tag not in domain.marked))
        parts = [domain.marked_nodes(space, tag) for tag in tags if tag in domain.marked]
        parts += [self.nodes] if self.sub_domain else []
        self.nodes: Indices = np.unique(np.concatenate(parts)).astype(PETSc.IntType)


class FieldConstraints:
    """The conditions on one field. Vectors here are the field's own."""

    def __init__(self, discretisation: Discretisation, field: int) -> None:
        self._discretisation, self.field = discretisation, field
        self.layout = discretisation.single[field]
        self.conditions = [c for c in discretisation.statement.dirichlet if c.field == field]
        owner = np.full(self.layout.size, -1)
        for index, condition in enumerate(self.conditions):
            owner[self.boundary_dofs(condition.component, condition.tags)] = index
        self.held = [np.flatnonzero(owner == index) for index in range(len(self.conditions))]
        self.is_free = owner < 0
        self.floating = [
            dofs for dofs, c in zip(self.held, self.conditions, strict=True) if c.is_floating
        ]
        # Where a basis function may be nonzero.
        self.is_unknown = self.is_free | np.isin(
            owner, [i for i, c in enumerate(self.conditions) if c.is_floating]
        )

    def boundary_dofs(self, component: int, tags: tuple[int, ...]) -> Indices:
        nodes = HeldNodes(self.layout.space, self._discretisation.domain, tags).nodes
        return self._discretisation.dofs(self.field, nodes.astype(np.intp), component)

    def bcs(self, layout: Layout) -> list[Any]:
        """Homogeneous conditions, for assembly on a layout that has this field."""
        space, domain = layout.subspace(self.field), self._discretisation.domain
        return [
            HeldNodes(space.sub(c.component) if space.value_shape else space, domain, c.tags)
            for c in self.conditions
        ]

    def values(self, point: Array) -> Array:
        """The Dirichlet data, and zero at the free unknowns."""
        at_nodes = self._discretisation.at_nodes
        return self.scatter((c, at_nodes(self.field, c.value, point)) for c in self.conditions)

    def scatter(self, nodal: Iterable[tuple[Dirichlet, Array]]) -> Array:
        """Put nodal values into the unknowns that their conditions hold."""
        vector = np.zeros(self.layout.size)
        for condition, values in nodal:
            for own, dofs in zip(self.conditions, self.held, strict=True):
                if own is condition:
                    vector[dofs] = values[dofs // self.layout.space.block_size]
        return vector

    def extend(self, boundary: Array) -> Array:
        """The harmonic function that equals `boundary` at the held unknowns."""
        vector = np.where(self.is_free, 0.0, boundary)
        if global_max(self._discretisation.comm, np.abs(vector).max(initial=0)) > 0:
            laplacian, solver = self._laplacian
            correction = solver.solve(laplacian.apply(vector) * self.is_free)
            vector[self.is_free] = -correction[self.is_free]
        return vector

    def release_solver(self) -> None:
        """Free the memory of the extension until it is needed again."""
        vars(self).pop("_laplacian", None)

    @cached_property
    def _laplacian(self) -> tuple[Matrix, LinearSolver]:
        discretisation = self._discretisation
        weights = 1.0, EXTENSION_MASS / discretisation.length**2
        held = field_product(discretisation, self.field, weights, self.bcs(self.layout))
        return field_product(discretisation, self.field, weights), positive_solver(
            discretisation, held
        )


class Constraints:
    """The conditions on all fields. Vectors here are whole ones."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._layout = discretisation.whole
        self.fields = [FieldConstraints(discretisation, field) for field in self._layout.spaces]
        self.is_free = np.concatenate([field.is_free for field in self.fields])
        self.is_unknown = np.concatenate([field.is_unknown for field in self.fields])
        self.floating = [(field.field, dofs) for field in self.fields for dofs in field.floating]

    def bcs(self) -> list[Any]:
        return [bc for field in self.fields for bc in field.bcs(self._layout)]

    def values(self, point: Array) -> Array:
        return np.concatenate([field.values(point) for field in self.fields])

    def impose_smoothly(self, vector: Array, point: Array) -> Array:
        """`vector`, plus the harmonic function that makes it meet the data."""
        mismatch = np.where(self.is_unknown, 0.0, self.values(point) - vector)
        parts = [field.extend(mismatch[self._layout.slices[field.field]]) for field in self.fields]
        return vector + np.concatenate(parts)
