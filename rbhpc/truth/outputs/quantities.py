"""Outputs of finite element solutions."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array, Indices
from ...core.expressions import bind, evaluate
from ...core.parallel import global_max
from ...online.reductions.interface import Output
from ...problem.statement import (
    Eigenvalue,
    ExpressionPeak,
    Integrated,
    Peak,
    PointValue,
    Reaction,
    SurfacePeak,
)
from ...problem.structure import fields_with_mass
from ..assembly import Assembly
from ..constraints.whole import Constraints
from ..discretisation import Discretisation
from ..equations import Equations
from .between_nodes import BetweenNodes
from .modes import Spectrum
from .peak_places import AtomMatrices, Places
from .point_values import probe_row


class Quantities:
    """A judge of the mesh's error takes a field's maximum `between_nodes` too, as the PDE does."""

    def __init__(
        self,
        discretisation: Discretisation,
        constraints: Constraints,
        equations: Equations,
        is_judge: bool,
    ) -> None:
        self._discretisation, self._equations = discretisation, equations
        self._constraints = constraints
        assembly = Assembly(discretisation, equations.state)
        self._assemblers = {}
        self.spectrum = (
            Spectrum(discretisation, constraints) if discretisation.statement.mode_count else None
        )
        self.places: dict[int, Places] = {}
        self.dofs: dict[int, Indices] = {}
        self.weights: dict[int, Array] = {}
        self.between_nodes: dict[int, BetweenNodes] = {}
        atom_matrices: AtomMatrices = {}
        for index, quantity in enumerate(discretisation.statement.quantities):
            match quantity:
                case Integrated(integrals) if integrals:
                    self._assemblers[index] = assembly.number(integrals)
                case Reaction(field, component, tags) | SurfacePeak(field, component, _, tags):
                    self.dofs[index] = constraints.fields[field].boundary_dofs(component, tags)
                case PointValue(atom, place):
                    self.dofs[index], self.weights[index] = probe_row(discretisation, atom, place)
                case Peak(field, component, _, tags, _):
                    nodes = discretisation.region_nodes(discretisation.single[field].space, tags)
                    self.dofs[index] = discretisation.dofs(field, nodes, component)
                    if is_judge and quantity.axis is None:
                        self.between_nodes[index] = BetweenNodes(discretisation, quantity)
                case ExpressionPeak():
                    self.places[index] = Places(discretisation, quantity, atom_matrices)

    def outputs(self, point: Array, solution: Array, outputs: Sequence[Output] = ()) -> Array:
        """By default, all those of the problem."""
        if grid := self._discretisation.statement.time:
            point = grid.after(point, grid.count(point))
        known = bind("parameter", point) | bind("quantity", self.values(point, solution))
        outputs = outputs or self._discretisation.statement.outputs
        return np.array([evaluate(output.expression, known) for output in outputs], dtype=float)

    def values(self, point: Array, solution: Array) -> Array:
        discretisation, layout = self._discretisation, self._discretisation.whole
        discretisation.set_point(point)
        self._equations.state.write(solution)
        values = np.zeros(len(discretisation.statement.quantities))
        residual = None
        for index, quantity in enumerate(discretisation.statement.quantities):
            match quantity:
                case Integrated(integrals) if integrals:
                    values[index] = self._assemblers[index]()
                case Reaction(field):
                    if residual is None:
                        residual = self._constraints.collected(self._equations.residual(solution))
                    forces = residual[layout.slices[field]][self.dofs[index]]
                    values[index] = discretisation.dot(forces, np.ones(len(forces)))
                case PointValue(atom):
                    nodal = solution[layout.slices[atom.field]][self.dofs[index]]
                    values[index] = discretisation.dot(nodal, self.weights[index])
                case Peak() if index in self.between_nodes:
                    values[index] = self._peak(self.between_nodes[index].tops(solution), None)
                case Peak(field, _, sign, _, axis):
                    labels = None if axis is None else self.labels(quantity, self.dofs[index])
                    values[index] = self._peak(
                        sign * solution[layout.slices[field]][self.dofs[index]], labels
                    )
                case ExpressionPeak():
                    places = self.places[index]
                    values[index] = self._peak(places.values(point, solution), places.labels)
                case Eigenvalue(number) if self.spectrum:
                    values[index] = self.spectrum.at(
                        point, discretisation.statement.mode_count
                    ).values[number]
        return values

    def reaction_test(self, index: int, field: int) -> Array:
        """A test function that gives a reaction, as a vector of its field."""
        constraints = self._constraints.fields[field]
        indicator = np.zeros(constraints.layout.size)
        indicator[self.dofs[index]] = 1
        # Where the residual vanishes inside, any extension serves, and a smooth one is the least sensitive.
        is_transient = field in fields_with_mass(self._discretisation.statement)
        return constraints.tied(indicator) if is_transient else constraints.extend(indicator)

    def labels(self, peak: Peak, dofs: Indices) -> Array:
        """The coordinate that a peak with an axis reports, at some unknowns of its field."""
        space = self._discretisation.single[peak.field].space
        return self._discretisation.nodal_data(peak.field, peak.axis or 0)[dofs // space.block_size]

    def _peak(self, values: Array, labels: Array | None) -> float:
        comm = self._discretisation.comm
        top = global_max(comm, values.max(initial=-np.inf))
        return float(
            top if labels is None else global_max(comm, labels[values == top].max(initial=-np.inf))
        )
