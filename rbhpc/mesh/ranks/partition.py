"""Which rank gets which cells: recursive coordinate bisection, by all ranks together."""

import numpy as np

from ...core.arrays import Array, Indices
from ...core.parallel import Comm, even_ranges, global_max, global_sum

# A key has a cell's part, then a coordinate, then the cell's number, which settles ties.
KEY_BITS = 62


def owners(comm: Comm, low: Array, high: Array) -> Indices:
    """For cells with these bounding boxes. The ranks get equal counts.

    Each part is cut across the axis at which the plane passes through the fewest cells.
    """
    total, first = comm.allreduce(len(low)), comm.exscan(len(low)) or 0
    number_bits, part_shift = total.bit_length(), KEY_BITS - comm.size.bit_length()
    levels = 2.0 ** min(part_shift - number_bits - 1, 50)
    start = -global_max(comm, -low.min(axis=0, initial=np.inf))
    scale = levels / (global_max(comm, high.max(axis=0, initial=-np.inf)) - start)
    begins, ends = (((own - start) * scale).astype(np.int64).T for own in (low, high))
    unparted = ((begins + ends) // 2 << number_bits) + first + np.arange(len(low))
    # Each part has the ranks from one bound to the next.
    bounds, found = np.array([0, comm.size]), np.zeros(len(low), dtype=np.intp)
    while len(bounds) <= comm.size:
        middles, parts = (bounds[:-1] + bounds[1:] + 1) // 2, np.searchsorted(bounds, found)
        keys = unparted + (parts.astype(np.int64) << part_shift)
        cuts = _in_order(comm, np.sort(keys), even_ranges(total, comm.size)[middles])
        planes = (cuts % (1 << part_shift) >> number_bits)[:, parts]
        crossed = [
            np.bincount(parts, own, len(middles)) for own in (begins < planes) & (planes < ends)
        ]
        axes = global_sum(comm, crossed).argmin(axis=0)[parts]
        is_above = keys[axes, np.arange(len(axes))] >= cuts[axes, parts]
        found, bounds = np.where(is_above, middles[parts], found), np.union1d(bounds, middles)
    return found


def _in_order(comm: Comm, keys: np.ndarray, places: Indices) -> np.ndarray:
    """For each row of sorted keys, those that have these places among all ranks' keys; found bit by bit."""
    found = np.zeros((len(keys), len(places)), dtype=np.int64)
    for bit in reversed(range(KEY_BITS)):
        tried = found + (1 << bit)
        below = global_sum(comm, list(map(np.searchsorted, keys, tried)))
        found = np.where(below <= places, tried, found)
    return found
