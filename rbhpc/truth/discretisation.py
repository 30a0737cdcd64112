"""A statement's fields as Firedrake spaces, and its integrals as assembled forms."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import firedrake
import numpy as np
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from ufl.algorithms import extract_type
from ufl.classes import GeometricFacetQuantity

from ..core.arrays import Array, Indices
from ..core.errors import require
from ..core.expressions import Expr, bind, evaluate, evaluate_at, symbols
from ..core.parallel import global_sum
from ..mesh.distributed import Mesh
from ..problem.integrals import Integral
from ..problem.statement import Statement
from ..problem.to_ufl import atom_to_ufl, form_to_ufl, lagrange_element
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
        self.mesh = domain.mesh
        self.comm = domain.comm
        spaces = [
            firedrake.FunctionSpace(self.mesh, lagrange_element(field, self.mesh))
            for field in statement.fields
        ]
        self.single = [Layout({index: space}) for index, space in enumerate(spaces)]
        self.whole = Layout(dict(enumerate(spaces))) if len(spaces) > 1 else self.single[0]
        self.unknown_count = int(self.whole.space.dim())
        self.length = math.hypot(*domain.extent)
        self._parameters = [firedrake.Constant(value) for value in statement.space.centre]
        self._maps = (
            statement.pull_back.geometry.maps
            if statement.pull_back and statement.pull_back.geometry.is_affine
            else {}
        )
        self._map_numbers = (
            domain.cell_function(self._map_values(statement.space.centre)) if self._maps else None
        )
        self._nodal_data: dict[tuple[int, int], Array] = {}

    def set_point(self, point: Array) -> None:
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
        self, state: Parts, test: Parts, factor: Any = None, numbers: Any = None
    ) -> Callable[[Expr], Any]:
        """What each symbol stands for in UFL. Those of kind "factor" and "number" are the caller's."""

        def to_ufl(item: Expr) -> Any:
            if item.kind in ("state", "test"):
                atom = self.statement.atoms[item.index]
                return atom_to_ufl(atom, (state if item.kind == "state" else test)[atom.field])
            lists = {
                "parameter": self._parameters,
                "data": self.statement.data,
                "factor": [factor],
                "map": self._map_numbers,
                "number": numbers,
            }
            return lists[item.kind][item.index]

        return to_ufl

    def form(
        self,
        integrals: Iterable[Integral],
        state: Parts,
        test: Parts,
        factor: Any = None,
        numbers: Any = None,
    ) -> Any:
        return form_to_ufl(integrals, self.mesh, self.leaf(state, test, factor, numbers))

    def vector_assembler(self, form: Any, layout: Layout) -> Callable[[], Array]:
        """Assembles a linear form on `layout` again and again, at little cost each time."""
        if form.empty():
            return lambda: np.zeros(layout.size)
        assembler, target = get_assembler(form), firedrake.Cofunction(layout.space.dual())
        return lambda: layout.read(assembler.assemble(tensor=target))

    def matrix_assembler(self, form: Any) -> Callable[[], Matrix]:
        """Assembles a bilinear form again and again, into matrices that share one pattern."""
        assembler = get_assembler(form, mat_type="aij")
        target = assembler.allocate()

        def assemble() -> Matrix:
            values = assembler.assemble(tensor=target).petscmat
            copy = values.duplicate(PETSc.Mat.DuplicateOption.SHARE_NONZERO_PATTERN)
            # The pattern is the target's, so that must live as long as the copy.
            copy.compose("pattern", values)
            return Matrix(values.copy(copy, PETSc.Mat.Structure.SAME_NONZERO_PATTERN))

        return assemble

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

    def initial_values(self, point: Array) -> Array:
        """Every field's `initial`, as a whole vector."""
        parts = [
            np.column_stack([self.at_nodes(index, value, point) for value in field.initial]).ravel()
            for index, field in enumerate(self.statement.fields)
        ]
        return np.concatenate(parts)

    def scalar_space(self, field: int) -> Any:
        """The space of one component."""
        scalar = replace(self.statement.fields[field], shape=())
        return firedrake.FunctionSpace(self.mesh, lagrange_element(scalar, self.mesh))

    def nodal_data(self, field: int, index: int) -> Array:
        if (field, index) not in self._nodal_data:
            scalar, given = self.scalar_space(field), self.statement.data[index]
            require(
                not extract_type(given, GeometricFacetQuantity),
                f"{given} has no value at a node, so it cannot be in Dirichlet or initial data.",
            )
            values = firedrake.Function(scalar).interpolate(given).dat.data_ro.copy()
            self._nodal_data[field, index] = values
        return self._nodal_data[field, index]

    def node_coordinates(self, field: int) -> Array:
        return np.column_stack(
            [self.nodal_data(field, axis) for axis in range(self.domain.dimension)]
        )

    def region_nodes(self, field: int, tags: tuple[int, ...]) -> Indices:
        """The field's nodes in some regions, or in all if `tags` is empty."""
        space = self.single[field].space
        if not tags:
            return np.arange(space.dof_dset.size)
        # Summed over ranks: an owned node may touch the region only in another rank's cell.
        counts = firedrake.Function(space)
        loop = "{[i]: 0 <= i < counts.dofs}", "counts[i, 0] = counts[i, 0] + 1"
        for tag in tags:
            firedrake.par_loop(loop, firedrake.dx(tag), {"counts": (counts, firedrake.INC)})
        return np.flatnonzero(counts.dat.data_ro.reshape(-1, space.block_size)[:, 0])
