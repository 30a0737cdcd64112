"""The unit square on a regular grid, with the sides `left`, `right`, `bottom` and `top`."""

import gmsh
from pydantic import PositiveInt
from rbhpc.meshes._grid import rectangles

SIDES = {(0, 0.5): "left", (1, 0.5): "right", (0.5, 0): "bottom", (0.5, 1): "top"}


def cell_count(cells: int) -> float:
    return 2.0 * cells * cells


def build(cells: PositiveInt = 48) -> None:
    outline = rectangles((0, 1), (0, 1), 1 / cells, lambda *_: "omega")
    gmsh.model.addPhysicalGroup(1, list(outline), name="boundary")
    for curve, middle in outline.items():
        gmsh.model.addPhysicalGroup(1, [curve], name=SIDES[middle])
