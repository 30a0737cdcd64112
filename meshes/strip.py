"""A strip of 4 by 1 on a regular grid, with the ends `root` and `tip`."""

import gmsh
from pydantic import PositiveInt
from rbhpc.meshes._grid import rectangles

LENGTH = 4
ENDS = {0: "root", LENGTH: "tip"}


def cell_count(cells: int) -> float:
    return 2.0 * LENGTH * cells * cells


def build(cells: PositiveInt = 6) -> None:
    """`cells` lie across it."""
    for curve, (x, _) in rectangles((0, LENGTH), (0, 1), 1 / cells, lambda *_: "omega").items():
        if x in ENDS:
            gmsh.model.addPhysicalGroup(1, [curve], name=ENDS[int(x)])
