"""How an output answers a load on the equations: the dual problem of a steady truth."""

import numpy as np
from firedrake.petsc import PETSc

from ...core.arrays import Array, Indices
from ...core.derivatives import derivative
from ...core.expressions import bind, evaluate
from ...core.parallel import global_max
from ...problem.statement import ExpressionPeak, Integrated, Peak, PointValue, Reaction
from ..algebra.matrices import LinearSolver, Matrix, direct_options
from ..assembly import Assembly
from ..layout import State
from ..multigrid import Multigrid
from ..solver import Truth

# A dual only weighs residuals. Its equations are scaled to the output's unit, so this leaves it three digits.
TOLERANCE = 1e-3


def quantity_weights(truth: Truth, point: Array, solution: Array) -> Array:
    """The derivative of each output by each quantity."""
    quantities = bind("quantity", truth.quantities.values(point, solution))
    known = bind("parameter", point) | quantities
    slopes = [
        [evaluate(derivative(o.expression, q), known) for q in quantities]
        for o in truth.statement.outputs
    ]
    return np.nan_to_num(np.array(slopes, dtype=float), posinf=0, neginf=0)


class Duals:
    """Each is that of a weighted sum of the quantities. The discretisation's parameters must be set."""

    def __init__(self, truth: Truth) -> None:
        self._truth, statement, layout = truth, truth.statement, truth.discretisation.whole
        self._dual = State(layout)
        assembly = Assembly(truth.discretisation, truth.equations.state, test=self._dual.parts)
        self._residual = assembly.vector(statement.residual, layout, "state")
        # Each on its own: in one form, every tag of an output would get a kernel with all the equations.
        self._slopes = {
            index: assembly.vector(quantity.integrals, layout, "state")
            for index, quantity in enumerate(statement.quantities)
            if isinstance(quantity, Integrated)
        }

    def solve(self, point: Array, solution: Array, weights: Array) -> Array:
        """A row of free values for each row of weights."""
        truth, zero = self._truth, np.zeros(len(solution))
        loads = np.array([self.residual(point, solution, own, zero) for own in weights])
        transposed = Matrix(truth.equations.jacobian(solution).petsc.transpose(PETSc.Mat()))
        if not truth.uses_multigrid:
            return LinearSolver(
                transposed, direct_options() | {"ksp_type": "preonly"}, "dual"
            ).solve(loads)
        transposed.left.array_w[:] = sizes = self._field_sizes(solution)
        transposed.petsc.diagonalScale(L=transposed.left)
        multigrid = Multigrid(truth.discretisation, truth.constraints)
        options = {"ksp_type": "fgmres", "ksp_rtol": TOLERANCE, "ksp_max_it": 300}
        multigrid.describe(transposed)
        solver = LinearSolver(transposed, multigrid.options() | options, "dual")
        multigrid.prepare(solver.ksp.pc)
        loads = loads * sizes
        gram = truth.discretisation.dot(loads, loads)
        distinct, factors = _multiples(gram)
        return factors @ solver.solve(loads[distinct])

    def residual(self, point: Array, solution: Array, weights: Array, dual: Array) -> Array:
        truth, slices = self._truth, self._truth.discretisation.whole.slices
        quantities, held, load = truth.quantities, np.zeros(len(dual)), np.zeros(len(dual))
        truth.equations.state.write(solution)
        for index in np.flatnonzero(truth.comm.bcast(weights)).tolist():
            weight = weights[index]
            match truth.statement.quantities[index]:
                case Integrated():
                    load += weight * self._slopes[index]()
                case Reaction(field):
                    held[slices[field]][quantities.dofs[index]] -= weight
                case PointValue(atom):
                    load[slices[atom.field]][quantities.dofs[index]] += (
                        weight * quantities.weights[index]
                    )
                case Peak(field, _, sign):
                    dofs = quantities.dofs[index]
                    load[slices[field]][dofs] += (
                        weight * sign * self._at_peak(sign * solution[slices[field]][dofs])
                    )
                case ExpressionPeak():
                    places = quantities.places[index]
                    load += weight * places.slope(
                        point, solution, self._at_peak(places.values(point, solution))
                    )
        dual = truth.constraints.tied(held) + truth.constraints.homogeneous(dual)
        if any(truth.comm.allgather(dual.any())):
            self._dual.write(dual)
            load -= self._residual()
        return truth.constraints.tested(load)

    def _field_sizes(self, solution: Array) -> Array:
        """For each unknown, its field's root mean square; 1 for a field that is zero."""
        norms, sizes = self._truth.field_norms, np.ones(len(solution))
        slices = self._truth.discretisation.whole.slices.values()
        for where, size in zip(slices, norms(solution) / norms(sizes), strict=True):
            sizes[where] = size or 1.0
        return sizes

    def _at_peak(self, values: Array) -> Array:
        """Weights that add up to 1."""
        is_top = 1.0 * (values == global_max(self._truth.comm, values.max(initial=-np.inf)))
        return is_top / max(self._truth.comm.allreduce(is_top.sum()), 1)


def _multiples(gram: Array) -> tuple[Indices, Array]:
    """Some loads, and all as multiples of those. A power and its voltage need only one solve."""
    squares, distinct = np.diag(gram), list[int]()
    factors = np.zeros_like(gram)
    for row in np.flatnonzero(squares).tolist():
        is_parallel = gram[row] ** 2 >= (1 - TOLERANCE**2) * squares[row] * squares
        like = next((other for other in distinct if is_parallel[other]), row)
        factors[row, like] = gram[row, like] / squares[like]
        distinct += [row] * (like == row)
    return np.array(distinct, dtype=np.intp), factors[:, distinct]
