"""Put every node of a field into a box in coefficient space, so that no maximum overlooks one.

A box is halved while, for some state, it could hold a node above the peak. So boxes stay large
where the field is low, and their number depends on the tolerance, not on the mesh.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, Indices
from ...core.parallel import Comm, global_max, global_sum
from ...online.reductions.nonlinear_system import Maximum
from ...online.reductions.peak_cover import PeakCover
from ...problem.statement import Peak
from ..run.context import Run
from .calibration import NOISE
from .compression import Level, peak_tolerance
from .sampler import Sampler
from .transform import state_maps

# Each costs a query two products per basis function: this many cost as much as a few Newton steps.
# What they leave unresolved is added to the error.
MAX_BOXES = 1024
# Of the nodes' spread: a direction with less is round-off, which the axes must not magnify further.
LEAST_SPREAD = 1e-7


def with_covers(
    run: Run, sampler: Sampler, level: Level, states: Sequence[Array], error: float
) -> Level:
    """With all the nodes that its maxima leave out. `states` are the full system's."""
    system, found = level.reduction.system, run.truth.quantities
    maps = state_maps(sampler.system, level.bases)
    weights = sampler.unscaled([matrix.T for matrix in maps])
    quantities = list(system.quantities)
    for index, (peak, own) in enumerate(zip(run.statement.quantities, quantities, strict=True)):
        if isinstance(peak, Peak) and isinstance(own, Maximum):
            vectors = sampler.builder.fields[peak.field].state_vectors[:, found.dofs[index]]
            rows = peak.sign * (weights[peak.field] @ vectors).T
            labels = None if peak.axis is None else found.labels(peak, found.dofs[index])
            projected = states[peak.field] @ maps[peak.field]
            peaks = (projected @ own.values.T).max(axis=1)
            tolerance = peak_tolerance(peaks, max(min(error, run.settings.tolerance), NOISE))
            quantities[index] = replace(
                own, cover=cover(run.comm, rows, labels, projected, peaks, tolerance)
            )
    reduction = replace(level.reduction, system=replace(system, quantities=tuple(quantities)))
    return replace(level, model=replace(level.model, reduction=reduction))


def cover(
    comm: Comm, rows: Array, labels: Array | None, states: Array, peaks: Array, tolerance: float
) -> PeakCover:
    """`rows` has the basis functions at this rank's nodes, and `peaks` is a known value for each state."""
    axes, places = _coordinates(comm, rows, states)
    weights = states @ axes
    above, below = weights.clip(min=0), weights.clip(max=0)
    boxes = np.zeros(len(places), dtype=np.intp)
    lows, highs = _hulls(comm, places, boxes, 1)
    is_open = np.ones(1, dtype=bool)
    while is_open.any() and len(lows) < MAX_BOXES:
        (open_,) = np.nonzero(is_open)
        least = above @ lows[open_].T + below @ highs[open_].T
        peaks = np.maximum(peaks, least.max(axis=1))
        excess = above @ highs[open_].T + below @ lows[open_].T - peaks[:, None]
        slack = (highs - lows)[open_] * np.abs(weights[excess.argmax(axis=0)])
        worst = np.minimum(excess.max(axis=0), slack.sum(axis=1))
        # Rank 0 decides, since round-off in these products may differ between ranks.
        worst, axis = comm.bcast((worst, slack.argmax(axis=1)))
        is_open[open_[~(worst > tolerance)]] = False
        # The worst half first, so that a cover which runs out of boxes has spent them well.
        order = np.argsort(-worst, kind="stable")[: (worst > tolerance).sum()]
        order = order[: min(len(order), -(-(MAX_BOXES - len(lows)) // 2))]
        lows, highs = _halve(comm, places, boxes, lows, highs, open_[order], axis[order])
        is_open = np.append(is_open, np.ones(len(order), dtype=bool))
    ends = None if labels is None else np.hstack(_hulls(comm, labels[:, None], boxes, len(lows)))
    return PeakCover(axes, lows, highs, ends)


def _coordinates(comm: Comm, rows: Array, states: Array) -> tuple[Array, Array]:
    """Axes and places, with places @ axesᵀ = rows.

    The first axis is the mean over the nodes, which decides no maximum. The others are the shapes
    that the states take, by importance, for boxes are tight along those.
    """
    count = global_sum(comm, len(rows))
    mean = global_sum(comm, rows.sum(axis=0)) / count
    sizes = np.sqrt(global_sum(comm, (rows**2).sum(axis=0)) / count)
    sizes = np.where(sizes > 0, sizes, 1.0)
    centred = (rows - mean) / sizes
    gram = global_sum(comm, centred.T @ centred) / count
    squares, directions = comm.bcast(np.linalg.eigh(gram))
    spreads = np.sqrt(squares.clip(min=LEAST_SPREAD**2))
    shapes = (states * sizes) @ directions * spreads
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-300
    turn = comm.bcast(np.linalg.eigh(shapes.T @ shapes)[1][:, ::-1])
    axes = sizes[:, None] * (directions * spreads) @ turn
    places = centred @ (directions / spreads @ turn)
    return np.column_stack([mean, axes]), np.column_stack([np.ones(len(rows)), places])


def _halve(
    comm: Comm,
    places: Array,
    boxes: Indices,
    lows: Array,
    highs: Array,
    cut: Indices,
    axes: Indices,
) -> tuple[Array, Array]:
    """Cut some boxes across these axes. The upper halves become new boxes, and `boxes` is updated."""
    if not len(cut):
        return lows, highs
    ranks = np.full(len(lows), -1)
    ranks[cut] = np.arange(len(cut))
    (nodes,) = np.nonzero(ranks[boxes] >= 0)
    own = ranks[boxes[nodes]]
    # Strictly under the upper end, so that each half keeps a node.
    middles = np.minimum((lows + highs) / 2, np.nextafter(highs, -np.inf))[cut, axes]
    is_upper = places[nodes, axes[own]] > middles[own]
    boxes[nodes[is_upper]] = len(lows) + own[is_upper]
    new_lows, new_highs = _hulls(comm, places[nodes], own + len(cut) * is_upper, 2 * len(cut))
    lows[cut], highs[cut] = new_lows[: len(cut)], new_highs[: len(cut)]
    return np.vstack([lows, new_lows[len(cut) :]]), np.vstack([highs, new_highs[len(cut) :]])


def _hulls(comm: Comm, places: Array, boxes: Indices, count: int) -> tuple[Array, Array]:
    """The least and the greatest coordinates in each box."""
    order = np.argsort(boxes, kind="stable")
    present, starts = np.unique(boxes[order], return_index=True)
    ends = np.full((2, count, places.shape[1]), -np.inf)
    if len(order):
        ends[0, present] = -np.minimum.reduceat(places[order], starts)
        ends[1, present] = np.maximum.reduceat(places[order], starts)
    lows, highs = global_max(comm, ends)
    return -lows, highs
