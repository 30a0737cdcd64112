"""From a signal's samples to its values on a time grid."""

import warnings

import numpy as np

from .arrays import Array
from .timegrid import TimeGrid

# As a share of a step. Times that went through a text file with six digits differ by this much.
_SAME_TIME = 1e-3
# As a share of a signal's range: a step whose mean is further off than this gets a warning.
_NOTICEABLE = 0.01


def on_grid(grid: TimeGrid, name: str, times: Array, values: Array) -> Array:
    """At time zero and after each step. The samples, which cover the grid, are joined by lines.

    Where they lie closer than a step, or jump, single values would miss what happens between them.
    Implicit Euler then gets each step's mean. Crank-Nicolson takes the mean of a step's two ends, so each end
    gets the mean of the half steps beside it: that keeps the sum, but shares it between neighbours.
    """
    nodes = np.append(0, grid.times)
    found = np.interp(nodes, times, values)
    starts = np.maximum(nodes - grid.weight * grid.step, 0)
    ends = np.minimum(nodes + (1 - grid.weight) * grid.step, grid.end)
    is_dense = _meets_close_samples(times, starts, ends, grid.step)
    jumps = times[1:][(np.diff(times) == 0) & (np.diff(values) != 0)]
    is_dense |= np.searchsorted(jumps, ends, "right") > np.searchsorted(jumps, starts, "right")
    found[is_dense] = _means(times, values, starts[is_dense], ends[is_dense])
    if grid.weight < 1 and is_dense.any():
        misses = (found[:-1] + found[1:]) / 2 - _means(times, values, nodes[:-1], nodes[1:])
        if (worst := np.abs(misses).max()) > _NOTICEABLE * np.ptp(values):
            warnings.warn(
                f"Signal '{name}' changes within a time step. Its whole integral is kept, but "
                f"Crank-Nicolson shares it between steps, whose means are off by up to {worst:.3g}.",
                stacklevel=2,
            )
    return found


def _meets_close_samples(times: Array, starts: Array, ends: Array, step: float) -> np.ndarray:
    gaps = np.diff(times)
    close_time = np.append(0, np.cumsum(gaps * (gaps < (1 - _SAME_TIME) * step)))
    # A little above round-off, for a pulse may be very short.
    return np.interp(ends, times, close_time) - np.interp(starts, times, close_time) > 1e-9 * step


def _means(times: Array, values: Array, starts: Array, ends: Array) -> Array:
    # Measured from the first value, so that a constant signal stays exactly constant.
    rises = values - values[0]
    sums = np.append(0, np.cumsum(np.diff(times) * (rises[:-1] + rises[1:]) / 2))

    def integral(until: Array) -> Array:
        last = np.maximum(np.searchsorted(times, until, side="right") - 1, 0)
        return (
            sums[last] + (until - times[last]) * (rises[last] + np.interp(until, times, rises)) / 2
        )

    return values[0] + (integral(ends) - integral(starts)) / (ends - starts)
