"""A linear problem as matrices and vectors on its free unknowns: Σ θ_q A_q u = Σ θ_p f_p."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...core.expressions import ONE, Expr, evaluate_at, symbol, symbols
from ...core.parallel import global_max
from ...online.machine.builder import Builder, Slots
from ...online.reductions.stability import Query
from ...problem.split import Term, split
from ...problem.statement import Integrated, PointValue, Reaction
from ...truth.algebra.families import (
    LocalRows,
    MatrixFamily,
    distributed,
    free_block,
    local_rows,
    transposed,
)
from ...truth.algebra.matrices import Matrix
from ..bases.coefficients import interpolate_coefficients
from ..bases.lifting import lift
from ..bases.projection import AssembledTerm, Piece
from ..run.context import Run

# Leaves two digits for the operator to magnify a coefficient's error.
EIM_SHARE_OF_TOLERANCE = 1e-2
# Ten times the interpolation's round-off.
LEAST_EIM_TOLERANCE = 1e-13
# Assembly adds a symmetric form's entries in two orders: tens of roundings.
SYMMETRY_TOLERANCE = 1e-14


@dataclass
class Sum:
    """Σ θ_t part_t, of vectors or of numbers.

    A part's `size` is what it would be if nothing in it cancelled: its round-off goes by that.
    """

    thetas: list[Expr] = field(default_factory=list)
    parts: list[Piece] = field(default_factory=list)
    sizes: list[Piece] = field(default_factory=list)
    is_interpolated: list[bool] = field(default_factory=list)

    def add(self, theta: Expr, part: Piece, size: Piece, is_interpolated: bool) -> None:
        if theta in self.thetas:
            index = self.thetas.index(theta)
            self.parts[index] = self.parts[index] + part
            self.sizes[index] = self.sizes[index] + size
            self.is_interpolated[index] |= is_interpolated
        else:
            self.thetas.append(theta)
            self.parts.append(part)
            self.sizes.append(size)
            self.is_interpolated.append(is_interpolated)

    def __add__(self, other: "Sum") -> "Sum":
        """With the terms of both, kept apart."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Sum(*(own + others for own, others in pairs))

    def rows(self, width: int) -> Array:
        return np.reshape(self.parts, (len(self.parts), width))

    def size_rows(self, width: int) -> Array:
        return np.reshape(self.sizes, (len(self.sizes), width))


@dataclass
class AffineFunctional:
    vectors: Sum = field(default_factory=Sum)
    constants: Sum = field(default_factory=Sum)


@dataclass(frozen=True, eq=False)
class OperatorTerm:
    """`row_sizes` has the absolute row sums; `source` is the term of the form that it came from."""

    theta: Expr
    rows: LocalRows
    transpose: LocalRows
    matrix: Matrix
    row_sizes: Array
    source: Term


class AffineProblem:
    """The solution is Σ lift_weights · lifts, plus a vector on the free unknowns."""

    def __init__(self, run: Run, terms: Sequence[Term] | None = None) -> None:
        """`terms` are by default those of the whole residual."""
        residual = run.truth.terms if terms is None else terms
        self._run, self.comm, statement = run, run.comm, run.statement
        self.layout, self.is_free = run.discretisation.whole, run.truth.constraints.is_free
        self.width = int(self.is_free.sum())
        wanted = (*run.outputs, *statement.field_bounds) if run.outputs else ()
        used = sorted({item.index for o in wanted for item in symbols(o.expression, "quantity")})
        forms = {
            index: split(statement, quantity.integrals, is_tested=False)
            for index in used
            if isinstance(quantity := statement.quantities[index], Integrated)
        }
        tolerance = run.settings.eim_tolerance or EIM_SHARE_OF_TOLERANCE * run.settings.tolerance
        every_term = [term for listed in (residual, *forms.values()) for term in listed]
        self._coefficients = interpolate_coefficients(
            run, every_term, max(tolerance, LEAST_EIM_TOLERANCE)
        )
        self._find_lifts()
        self.is_exact = not self._coefficients and not any(self._is_lift_interpolated)
        self.operator: list[OperatorTerm] = []
        self.load, self.sign = Sum(), 1.0
        self.functionals = {index: AffineFunctional() for index in used}
        reactions = {
            i: self.padded(q.field, run.truth.quantities.reaction_test(i, q.field))
            for i in used
            if isinstance(q := statement.quantities[i], Reaction)
        }
        for term in residual:
            for theta, piece in self._pieces(term, is_tested=True):
                (self._add_bilinear if term.has_trial else self._add_linear)(
                    term, theta, piece, reactions
                )
        for index in used:
            self._add_functional(index, forms.get(index, []))

    @property
    def thetas(self) -> tuple[Expr, ...]:
        return tuple(term.theta for term in self.operator)

    @cached_property
    def family(self) -> MatrixFamily:
        return MatrixFamily(self.comm, [term.rows for term in self.operator])

    @cached_property
    def symmetric_parts(self) -> list[LocalRows]:
        return [(term.rows + term.transpose) / 2 for term in self.operator]

    @cached_property
    def is_symmetric(self) -> bool:
        sizes = [
            [_largest(term.rows - term.transpose), _largest(term.rows)] for term in self.operator
        ]
        skew, whole = global_max(self.comm, sizes).T
        return bool((skew <= SYMMETRY_TOLERANCE * whole).all())

    def negate(self) -> None:
        """Multiply the equation by -1, for one that was written as L - a."""
        self.operator = [replace(term, theta=-term.theta) for term in self.operator]
        self.sign = -self.sign
        self.load.thetas = [-theta for theta in self.load.thetas]

    def whole(self, free: Array, point: Array | None = None) -> Array:
        """A vector on all unknowns; with a point, lifted to that point's Dirichlet data."""
        vector = np.zeros(self.layout.size)
        vector[self.is_free] = free
        return (
            vector if point is None else vector + evaluate_at(self.lift_weights, point) @ self.lifts
        )

    def run_bound(self, write: Callable[[Query], Sequence[Slots]], points: Array) -> Array:
        """What a stability bound's `write` gives, a row per slot, with the code that users get."""
        code = Builder(len(self._run.space))
        scope = code.scope()
        query = Query(code, scope, self._run.space, code.expressions(self.thetas, scope))
        return code.finish(write(query)).run(points)

    def stored_vectors(self, basis: Array) -> list[dict[int, Array]]:
        """The lifts and then the basis, field by field."""
        rows = [*self.lifts, *map(self.whole, basis)]
        return [{field: row[where] for field, where in self.layout.slices.items()} for row in rows]

    def _find_lifts(self) -> None:
        weights: list[Expr] = []
        rows = []
        self._is_lift_interpolated: list[bool] = []
        self.liftings = [lift(self._run, field) for field in self._run.truth.constraints.fields]
        for index, lifting in enumerate(self.liftings):
            weights += lifting.weights
            rows += [self.padded(index, vector) for vector in lifting.vectors]
            self._is_lift_interpolated += [not lifting.is_exact] * len(lifting)
        self.lift_weights = tuple(weights)
        self.lifts = np.reshape(rows, (len(rows), self.layout.size))

    def _pieces(self, term: Term, is_tested: bool) -> list[tuple[Expr, Piece]]:
        layouts = (self.layout if is_tested else None), (self.layout if term.has_trial else None)
        coefficient = self._coefficients[term.coefficient] if term.coefficient else None
        return AssembledTerm(self._run.discretisation, term, *layouts, coefficient).affine_pieces()

    def _add_bilinear(
        self, term: Term, theta: Expr, matrix: Matrix, reactions: dict[int, Array]
    ) -> None:
        is_interpolated = term.coefficient is not None
        row_sizes: Array = abs(local_rows(matrix.petsc)).sum(axis=1)
        rows = free_block(matrix, self.is_free)
        parts = (
            rows,
            transposed(self.comm, rows),
            distributed(self.comm, rows),
            row_sizes[self.is_free],
        )
        self.operator.append(OperatorTerm(theta, *parts, term))
        # A time step blends the Dirichlet data of two times, so that must stay apart from θ.
        in_time = [symbol("lift", index) for index in range(len(self.lifts))]
        weights = in_time if self._run.statement.time else self.lift_weights
        for weight, vector, is_inexact in zip(
            weights, self.lifts, self._is_lift_interpolated, strict=True
        ):
            # The lift's size at the neighbours is not at hand, so its greatest stands in.
            size = row_sizes * global_max(self.comm, np.abs(vector).max(initial=0))
            self._add_vector(
                self.load,
                theta * weight,
                -matrix.apply(vector),
                size,
                is_interpolated or is_inexact,
            )
        for index, test in reactions.items():
            self._add_to_functional(
                index, theta, matrix.apply_transpose(test), row_sizes, is_interpolated
            )

    def _add_linear(
        self, term: Term, theta: Expr, vector: Array, reactions: dict[int, Array]
    ) -> None:
        is_interpolated, dot = term.coefficient is not None, self._run.discretisation.dot
        self._add_vector(self.load, theta, -vector, np.abs(vector), is_interpolated)
        for index, test in reactions.items():
            value, size = float(dot(vector, test)), float(dot(np.abs(vector), np.abs(test)))
            self.functionals[index].constants.add(theta, value, size, is_interpolated)

    def _add_functional(self, index: int, terms: list[Term]) -> None:
        quantity, found = self._run.statement.quantities[index], self._run.truth.quantities
        if isinstance(quantity, PointValue):
            vector = np.zeros(self.layout.size)
            vector[self.layout.slices[quantity.atom.field]][found.dofs[index]] = found.weights[
                index
            ]
            self._add_to_functional(index, ONE, vector, np.abs(vector), False)
        for term in terms:
            for theta, piece in self._pieces(term, is_tested=False):
                if term.has_trial:
                    self._add_to_functional(
                        index, theta, piece, np.abs(piece), bool(term.coefficient)
                    )
                else:
                    self.functionals[index].constants.add(
                        theta, piece, abs(piece), bool(term.coefficient)
                    )

    def _add_to_functional(
        self, index: int, theta: Expr, vector: Array, size: Array, is_interpolated: bool
    ) -> None:
        functional, dot = self.functionals[index], self._run.discretisation.dot
        self._add_vector(functional.vectors, theta, vector, size, is_interpolated)
        values, sizes = dot(self.lifts, vector).tolist(), dot(np.abs(self.lifts), size).tolist()
        for weight, value, lifted_size in zip(self.lift_weights, values, sizes, strict=True):
            functional.constants.add(theta * weight, value, lifted_size, is_interpolated)

    def _add_vector(
        self, target: Sum, theta: Expr, vector: Array, size: Array, is_interpolated: bool
    ) -> None:
        if global_max(self.comm, np.abs(vector[self.is_free]).max(initial=0)) > 0:
            target.add(theta, vector[self.is_free], size[self.is_free], is_interpolated)

    def padded(self, field: int, part: Array) -> Array:
        vector = np.zeros(self.layout.size)
        vector[self.layout.slices[field]] = part
        return vector


def _largest(rows: LocalRows) -> float:
    return float(np.abs(rows.data).max(initial=0))
