"""The norms in which the error of a linear problem's whole solution is stated."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from ..core.arrays import Array
from ..core.errors import require
from ..core.parallel import global_sum
from ..problem.split import split
from .algebra.families import LocalRows, distributed, local_rows
from .algebra.matrices import Matrix
from .assembly import Assembly
from .layout import Layout, State
from .norms import field_product
from .solver import Truth

ENERGY_AT_CENTRE = "energy norm at the centre of the box"
SOBOLEV = "H1, scaled by the mesh's diameter"
USERS = "the user's"


def fixed_norm(truth: Truth, name: str) -> Matrix:
    """The matrix of the X norm. An energy norm is that of the linear terms, and may not be symmetric."""
    discretisation, statement = truth.discretisation, truth.statement
    layout = discretisation.whole
    if name == SOBOLEV:
        return _sobolev(truth)
    if name == ENERGY_AT_CENTRE:
        integrals = statement.residual
        if not truth.is_linear:
            linear = (term for term in truth.terms if not term.coefficient)
            integrals = tuple(own for term in linear for own in term.integrals(term.theta))
        discretisation.set_point(statement.space.centre)
        return Assembly(discretisation, State(layout)).matrix(integrals, layout, layout)()
    integrals = statement.stability.norm if statement.stability else ()
    require(
        all(
            t.has_trial and not t.coefficient and not t.theta.kinds
            for t in split(statement, integrals, True)
        ),
        "The norm of a stability bound must be a bilinear form without parameters.",
    )
    return Assembly(discretisation).matrix(integrals, layout, layout)()


def _sobolev(truth: Truth) -> Matrix:
    discretisation, layout = truth.discretisation, truth.discretisation.whole
    scalars = _scalar_weights(truth) if layout.scalars else {}
    products = {
        field: local_rows(field_product(discretisation, field).petsc) for field in layout.slices
    }
    return on_all_unknowns(
        layout, {field: scalars.get(field, 1.0) * own for field, own in products.items()}
    )


def on_all_unknowns(layout: Layout, blocks: Mapping[int, LocalRows]) -> Matrix:
    """The matrix with these blocks of single fields on its diagonal."""
    parts = []
    for field, where in layout.slices.items():
        shape, rows = (where.stop - where.start, layout.global_size), blocks.get(field)
        if rows is None:
            parts.append(sparse.csr_array(shape))
        else:
            columns = layout.numbers(field, rows.indices.astype(np.intp))
            parts.append(sparse.csr_array((rows.data, columns, rows.indptr), shape))
    return distributed(layout.comm, sparse.vstack(parts, "csr"))


def _scalar_weights(truth: Truth) -> dict[int, float]:
    """A scalar's unit is the user's. These give it a singular value like those of the fields."""
    discretisation, layout, constraints = (
        truth.discretisation,
        truth.discretisation.whole,
        truth.constraints,
    )
    discretisation.set_point(truth.statement.space.centre)
    state = State(layout)
    operator = Assembly(discretisation, state).matrix(truth.statement.residual, layout, layout)()
    diagonal = np.abs(operator.petsc.getDiagonal().array_r)
    traces = [
        [
            diagonal[layout.slices[f]].sum(),
            field_product(discretisation, f).petsc.getDiagonal().array_r.sum(),
        ]
        for f in layout.spaces
    ]
    typical = float(np.divide(*global_sum(layout.comm, traces).T).max()) or 1.0
    solvers = {field: constraints.fields[field].riesz_solver() for field in layout.spaces}

    def dual_norm(functional: Array) -> float:
        parts = {field: constraints.tested(functional)[layout.slices[field]] for field in solvers}
        return (
            float(
                global_sum(
                    layout.comm, sum(own @ solvers[f].solve(own) for f, own in parts.items())
                )
            )
            ** 0.5
        )

    weights = {}
    for field in layout.scalars:
        unit = np.zeros(layout.size)
        unit[layout.slices[field]] = 1
        coupling = dual_norm(operator.apply(unit)) * dual_norm(operator.apply_transpose(unit))
        weights[field] = (
            max(float(discretisation.dot(unit, diagonal)) / typical, coupling / typical**2) or 1.0
        )
    return weights
