"""How much of its box a model flags, and why."""

import numpy as np

from ..core.arrays import Array
from ..core.extremes import corners
from .model import Model
from .results import Status

# They tell a share of the box to about a percent. Limits are passed in corners first.
SAMPLES, CORNERS = 1024, 64


def flagged_parts(model: Model, samples: Array) -> list[str]:
    """A sentence for each way in which the samples, or the corners, are out of range or unsolved."""
    space, found = model.space, []
    points = np.vstack([samples, corners(space, CORNERS)])
    result = model.compiled.evaluate(points)
    is_out, has_values = result.status == Status.OUT_OF_RANGE, np.isfinite(result.rows[0])
    for is_meant, effect in (
        (is_out & has_values, "gets values and the status OUT_OF_RANGE"),
        (is_out & ~has_values, "gets the status OUT_OF_RANGE and no values"),
        (result.status == Status.NOT_SOLVED, "gets the status NOT_SOLVED"),
    ):
        if is_meant.any():
            share, row = is_meant[: len(samples)].mean(), is_meant.argmax()
            part = f"{share:.0%}" if share >= 0.01 else "Under 1%" if share else "A corner"
            why = model.why_flagged(points[row], result.status[row])
            found.append(f"{part} of the box {effect}. At {space.describe(points[row])}: {why}.")
    return found
