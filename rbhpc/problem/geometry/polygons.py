"""Triangulate a polygon, with holes, so that its triangles stay well shaped as its corners move."""

import itertools

import numpy as np

from ...core.arrays import Array

Triangle = tuple[int, int, int]

# Twice the area over the sum of squared sides: 0.29 if equilateral. Below this, a triangle is flat.
FLAT = 1e-6
# The shortest bridge to a hole may force thin triangles. Each further one costs a whole triangulation.
BRIDGES_TRIED = 4


def cross(left: Array, right: Array) -> Array:
    return left[..., 0] * right[..., 1] - left[..., 1] * right[..., 0]


def crosses(a: Array, b: Array, c: Array, d: Array) -> Array:
    """Whether the segments ab and cd cut each other, away from their ends."""
    margin = -1e-12 * (((b - a) ** 2).sum(-1) * ((d - c) ** 2).sum(-1))
    return (cross(b - a, c - a) * cross(b - a, d - a) < margin) & (
        cross(d - c, a - c) * cross(d - c, b - c) < margin
    )


def triangulate(places: Array, loops: list[list[int]]) -> list[Triangle] | None:
    """The triangles of least cost that are all positive at every input; None if there are none.

    `places` is indexed by vertex, input and axis. The first loop is the outer one.
    """
    best: tuple[float, list[Triangle] | None] = np.inf, None
    for attempt in range(BRIDGES_TRIED if len(loops) > 1 else 1):
        polygon = _joined(places, loops, attempt)
        if polygon is not None:
            best = min(best, _least_cost(places, polygon), key=lambda item: item[0])
    return best[1]


def costs(a: Array, b: Array, c: Array) -> Array:
    """The mean distortion from the meshed shape, which loosens bounds, plus a little for thinness."""
    u, v = b - a, c - a
    areas = cross(u, v)
    shapes = areas / ((u**2).sum(-1) + (v**2).sum(-1) + ((u - v) ** 2).sum(-1) + 1e-300)
    is_valid = shapes.min(axis=-1) > FLAT
    u0, v0 = u[..., :1, :], v[..., :1, :]
    # The squared Frobenius norm of the affine map, over twice its determinant.
    squares = (
        (u**2).sum(-1) * (v0**2).sum(-1)
        + (v**2).sum(-1) * (u0**2).sum(-1)
        - 2 * (u * v).sum(-1) * (u0 * v0).sum(-1)
    )
    with np.errstate(all="ignore"):
        distortions = squares / (2 * areas * areas[..., :1])
        return np.where(
            is_valid, (distortions**2).mean(axis=-1) + (0.02 / shapes[..., 0]) ** 2, np.inf
        )


def _least_cost(places: Array, polygon: list[int]) -> tuple[float, list[Triangle] | None]:
    """By dynamic programming over the chords. Positive triangles that fill a simple loop tile it."""
    corners, count = places[polygon], len(polygon)
    least, apex = np.zeros((count, count)), np.zeros((count, count), dtype=int)
    for gap in range(2, count):
        for i in range(count - gap):
            j = i + gap
            totals = (
                least[i, i + 1 : j]
                + least[i + 1 : j, j]
                + costs(corners[i], corners[i + 1 : j], corners[j])
            )
            least[i, j] = totals.min()
            apex[i, j] = i + 1 + np.argmax(totals <= totals.min() * (1 + 1e-9))
    if count < 3 or not np.isfinite(least[0, -1]):
        return np.inf, None
    triangles, chords = [], [(0, count - 1)]
    while chords:
        i, j = chords.pop()
        if j - i > 1:
            triangles.append((polygon[i], polygon[apex[i, j]], polygon[j]))
            chords += [(i, apex[i, j]), (apex[i, j], j)]
    return float(least[0, -1]), triangles


def _joined(places: Array, loops: list[list[int]], attempt: int) -> list[int] | None:
    """One loop that visits each hole over a bridge: the shortest, or on later attempts the next."""
    polygon, holes = list(loops[0]), list(loops[1:])
    while holes:
        sides = np.array(
            [pair for loop in (polygon, *holes) for pair in itertools.pairwise([*loop, loop[0]])]
        )
        bridges = sorted(
            (float(np.linalg.norm(places[a] - places[b], axis=1).max().round(9)), i, number, j)
            for number, hole in enumerate(holes)
            for (i, a), (j, b) in itertools.product(enumerate(polygon), enumerate(hole))
        )
        usable = (
            (i, number, j)
            for _, i, number, j in bridges
            if _opens_towards(places, polygon, i, holes[number][j])
            and _opens_towards(places, holes[number], j, polygon[i])
            and not crosses(places[polygon[i]], places[holes[number][j]], *places[sides.T]).any()
        )
        found = list(itertools.islice(usable, attempt + 1))
        if not found:
            return None
        i, number, j = found[-1]
        hole = holes.pop(number)
        polygon[i : i + 1] = [polygon[i], *hole[j:], *hole[: j + 1], polygon[i]]
    return polygon


def _opens_towards(places: Array, loop: list[int], corner: int, target: int) -> bool:
    """Whether the way to `target` starts inside the region, at every input."""
    here = places[loop[corner]]
    ahead, behind, way = (
        places[v] - here for v in (loop[(corner + 1) % len(loop)], loop[corner - 1], target)
    )
    is_left, is_right = cross(ahead, way) > 0, cross(way, behind) > 0
    return bool(np.where(cross(ahead, behind) > 0, is_left & is_right, is_left | is_right).all())
