"""Calibrate on some rows of a record, and describe the parameters, sensors, outputs and other rows."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array, Mask
from ...core.errors import require
from ...online.model import Model
from ...online.results import Status
from ..arguments import units_of
from .calibration import Calibration, Effort, calibrate
from .history import history_of
from .likelihood import BEND, FIRST_RATE, GAIN
from .record import Rows
from .response import Response
from .sensors import Sensor

ENDS, DEVIATIONS_95 = (0.025, 0.975), 1.96
# Chance passes this misfit once in 200 records of three rows, and hardly ever in longer ones.
MAX_MISFIT = 2.0
# Of a range: how near its end the search for a peak comes, and a third of the deviation of a uniform prior.
AT_END, PRESSED = 1e-6, 0.1
# Each step of the sampler answers them all for every walker: about ten minutes in all at 10 µs a query.
MAX_ROWS = 20_000


def assimilate(
    model: Model,
    sensors: Sequence[Sensor],
    rows: Rows,
    rates: Sequence[str] = (),
    window: slice = slice(None),
    priors: Mapping[str, Any] | None = None,
    at: Mapping[str, float] | None = None,
    effort: Effort | None = None,
) -> tuple[Calibration, dict[str, Any]]:
    """The rows in `window` calibrate, and the others are predicted. `at` changes the last row's inputs."""
    is_chosen = np.zeros(len(rows), dtype=bool)
    is_chosen[window] = True
    require(is_chosen.any(), f"--rows leaves none of the record's {len(rows)} rows.")
    reasons = _unusable(model, rows)
    is_usable = ~np.any(list(reasons.values()), axis=0)
    history, is_lost = history_of(model, rows), np.ones(len(rows), dtype=bool)
    if model.time_grid and history is not None:
        # These give the signals, and nothing more is expected of them.
        is_lost = ~np.isnan(rows.readings).all(axis=1) & (
            rows.inputs[:, model.time_grid.column] != 0
        )
    skipped = {reason: int((own & is_lost).sum()) for reason, own in reasons.items()}
    used = rows[is_chosen & is_usable]
    require(len(used), f"No row can be used: {describe_skipped(skipped)}.")
    require(
        len(used) <= MAX_ROWS, f"At most {MAX_ROWS:,} rows can calibrate. Choose some with --rows."
    )
    _require_information(sensors, used, rates)
    found = calibrate(model, sensors, used, priors, effort, history)
    names = [model.space.names[index] for index in found.unknown]
    study = {
        "study": "assimilate",
        "rows": len(used),
        "skipped": skipped,
        "parameters": _parameters(found),
        "correlations": _correlations(names, found.samples),
        "convergence": found.chains
        and {key: getattr(found.chains, key) for key in ("has_converged", "steps", "acceptance")},
        "sensors": _sensors(found, rates, used.largest_readings),
        "units": units_of(model),
        **_predictions(found, used, at or {}),
    }
    if (is_usable & ~is_chosen).any():
        study["other_rows"] = _other_rows(found, rows, is_usable, is_chosen)
    if poor := [s.name for s, m in zip(sensors, found.misfits, strict=True) if m > MAX_MISFIT]:
        warnings.warn(
            f"The model misses {', '.join(poor)} by over {MAX_MISFIT:g} times the noise, so the "
            "intervals are too narrow. Raise --noise, or allow a --gain, a --bend or a --rate.",
            stacklevel=1,
        )
    _mind_the_ends(found)
    return found, study


def describe_skipped(skipped: Mapping[str, int]) -> str:
    words = {
        "empty": "with an empty cell",
        "no_rate": "without a rate",
        "outside": "outside the model's box",
    }
    return ", ".join(f"{count} {words[reason]}" for reason, count in skipped.items() if count)


def _mind_the_ends(found: Calibration) -> None:
    for column, index in enumerate(found.unknown):
        own = found.model.space.parameters[index]
        best, shares = own.to_unit(found.best[column]), own.to_unit(found.samples[:, column])
        if min(best, 1 - best) < AT_END and shares.std() < PRESSED:
            warnings.warn(
                f"{own.name} fits best at an end of its range, which then sets its interval. "
                "Build the model on a wider range, or look for what it lacks.",
                stacklevel=1,
            )


def _unusable(model: Model, rows: Rows) -> dict[str, Mask]:
    is_known = ~np.isnan(rows.inputs).all(axis=0)
    empty = np.isnan(rows.inputs[:, is_known]).any(axis=1) | np.isnan(rows.readings).all(axis=1)
    empty = np.asarray(empty)
    outside = ~empty & ~model.space.contains(np.where(is_known, rows.inputs, model.space.centre))
    return {
        "empty": empty,
        "outside": outside,
        "no_rate": ~empty & ~outside & np.isnan(rows.rates).any(axis=1),
    }


def _require_information(sensors: Sequence[Sensor], rows: Rows, rates: Sequence[str]) -> None:
    for sensor, readings, noises in zip(sensors, rows.readings.T, rows.noises.T, strict=True):
        require(
            np.isfinite(readings).any(), f"The sensor {sensor.name} has no reading in these rows."
        )
        require(not (noises <= 0).any(), f"The noise of {sensor.name} must be positive.")
    for name, own in zip(rates, rows.rates.T, strict=True):
        require(own.any(), f"{name} does not change in these rows, so its rate tells nothing.")


def _summary(samples: Array) -> dict[str, Any]:
    return {
        "mean": samples.mean(),
        "deviation": samples.std(),
        "interval": np.quantile(samples, ENDS),
    }


def _parameters(found: Calibration) -> dict[str, Any]:
    if found.chains is None:
        return {}
    listed = [found.model.space.parameters[index] for index in found.unknown]
    return {
        own.name: _summary(found.samples[:, k])
        | {"unit": own.unit, "best": found.best[k], "r_hat": found.chains.r_hats[k]}
        | {"effective_samples": found.chains.effective_sizes[k]}
        for k, own in enumerate(listed)
    }


def _correlations(names: list[str], samples: Array) -> dict[str, dict[str, float]]:
    with np.errstate(all="ignore"):
        matrix = np.atleast_2d(np.corrcoef(samples.T)) if names else np.zeros((0, 0))
    return {
        name: dict(zip(names, row, strict=True))
        for name, row in zip(names, matrix.tolist(), strict=True)
    }


def _sensors(found: Calibration, rates: Sequence[str], largest: Array) -> dict[str, Any]:
    """A bend is a share at the largest reading, as its spread is given."""
    bends = found.sensor_draws[:, :, BEND] * largest
    return {
        own.name: {"unit": own.unit, "misfit": found.misfits[s], "largest_reading": largest[s]}
        | ({"bend": _summary(bends[:, s])} if own.bend_spread else {})
        | ({"gain": _summary(found.sensor_draws[:, s, GAIN])} if own.gain_spread else {})
        | {
            "rates": {
                n: _summary(found.sensor_draws[:, s, FIRST_RATE + k]) for k, n in enumerate(rates)
            }
        }
        for s, own in enumerate(found.sensors)
    }


def _predictions(found: Calibration, rows: Rows, at: Mapping[str, float]) -> dict[str, Any]:
    """Intervals are widened by the total error. A history leads to its last row; `at` is a query alone."""
    model, space = found.model, found.model.space
    inputs = rows.inputs[-1:].copy()
    for name, value in at.items():
        require(
            space.index(name) not in found.unknown, f"--at cannot set {name}, which is unknown."
        )
        inputs[-1, space.index(name)] = value
    reason = space.why_outside(np.where(np.isnan(inputs[-1]), space.centre, inputs[-1]))
    require(not reason, f"{reason}, where the model is valid.")
    response = Response(model, inputs, found.unknown, found.threads, None if at else found.history)
    size = response.batch_size
    values = np.vstack(
        [
            response.values(found.draws[k : k + size])[:, -1]
            for k in range(0, len(found.draws), size)
        ]
    )
    _, errors, status = response.answers(found.best)
    if status[-1]:
        warnings.warn(
            f"The predictions are flagged: {Status(status[-1]).description}.", stacklevel=1
        )
    predictions = {}
    for output, own, error, kind in zip(
        model.outputs, values.T, errors[-1], model.total_error_kinds, strict=True
    ):
        predictions[output.name] = summary = _summary(own)
        summary["unit"] = output.unit
        summary |= {
            "interval": summary["interval"] + [-error, error],
            "model_error": error,
            "total_error_kind": kind,
        }
    return {
        "at": {n: x for n, x in space.named(inputs[-1]).items() if x == x},
        "predictions": predictions,
    }


def _other_rows(found: Calibration, rows: Rows, is_usable: Mask, is_chosen: Mask) -> dict[str, Any]:
    changes = np.diff(rows.rates, axis=0, prepend=np.nan)
    is_asked = is_usable & ~is_chosen
    others, sensors = rows[is_asked], {}
    forecast = found.forecast(others, changes[is_asked])
    for s, own in enumerate(found.sensors):
        expected, deviations = forecast.readings[:, s], forecast.deviations[:, s]
        misses = np.abs(others.readings[:, s] - expected)
        is_compared = np.isfinite(misses)
        sensors[own.name] = {
            "compared": int(is_compared.sum()),
            "worst_miss": np.fmax.reduce(misses),
            "in_interval": int((misses <= DEVIATIONS_95 * deviations).sum()),
            "measured": others.readings[:, s],
            "predicted": expected,
            "deviation": deviations,
        }
    return {"lines": others.lines, "sensors": sensors}
