"""A quarter ring, in millimetres, on a structured grid that refines evenly."""

import math

import gmsh
from pydantic import PositiveFloat, PositiveInt

INNER, OUTER = 30.6, 53.2


def cell_count(radial_cells: int, height: float) -> float:
    layers = max(1, height * radial_cells / (OUTER - INNER))
    return 6.0 * 3 * radial_cells * radial_cells * layers


def build(radial_cells: PositiveInt = 12, height: PositiveFloat = 4.0) -> None:
    geo, size = gmsh.model.geo, (OUTER - INNER) / radial_cells
    centre = geo.addPoint(0, 0, 0)
    a, b = (geo.addPoint(radius, 0, 0) for radius in (INNER, OUTER))
    d, c = (geo.addPoint(0, radius, 0) for radius in (INNER, OUTER))
    sides = {
        "V0": geo.addLine(a, b),
        "outer": geo.addCircleArc(b, centre, c),
        "V1": geo.addLine(c, d),
        "inner": geo.addCircleArc(d, centre, a),
    }
    for name, curve in sides.items():
        geo.mesh.setTransfiniteCurve(curve, radial_cells * (1 if name[0] == "V" else 3) + 1)
    base = geo.addPlaneSurface([geo.addCurveLoop(list(sides.values()))])
    geo.mesh.setTransfiniteSurface(base)
    layers = max(1, math.floor(height / size + 0.5))
    _, (_, volume), *walls = geo.extrude([(2, base)], 0, 0, height, [layers])
    geo.synchronize()
    gmsh.model.addPhysicalGroup(3, [volume], name="omega")
    for name, (_, wall) in zip(sides, walls, strict=True):
        gmsh.model.addPhysicalGroup(2, [wall], name=name)
