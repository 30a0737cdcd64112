"""A statement's fields as Firedrake spaces, and its integrals as forms on them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import firedrake
import numpy as np
from ufl.algorithms import extract_type
from ufl.classes import GeometricFacetQuantity

from ..core.arrays import Array, Indices
from ..core.errors import require
from ..core.expressions import ZERO, Expr, bind, evaluate, evaluate_at, symbols
from ..core.parallel import global_sum
from ..mesh.distributed import Mesh
from ..problem.integrals import Integral
from ..problem.statement import Statement
from ..problem.to_ufl import atom_to_ufl, expression_to_ufl, form_to_ufl
from .algebra.matrices import Matrix
from .layout import Layout

Parts = Mapping[int, Any]


class Discretisation:
    """`whole` lays out all fields together, and `single` each on its own."""

    def __init__(self, statement: Statement) -> None:
        domain = statement.domain
        if not isinstance(domain, Mesh):
            raise TypeError("The problem's mesh must come from rbhpc.read_mesh(...).")
        self.statement = statement
        self.domain = domain
        self.mesh = domain.host
        self.comm = domain.comm
        spaces = [
            None
            if field.is_scalar
            else firedrake.FunctionSpace(self.mesh, field.element(self.mesh))
            for field in statement.fields
        ]
        self.single = [Layout(self.comm, {index: space}) for index, space in enumerate(spaces)]
        self.whole = (
            Layout(self.comm, dict(enumerate(spaces))) if len(spaces) > 1 else self.single[0]
        )
        self.data = [domain.hosted(item) for item in statement.data]
        self.length = math.hypot(*domain.extent)
        self.point = statement.space.centre
        self._parameters = [firedrake.Constant(value) for value in self.point]
        self._maps = (
            statement.pull_back.geometry.maps
            if statement.pull_back and statement.pull_back.geometry.is_affine
            else {}
        )
        self._map_numbers = (
            domain.cell_function(self._map_values(statement.space.centre)) if self._maps else None
        )
        self._hosted_maps = domain.hosted(self._map_numbers) if self._maps else None
        self._data_parameters = [firedrake.Constant(value) for value in statement.space.centre]
        self._nodal_data: dict[tuple[int, int], Array] = {}

    def set_point(self, point: Array) -> None:
        self.point = np.array(point, dtype=float)
        for constant, value in zip(self._parameters, point, strict=True):
            constant.assign(value)
        if self._maps:
            self.domain.assign_by_tag(self._map_numbers, self._map_values(point))

    def _map_values(self, point: Array) -> dict[int, Any]:
        values = {
            item: evaluate_at(item.numbers, point) for item in dict.fromkeys(self._maps.values())
        }
        return {tag: values[item] for tag, item in self._maps.items()}

    def leaf(
        self, state: Parts | None = None, test: Parts | None = None, **known: Any
    ) -> Callable[[Expr], Any]:
        """What each symbol stands for in UFL. `known` has a list for each further kind; "given" has parts."""
        parts: dict[str, Any] = {"state": state, "test": test, "given": known.get("given")}
        lists: dict[str, Any] = {
            "parameter": self._parameters,
            "data": self.data,
            "map": self._hosted_maps,
        } | known

        def to_ufl(item: Expr) -> Any:
            if item.kind in parts:
                atom = self.statement.atoms[item.index]
                return atom_to_ufl(atom, parts[item.kind][atom.field])
            return lists[item.kind][item.index]

        return to_ufl

    def form(
        self,
        integrals: Iterable[Integral],
        state: Parts | None = None,
        test: Parts | None = None,
        **known: Any,
    ) -> Any:
        return form_to_ufl(integrals, self.mesh, self.leaf(state, test, **known))

    def cells_of(self, field: int) -> Any:
        """The measure of its regions."""
        return firedrake.dx(self.statement.fields[field].tags or "everywhere", domain=self.mesh)

    def matrix(self, form: Any, bcs: Iterable[Any] = ()) -> Matrix:
        return Matrix(firedrake.assemble(form, bcs=list(bcs), mat_type="aij").petscmat)

    def dot(self, left: Array, right: Array) -> Array:
        """All inner products of the rows of `left` with those of `right`."""
        return global_sum(self.comm, left @ right.T)

    def dofs(self, field: int, nodes: Indices, component: int) -> Indices:
        """The places of one component at the owned ones of `nodes`, in the field's own vector."""
        space = self.single[field].space
        return nodes[nodes < space.dof_dset.size] * space.block_size + component

    def at_nodes(self, field: int, function: Expr, point: Array | None = None) -> Array:
        """A function of position, and of the parameters at `point`, at the field's owned nodes."""
        values = bind("parameter", () if point is None else point)
        values |= {item: self.nodal_data(field, item.index) for item in symbols(function, "data")}
        return np.broadcast_to(evaluate(function, values), self.single[field].space.dof_dset.size)

    def interpolated(
        self, field: int, components: Sequence[Expr], point: Array | None = None
    ) -> Array:
        """A function of position, and of the parameters at `point`, as a vector of a field."""
        layout, own = self.single[field], self.statement.fields[field]
        if own.is_scalar:
            return np.full(
                layout.size,
                evaluate(components[0], bind("parameter", () if point is None else point)),
            )
        if own.is_nodal:
            return np.column_stack(
                [self.at_nodes(field, part, point) for part in components]
            ).ravel()
        if all(part == ZERO for part in components):
            return np.zeros(layout.size)
        for constant, value in zip(
            self._data_parameters, () if point is None else point, strict=False
        ):
            constant.assign(value)
        for item in (item for part in components for item in symbols(part, "data")):
            self._require_nodal(item.index)
        leaf = self.leaf(parameter=self._data_parameters)
        vector = firedrake.as_vector([expression_to_ufl(part, leaf) for part in components])
        return layout.read(firedrake.Function(layout.space).interpolate(vector))

    def initial_values(self, point: Array) -> Array:
        """Every field's `initial`, as a whole vector."""
        fields = enumerate(self.statement.fields)
        return np.concatenate(
            [self.interpolated(index, field.initial, point) for index, field in fields]
        )

    def space_of_degree(self, field: int, degree: int) -> Any:
        element = replace(self.statement.fields[field], degree=degree).element(self.mesh)
        return firedrake.FunctionSpace(self.mesh, element)

    def scalar_space(self, field: int) -> Any:
        """The space of one component."""
        scalar = replace(self.statement.fields[field], shape=())
        return firedrake.FunctionSpace(self.mesh, scalar.element(self.mesh))

    def nodal_data(self, field: int, index: int) -> Array:
        if (field, index) not in self._nodal_data:
            self._nodal_data[field, index] = self.given_at(self.scalar_space(field), index)
        return self._nodal_data[field, index]

    def given_at(self, space: Any, index: int) -> Array:
        """A data symbol at the owned nodes of a scalar space."""
        self._require_nodal(index)
        return firedrake.Function(space).interpolate(self.data[index]).dat.data_ro.copy()

    def node_coordinates(self, field: int) -> Array:
        return np.column_stack(
            [self.nodal_data(field, axis) for axis in range(self.domain.dimension)]
        )

    def region_nodes(self, space: Any, tags: tuple[int, ...]) -> Indices:
        """A space's local nodes, halo included, in some regions, or in all if `tags` is empty."""
        if not tags:
            return np.arange(space.node_set.total_size)
        return np.flatnonzero(self.cell_counts(space, tags))

    def cell_counts(self, space: Any, tags: tuple[int, ...] = ()) -> Array:
        """At each local node, halo included: the cells of any rank that have it, in some regions or all."""
        counts = firedrake.Function(space)
        loop = "{[i]: 0 <= i < counts.dofs}", "counts[i, 0] = counts[i, 0] + 1"
        for measure in [firedrake.dx(tag) for tag in tags] or [firedrake.dx]:
            firedrake.par_loop(loop, measure, {"counts": (counts, firedrake.INC)})
        return counts.dat.data_ro_with_halos.reshape(-1, space.block_size)[:, 0]

    def _require_nodal(self, index: int) -> None:
        given = self.statement.data[index]
        require(
            not extract_type(given, GeometricFacetQuantity),
            f"{given} has no value at a node, so it cannot be in Dirichlet or initial data, or in a maximum.",
        )
