"""Concentric helices in 3D, in millimetres, whose cells follow the cuts. A case's [geometry] gives `tubes`.

Groups: the regions `H1`, `H2`, … and `glue`; the walls `C0`, `C1`, … of the channel inside the first helix
and of those outside each; the ends `bottom1`, `top1`, …; and a half's faces `side0` and `side1`.

A wall is the metal's alone. The glue's edge is at the water's temperature but for some micrometres, so it
passes little heat. Cells that cannot resolve this would pass too much, and overshoot inside the glue.

The unrolled wall is ruled by lines along z. Each has nodes where it crosses a cut, and triangles join it to
the next. So a cell may be far longer than it is wide, as the solution along a turn allows.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, PositiveFloat, PositiveInt
from rbhpc.meshes import _tube

from rbhpc import InputError

# At the first resolution. A quadratic cell of 30° has its arc's length to 0.02 %.
CELLS_AROUND = 12
# Of the cells' heights, from the cut towards a tube's end, where little happens.
GROWTH = 2.0
# In turns: a cut that ends this near to a whole period ends on it, for the cells between would be slivers.
LEAST_ARC = 1e-3
# Of a turn's height, at the first resolution. A change of pitch that would be rounded off by more gets a
# line of its own. No error estimate sees the rest, which changes the heat there by twice this share.
ROUNDING = 2e-3


class Tube(BaseModel):
    """It has so many `turns` at each `pitch`, centred on z = 0."""

    radii: tuple[PositiveFloat, PositiveFloat]
    ends: tuple[float, float]
    turns: list[PositiveFloat]
    pitch: list[PositiveFloat]
    cut_width: float
    cuts: Literal[1, 2] = 1
    right_handed: bool = True


class Line(NamedTuple):
    """`crossings` has the index of the height at the lower edge of each cut, by the cut's lap."""

    heights: np.ndarray
    crossings: dict[int, int]


class _Middles:
    bends_inside = True
    __call__ = staticmethod(_tube.middles)


def cell_count(tubes: list[Tube], resolution: int, half: bool) -> float:
    heights = sum(own.cuts * sum(own.turns) * (resolution + 1) for own in tubes)
    return 6 * CELLS_AROUND * resolution**2 * heights / (1 + half)


def build(
    tubes: list[Tube], resolution: PositiveInt = 1, half: bool = False
) -> Callable[..., np.ndarray]:
    """`resolution` cells lie across a turn, each way. A `half` is the part with y ≥ 0."""
    places, groups = list[np.ndarray](), defaultdict(list)
    for number, tube in enumerate(tubes, 1):
        _check(tube, number, half)
        first = sum(map(len, places))
        own_places, own_groups = _meshed(tube, number, resolution, half)
        places.append(own_places)
        for name, corners in own_groups.items():
            groups[name].append(first + corners)
    joined = {name: np.concatenate(own) for name, own in groups.items()}
    regions, faces = ({n: own for n, own in joined.items() if own.shape[1] == k} for k in (4, 3))
    _tube.fill(np.concatenate(places), regions, faces)
    return _Middles()


def _check(tube: Tube, number: int, half: bool) -> None:
    reach = np.dot(tube.turns, tube.pitch) / 2 + tube.cut_width
    for is_wrong, fault in (
        (tube.cut_width <= 0, "needs a cut_width"),
        (min(-tube.ends[0], tube.ends[1]) <= reach, f"must reach beyond its cut, at ±{reach:g} mm"),
        (tube.cuts * sum(tube.turns) <= 1 + LEAST_ARC, "has too few turns for its cut to overlap"),
        (half and tube.cuts != 2, "has one cut, so its halves are not alike"),
    ):
        if is_wrong:
            raise InputError(f"Helix {number} {fault}.")


def _meshed(
    tube: Tube, number: int, resolution: int, half: bool
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    flat, triangles, is_cut = _unrolled(tube, resolution, half)
    layers, nodes = np.divmod(np.arange((resolution + 1) * len(flat)), len(flat))
    turns, heights = flat[nodes].T
    radii = np.linspace(*tube.radii, resolution + 1)[layers]
    angles = 2 * math.pi * (turns if tube.right_handed else 0.5 - turns)
    cells = _tube.swept(triangles, len(flat), resolution)
    groups = {f"H{number}": cells[~is_cut].reshape(-1, 4), "glue": cells[is_cut].reshape(-1, 4)}
    surfaces = {
        f"bottom{number}": heights == tube.ends[0],
        f"top{number}": heights == tube.ends[1],
    }
    if half:
        surfaces |= {f"side{n}": np.isclose(angles, n * math.pi) for n in (0, 1)}
    sides = _tube.boundary(cells)
    groups |= {name: sides[is_there[sides].all(axis=1)] for name, is_there in surfaces.items()}
    for name, layer in ((f"C{number - 1}", 0), (f"C{number}", resolution)):
        groups[name] = triangles[~is_cut] + layer * len(flat)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights]), groups


def _unrolled(tube: Tube, resolution: int, half: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes as rows of turns and height, triangles, and which are in a cut.

    With two cuts the wall repeats after half a turn. Within one such period there is one cut, in many laps.
    """
    period, periods = 1 / tube.cuts, 1 if half else tube.cuts
    path = np.column_stack(
        [np.cumsum([0, *own]) for own in (tube.turns, np.multiply(tube.turns, tube.pitch))]
    )
    path[:, 1] -= path[-1, 1] / 2
    turns = _lines(tube, path, resolution)
    lines = [_line(tube, path, turn, resolution) for turn in turns]
    firsts = np.cumsum([0, *(len(own.heights) for own in lines)])
    columns = [
        _column(left, right) + np.array([*[first] * 3, 0])
        for (left, right), first in zip(pairwise(lines), firsts, strict=False)
    ]
    rows = np.concatenate(columns)
    flat = np.column_stack(
        [
            np.repeat(turns - turns[0], np.diff(firsts)),
            np.concatenate([own.heights for own in lines]),
        ]
    )
    if half:
        return flat, rows[:, :3], rows[:, 3] == 1
    # The last line of each period is the first of the next.
    count = firsts[-2]
    return (
        np.concatenate([flat[:count] + np.array([n * period, 0]) for n in range(periods)]),
        np.concatenate([(rows[:, :3] + n * count) % (periods * count) for n in range(periods)]),
        np.tile(rows[:, 3] == 1, periods),
    )


def _lines(tube: Tube, path: np.ndarray, resolution: int) -> np.ndarray:
    """Where they stand, in turns, over one period.

    It begins far from the cut's tips, so that a half's two faces have the same regions beside them.
    """
    period = 1 / tube.cuts
    tip = path[-1, 0] % period
    tips = [0, tip, period] if LEAST_ARC < tip < period - LEAST_ARC else [0, period]
    corners = list(tips)
    while True:
        turns = _divided(corners, tips, resolution)
        kinks, roundings = _roundings(tube, path, turns)
        roundings[np.abs(kinks[:, None] - corners).min(axis=1) < LEAST_ARC] = 0
        if roundings.max(initial=0) <= ROUNDING / resolution:
            break
        corners = sorted([*corners, kinks[roundings.argmax()]])
    seam = np.abs(turns[:, None] - tips).min(axis=1).argmax()
    return np.concatenate([turns[seam:-1] - period, turns[: seam + 1]])


def _divided(corners: list[float], tips: list[float], resolution: int) -> np.ndarray:
    """Each cell of the first resolution is cut into parts.

    They shrink towards a tip, for the current turns round it within a turn's width.
    """
    arcs = (np.linspace(a, b, math.ceil((b - a) * CELLS_AROUND) + 1) for a, b in pairwise(corners))
    even = np.arange(resolution) / resolution
    parts = {
        (False, False): even,
        (True, False): even**2,
        (False, True): 1 - (1 - even) ** 2,
        (True, True): even**2 * (3 - 2 * even),
    }
    cells = [a + (b - a) * parts[a in tips, b in tips] for arc in arcs for a, b in pairwise(arc)]
    return np.concatenate([*cells, corners[-1:]])


def _roundings(tube: Tube, path: np.ndarray, turns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where in the period the pitch changes; and how far a cut that is straight between lines misses each
    change, in heights of a turn there."""
    kinks, pitch = path[1:-1, 0] % turns[-1], np.array(tube.pitch)
    after = np.searchsorted(turns, kinks, side="right")
    left, right = kinks - turns[after - 1], turns[after] - kinks
    misses = np.abs(np.diff(pitch)) * left * right / (left + right)
    return kinks, misses * tube.cuts / np.minimum(pitch[:-1], pitch[1:])


def _line(tube: Tube, path: np.ndarray, turn: float, resolution: int) -> Line:
    """`path` has rows of turns and height. The cut is straight from one line to the next."""
    laps = np.arange(math.ceil(tube.cuts * path[-1, 0]) + 2)
    along = turn + laps / tube.cuts
    is_cut = (along >= 0) & (along <= path[-1, 0] + LEAST_ARC)
    edges = np.interp(along[is_cut], *path.T)[:, None] + np.array([-0.5, 0.5]) * tube.cut_width
    below = _graded(edges[0, 0], tube.ends[0], tube.pitch[0] / tube.cuts)
    above = _graded(edges[-1, 1], tube.ends[1], tube.pitch[-1] / tube.cuts)
    coarse = np.concatenate([below[::-1], edges.ravel(), above])
    lower_edges = len(below) + 2 * np.arange(len(edges))
    counts = np.full(len(coarse) - 1, resolution)
    counts[lower_edges] = 1
    indices = np.cumsum([0, *counts])
    return Line(
        np.interp(np.arange(indices[-1] + 1), indices, coarse),
        dict(zip(laps[is_cut].tolist(), indices[lower_edges].tolist(), strict=True)),
    )


def _graded(start: float, end: float, height: float) -> np.ndarray:
    """Without the start. The first cell is `height` at most."""
    count = np.ceil(np.log1p((GROWTH - 1) * abs(end - start) / height) / np.log(GROWTH))
    reached = np.cumsum(GROWTH ** np.arange(count))
    return np.append(start + (end - start) * reached[:-1] / reached[-1], end)


def _column(left: Line, right: Line) -> np.ndarray:
    """Rows of three nodes, and 1 in a cut. The right line's nodes are numbered on from the left's."""
    ties, offset = [(0, 0)], len(left.heights)
    for lap in (own for own in left.crossings if own in right.crossings):
        ties += [(left.crossings[lap] + edge, right.crossings[lap] + edge) for edge in (0, 1)]
    ties.append((offset - 1, len(right.heights) - 1))
    rows = []
    for band, ((i, j), (last_i, last_j)) in enumerate(pairwise(ties)):
        while (i, j) != (last_i, last_j):
            # The shorter diagonal.
            steps_left = j == last_j or (
                i < last_i
                and abs(left.heights[i + 1] - right.heights[j])
                <= abs(right.heights[j + 1] - left.heights[i])
            )
            rows.append((i, offset + j, i + 1 if steps_left else offset + j + 1, band % 2))
            i, j = i + steps_left, j + (not steps_left)
    return np.array(rows)
