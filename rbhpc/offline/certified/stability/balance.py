"""A norm that suits an operator which is not coercive. Its constants then vary little, and slowly."""

from collections import defaultdict

import numpy as np

from ....core.arrays import Array
from ....core.errors import NumericalError
from ....core.expressions import ONE, evaluate_at
from ....core.parallel import global_sum
from ....problem.split import Entry, Term
from ....problem.structure import multiplier_fields
from ....truth.algebra.families import Factorisation, LocalRows, MatrixFamily, distributed, masked
from ....truth.algebra.matrices import SINGULAR_HINT
from ....truth.algebra.spectra import Pencil
from ....truth.solution_norm import SOBOLEV
from ...bases.projection import AssembledTerm
from ...run.context import Run
from ...run.journal import Record
from ..affine import AffineProblem
from .norms import fixed_rows

# Of a field's own terms: enough of its Sobolev norm to make them definite.
SOBOLEV_SHARE = 1e-2
# Of the power method. A field's scale needs one digit.
POWER_STEPS = 6


def balanced_norm(
    run: Run, problem: AffineProblem, family: MatrixFamily, thetas: Array
) -> LocalRows:
    """For the combination `thetas` of a family, which is the operator at the centre of the box."""
    rows = _own_terms(run, problem)
    if len(run.statement.fields) == 1:
        return rows
    found = run.remembered("field scales", lambda: _scales(run, problem, family, thetas, rows))
    return masked(rows, found["scales"][problem.field_of])


def sobolev_ratio(run: Run, sobolev: LocalRows, product: LocalRows) -> float:
    """A lower limit of the squared ratio of a norm to the Sobolev norm."""
    pencil = Pencil(MatrixFamily(run.comm, [sobolev, product]), np.array([0.0, 1.0]))
    return 1 / pencil.radius(np.array([1.0, 0.0]))


def _own_terms(run: Run, problem: AffineProblem) -> LocalRows:
    """The squares in the operator, each with a plus: a wave's k² u² then counts like its gradient."""
    entries: dict[Entry, float] = defaultdict(float)
    for term, theta in zip(
        problem.operator, evaluate_at(problem.thetas, run.space.centre), strict=True
    ):
        for entry, number in () if term.source.coefficient else term.source.entries.items():
            if entry.trial == entry.test:
                entries[entry] += theta * number
    sobolev = fixed_rows(run, problem, SOBOLEV)
    if not entries:
        return sobolev
    sizes = {
        entry._replace(weight=abs(entry.weight)): abs(number) for entry, number in entries.items()
    }
    form = AssembledTerm(
        run.discretisation, Term(ONE, None, sizes), problem.layout, problem.layout, None
    )
    own, first = (
        problem.constraints.free_block(form.pieces()[0]),
        run.comm.exscan(problem.width) or 0,
    )
    traces = [
        np.bincount(problem.field_of, rows.diagonal(first), len(run.statement.fields))
        for rows in (own, sobolev)
    ]
    own_trace, sobolev_trace = global_sum(run.comm, traces)
    ratios = own_trace / (sobolev_trace + 1e-300)
    return own + masked(sobolev, np.where(ratios > 0, SOBOLEV_SHARE * ratios, 1)[problem.field_of])


def _scales(
    run: Run, problem: AffineProblem, family: MatrixFamily, thetas: Array, rows: LocalRows
) -> Record:
    """Weights of the fields, with which no block of the operator's inverse stands out.

    In a flow, that gives the pressure the least eigenvalue of its Schur complement.
    """
    fields, comm = run.statement.fields, run.comm
    solver, product = Factorisation(family, "general").at(thetas), distributed(comm, rows)
    if not solver.is_regular:
        where = run.space.describe(run.space.centre)
        raise NumericalError(f"At {where}: The matrix is singular. {SINGULAR_HINT}")
    start = np.random.default_rng(comm.rank).random(problem.width)

    def gain(target: int, source: int) -> float:
        vector, length = start * (problem.field_of == source), 0.0
        for step in range(POWER_STEPS):
            vector = solver.solve(product.apply(vector), bool(step % 2))
            vector *= problem.field_of == (source if step % 2 else target)
            length = abs(float(global_sum(comm, vector @ product.apply(vector)))) ** 0.5
            vector /= length or 1.0
        return length

    multipliers, scales = multiplier_fields(run.statement, run.truth.terms), np.zeros(len(fields))
    # Those whose own block of the inverse may be zero come last, and go by the others.
    for own in sorted(range(len(fields)), key=lambda f: (fields[f].is_scalar, f in multipliers)):
        known = (f for f in np.flatnonzero(scales).tolist() if not fields[f].is_scalar)
        others = [gain(own, f) * gain(f, own) * scales[f] for f in known]
        scales[own] = 1 / (max([gain(own, own), *others]) or 1.0)
    return {"scales": scales}
