"""Concentric helices in (r, z), in millimetres. A case's [geometry] table gives the `tubes`.

Groups: the regions `H1`, `H2`, …; the walls `C0`, `C1`, … of the channel inside the first helix and of
those outside each; and the tubes' ends, `bottom` and `top`.
"""

from collections import defaultdict
from itertools import pairwise

import gmsh
import numpy as np
from pydantic import PositiveInt
from rbhpc.meshes._grid import simplices

LINE, TRIANGLE = 1, 2
# Of the cells' heights, from the cut towards a tube's end, where little happens.
GROWTH = 1.5
# Of a section's height: a shorter tube end is round-off.
NO_END = 5e-3
# Its radii, its ends, and the heights at which its sections meet.
Tube = tuple[tuple[float, float], tuple[float, float], list[float]]


def cell_count(tubes: list[Tube], radial_cells: int, axial_cells: int) -> float:
    return sum(2.0 * radial_cells * axial_cells * len(_levels(*tube[1:], 1)) for tube in tubes)


def build(tubes: list[Tube], radial_cells: PositiveInt = 2, axial_cells: PositiveInt = 1) -> None:
    """So many cells lie across each helix, and along each of its sections."""
    first, sides = 1, defaultdict(list)
    for number, (radii, ends, edges) in enumerate(tubes, 1):
        r, z = np.meshgrid(
            np.linspace(*radii, radial_cells + 1), _levels(ends, edges, axial_cells), indexing="ij"
        )
        nodes = first + np.arange(r.size).reshape(r.shape)
        first += r.size
        region = gmsh.model.addDiscreteEntity(2)
        gmsh.model.mesh.addNodes(2, region, nodes.ravel(), np.stack([r, z, 0 * r], -1).ravel())
        gmsh.model.mesh.addElementsByType(region, TRIANGLE, [], simplices(nodes).ravel())
        gmsh.model.addPhysicalGroup(2, [region], name=f"H{number}")
        lines = nodes[0], nodes[-1], nodes[:, 0], nodes[:, -1]
        for name, line in zip(
            (f"C{number - 1}", f"C{number}", "bottom", "top"), lines, strict=True
        ):
            sides[name].append(simplices(line).ravel())
    for name, segments in sides.items():
        curve = gmsh.model.addDiscreteEntity(1)
        gmsh.model.mesh.addElementsByType(curve, LINE, [], np.concatenate(segments))
        gmsh.model.addPhysicalGroup(1, [curve], name=name)


def _levels(ends: tuple[float, float], edges: list[float], cells: int) -> np.ndarray:
    below, above = (
        _graded(start, end, abs(start - neighbour))
        for start, end, neighbour in (
            (edges[0], ends[0], edges[1]),
            (edges[-1], ends[1], edges[-2]),
        )
    )
    coarse = [*below[::-1], *edges, *above]
    return np.concatenate(
        [coarse[:1], *(np.linspace(*pair, cells + 1)[1:] for pair in pairwise(coarse))]
    )


def _graded(start: float, end: float, height: float) -> list[float]:
    """Without the start. The first cell is half a section's `height` at most, for the heating stops there."""
    if abs(end - start) < NO_END * height:
        return []
    count = np.ceil(np.log1p(2 * (GROWTH - 1) * abs(end - start) / height) / np.log(GROWTH))
    reached = np.cumsum(GROWTH ** np.arange(count))
    return (start + (end - start) * reached / reached[-1]).tolist()
