"""Integrals as numbers, vectors and matrices. Each method gives a function that assembles again and again.

Firedrake assembles what belongs to the fields. A scalar unknown's row and column are vectors, found from
the integrals' derivatives by its symbol, so that the matrix stays sparse and its kernels small.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import firedrake
import numpy as np
from firedrake.assemble import get_assembler
from scipy import sparse

from ..core.arrays import Array, Mask
from ..core.derivatives import derivative
from ..core.expressions import ZERO, evaluate, substitute, symbols, total, walk
from ..problem.integrals import UNINTEGRATED, Integral
from .algebra.families import distributed
from .algebra.matrices import Matrix
from .discretisation import Discretisation
from .layout import Layout, State
from .shared_kernels import BY_TAG, SharedKernels


class Assembly:
    """With a `state`, the solution has its values. Without, integrals are linear in it, as a trial function.

    `known` has the UFL of further kinds of symbols, as `Discretisation.leaf` takes them.
    """

    def __init__(
        self, discretisation: Discretisation, state: State | None = None, **known: Any
    ) -> None:
        self._discretisation, self._state = discretisation, state
        self._known = known | ({"state": state.parts} if state else {})

    def number(self, integrals: Iterable[Integral]) -> Callable[[], float]:
        integrals, leaf = list(integrals), self._discretisation.leaf(**self._known)
        plain = total(own.integrand for own in integrals if own.rule == UNINTEGRATED)
        constants = {node: leaf(node) for node in walk(plain) if node.kind}
        integrated = [own for own in integrals if own.rule != UNINTEGRATED]
        integrate = self._assembler(integrated, {}).assemble if integrated else float
        return lambda: float(
            integrate() + evaluate(plain, {s: float(x) for s, x in constants.items()})
        )

    def vector(
        self, integrals: Iterable[Integral], layout: Layout, kind: str = "test"
    ) -> Callable[[], Array]:
        """Over the test functions. With the `kind` "state", it is the derivative by the solution."""
        rest, by_scalar = self._separated(integrals, kind, layout)
        numbers = {field: self.number(own) for field, own in by_scalar.items()}
        assembler, target = None, None
        if rest:
            assembler = self._assembler(
                rest, {kind: (layout, firedrake.TestFunction(layout.space))}
            )
            target = firedrake.Cofunction(layout.space.dual())

        def assemble() -> Array:
            vector = (
                layout.read(assembler.assemble(tensor=target))
                if assembler
                else np.zeros(layout.size)
            )
            for field, number in numbers.items():
                vector[layout.slices[field]] = number()
            return vector

        return assemble

    def matrix(
        self,
        integrals: Iterable[Integral],
        tests: Layout,
        trials: Layout,
        bcs: Sequence[Any] = (),
        is_held: Mask | None = None,
    ) -> Callable[[], Matrix]:
        """The derivative by the solution. Without scalar unknowns, each call overwrites the last matrix.

        It has the identity in the rows and columns of `bcs`, which `is_held` marks.
        """
        tested, by_test = self._separated(integrals, "test", tests)
        inner, by_trial = self._separated(tested, "state", trials)
        block: Callable[[], Matrix] | None = None
        if inner or not (tests.scalars or trials.scalars):
            assembler = self._bilinear(inner, tests, trials, bcs=list(bcs), mat_type="aij")
            target = assembler.allocate()
            matrix = Matrix(target.petscmat)

            def block() -> Matrix:
                assembler.assemble(tensor=target)
                return matrix

            if not (tests.scalars or trials.scalars):
                return block
        rows = {field: self.vector(own, trials, "state") for field, own in by_test.items()}
        columns = {field: self.vector(own, tests) for field, own in by_trial.items()}
        return lambda: _bordered(tests, trials, block() if block else None, rows, columns, is_held)

    def diagonal(self, integrals: Iterable[Integral], layout: Layout) -> Array:
        """That of `matrix`, at once and without its memory; zero for scalar unknowns."""
        inner = self._separated(self._separated(integrals, "test", layout)[0], "state", layout)[0]
        if all(own.rule.kind != "interior_facet" for own in inner):
            return layout.read(self._bilinear(inner, layout, layout, diagonal=True).assemble())
        # Firedrake has no diagonal of these, so they do need the matrix.
        diagonal = firedrake.Function(layout.space)
        matrix = self._bilinear(inner, layout, layout, mat_type="aij").assemble()
        with diagonal.dat.vec_wo as target:
            matrix.petscmat.getDiagonal(target)
        return layout.read(diagonal)

    def _separated(
        self, integrals: Iterable[Integral], kind: str, layout: Layout
    ) -> tuple[list[Integral], dict[int, list[Integral]]]:
        """Those with a symbol of that kind for a field of the layout; and derivatives by each scalar's."""
        statement, is_linear = self._discretisation.statement, kind == "test" or self._state is None
        rest, by_scalar = [], defaultdict(list)
        for integral in integrals:
            tree = integral.integrand
            fields = {item: statement.atoms[item.index].field for item in symbols(tree, kind)}
            scalars = [item for item, field in fields.items() if field in layout.scalars]
            for item in scalars:
                if (slope := derivative(tree, item)) != ZERO:
                    by_scalar[fields[item]].append(integral._replace(integrand=slope))
            if is_linear and scalars:
                tree = substitute(tree, dict.fromkeys(scalars, ZERO))
            if not statement.fields_in(tree, kind).isdisjoint(layout.spaces):
                rest.append(integral._replace(integrand=tree))
        return rest, by_scalar

    def _bilinear(
        self, integrals: list[Integral], tests: Layout, trials: Layout, **options: Any
    ) -> Any:
        arguments = {
            "test": (tests, firedrake.TestFunction(tests.space)),
            "state": (trials, firedrake.TrialFunction(trials.space)),
        }
        return self._assembler(integrals, arguments, **options)

    def _assembler(
        self, integrals: list[Integral], arguments: Mapping[str, tuple[Layout, Any]], **options: Any
    ) -> Any:
        """`arguments` has a layout and UFL's argument for each kind of symbol that the form is linear in."""
        discretisation, shared = self._discretisation, SharedKernels(integrals)
        known = self._known | {BY_TAG: shared.constant}
        for kind, (layout, argument) in arguments.items():
            if kind != "state" or self._state is None:
                known[kind] = layout.parts(argument)
        form = discretisation.form(shared.integrals, **known)
        if "state" in arguments and self._state is not None:
            form = firedrake.derivative(form, self._state.function, arguments["state"][1])
        assembler = get_assembler(form, **options)
        shared.serve(assembler, lambda: discretisation.point)
        return assembler


def _bordered(
    tests: Layout,
    trials: Layout,
    block: Matrix | None,
    rows: Mapping[int, Callable[[], Array]],
    columns: Mapping[int, Callable[[], Array]],
    is_held: Mask | None,
) -> Matrix:
    comm, first = tests.comm, tests.comm.exscan(trials.size) or 0
    zero = np.zeros(1, dtype=np.intp)
    entries: list[tuple[Any, ...]] = [(zero[:0], zero[:0], np.zeros(0))]

    def nonzeros(vector: Array) -> tuple[Any, Array]:
        places = np.flatnonzero(vector if is_held is None else np.where(is_held, 0, vector))
        return places, vector[places]

    if block is not None:
        starts, numbers, values = block.petsc.getValuesCSR()
        own = np.concatenate([np.arange(tests.size)[tests.slices[field]] for field in tests.spaces])
        entries.append((np.repeat(own, np.diff(starts)), trials.from_firedrake(numbers), values))
    for field, assemble in columns.items():
        places, values = nonzeros(assemble())
        entries.append((places, trials.numbers(field, zero), values))
    for field, assemble in rows.items():
        places, values = nonzeros(assemble())
        entries += [
            (tests.slices[field].start, *share)
            for share in comm.gather((first + places, values)) or ()
        ]
    if tests is trials:
        # Preconditioners expect a diagonal, even of zeros.
        entries.append((np.arange(tests.size), first + np.arange(tests.size), 0.0))
    row, column, value = map(
        np.concatenate, zip(*(np.broadcast_arrays(*own) for own in entries), strict=True)
    )
    return distributed(
        comm,
        sparse.csr_array((value, (row, column)), (tests.size, trials.global_size)),
        trials.size,
    )
