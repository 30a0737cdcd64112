"""The conditions on one field: which unknowns they hold or tie, at what values, and smooth extensions."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import firedrake
import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from ...core.arrays import Array, Indices, Mask
from ...core.errors import require
from ...core.expressions import Expr
from ...core.parallel import global_max, global_sum
from ...problem.statement import Dirichlet
from ..algebra.families import LocalRows
from ..algebra.matrices import LinearSolver, Matrix
from ..discretisation import Discretisation
from ..layout import Layout
from ..norms import field_product, positive_solver
from .profiles import profile_ties
from .restriction import Restriction
from .ties import RANK_TOLERANCE, Ties, floating_ties, periodic_ties

# Keeps the Laplacian regular on parts with no Dirichlet node, and leaves the extension harmonic. The
# root of the machine's precision does both equally well.
EXTENSION_MASS = 1e-8


class HeldNodes(firedrake.DirichletBC):
    """A homogeneous condition on any local nodes. Firedrake's own knows facets alone."""

    def __init__(self, space: Any, nodes: Indices) -> None:
        super().__init__(space, 0, ())
        self.nodes: Indices = nodes.astype(PETSc.IntType)


class FieldConstraints(Restriction):
    """Vectors here are the field's own. `held` has the unknowns of each condition."""

    def __init__(self, discretisation: Discretisation, field: int) -> None:
        self._discretisation, self.field = discretisation, field
        self.layout, self._field = (
            discretisation.single[field],
            discretisation.statement.fields[field],
        )
        self.conditions = [c for c in discretisation.statement.dirichlet if c.field == field]
        self.is_outside: Mask = np.zeros(self.layout.size, dtype=bool)
        self._outside: Indices = np.zeros(0, dtype=np.intp)
        if self._field.tags:
            space = self.layout.space
            inside = discretisation.region_nodes(space, self._field.tags)
            self._outside = np.setdiff1d(np.arange(space.node_set.total_size), inside)
            self.is_outside.reshape(-1, space.block_size)[
                self._outside[self._outside < space.dof_dset.size]
            ] = True
        owner = np.full(self.layout.size, -1)
        for index, condition in enumerate(self.conditions):
            owner[dofs := self.boundary_dofs(condition.component, condition.tags)] = index
            require(
                any(discretisation.comm.allgather(len(dofs))),
                f"A condition on '{self._field.name}' is on a group where that field does not live.",
            )
        self.held = [np.flatnonzero(owner == index) for index in range(len(self.conditions))]
        floating = [
            index for index, condition in enumerate(self.conditions) if condition.is_floating
        ]
        is_held = self.is_outside | ((owner >= 0) & ~np.isin(owner, floating))
        self._among_held: Ties = []
        in_profiles, is_zero = self._profiles()
        is_held |= is_zero
        ties = self._ties(
            [self.held[index] for index in floating], is_held | (owner >= 0), in_profiles
        )
        super().__init__(discretisation.comm, is_held, *ties)

    def boundary_dofs(self, component: int, tags: tuple[int, ...]) -> Indices:
        return self._discretisation.dofs(self.field, self._nodes_on(tags), component)

    def bcs(self, layout: Layout) -> list[Any]:
        """Homogeneous conditions for the held unknowns, for assembly on a layout that has this field."""
        if self._field.is_scalar:
            return []
        space = layout.subspace(self.field)
        spaces = (
            [space.sub(c) for c in range(space.block_size)]
            if self._field.is_nodal and self._field.shape
            else [space]
        )
        pairs = zip(spaces, self._held_nodes, strict=True)
        return [HeldNodes(own, nodes) for own, nodes in pairs if nodes is not None]

    def values(self, point: Array) -> Array:
        """The Dirichlet data, and zero at the free unknowns."""
        vector = np.zeros(self.layout.size)
        for condition in self.conditions:
            vector += self.data(condition, condition.vector(len(self._field.initial)), point)
        self._require_periodic(vector)
        return self.tied(vector)

    def data(
        self, condition: Dirichlet, components: Sequence[Expr], point: Array | None = None
    ) -> Array:
        """A function at the unknowns that a condition holds, and zero at all others."""
        vector = np.zeros(self.layout.size)
        (dofs,) = (
            dofs for own, dofs in zip(self.conditions, self.held, strict=True) if own is condition
        )
        vector[dofs] = self._discretisation.interpolated(self.field, components, point)[dofs]
        return vector

    def extend(self, boundary: Array) -> Array:
        """The harmonic function that equals `boundary` at the held unknowns."""
        vector = self.tied(np.where(self.is_held, boundary, 0.0))
        if global_max(self.comm, np.abs(vector).max(initial=0)) > 0:
            laplacian, solver = self._laplacian
            vector = vector - self.homogeneous(solver.solve(self.tested(laplacian.apply(vector))))
        return vector

    def riesz_solver(
        self, weights: tuple[float, float] | None = None, also_held: Mask | None = None
    ) -> LinearSolver:
        """Takes a `tested` functional to the free values of its representer."""
        held = field_product(self._discretisation, self.field, weights, self.bcs(self.layout))
        matrix = self.regular(held)
        if also_held is not None:
            matrix.petsc.zeroRowsColumns(
                (matrix.petsc.getOwnershipRange()[0] + np.flatnonzero(also_held)).astype(
                    PETSc.IntType
                )
            )
        return positive_solver(self._discretisation, self.field, matrix)

    def release_solver(self) -> None:
        """Free the memory of the extension until it is needed again."""
        vars(self).pop("_laplacian", None)

    @cached_property
    def _laplacian(self) -> tuple[Matrix, LinearSolver]:
        # A curl or a divergence leaves far more than constants to the mass.
        weights = (
            (1.0, EXTENSION_MASS / self._discretisation.length**2) if self._field.is_nodal else None
        )
        return field_product(self._discretisation, self.field, weights), self.riesz_solver(weights)

    @cached_property
    def _held_nodes(self) -> list[Indices | None]:
        """For each component, with the halo; None if no rank has any."""
        columns = self.layout.with_halo(self.is_held.astype(float)).T
        is_used = global_max(self.comm, columns.any(axis=1))
        return [
            np.flatnonzero(own) if flag else None
            for own, flag in zip(columns, is_used, strict=True)
        ]

    def _require_periodic(self, data: Array) -> None:
        if not self._among_held:
            return
        followers, leaders, weights = map(np.array, zip(*self._among_held, strict=True))
        places = np.concatenate([followers, leaders]) - (self.comm.exscan(len(data)) or 0)
        is_own = (places >= 0) & (places < len(data))
        values = np.zeros(len(places))
        values[is_own] = data[places[is_own]]
        own, tied = np.split(global_sum(self.comm, values), 2)
        rows = np.unique(followers, return_inverse=True)[1]
        misses = np.abs(own - np.bincount(rows, weights * tied)[rows])
        require(
            not misses.max() > RANK_TOLERANCE * global_max(self.comm, np.abs(data).max(initial=0)),
            f"The Dirichlet values of '{self._field.name}' differ by {misses.max():.3g} at two nodes "
            "that its "
            "periodic condition ties. For a drift from cell to cell, solve for the periodic part.",
        )

    def _nodes_on(self, tags: tuple[int, ...]) -> Indices:
        """The owned nodes on some groups, within the field's regions."""
        space, domain = self.layout.space, self._discretisation.domain
        parts = [domain.marked_nodes(space, tag) for tag in tags if tag in domain.marked]
        if facets := tuple(tag for tag in tags if tag not in domain.marked):
            parts.append(firedrake.DirichletBC(space, 0, facets).nodes)
        nodes = np.setdiff1d(np.concatenate(parts).astype(np.intp), self._outside)
        return nodes[nodes < space.dof_dset.size]

    def _vertices(self) -> Indices:
        """The nodes there, with repeats."""
        space = self.layout.space
        corners = space.finat_element.entity_dofs()[0].values()
        return space.cell_node_list[:, [node for own in corners for node in own]]

    def _profiles(self) -> tuple[Ties | None, Mask]:
        """Their ties, if it has any; and the unknowns that they leave zero. Those in none are outside."""
        discretisation, size = self._discretisation, self.layout.size
        profiles = [own for own in discretisation.statement.profiles if own.field == self.field]
        ties, counts, is_zero = Ties(), np.zeros(size), np.zeros(size, dtype=bool)
        if not profiles:
            return None, is_zero
        for profile in profiles:
            is_there = np.zeros(size)
            if profile.is_on_facets:
                is_there[self._nodes_on(profile.tags)] = 1
            else:
                nodes = discretisation.region_nodes(self.layout.space, profile.tags)
                is_there[nodes[nodes < size]] = 1
            nodes = np.flatnonzero(self.layout.with_halo(is_there))
            own, zeros = profile_ties(discretisation, profile, nodes)
            ties, counts, is_zero[zeros] = ties + own, counts + is_there, True
        require(
            global_max(discretisation.comm, counts.max(initial=0)) < 2,
            f"Two profiles of '{self._field.name}' share a node.",
        )
        self.is_outside = counts == 0
        return ties, is_zero | self.is_outside

    def _ties(
        self, floating: list[Indices], is_fixed: Mask, in_profiles: Ties | None
    ) -> tuple[Mask, LocalRows | None]:
        comm, size = self._discretisation.comm, self.layout.size
        pairs = [own for own in self._discretisation.statement.periodic if own.field == self.field]
        follows = np.zeros(size, dtype=bool)
        if not (floating or pairs or in_profiles):
            return follows, None
        first = comm.exscan(size) or 0

        def everywhere(dofs: Indices) -> Indices:
            return np.concatenate(comm.allgather(first + dofs))

        def vertices_first(dofs: Indices) -> Indices:
            """So that the unknown which leads is in multigrid's coarse space."""
            is_vertex = np.isin(dofs // self.layout.space.block_size, self._vertices())
            return np.concatenate([everywhere(dofs[is_vertex]), everywhere(dofs[~is_vertex])])

        ties = floating_ties(list(map(vertices_first, floating))) + (in_profiles or [])
        if pairs:
            leaders = {follower: leader for follower, leader, _ in ties}
            found, self._among_held = periodic_ties(
                self._discretisation, pairs, self._nodes_on, everywhere(np.flatnonzero(is_fixed))
            )
            ties += [
                (follower, leaders.get(leader, leader), weight)
                for follower, leader, weight in found
            ]
        table = np.reshape([row for row in ties if first <= row[0] < first + size], (-1, 3))
        rows, columns = table[:, 0].astype(np.intp) - first, table[:, 1].astype(np.intp)
        follows[rows] = True
        return follows, sparse.csr_array(
            (table[:, 2], (rows, columns)), (size, self.layout.global_size)
        )
