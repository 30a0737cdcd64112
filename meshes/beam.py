"""A beam of square section along x, in three parts of equal length, in metres."""

import gmsh
from pydantic import PositiveInt

PARTS = ("root", "middle", "end")
PART_LENGTH, SIDE = 0.4, 0.2


def cell_count(cells: int) -> float:
    return 6.0 * len(PARTS) * 2 * cells * cells * cells


def build(cells: PositiveInt = 3) -> None:
    """`cells` lie across the section."""
    geo = gmsh.model.geo
    edge = geo.extrude([(0, geo.addPoint(0, 0, 0))], 0, SIDE, 0, [cells])[1]
    face = clamped = geo.extrude([edge], 0, 0, SIDE, [cells])[1]
    volumes = {}
    for name in PARTS:
        face, volumes[name], *_ = geo.extrude([face], PART_LENGTH, 0, 0, [2 * cells])
    geo.synchronize()
    for name, (dimension, tag) in (volumes | {"clamped": clamped, "tip": face}).items():
        gmsh.model.addPhysicalGroup(dimension, [tag], name=name)
