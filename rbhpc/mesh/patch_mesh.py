"""Mesh a coarse triangulation with Gmsh, so that each cell lies in one patch."""

import itertools
from collections import defaultdict
from collections.abc import Mapping
from functools import cache

from ..core.errors import unknown_name
from ..problem.geometry.patches import Patchwork, patch_name


def build_patchwork(patchwork: Patchwork, size: float, sizes: Mapping[str, float]) -> None:
    """Fill Gmsh's current model. `sizes` has the cell size at the ends of some named edges."""
    import gmsh

    geo = gmsh.model.geo
    known = sorted(set().union(*patchwork.names.values()))
    for name in sizes:
        if name not in known:
            raise unknown_name("edge", name, known)

    @cache
    def point(vertex: int) -> int:
        names = [
            name for ends, listed in patchwork.names.items() if vertex in ends for name in listed
        ]
        return geo.addPoint(
            *patchwork.places[vertex], 0, min([size, *(sizes.get(name, size) for name in names)])
        )

    @cache
    def curve(start: int, end: int) -> int:
        if (start, end) in patchwork.curves:
            inner = [geo.addPoint(*place, 0, size) for place in patchwork.curves[start, end][1:-1]]
            return geo.addSpline([point(start), *inner, point(end)])
        if start > end or (end, start) in patchwork.curves:
            return -curve(end, start)
        return geo.addLine(point(start), point(end))

    groups = defaultdict(list)
    for index, patch in enumerate(patchwork.patches):
        sides = [curve(*ends) for ends in itertools.pairwise([*patch.corners, patch.corners[0]])]
        surface = geo.addPlaneSurface([geo.addCurveLoop(sides)])
        groups[2, patch.region].append(surface)
        groups[2, patch_name(index)].append(surface)
    for ends, names in patchwork.names.items():
        for name in sorted(names):
            groups[1, name].append(abs(curve(*ends)))
    geo.synchronize()
    for (dimension, name), members in groups.items():
        gmsh.model.addPhysicalGroup(dimension, members, name=name)
