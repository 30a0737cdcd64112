"""Choose the places at which queries test an interpolation, and learn how it does there in training."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.expressions import Expr, bind, evaluate
from ...core.parallel import on_root
from ...online.model import Model
from ...online.reductions.nonlinear.system import PointData
from ...online.witnesses import NEGLIGIBLE, InterpolationCheck, Witnesses
from ..run.context import Run
from .interpolation import Interpolant

# Spread at random over the mesh, so many miss a patch of a twentieth of it once in twenty-five times.
WITNESSES = 64
# Drawn where the coefficient was large in training, as an onset in a corner of the mesh is.
INSIDE_WITNESSES = 16
# Of the worst miss in training, for inputs between; and the least, far above the interpolation's round-off.
MARGIN, LEAST_USUAL = 30.0, 1e-10
# Of the training set.
MAX_INPUTS = 2000


def witnesses_of(
    run: Run, interpolant: Interpolant, expression: Expr, data: Mapping[Expr, Array]
) -> Witnesses:
    """`data` has the values of the expression's data symbols at the interpolant's candidates."""
    cardinals, known = interpolant.at_scattered(
        data, WITNESSES, INSIDE_WITNESSES, run.discretisation.length
    )
    inputs = bind("parameter", run.training[-MAX_INPUTS:].T[:, :, None])
    values = np.atleast_2d(evaluate(expression, inputs | known))
    sizes = np.abs(values).max(axis=1)
    misses = np.abs(values[:, len(cardinals) :] - values[:, : len(cardinals)] @ cardinals).max(
        axis=1
    )
    is_there = sizes > NEGLIGIBLE * sizes.max()
    usual = MARGIN * ((misses - NEGLIGIBLE * sizes.max())[is_there] / sizes[is_there]).max(
        initial=0
    )
    typical = np.median(sizes[is_there]) if is_there.any() else 0.0
    points = tuple(PointData(item.index, own) for item, own in known.items())
    return Witnesses(
        expression,
        points,
        cardinals,
        max(float(usual), LEAST_USUAL),
        float(typical),
        float(sizes.max()),
    )


def with_witnesses(run: Run, model: Model) -> Model:
    """With those of every coefficient and Dirichlet value that the run has interpolated."""
    coefficients = tuple(own for own in run.witnesses.values() if own.data)
    if not coefficients:
        return model
    values = on_root(run.comm, lambda: model.compiled.values(run.training[-MAX_INPUTS:]))
    values = values[np.isfinite(values).all(axis=1)]
    ranges = np.ptp(values, axis=0) if len(values) else np.zeros(len(model.outputs))
    return replace(model, interpolation_check=InterpolationCheck(coefficients, ranges))
