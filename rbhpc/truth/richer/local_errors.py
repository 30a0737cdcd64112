"""Where each output's error comes from: dual-weighted residuals, tested with functions of a higher degree.

What the richer dual would add is taken from one Jacobi step, so nothing is solved in the richer space. This
is the hierarchical estimate of Bank and Smith (1993).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import firedrake
import numpy as np

from ...core.arrays import Array, Mask
from ...core.courses import Courses
from ...core.parallel import global_max, global_sum
from ..assembly import Assembly
from ..solver import Truth
from .duals import Duals, quantity_weights

# Of a history, spread evenly in the logarithm of time: layers are thinnest at the start.
INSTANTS = 5


@dataclass(frozen=True, eq=False)
class LocalErrors:
    """A row per output. `cells` has a column per cell of the whole mesh, on rank 0 alone.

    `fields` has the same sizes summed by field. `signed` sums them with their signs, and `shift` is what the
    richer cells and quadrature change. In time and for eigenvalues, sizes are relative energies, and those
    two None.
    """

    cells: Array
    fields: Array
    signed: Array | None = None
    shift: Array | None = None


class Raised:
    """`rich` is the truth on the same cells, curved where they can be, with every degree one higher."""

    def __init__(self, truth: Truth) -> None:
        self.truth = truth
        raised = truth.refinement.raised([1] * len(truth.statement.fields))
        self.rich = truth.variant(replace(raised, is_judge=True), "rough")

    def carried(self, vector: Array) -> Array:
        """The same function, as a vector of the richer space."""
        parts = []
        for field, where in self.truth.discretisation.whole.slices.items():
            if field in self._carriers:
                source, target = self._carriers[field]
                source.dat.data_wo[:] = vector[where].reshape(source.dat.data_ro.shape)
                parts.append(target.interpolate(source).dat.data_ro.ravel())
            else:
                parts.append(vector[where])
        return np.concatenate(parts)

    def local_errors(
        self, scenario: Array, solution: Array, wanted: Mask | None = None
    ) -> LocalErrors:
        """Each output of a steady problem costs a dual solve, so those that are not `wanted` get none."""
        truth, rich = self.truth, self.rich
        point, count = scenario[: len(truth.statement.space)], len(truth.statement.outputs)
        if truth.stepping or truth.statement.mode_count:
            pairs = self._steps(scenario) if truth.stepping else self._modes(point)
            energies = sum(self._energies(*pair) for pair in pairs)
            return LocalErrors(*self._summed(np.broadcast_to(energies, (count, np.size(energies)))))
        own, weights = (
            truth.quantities.outputs(point, solution),
            quantity_weights(truth, point, solution),
        )
        if wanted is not None:
            weights = weights * truth.comm.bcast(wanted)[:, None]
        duals = self._duals[0].solve(point, solution, weights)
        state = rich.constraints.impose(self.carried(solution), point)
        shift = rich.quantities.outputs(point, state) - own
        residual = rich.constraints.tested(rich.equations.residual(state))
        step, products = residual * self._inverse_diagonal(state), []
        for index, own_dual in enumerate(duals):
            dual = self.carried(truth.constraints.homogeneous(own_dual))
            shift[index] -= rich.discretisation.dot(residual, dual)
            products.append(-step * self._duals[1].residual(point, state, weights[index], dual))
        signed = global_sum(truth.comm, np.sum(products, axis=1))
        cells, fields = self._summed(np.abs(products))
        gaps, gap_cells, gap_fields = self._peak_gaps(point, solution, state, weights)
        cells, fields, by_shape = cells + gap_cells, fields + gap_fields, np.abs(shift - gaps)
        if (domain := truth.discretisation.domain).whole and (
            bends := rich.discretisation.domain.bends
        ):
            defects = bends.defects(
                domain.whole.nodes, domain.whole.cells, domain.bends is not None
            )
            cells = cells + np.outer(by_shape, defects / (defects.sum() or 1))
        if rich.discretisation.domain.bends:
            fields = fields + by_shape[:, None] / fields.shape[1]
        return LocalErrors(cells, fields, signed, shift)

    def _peak_gaps(
        self, point: Array, solution: Array, state: Array, weights: Array
    ) -> tuple[Array, Array, Array]:
        """What each output misses where a maximum lies between nodes; and its sizes by cell and by field."""
        truth, discretisation = self.truth, self.rich.discretisation
        order, gaps = list(discretisation.whole.slices), np.zeros(len(weights))
        cells = np.zeros((len(weights), discretisation.mesh.cell_set.size))
        fields, nodal = (
            np.zeros((len(weights), len(order))),
            truth.quantities.values(point, solution),
        )
        for index, between in self.rich.quantities.between_nodes.items():
            tops = between.tops(state)
            top = global_max(truth.comm, tops.max(initial=-np.inf))
            gap = weights[:, index] * (top - nodal[index])
            gaps += gap
            cells[:, tops == top] += np.abs(gap)[:, None]
            fields[:, order.index(between.peak.field)] += np.abs(gap)
        return gaps, discretisation.domain.gather_cells(cells), fields

    @cached_property
    def _carriers(self) -> dict[int, tuple[firedrake.Function, firedrake.Function]]:
        """Curved and straight cells share their numbering."""
        rich, fields = self.rich.discretisation, self.truth.statement.fields
        return {
            field: (
                firedrake.Function(rich.space_of_degree(field, fields[field].degree)),
                firedrake.Function(rich.single[field].space),
            )
            for field in rich.whole.spaces
        }

    @cached_property
    def _duals(self) -> tuple[Duals, Duals]:
        return Duals(self.truth), Duals(self.rich)

    @cached_property
    def _assembly(self) -> Assembly:
        return Assembly(self.rich.discretisation, self.rich.equations.state)

    def _inverse_diagonal(self, state: Array) -> Array:
        """Zero for a multiplier, such as a pressure."""
        rich = self.rich
        rich.equations.state.write(state)
        integrals = rich.statement.residual + rich.statement.inertia
        diagonal = self._assembly.diagonal(integrals, rich.discretisation.whole)
        # An unknown that others follow has their stiffness too.
        diagonal = np.where(
            rich.constraints.is_free, rich.constraints.tested_sizes(diagonal), diagonal
        )
        return np.divide(1, diagonal, out=np.zeros(len(state)), where=diagonal != 0)

    def _steps(self, scenario: Array) -> Iterator[tuple[Array, Array]]:
        """States and their residuals."""
        stepping, history = self.rich.stepping, self.truth.history(scenario)
        assert stepping is not None
        points, share = (
            Courses(self.truth.statement.space, stepping.grid).histories(scenario),
            stepping.grid.weight,
        )
        for step in np.unique(np.geomspace(1, len(history) - 1, INSTANTS).round().astype(int)):
            old, new = (
                self.rich.constraints.impose(self.carried(history[k]), points[k])
                for k in (step - 1, step)
            )
            load = stepping.inertia(
                points[step - 1] + share * (points[step] - points[step - 1]), old
            )
            yield new, stepping.equations.residual(old + share * (new - old)) - load

    def _modes(self, point: Array) -> Iterator[tuple[Array, Array]]:
        spectrum, count = self.truth.quantities.spectrum, self.truth.statement.mode_count
        assert spectrum is not None
        modes, rich = spectrum.at(point, count), self.rich
        rich.discretisation.set_point(point)
        mass = self._assembly.vector(rich.statement.mass, rich.discretisation.whole)
        for value, mode in zip(
            modes.values[:count], map(self.carried, modes.vectors), strict=False
        ):
            yield mode, rich.equations.residual(mode) - value * mass()

    def _energies(self, state: Array, residual: Array) -> Array:
        """Each field's beside its own range of values."""
        inverse, layout = np.abs(self._inverse_diagonal(state)), self.rich.discretisation.whole
        energies = self.rich.constraints.tested(residual) ** 2 * inverse
        sizes = self.rich.field_norms(
            np.divide(state, np.sqrt(inverse), out=0 * state, where=inverse > 0)
        )
        for where, size in zip(layout.slices.values(), sizes, strict=True):
            energies[where] /= size**2 or 1.0
        return energies

    def _summed(self, sizes: Array) -> tuple[Array, Array]:
        """By cell and by field. An unknown's share goes to its cells in equal parts."""
        discretisation = self.rich.discretisation
        owned, slices = discretisation.mesh.cell_set.size, discretisation.whole.slices
        cells = np.zeros((len(sizes), owned))
        for field, (_, function) in self._carriers.items():
            space = function.function_space()
            counts = discretisation.cell_counts(space).clip(min=1)
            for row, own in zip(cells, sizes, strict=True):
                discretisation.single[field].write(function, own[slices[field]])
                shares = (
                    function.dat.data_ro_with_halos.reshape(len(counts), -1).sum(axis=1) / counts
                )
                row += shares[space.cell_node_list[:owned]].sum(axis=1)
        fields = global_sum(
            discretisation.comm, [sizes[:, where].sum(axis=1) for where in slices.values()]
        ).T
        return discretisation.domain.gather_cells(cells), fields
