"""An L of three unit squares, graded towards its inner corner. One square is `arm`, and the others `rest`."""

import gmsh
from pydantic import PositiveFloat

OUTLINE = ((0, 0), (1, 0), (1, 1), (0, 1), (-1, 1), (-1, -1), (0, -1))
# Of the cells at the inner corner, where the first mode is singular, to the others.
GRADING = 0.05


def build(size: PositiveFloat = 0.15) -> None:
    geo = gmsh.model.geo
    points = [geo.addPoint(x, y, 0, size if x or y else GRADING * size) for x, y in OUTLINE]
    edge = [geo.addLine(points[n], points[(n + 1) % len(points)]) for n in range(len(points))]
    cut = geo.addLine(points[3], points[0])
    loops = {"arm": [*edge[:3], cut], "rest": [*edge[3:], -cut]}
    faces = {name: geo.addPlaneSurface([geo.addCurveLoop(loop)]) for name, loop in loops.items()}
    geo.synchronize()
    gmsh.model.addPhysicalGroup(1, edge, name="edge")
    for name, face in faces.items():
        gmsh.model.addPhysicalGroup(2, [face], name=name)
