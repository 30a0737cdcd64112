"""Regular simplices: on a union of rectangles, and on a grid of nodes."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import cache

import gmsh
import numpy as np

Corner = tuple[int, int]


def rectangles(
    columns: Sequence[float],
    rows: Sequence[float],
    size: float,
    region: Callable[[int, int], str | None],
) -> dict[int, tuple[float, float]]:
    """Mesh the rectangles that `region(column, row)` names. Returns the middle of each outer curve."""
    geo, middles, uses = gmsh.model.geo, {}, Counter[int]()

    @cache
    def point(corner: Corner) -> int:
        return geo.addPoint(columns[corner[0]], rows[corner[1]], 0)

    @cache
    def line(start: Corner, end: Corner) -> int:
        curve = geo.addLine(point(start), point(end))
        (left, right), (low, high) = (
            [axis[c[i]] for c in (start, end)] for i, axis in enumerate((columns, rows))
        )
        geo.mesh.setTransfiniteCurve(curve, max(1, round((right - left + high - low) / size)) + 1)
        middles[curve] = (left + right) / 2, (low + high) / 2
        return curve

    surfaces = defaultdict(list)
    for i, j in itertools.product(range(len(columns) - 1), range(len(rows) - 1)):
        if (name := region(i, j)) is None:
            continue
        a, b, c, d = (i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1)
        sides = [line(a, b), line(b, c), -line(d, c), -line(a, d)]
        uses.update(map(abs, sides))
        surfaces[name].append(geo.addPlaneSurface([geo.addCurveLoop(sides)]))
        geo.mesh.setTransfiniteSurface(surfaces[name][-1])
    geo.synchronize()
    for name, members in surfaces.items():
        gmsh.model.addPhysicalGroup(2, members, name=name)
    return {curve: middle for curve, middle in middles.items() if uses[curve] == 1}


def simplices(grid: np.ndarray) -> np.ndarray:
    """Kuhn's split of each box, which neighbours and faces agree on: a simplex per order of the axes."""

    def corners(order: tuple[int, ...]) -> np.ndarray:
        paths = (order[:count] for count in range(grid.ndim + 1))
        moved = [
            tuple(slice(1, None) if axis in path else slice(-1) for axis in range(grid.ndim))
            for path in paths
        ]
        return np.stack([grid[where] for where in moved], axis=-1)

    return np.stack([corners(order) for order in itertools.permutations(range(grid.ndim))], axis=-2)
