"""A truth with some of its cells halved, and the way of a solution onto it."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import firedrake
import numpy as np

from ...core.arrays import Array, Indices, Mask
from ...core.parallel import on_root
from ...mesh.mesh_data import MeshData
from ...mesh.refinement.bisection import bisect
from ...mesh.topology import places_among
from ..layout import scalar_element
from ..newton import NotConvergedError
from ..solver import Truth
from ..stored_order.numbering import lattice


class Halved:
    """`rich` is the finer truth. The marks, and the `parents` of its cells, are on rank 0."""

    def __init__(self, truth: Truth, is_marked: Mask) -> None:
        self.truth, mesh = truth, truth.discretisation.domain
        self.parents = self._ends = np.zeros(0, dtype=np.intp)

        def make() -> MeshData:
            assert mesh.whole is not None
            finer, self.parents, self._ends = bisect(
                mesh.whole, is_marked, truth.statement.periodic
            )
            return finer

        self.rich = truth.variant(replace(truth.refinement, domain=mesh.refined(make)))

    def solve(self, scenario: Array, solution: Array) -> Array:
        """On the finer mesh. Newton's method starts from the coarser `solution`, where that helps."""
        rich, statement = self.rich, self.rich.statement
        is_newton = not (rich.is_linear or statement.time or statement.mode_count)
        if is_newton and not any(field.conformity for field in statement.fields):
            with suppress(NotConvergedError):
                return rich.solve_near(scenario, self.carried(solution))
        return rich.solve(scenario)

    def carried(self, vector: Array) -> Array:
        """The same function, as a vector of the finer space. Its fields must be nodal or scalar."""
        layout = self.truth.discretisation.whole
        return np.concatenate(
            [
                self._field_carried(field, vector[where])
                if field in layout.spaces
                else vector[where]
                for field, where in layout.slices.items()
            ]
        )

    def _field_carried(self, field: int, vector: Array) -> Array:
        coarse, fine, comm = self.truth.discretisation, self.rich.discretisation, self.truth.comm
        source, target, owned = coarse.single[field], fine.single[field], coarse.mesh.cell_set.size
        by_cell = source.with_halo(vector)[source.space.cell_node_list[:owned]]
        given = comm.gather((coarse.domain.cell_vertices[:owned], by_cell))
        asked = comm.gather(fine.domain.cell_vertices)
        answers = on_root(comm, partial(self._in_children, field, given, asked), share=False)
        function = firedrake.Function(target.space)
        rows = function.dat.data_wo_with_halos.reshape(-1, target.space.block_size)
        rows[target.space.cell_node_list] = comm.scatter(answers)
        return target.read(function)

    def _in_children(
        self, field: int, given: list[tuple[Indices, Array]], asked: list[Indices]
    ) -> list[Array]:
        """From each rank's coarse cells with their nodal values, those of each rank's fine cells."""
        coarse, fine = self.truth.discretisation, self.rich.discretisation
        assert coarse.domain.whole is not None and fine.domain.whole is not None
        corners, values = map(np.concatenate, zip(*given, strict=True))
        children = np.concatenate(asked)
        parents = self.parents[places_among(fine.domain.whole.cells, children)]
        parents = places_among(corners, coarse.domain.whole.cells)[parents]
        # Each corner of a child is the middle of two of its parent's, which may be the same.
        pairs = (self._ends[children][..., None] == corners[parents, None, None]).argmax(axis=-1)
        kinds, which = np.unique(pairs, axis=0, return_inverse=True)
        found = values[parents]
        for index, kind in enumerate(kinds):
            is_own = which.ravel() == index
            found[is_own] = _shapes_in_child(coarse.single[field].space, kind) @ found[is_own]
        return np.split(found, np.cumsum([len(own) for own in asked])[:-1])


def _shapes_in_child(space: firedrake.FunctionSpace, pairs: Indices) -> Array:
    """The parent's shape functions, a column each, at the nodes of a child."""
    element = scalar_element(space)
    if not element.degree():
        return np.ones((1, 1))
    corners = np.array(element.ref_el.get_vertices())[pairs].mean(axis=1)
    places = corners[lattice(space)].mean(axis=1)
    return element.tabulate(0, places)[(0,) * places.shape[1]].T
