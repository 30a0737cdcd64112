"""Fit parameters to measured outputs, by least squares with the model's exact gradients."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from ...core.arrays import Array
from ...core.errors import require
from ...online.model import Model
from ...online.results import require_answers, widest
from ..arguments import output_index, units_of
from .experiments import Experiments
from .optimise import STARTS, FreeInputs

# Singular values of the scaled Jacobian this far below the largest belong to what the data cannot tell.
# The gradients are good to a hundredth of this.
RANK_TOLERANCE = 1e-7
# Values of the free parameters that show which rows are idle. Sobol's first 16 reach every sixteenth of
# each range.
PROBES = 16
# Rows, spread over the record, that rank the starts. Every scout is tried on each: a second or so.
SCOUTED_ROWS = 1000


def fit(
    model: Model,
    measured: Mapping[str, ArrayLike],
    known: Mapping[str, ArrayLike],
    free: Sequence[str],
    *,
    sigmas: Mapping[str, ArrayLike] | None = None,
    seed: int = 0,
) -> dict[str, Any]:
    """Each of `measured` and `known` has a value, or one per experiment; the `free` parameters are common.

    Misfits are in units of `sigmas`, where given, and otherwise of each output's spread over the box.
    Empty cells are NaN. They are skipped and counted, as are idle rows and rows outside the box.
    """
    inputs, rows = FreeInputs(model, free), [output_index(model, name) for name in measured]
    require(measured, "A fit needs a measured output.")
    require(not set(free) & set(known), "A parameter cannot be both known and free.")
    require(
        set(sigmas or {}) <= set(measured),
        "A standard deviation is given for an output that is not measured.",
    )
    points = np.atleast_2d(
        model.space.points(inputs.space.named(inputs.space.centre) | dict(known))
    )
    scouts = inputs.scouts(seed)

    def predict(fractions: Array, at: Array) -> Array:
        """Indexed by the values of the free parameters, the experiment and the output."""
        values = model.compiled.values(
            inputs.place(fractions[:, None], at).reshape(-1, at.shape[1])
        )
        return values[:, rows].reshape(len(fractions), len(at), len(rows))

    used = Experiments.of(model.space, points, measured, sigmas or {})
    require_answers(model.space, used.inputs, model.compiled.evaluate(used.inputs).status)
    used = used.without_idle(
        np.concatenate([predict(s[None], used.inputs) for s in scouts[:PROBES]])
    )
    base, data, is_known = used.inputs, used.data, ~np.isnan(used.data)
    count = int(is_known.sum())
    require(count >= len(free), f"{count} measurements cannot determine {len(free)} parameters.")
    require((used.sigmas[is_known] > 0).all(), "A standard deviation must be positive.")
    some = slice(None, None, math.ceil(len(data) / SCOUTED_ROWS))
    predictions = predict(scouts, base[some])
    spreads = np.nanstd(predictions, axis=(0, 1)) + 1e-300
    units = np.where([name in (sigmas or {}) for name in measured], used.sigmas, spreads)
    units[~is_known] = 1

    def misfits(fractions: Array) -> Array:
        return ((predict(fractions[None], base)[0] - data) / units)[is_known]

    def slopes(fractions: Array) -> Array:
        table = model.compiled.gradients(inputs.place(fractions, base))[:, rows]
        return (table[..., inputs.columns] * inputs.slopes(fractions) / units[..., None])[is_known]

    costs = (((predictions - data[some]) / units[some])[:, is_known[some]] ** 2).sum(axis=1)
    fits = (
        optimize.least_squares(misfits, s, slopes, (0, 1), xtol=1e-12, ftol=1e-14, gtol=1e-14)
        for s in scouts[np.argsort(costs)[:STARTS]]
    )
    best = min(fits, key=lambda item: item.cost)
    result = model.compiled.evaluate(inputs.place(best.x, base))
    errors = np.column_stack([widest(result[name])[0] for name in measured]) / units
    if set(sigmas or {}) == set(measured):
        noise = 1.0
    else:
        noise = (2 * best.cost / (count - len(free))) ** 0.5 if count > len(free) else np.nan
    return {
        "study": "fit",
        "fitted": _parameters(inputs, best.x, slopes(best.x), noise, errors[is_known]),
        "residuals": {
            name: (result[name].value - data[:, i])[is_known[:, i]].tolist()
            for i, name in enumerate(measured)
            if is_known[:, i].any()
        },
        "rows": used.rows.tolist(),
        "skipped": used.skipped,
        "empty_cells": data.size - count,
        "units": units_of(model),
    }


def _parameters(
    inputs: FreeInputs, fractions: Array, jacobian: Array, noise: float, errors: Array
) -> dict[str, Any]:
    """Each fitted value, with the first-order effects of the measurements' noise and the model's error."""
    inverse = np.linalg.pinv(jacobian, RANK_TOLERANCE)
    is_determined = np.abs(np.diag(inverse @ jacobian) - 1) < 1e-3
    values, slopes = inputs.space.from_unit(fractions), inputs.slopes(fractions)
    return {
        name: {
            "value": float(values[i]),
            "standard_error": float(
                slopes[i] * noise * np.linalg.norm(inverse[i]) if is_determined[i] else np.inf
            ),
            "model_shift": float(slopes[i] * np.abs(inverse[i]) @ errors),
            "determined": bool(is_determined[i]),
            "at_edge": bool(min(fractions[i], 1 - fractions[i]) < 1e-6),
        }
        for i, name in enumerate(inputs.space.names)
    }
