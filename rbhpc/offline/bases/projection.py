"""Assemble the terms of a form, and keep their projections up to date as bases grow."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import firedrake
import numpy as np

from ...core.arrays import Array
from ...core.expressions import ONE, Expr, symbol
from ...core.parallel import global_sum
from ...problem.split import Term
from ...truth.discretisation import Discretisation
from ...truth.layout import Layout
from .coefficients import InterpolatedCoefficient

# A Matrix, a vector or a number.
Piece = Any


class AssembledTerm:
    """A term's form, once per basis function of its coefficient, or just once if it has none.

    A piece is a matrix, a vector or a number, as the term has both layouts, one or neither.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        term: Term,
        test: Layout | None,
        trial: Layout | None,
        coefficient: InterpolatedCoefficient | None,
    ) -> None:
        self._discretisation, self.theta, self.coefficient = discretisation, term.theta, coefficient
        arguments: list[Any] = [{}, {}]
        present = [
            (side, layout) for side, layout in enumerate((test, trial)) if layout is not None
        ]
        for number, (side, layout) in enumerate(present):
            arguments[side] = layout.parts(firedrake.Argument(layout.space, number))
        self._layouts = [layout for _, layout in present]
        marker = symbol("factor", 0) if coefficient else ONE
        integrals, numbers = term.integrals(marker), None
        if discretisation.statement.pull_back:
            integrals, table = term.integrals_with_cell_numbers(marker)
            numbers = discretisation.domain.cell_function(table) if table else None
        factor = coefficient.points.factor if coefficient else None
        self._form = discretisation.form(integrals, arguments[1], arguments[0], factor, numbers)
        self._pieces: list[Piece] = []
        self._local = np.zeros((0, 0, 0))

    def pieces(self) -> list[Piece]:
        if self.coefficient is None:
            self._pieces = self._pieces or [self._assemble()]
            return self._pieces
        functions = self.coefficient.interpolant.functions
        for index in range(len(self._pieces), len(functions)):
            self.coefficient.points.load(functions[index])
            self._pieces.append(self._assemble())
        return self._pieces

    def affine_pieces(self) -> list[tuple[Expr, Piece]]:
        """Pairs (θ, piece) that add up to the term, if its coefficient needs no solution."""
        if self.coefficient is None:
            return [(self.theta, self._assemble())]
        pairs = []
        for value, function in self.coefficient.interpolant.cardinals(
            self.coefficient.expression, self.coefficient.sampled.data
        ):
            self.coefficient.points.load(function)
            pairs.append((self.theta * value, self._assemble()))
        return pairs

    def project(self, tests: Array | None, trials: Array | None) -> Array:
        """The tensor [interpolation point, test vector, trial vector].

        Both sets of vectors may only have grown since the last call; what is known is kept.
        """
        pieces, known = self.pieces(), self._local
        shape = (1 if vectors is None else len(vectors) for vectors in (tests, trials))
        self._local = np.zeros((len(pieces), *shape))
        self._local[tuple(map(slice, known.shape))] = known
        for index, (piece, block) in enumerate(zip(pieces, self._local, strict=True)):
            rows, columns = known.shape[1:] if index < len(known) else (0, 0)
            if tests is not None and trials is not None:
                block[:, columns:] = tests @ piece.apply(trials[columns:]).T
                if columns:
                    block[rows:, :columns] = (
                        piece.apply_transpose(tests[rows:]) @ trials[:columns].T
                    )
            elif tests is not None:
                block[rows:, 0] = tests[rows:] @ piece
            elif trials is not None:
                block[0, columns:] = trials[columns:] @ piece
            else:
                block[:] = piece if self._discretisation.comm.rank == 0 else 0.0
        tensor = global_sum(self._discretisation.comm, self._local)
        if self.coefficient is None:
            return tensor
        return np.tensordot(self.coefficient.interpolant.cardinal_weights().T, tensor, 1)

    @cached_property
    def _assemble(self) -> Callable[[], Piece]:
        discretisation, form = self._discretisation, self._form
        if len(self._layouts) == 2 and self.coefficient is not None:
            return discretisation.matrix_assembler(form)
        if len(self._layouts) == 2:
            return lambda: discretisation.matrix(form)
        if self._layouts:
            return discretisation.vector_assembler(form, self._layouts[0])
        return lambda: float(firedrake.assemble(form))
