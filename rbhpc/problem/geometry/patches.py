"""Cut an outline into triangles that each move by one affine map (Rozza, Huynh and Patera, 2008).

A curved edge gets a triangle whose third corner is fixed in the curve's own frame, so that the
triangle's map carries the curve exactly. Curves are halved until those triangles fit at every input.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.parameters import ParameterSpace
from .boundary import Boundary, Edge, Point, Step
from .polygons import Triangle, cross, crosses, triangulate

# Each halves the curves that do not fit. One that fails at a 128th of its length ends in a cusp.
MAX_ROUNDS = 7
# Each doubles a region's corners, and triangulating takes their cube.
MAX_STRAIGHT_SPLITS = 2
# The third corner's distance from the curve, in chords, beyond what the curve's bulge demands.
APEX_HEIGHT = 0.2
# The triangle must still fit if it were this much taller, which leaves room for its neighbours.
CLEARANCE = 1.4
# Of Gmsh's spline through a quarter turn at most, whose error falls with their fourth power.
POINTS_FOR_MESHING = 65


@dataclass(frozen=True)
class Patch:
    region: str
    corners: Triangle


@dataclass(frozen=True, eq=False)
class Patchwork:
    """The coarse triangulation, at the input that is meshed.

    `curves` and `names` go by the two vertices of a side. A curve runs from the first to the second.
    """

    vertices: list[Point]
    places: Array
    patches: list[Patch]
    curves: dict[tuple[int, int], Array]
    names: dict[tuple[int, int], set[str]]


def patch_name(index: int) -> str:
    return f"patch {index + 1}"


def cut_into_patches(space: ParameterSpace, boundary: Boundary) -> Patchwork:
    for name, loops in boundary.loops.items():
        _require_simple(space, boundary, name, loops)
    straight_splits = 0
    for _ in range(MAX_ROUNDS + MAX_STRAIGHT_SPLITS):
        regions = boundary.loops
        misfits = [edge for loops in regions.values() for edge in _misfits(boundary, loops)]
        if not misfits:
            found = {name: _triangles(boundary, loops) for name, loops in regions.items()}
            failed = [name for name, triangles in found.items() if triangles is None]
            if not failed:
                patches = [
                    Patch(name, t) for name, triangles in found.items() for t in triangles or ()
                ]
                return _patchwork(boundary, patches)
            if straight_splits == MAX_STRAIGHT_SPLITS:
                raise InputError(
                    f"No one triangulation fits region '{failed[0]}' over the whole box. Cut it into "
                    "simpler regions, or narrow the parameters' ranges."
                )
            straight_splits += 1
            misfits = [edge for name in failed for loop in regions[name] for edge, _ in loop]
        for edge in dict.fromkeys(misfits):
            boundary.halve(edge)
    raise InputError(
        "A curve of the outline comes too near to another edge, or meets it in a cusp."
    )


def _require_simple(
    space: ParameterSpace, boundary: Boundary, name: str, loops: list[list[Step]]
) -> None:
    traces = [
        [boundary.trace(edge, 9)[:: 1 if is_forward else -1] for edge, is_forward in loop]
        for loop in loops
    ]
    starts, ends = (
        np.concatenate([t[part] for loop in traces for t in loop])
        for part in (slice(-1), slice(1, None))
    )
    is_bad = (np.linalg.norm(ends - starts, axis=2) <= 1e-9 * boundary.size).any(axis=0)
    for start, end in zip(starts, ends, strict=True):
        is_bad |= crosses(start, end, starts, ends).any(axis=0)
    for index, loop in enumerate(traces):
        is_bad |= (sum(cross(t[:-1], t[1:]).sum(axis=0) for t in loop) > 0) != (index == 0)
    if is_bad.any():
        where = space.describe(boundary.inputs[np.argmax(is_bad)])
        raise InputError(
            f"The outline of region '{name}' crosses itself, collapses or inverts at {where}."
        )


def _ends(step: Step) -> tuple[int, int]:
    edge, is_forward = step
    return (edge.start, edge.end) if is_forward else (edge.end, edge.start)


def _apex(boundary: Boundary, step: Step, height: float = 1.0) -> Point | None:
    """The third corner of a curved step's triangle, on the region's side; None if there is none."""
    edge, is_forward = step
    assert edge.frame is not None
    # The choice is made in the meshed shape, where lengths and angles mean something.
    points = boundary.trace(edge)[:: 1 if is_forward else -1, 0]
    chord = points[-1] - points[0]
    along = (points[1:-1] - points[0]) @ chord / (chord @ chord)
    across = cross(chord, points[1:-1] - points[0]) / (chord @ chord)
    if not ((along > 0) & (along < 1)).all():
        return None
    needed = (across / (2 * np.minimum(along, 1 - along))).max()
    offset = height * max(1.1 * needed + APEX_HEIGHT, APEX_HEIGHT / 2)
    place = points[0] + chord / 2 + offset * np.array([-chord[1], chord[0]])
    axes = np.column_stack([boundary.sampled(axis)[0] for axis in edge.frame.axes])
    return edge.frame.place(
        np.linalg.solve(axes, place - boundary.sampled(edge.frame.origin)[0]).tolist()
    )


def _misfits(boundary: Boundary, loops: list[list[Step]]) -> list[Edge]:
    """The curves whose triangles would run into another edge or triangle, at some input."""
    steps = list(itertools.chain(*loops))
    chains, misfits = [], []
    for step in steps:
        chain = boundary.places[list(_ends(step))]
        if step[0].frame is not None:
            apex = _apex(boundary, step, CLEARANCE)
            if apex is None:
                misfits.append(step[0])
            else:
                chain = np.insert(chain, 1, boundary.sampled(apex), axis=0)
        chains.append(chain)
    for index, (step, chain) in enumerate(zip(steps, chains, strict=True)):
        if len(chain) == 2:
            continue
        others: list[Array] = [c for k, c in enumerate(chains) if k != index]
        others += [
            boundary.trace(edge, 9) for edge, _ in steps if edge.frame and edge is not step[0]
        ]
        starts = np.concatenate([c[:-1] for c in others])
        ends = np.concatenate([c[1:] for c in others])
        is_cut = any(crosses(a, b, starts, ends).any() for a, b in itertools.pairwise(chain))
        sides = [cross(b - a, starts - a) for a, b in itertools.pairwise([*chain, chain[0]])]
        if is_cut or (np.max(sides, axis=0) < -1e-9 * boundary.size**2).any():
            misfits.append(step[0])
    return misfits


def _triangles(boundary: Boundary, loops: list[list[Step]]) -> list[Triangle] | None:
    curved, polygons = [], []
    for loop in loops:
        polygon = []
        for step in loop:
            start, end = _ends(step)
            polygon.append(start)
            if step[0].frame is not None and (apex := _apex(boundary, step)) is not None:
                polygon.append(boundary.vertex(apex))
                curved.append((start, end, polygon[-1]))
        polygons.append(polygon)
    straight = triangulate(boundary.places, polygons)
    return None if straight is None else straight + curved


def _patchwork(boundary: Boundary, patches: list[Patch]) -> Patchwork:
    edges = [edge for loops in boundary.loops.values() for loop in loops for edge, _ in loop]
    curves = {
        (e.start, e.end): boundary.trace(e, POINTS_FOR_MESHING)[:, 0] for e in edges if e.frame
    }
    names = {(edge.start, edge.end): edge.names for edge in edges}
    return Patchwork(boundary.vertices, boundary.places[:, 0], patches, curves, names)
