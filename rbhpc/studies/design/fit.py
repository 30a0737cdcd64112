"""Fit parameters to measured outputs, by least squares with the model's exact gradients."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from ...core.arrays import Array
from ...core.errors import require
from ...online.model import Model
from ...online.results import require_answers
from ..arguments import output_index
from .optimise import STARTS, FreeInputs

# Singular values of the scaled Jacobian this far below the largest belong to what the data cannot tell.
# The gradients are good to a hundredth of this.
RANK_TOLERANCE = 1e-7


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
    """
    inputs, rows = FreeInputs(model, free), [output_index(model, name) for name in measured]
    require(measured, "A fit needs a measured output.")
    require(not set(free) & set(known), "A parameter cannot be both known and free.")
    require(
        set(sigmas or {}) <= set(measured),
        "A standard deviation is given for an output that is not measured.",
    )
    base = np.atleast_2d(model.space.points(inputs.space.named(inputs.space.centre) | dict(known)))
    data = np.column_stack(np.broadcast_arrays(*measured.values(), base[:, 0]))[:, :-1].astype(
        float
    )
    base = np.broadcast_to(base, (len(data), base.shape[1]))
    require(np.isfinite(data).all(), "A measured value is not a number.")
    require(
        data.size >= len(free), f"{data.size} measurements cannot determine {len(free)} parameters."
    )
    require_answers(model.space, base, model.compiled.evaluate(base).status)
    scouts = inputs.scouts(seed)
    predictions = model.compiled.values(
        inputs.place(scouts[:, None], base).reshape(-1, base.shape[1])
    )[:, rows]
    spreads = np.nanstd(predictions, axis=0) + 1e-300
    units = np.column_stack(
        [
            np.broadcast_to((sigmas or {}).get(n, s), len(data))
            for n, s in zip(measured, spreads, strict=True)
        ]
    )
    require((units > 0).all(), "A standard deviation must be positive.")

    def misfits(fractions: Array) -> Array:
        return (
            (model.compiled.values(inputs.place(fractions, base))[:, rows] - data) / units
        ).ravel()

    def slopes(fractions: Array) -> Array:
        table = model.compiled.gradients(inputs.place(fractions, base))[:, rows][
            ..., inputs.columns
        ]
        return (table * inputs.slopes(fractions) / units[..., None]).reshape(-1, len(free))

    costs = (((predictions.reshape(len(scouts), *data.shape) - data) / units) ** 2).sum(axis=(1, 2))
    fits = (
        optimize.least_squares(misfits, s, slopes, (0, 1), xtol=1e-12, ftol=1e-14, gtol=1e-14)
        for s in scouts[np.argsort(costs)[:STARTS]]
    )
    best = min(fits, key=lambda item: item.cost)
    result = model.compiled.evaluate(inputs.place(best.x, base))
    errors = np.column_stack([result[name].error for name in measured]) / units
    is_scaled = set(sigmas or {}) == set(measured)
    noise = (
        1.0
        if is_scaled
        else (2 * best.cost / (data.size - len(free))) ** 0.5
        if data.size > len(free)
        else np.nan
    )
    return {
        "study": "fit",
        "fitted": _parameters(inputs, best.x, slopes(best.x), noise, errors.ravel()),
        "residuals": {
            name: (result[name].value - data[:, i]).tolist() for i, name in enumerate(measured)
        },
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
