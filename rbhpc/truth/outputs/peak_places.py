"""The places at which the maximum of an expression is taken: the nodes of each cell, cell by cell."""

from collections.abc import Mapping

import firedrake
import numpy as np

from ...core.arrays import Array
from ...core.derivatives import derivative
from ...core.expressions import Expr, bind, evaluate, symbol, symbols
from ...problem.statement import ExpressionPeak
from ..algebra.matrices import Matrix
from ..discretisation import Discretisation

# By state symbol and the places' degree. Each spans the whole mesh, so the maxima of all regions share it.
AtomMatrices = dict[tuple[Expr, int], Matrix]


class Places:
    """Their degree is the highest of the expression's atoms, so a linear stress is taken at the corners.

    `fields` has the field of each state symbol, and `data` the values of each data symbol.
    """

    def __init__(
        self, discretisation: Discretisation, peak: ExpressionPeak, shared: AtomMatrices
    ) -> None:
        self._discretisation, self.expression = discretisation, peak.expression
        statement = discretisation.statement
        atoms = {item: statement.atoms[item.index] for item in symbols(peak.expression, "state")}
        self.fields = {item: atom.field for item, atom in atoms.items()}
        degree = max(statement.fields[a.field].degree - len(a.derivatives) for a in atoms.values())
        if "data" in peak.expression.kinds or discretisation.domain.bends or degree < 0:
            degree = max(degree, 1)
        space = firedrake.FunctionSpace(discretisation.mesh, "DG", degree, variant="equispaced")
        nodes = discretisation.region_nodes(space, peak.tags)
        self._space, self._nodes = space, nodes[nodes < space.dof_dset.size]
        self.data = {item: self._given(item) for item in symbols(peak.expression, "data")}
        self.labels = None if peak.axis is None else self._given(symbol("data", peak.axis))
        self._matrices = {}
        for item, field in self.fields.items():
            if discretisation.single[field].spaces:
                if (item, degree) not in shared:
                    shared[item, degree] = self._atom_matrix(item)
                self._matrices[item] = shared[item, degree]

    def __len__(self) -> int:
        return len(self._nodes)

    def atom(self, item: Expr, vectors: Array) -> Array:
        """A state symbol at the places, for a vector of its field or for each row."""
        if item in self._matrices:
            return self._matrices[item].apply(vectors)[..., self._nodes]
        return self._discretisation.comm.bcast(vectors) * np.ones(len(self))

    def values(self, point: Array, solution: Array) -> Array:
        return evaluate(self.expression, self._known(point, solution))

    def slope(self, point: Array, solution: Array, weights: Array) -> Array:
        """Of a weighted sum of the values, by the fields."""
        layout, known = self._discretisation.whole, self._known(point, solution)
        vector = np.zeros(layout.size)
        for item, matrix in self._matrices.items():
            rows = np.zeros(matrix.left.getLocalSize())
            rows[self._nodes] = np.nan_to_num(
                weights * evaluate(derivative(self.expression, item), known)
            )
            vector[layout.slices[self.fields[item]]] += matrix.apply_transpose(rows)
        return vector

    def _known(self, point: Array, solution: Array) -> Mapping[Expr, Array]:
        slices = self._discretisation.whole.slices
        atoms = {s: self.atom(s, solution[slices[f]]) for s, f in self.fields.items()}
        return {**atoms, **self.data, **bind("parameter", point)}

    def _atom_matrix(self, item: Expr) -> Matrix:
        layout = self._discretisation.single[self.fields[item]]
        atom = self._discretisation.leaf(layout.parts(firedrake.TrialFunction(layout.space)))(item)
        interpolation = firedrake.interpolate(atom, self._space)
        return Matrix(firedrake.assemble(interpolation, mat_type="aij").petscmat)

    def _given(self, item: Expr) -> Array:
        return self._discretisation.given_at(self._space, item.index)[self._nodes]
