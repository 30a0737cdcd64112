"""A linear problem as matrices and vectors on its free unknowns: Σ θ_q A_q u = Σ θ_p f_p."""

import copy
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...core.arrays import Array, Indices
from ...core.expressions import ONE, Expr, evaluate_at, symbol, symbols
from ...core.parallel import global_max
from ...online.machine.builder import Builder, Slots
from ...online.reductions.linear.stability import Query
from ...problem.proofs.polynomials import CANCELLED
from ...problem.rewrites.quadratic import with_squares_as_forms
from ...problem.split import Entry, Term, split
from ...problem.statement import Integrated, PointValue, Reaction
from ...problem.structure import is_symmetric
from ...truth.algebra.careful_products import DifferenceProduct
from ...truth.algebra.families import LazyMatrix, LocalRows, MatrixFamily, distributed, local_rows
from ...truth.algebra.matrices import Matrix
from ...truth.algebra.rounding import BLOCK, ROUNDING, UNIT, blocked_dot
from ...truth.layout import Layout
from ..bases.coefficients import interpolate_coefficients
from ..bases.lifting import lift
from ..bases.projection import AssembledTerm, Piece
from ..run.context import Run
from .sums import AffineFunctional, Square, Sum

# Leaves two digits for the operator to magnify a coefficient's error.
EIM_SHARE_OF_TOLERANCE = 1e-2
# Ten times the interpolation's round-off.
LEAST_EIM_TOLERANCE = 1e-13
# The roundings of a θ, as a formula of some length has them, and of its product with a coefficient.
SHORT_SUMS = 32


@dataclass(frozen=True, eq=False)
class OperatorTerm:
    """`row_sizes` has the absolute row sums; `source` is the term of the form that it came from.

    `whole` and `careful` act on whole vectors, the latter as `AffineProblem.image` does. `block` is between
    the free unknowns, and the first use of each of its forms is collective.
    """

    theta: Expr
    whole: Matrix
    block: LazyMatrix
    row_sizes: Array
    source: Term
    careful: DifferenceProduct

    @property
    def rows(self) -> LocalRows:
        return self.block.rows

    @property
    def transpose(self) -> LocalRows:
        return self.block.transpose

    @property
    def matrix(self) -> Matrix:
        return self.block.matrix


class AffineProblem:
    """The solution is Σ lift_weights · lifts, plus a vector on the free unknowns."""

    def __init__(self, run: Run, terms: Sequence[Term] | None = None) -> None:
        """`terms` are by default those of the whole residual."""
        residual = run.truth.terms if terms is None else terms
        self._run, self.comm, statement = run, run.comm, run.statement
        self.layout, self.constraints = run.discretisation.whole, run.truth.constraints
        self.is_free = self.constraints.is_free
        self.width = int(self.is_free.sum())
        self._kinds = _kinds(self.layout)
        # Relative round-off: of a weight on a term, with that of merged terms; and of `dot`.
        self.weighing = UNIT * SHORT_SUMS + CANCELLED * bool(statement.pull_back)
        self.summing = self.weighing + UNIT * (BLOCK + self.comm.size)
        self.dot = partial(blocked_dot, self.comm)
        wanted = (*run.outputs, *statement.field_bounds) if run.outputs else ()
        used = sorted({item.index for o in wanted for item in symbols(o.expression, "quantity")})
        forms = {
            index: with_squares_as_forms(statement, split(statement, quantity.integrals, False))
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
        self._magnitudes: dict[OperatorTerm, Matrix] = {}
        self.load, self.sign = Sum(), 1.0
        self.functionals = {index: AffineFunctional() for index in used}
        reactions = {
            i: self.padded(q.field, run.truth.quantities.reaction_test(i, q.field))
            for i in used
            if isinstance(q := statement.quantities[i], Reaction)
        }
        for term in residual:
            for theta, piece in self._pieces(term, is_tested=True):
                add = self._add_bilinear if term.has_trial else self._add_linear
                add(term, theta, piece, reactions)
                if term.has_trial:
                    # Firedrake holds it in a cycle, and Python's collector does not see its size.
                    piece.petsc.destroy()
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
        return all(is_symmetric(term.source) for term in self.operator)

    @cached_property
    def field_of(self) -> Indices:
        """For each free unknown."""
        sizes = [where.stop - where.start for where in self.layout.slices.values()]
        return np.repeat(list(self.layout.slices), sizes)[self.is_free]

    def with_operator(self, operator: list[OperatorTerm]) -> "AffineProblem":
        """A side problem, for a stability bound."""
        result = copy.copy(self)
        for name in ("family", "symmetric_parts", "is_symmetric"):
            vars(result).pop(name, None)
        result.operator, result.load = operator, copy.copy(self.load)
        return result

    def negate(self) -> None:
        """Multiply the equation by -1, for one that was written as L - a."""
        self.operator = [replace(term, theta=-term.theta) for term in self.operator]
        self.sign = -self.sign
        self.load.thetas = [-theta for theta in self.load.thetas]

    def whole(self, free: Array, point: Array | None = None) -> Array:
        """A vector on all unknowns; with a point, lifted to that point's Dirichlet data."""
        vector = np.zeros(self.layout.size)
        vector[self.is_free] = free
        vector = self.constraints.tied(vector)
        return (
            vector if point is None else vector + evaluate_at(self.lift_weights, point) @ self.lifts
        )

    def tested(self, functional: Array) -> Array:
        """A whole functional, as one of the free unknowns."""
        return self.constraints.tested(functional)[self.is_free]

    def tested_sizes(self, sizes: Array) -> Array:
        return self.constraints.tested_sizes(sizes)[self.is_free]

    def image(self, product: DifferenceProduct, whole: Array) -> tuple[Array, Array]:
        """A term's product with a vector on the free unknowns, and a limit of its round-off."""
        image, error = product.apply(whole)
        if self.constraints.ties is not None:
            # The rows of tied unknowns may cancel as they are added.
            error = error + ROUNDING * np.abs(image)
        return self.tested(image), self.tested_sizes(error)

    def image_sizes(self, term: OperatorTerm, free: Array) -> Array:
        """Of a term's product with a vector, before it cancels.

        For one field the row sums tell that, without a second matrix. Several may differ by decades.
        """
        if len(self.layout.slices) == 1:
            return term.row_sizes * np.abs(free)
        if term not in self._magnitudes:
            self._magnitudes[term] = distributed(self.comm, abs(term.rows))
        return self._magnitudes[term].apply(np.abs(free))

    def run_bound(self, write: Callable[[Query], Sequence[Slots | None]], points: Array) -> Array:
        """What a stability bound's `write` gives, a row per slot, with the code that users get."""
        code = Builder(len(self._run.space))
        scope = code.scope()
        query = Query(code, scope, self._run.space, code.expressions(self.thetas, scope))
        return code.finish([own for own in write(query) if own is not None]).run(points)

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
        is_interpolated, whole = term.coefficient is not None, local_rows(matrix.petsc)
        magnitudes, kept = distributed(self.comm, abs(whole)), distributed(self.comm, whole)
        row_sizes = self.tested_sizes(magnitudes.apply(self.constraints.tied_sizes()))
        careful = DifferenceProduct(
            self.comm, whole, self._undifferentiated(term, whole), self._kinds
        )
        block = LazyMatrix(self.comm, partial(self.constraints.free_block, kept))
        self.operator.append(OperatorTerm(theta, kept, block, row_sizes, term, careful))
        # A time step blends the Dirichlet data of two times, so that must stay apart from θ.
        in_time = [symbol("lift", index) for index in range(len(self.lifts))]
        weights = in_time if self._run.statement.time else self.lift_weights
        for weight, vector, is_inexact in zip(
            weights, self.lifts, self._is_lift_interpolated, strict=True
        ):
            size = self.tested_sizes(magnitudes.apply(np.abs(vector)))
            image, error = self.image(careful, vector)
            self._add_vector(
                self.load, theta * weight, -image, size, error, is_interpolated or is_inexact
            )
        for index, test in reactions.items():
            size = magnitudes.apply_transpose(np.abs(test))
            self._add_to_functional(
                index, theta, matrix.apply_transpose(test), size, is_interpolated
            )

    def _undifferentiated(self, term: Term, whole: LocalRows) -> LocalRows:
        """The part of a term's matrix that need not send constants to zero, as a nodal derivative does."""
        statement = self._run.statement

        def keeps_constants(entry: Entry) -> bool:
            atom = statement.atoms[entry.trial or 0]
            return not (atom.derivatives and statement.fields[atom.field].is_nodal)

        parts = term.partition(keeps_constants)
        if True not in parts:
            return LocalRows(whole.shape)
        if False not in parts or term.coefficient:
            return whole
        return local_rows(self._pieces(parts[True], is_tested=True)[0][1].petsc)

    def _add_linear(
        self, term: Term, theta: Expr, vector: Array, reactions: dict[int, Array]
    ) -> None:
        is_interpolated, size = term.coefficient is not None, self.tested_sizes(np.abs(vector))
        self._add_vector(
            self.load, theta, -self.tested(vector), size, ROUNDING * size, is_interpolated
        )
        for index, test in reactions.items():
            self._add_constant(index, theta, vector, np.abs(vector), test, is_interpolated)

    def _add_functional(self, index: int, terms: list[Term]) -> None:
        quantity, found = self._run.statement.quantities[index], self._run.truth.quantities
        if isinstance(quantity, PointValue):
            vector = np.zeros(self.layout.size)
            own = vector[self.layout.slices[quantity.atom.field]]
            own[found.dofs[index]] = found.weights[index]
            self._add_to_functional(index, ONE, vector, np.abs(vector), False)
        for term in terms:
            if term.has_test:
                self._add_quadratic(index, term)
                continue
            is_interpolated = term.coefficient is not None
            for theta, piece in self._pieces(term, is_tested=False):
                if term.has_trial:
                    self._add_to_functional(index, theta, piece, np.abs(piece), is_interpolated)
                else:
                    size = self._integral_size(term, piece)
                    constants = self.functionals[index].constants
                    error = (
                        self.summing + UNIT * self._run.discretisation.domain.cell_count
                    ) * size
                    constants.add(theta, piece, size, error, is_interpolated)

    def _add_quadratic(self, index: int, term: Term) -> None:
        """What the lifts add to it is linear or constant."""
        ((theta, matrix),) = self._pieces(term, is_tested=True)
        magnitudes, own = (
            distributed(self.comm, abs(local_rows(matrix.petsc))),
            self.functionals[index],
        )
        rows = self.constraints.free_block(matrix)
        own.squares.append(Square(theta, matrix, magnitudes, rows, term))
        for weight, lifted in zip(self.lift_weights, self.lifts, strict=True):
            image, size = matrix.apply(lifted), magnitudes.apply(np.abs(lifted))
            self._add_to_functional(index, theta * weight, image, size, False)
            size = self.tested_sizes(size)
            self._add_vector(
                own.vectors, theta * weight, self.tested(image), size, ROUNDING * size, False
            )

    def _integral_size(self, term: Term, value: float) -> float:
        """What the integral of a given function would be if nothing in it cancelled."""
        entries: dict[Entry, float] = defaultdict(float)
        for entry, number in term.entries.items():
            entries[entry._replace(weight=abs(entry.weight))] += abs(number)
        if term.coefficient or entries == term.entries:
            return abs(value)
        return self._pieces(replace(term, entries=dict(entries)), is_tested=False)[0][1]

    def _add_to_functional(
        self, index: int, theta: Expr, vector: Array, size: Array, is_interpolated: bool
    ) -> None:
        free, free_size = self.tested(vector), self.tested_sizes(size)
        vectors = self.functionals[index].vectors
        self._add_vector(vectors, theta, free, free_size, ROUNDING * free_size, is_interpolated)
        for weight, lifted in zip(self.lift_weights, self.lifts, strict=True):
            self._add_constant(index, theta * weight, vector, size, lifted, is_interpolated)

    def _add_constant(
        self,
        index: int,
        theta: Expr,
        vector: Array,
        size: Array,
        other: Array,
        is_interpolated: bool,
    ) -> None:
        """The product of an assembled vector with another."""
        rows = np.array([size, ROUNDING * size + self.summing * np.abs(vector)])
        value, (whole_size, error) = (
            float(self.dot(vector, other)),
            self.dot(rows, np.abs(other)).tolist(),
        )
        self.functionals[index].constants.add(theta, value, whole_size, error, is_interpolated)

    def _add_vector(
        self,
        target: Sum,
        theta: Expr,
        vector: Array,
        size: Array,
        error: Array,
        is_interpolated: bool,
    ) -> None:
        if global_max(self.comm, np.abs(vector).max(initial=0)) > 0:
            target.add(theta, vector, size, error, is_interpolated)

    def padded(self, field: int, part: Array) -> Array:
        vector = np.zeros(self.layout.size)
        vector[self.layout.slices[field]] = part
        return vector


def _kinds(layout: Layout) -> Indices:
    """A number for the field and the component of each unknown."""
    parts, first = [], 0
    for index, where in layout.slices.items():
        width = layout.spaces[index].block_size if index in layout.spaces else 1
        parts.append(first + np.arange(where.stop - where.start) % width)
        first += width
    return np.concatenate(parts)
