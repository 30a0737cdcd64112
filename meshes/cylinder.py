"""The channel of Schäfer and Turek (1996) around a disc, in metres."""

import gmsh
from pydantic import PositiveFloat

LENGTH, HEIGHT, CENTRE, RADIUS = 2.2, 0.41, 0.2, 0.05
# Of the cells at the disc to those far from it.
GRADING = 0.08


def build(size: PositiveFloat = 0.06) -> None:
    geo = gmsh.model.geo
    box = ((0, 0), (LENGTH, 0), (LENGTH, HEIGHT), (0, HEIGHT))
    corners = [geo.addPoint(x, y, 0, size if x else size / 2) for x, y in box]
    bottom, outlet, top, inlet = (geo.addLine(corners[n - 1], corners[n]) for n in (1, 2, 3, 0))
    centre = geo.addPoint(CENTRE, CENTRE, 0)
    rim = [
        geo.addPoint(CENTRE + RADIUS * x, CENTRE + RADIUS * y, 0, GRADING * size)
        for x, y in ((1, 0), (0, 1), (-1, 0), (0, -1))
    ]
    arcs = [geo.addCircleArc(rim[n - 1], centre, rim[n]) for n in range(4)]
    loops = [geo.addCurveLoop([bottom, outlet, top, inlet]), geo.addCurveLoop(arcs)]
    fluid = geo.addPlaneSurface(loops)
    geo.synchronize()
    gmsh.model.addPhysicalGroup(2, [fluid], name="fluid")
    sides = {"inlet": [inlet], "outlet": [outlet], "walls": [bottom, top], "cylinder": arcs}
    for name, curves in sides.items():
        gmsh.model.addPhysicalGroup(1, curves, name=name)
