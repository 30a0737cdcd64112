"""Give a model its limits of validity, and tell how much of the box lies beyond them."""

from dataclasses import replace

import numpy as np

from ..core import sampling
from ..core.extremes import corners
from ..core.parallel import on_root
from ..online.model import Model
from ..online.results import Status
from .run.context import Run

# They tell a share of the box to about a percent. Limits are passed in corners first.
SAMPLES, CORNERS = 1024, 64


def with_validity(run: Run, model: Model) -> Model:
    validity = replace(run.statement.validity, frontier=run.truth.frontier)
    if not (validity.limits or validity.frontier):
        return model
    model = replace(model, validity=validity)
    for message in on_root(run.comm, lambda: _warnings(model)):
        run.warn(message)
    return model


def _warnings(model: Model) -> list[str]:
    space, found = model.space, []
    points = np.vstack([sampling.sobol(space, SAMPLES), corners(space, CORNERS)])
    result = model.compiled.evaluate(points)
    is_out, has_values = result.status == Status.OUT_OF_RANGE, np.isfinite(result.rows[0])
    for is_meant, effect in (
        (is_out & has_values, "gets values and the status OUT_OF_RANGE"),
        (is_out & ~has_values, "gets the status OUT_OF_RANGE and no values"),
    ):
        if is_meant.any():
            share, point = is_meant[:SAMPLES].mean(), points[is_meant.argmax()]
            part = f"{share:.0%}" if share >= 0.01 else "A corner"
            found.append(
                f"{part} of the box {effect}. {space.describe(point)} is "
                f"{model.why_flagged(point, Status.OUT_OF_RANGE)}."
            )
    return found
