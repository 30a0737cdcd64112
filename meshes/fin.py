"""Patera's thermal fin: a post with four pairs of subfins, on a regular grid."""

import itertools

import gmsh
from pydantic import PositiveInt
from rbhpc.meshes._grid import rectangles

COLUMNS = (-3.0, -0.5, 0.5, 3.0)
THICKNESS = 0.25


def cell_count(cells: int) -> float:
    area = 4 + 8 * 2.5 * THICKNESS
    return 2 * area / THICKNESS**2 * cells * cells


def build(cells: PositiveInt = 6) -> None:
    """`cells` lie across the thickness of a subfin."""
    rows = [0.0, *itertools.chain(*((level - THICKNESS, float(level)) for level in range(1, 5)))]

    def region(column: int, row: int) -> str | None:
        return "post" if column == 1 else f"fin{row // 2 + 1}" if row % 2 else None

    outline = rectangles(COLUMNS, rows, THICKNESS / cells, region)
    root = [curve for curve, (_, y) in outline.items() if y == 0]
    gmsh.model.addPhysicalGroup(1, root, name="root")
    gmsh.model.addPhysicalGroup(
        1, [curve for curve in outline if curve not in root], name="exterior"
    )
