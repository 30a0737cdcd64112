"""A radially cooled helix, in millimetres: a structured strip of copper wound about z.

The dimensions are those of the LNCMI helix 03032015J_H2. Each sector of 30° has an insulator of 8°
in the middle of its cut. Groups: `omega`; the ends `V0` and `V1`; the cylinders `inner` and `outer`;
and the two faces of the cut, `cut` where they are open and `insulated` where they are not.
"""

import itertools
from collections.abc import Callable

import gmsh
import numpy as np
from pydantic import PositiveFloat, PositiveInt

INNER, OUTER, PITCH, CUT = 53.8, 76.6, 4.83889, 0.22
SECTOR, INSULATOR = 30.0, 8.0
TRIANGLE, TETRAHEDRON = 2, 4


def cell_count(turns: float, resolution: int) -> float:
    boxes_per_sector = (5.5 * resolution) * (4.5 * resolution) * resolution
    return 6 * boxes_per_sector * max(1, turns * 360 / SECTOR)


def build(turns: PositiveFloat = 31, resolution: PositiveInt = 1) -> Callable[..., np.ndarray]:
    """`turns` is rounded to whole sectors; `resolution` cells lie across the strip's thickness."""
    sectors = max(1, round(turns * 360 / SECTOR))
    open_cells = 2 * resolution
    covered_cells = round(1.5 * resolution)
    opening = [(SECTOR - INSULATOR) / 2 / open_cells] * open_cells
    steps = np.tile([*opening, *[INSULATOR / covered_cells] * covered_cells, *opening], sectors)
    is_covered = np.tile(
        np.repeat([False, True, False], [open_cells, covered_cells, open_cells]), sectors
    )
    angle, radius, height = np.meshgrid(
        np.radians(np.concatenate([[0], np.cumsum(steps)])),
        np.linspace(INNER, OUTER, int(4.5 * resolution + 0.5) + 1),
        np.linspace(0, PITCH - CUT, resolution + 1),
        indexing="ij",
    )
    places = np.stack(
        [radius * np.cos(angle), radius * np.sin(angle), height + PITCH * angle / (2 * np.pi)], -1
    )
    nodes = np.arange(1, angle.size + 1).reshape(angle.shape)
    volume = gmsh.model.addDiscreteEntity(3)
    gmsh.model.mesh.addNodes(3, volume, nodes.ravel(), places.ravel())
    gmsh.model.mesh.addElementsByType(volume, TETRAHEDRON, [], _simplices(nodes).ravel())
    gmsh.model.addPhysicalGroup(3, [volume], name="omega")

    cut = np.concatenate([_simplices(nodes[:, :, 0]), _simplices(nodes[:, :, -1])], axis=1)
    faces = {
        "V0": _simplices(nodes[0]),
        "V1": _simplices(nodes[-1]),
        "inner": _simplices(nodes[:, 0]),
        "outer": _simplices(nodes[:, -1]),
        "cut": cut[~is_covered],
        "insulated": cut[is_covered],
    }
    for name, triangles in faces.items():
        surface = gmsh.model.addDiscreteEntity(2)
        gmsh.model.mesh.addElementsByType(surface, TRIANGLE, [], triangles.ravel())
        gmsh.model.addPhysicalGroup(2, [surface], name=name)
    return _middles


def _middles(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Of edges that follow the helix: halfway in radius, angle and height."""
    middles = (starts + ends) / 2
    radii = [np.linalg.norm(own[:, :2], axis=1, keepdims=True) for own in (starts, ends)]
    across = starts[:, :2] / radii[0] + ends[:, :2] / radii[1]
    middles[:, :2] = sum(radii) / 2 * across / np.linalg.norm(across, axis=1, keepdims=True)
    return middles


def _simplices(grid: np.ndarray) -> np.ndarray:
    """Kuhn's split of each box, which neighbours and faces agree on: a simplex per order of the axes."""

    def corners(order: tuple[int, ...]) -> np.ndarray:
        paths = (order[:count] for count in range(grid.ndim + 1))
        moved = [
            tuple(slice(1, None) if axis in path else slice(-1) for axis in range(grid.ndim))
            for path in paths
        ]
        return np.stack([grid[where] for where in moved], axis=-1)

    return np.stack([corners(order) for order in itertools.permutations(range(grid.ndim))], axis=-2)
