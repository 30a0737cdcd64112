"""Dirichlet data as Σ θ(μ) · lift, so that the reduced bases meet homogeneous conditions."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.expressions import Expr, symbols
from ...core.parallel import global_max
from ...problem.split import separate_vector
from ...problem.statement import Dirichlet
from ...truth.constraints.fields import FieldConstraints
from ...truth.quadrature_points import tie_breaker
from ..run.context import Run
from .coefficients import train_in_run
from .interpolation import Interpolant
from .witnessing import witnesses_of

# Dirichlet data is cheap to interpolate, so that goes on to near round-off.
BOUNDARY_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Lifting:
    """`is_exact` is false if some of the data does not separate, and is interpolated."""

    weights: tuple[Expr, ...]
    vectors: Array
    is_exact: bool

    def __len__(self) -> int:
        return len(self.weights)


def lift(run: Run, constraints: FieldConstraints) -> Lifting:
    field = run.statement.fields[constraints.field]
    boundary: dict[Expr, Array] = defaultdict(lambda: np.zeros(constraints.layout.size))
    is_exact = True
    for index, condition in enumerate(constraints.conditions):
        if (
            pairs := separate_vector(run.statement, condition.vector(len(field.initial)))
        ) is not None:
            parts = [(theta, constraints.data(condition, shape)) for theta, shape in pairs]
        else:
            is_exact, parts = False, _interpolate(run, constraints, index, condition)
        for theta, vector in parts:
            boundary[theta] += vector
    kept = {t: v for t, v in boundary.items() if global_max(run.comm, np.abs(v).max(initial=0)) > 0}
    vectors = np.array([constraints.extend(vector) for vector in kept.values()])
    return Lifting(tuple(kept), vectors.reshape(len(kept), constraints.layout.size), is_exact)


def _interpolate(
    run: Run, constraints: FieldConstraints, index: int, condition: Dirichlet
) -> list[tuple[Expr, Array]]:
    """The data at a few boundary nodes is θ, and their cardinal functions are the lifts."""
    discretisation, field = run.discretisation, constraints.field
    if not isinstance(value := condition.value, Expr):
        raise InputError(
            f"The Dirichlet value of '{run.statement.fields[field].name}' must be a sum of products of a "
            "function of the parameters and a function of position, as it is not a Lagrange field."
        )
    dofs = constraints.held[index]
    nodes = dofs // constraints.layout.space.block_size
    positions = discretisation.at_nodes(field, tie_breaker(discretisation.domain.dimension))[nodes]
    name = run.statement.describe(value)
    interpolant = Interpolant(run.comm, positions, name, run.settings.max_eim_size)

    def data(point: Array) -> Array:
        return discretisation.at_nodes(field, value, point)[nodes]

    train_in_run(run, f"dirichlet{field}.{index}", interpolant, data, BOUNDARY_TOLERANCE)
    known = {s: discretisation.nodal_data(field, s.index)[nodes] for s in symbols(value, "data")}
    run.witnesses[condition] = witnesses_of(run, interpolant, value, known)
    lifts = []
    for theta, cardinal in interpolant.cardinals(value, known):
        lifts.append((theta, np.zeros(constraints.layout.size)))
        lifts[-1][1][dofs] = cardinal
    return lifts
