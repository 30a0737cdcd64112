"""Refuse a geometry that would give too many cells, before Gmsh spends hours on it."""

import math
from typing import Any

import numpy as np

from ..intake.limits import most_cells, require_room

# Gmsh's cells per unit of length, area and volume at size 1, as counted in a finely meshed box.
DENSITY = {1: 1.0, 2: 2.3, 3: 4.5}
# Along the diagonal of a trial mesh: enough for its volume to within a few per cent.
TRIAL_CELLS = 30


def require_affordable(gmsh: Any, dimension: int) -> None:
    factor, largest = (gmsh.option.getNumber(f"Mesh.MeshSize{name}") for name in ("Factor", "Max"))
    if gmsh.option.getNumber("Mesh.MeshSizeExtendFromBoundary") > 0:
        largest = min(largest, _size_at(gmsh, gmsh.model.getEntities(0)))
    size = factor * largest
    cause = f"A cell size of {size:g}, in the geometry's own unit,"
    entities = gmsh.model.getEntities(dimension)

    def count(measure: float) -> float:
        with np.errstate(all="ignore"):
            return float(DENSITY[dimension] * measure / np.float64(size) ** dimension)

    # Bounding boxes are quick and too large, so they can only clear a geometry.
    if count(sum(_sides(gmsh, *key)[:dimension].prod() for key in entities)) > most_cells():
        require_room(count(_measure(gmsh, dimension)), cause)
    for curve in gmsh.model.getEntities(1):
        ends = factor * _size_at(gmsh, gmsh.model.getBoundary([curve], oriented=False))
        cause = f"A cell size of {ends:g} along curve {curve[1]}"
        require_room(float(_sides(gmsh, *curve)[0]) / ends, cause)


def _size_at(gmsh: Any, points: list[tuple[int, int]]) -> float:
    """The largest size that some points ask for. Gmsh interpolates between them."""
    if not points or not gmsh.option.getNumber("Mesh.MeshSizeFromPoints"):
        return math.inf
    # Centres of arcs and control points are on no curve, and their sizes play no part.
    sizes = gmsh.model.mesh.getSizes([p for p in points if len(gmsh.model.getAdjacencies(*p)[0])])
    least = gmsh.option.getNumber("Mesh.MeshSizeMin")
    return max(least, float(sizes.max())) if len(sizes) and sizes.min() > 0 else math.inf


def _sides(gmsh: Any, dimension: int, tag: int) -> Any:
    """Of a bounding box, the longest first."""
    low, high = np.reshape(gmsh.model.getBoundingBox(dimension, tag), (2, 3))
    return np.sort(high - low)[::-1]


def _measure(gmsh: Any, dimension: int) -> float:
    entities = gmsh.model.getEntities(dimension)
    if set(entities) <= set(gmsh.model.occ.getEntities(dimension)):
        return sum(abs(gmsh.model.occ.getMass(*key)) for key in entities)
    # Gmsh's own kernel knows no volumes, so a coarse mesh tells them.
    size = math.hypot(*_sides(gmsh, -1, -1)) / TRIAL_CELLS
    trial = {"Mesh.MeshSizeMin": size, "Mesh.MeshSizeMax": size, "Mesh.MeshSizeFactor": 1}
    before = {name: gmsh.option.getNumber(name) for name in trial}
    for name, value in trial.items():
        gmsh.option.setNumber(name, value)
    gmsh.model.mesh.generate(dimension)
    cells = np.concatenate(gmsh.model.mesh.getElements(dimension)[1])
    measure = np.abs(gmsh.model.mesh.getElementQualities(cells, "volume")).sum()
    gmsh.model.mesh.clear()
    for name, value in before.items():
        gmsh.option.setNumber(name, value)
    return float(measure)
