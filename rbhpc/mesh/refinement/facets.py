"""Tell whether a mesh without its geometry looks like the facets of something round."""

import math

import numpy as np

from ..mesh_data import MeshData
from ..topology import boundary_faces, cell_faces, distinct_rows, neighbour_pairs

# Between two facets, in degrees: above the digits of a file, and up to a circle of seven sides.
GENTLE = 0.1, 52
# A chamfer or a taper has fewer such kinks, in 2D. A quarter of a circle seldom has.
LEAST_KINKS = 3


def looks_faceted(mesh: MeshData) -> bool:
    """Judged by the boundary, and by the faces between regions."""
    if mesh.bends is not None or mesh.nodes.shape[1] == 1:
        return False
    first, second = neighbour_pairs(mesh.cells)
    differs = mesh.cell_tags[first] != mesh.cell_tags[second]
    own, other = mesh.cells[first[differs]], mesh.cells[second[differs]]
    between = own[(own[:, :, None] == other[:, None]).any(axis=2)].reshape(-1, own.shape[1] - 1)
    faces = np.concatenate([boundary_faces(mesh.cells)[0], between])
    normals = np.linalg.svd(mesh.nodes[faces[:, 1:]] - mesh.nodes[faces[:, :1]])[2][:, -1]
    ridges = distinct_rows(cell_faces(faces))[1]
    order = np.argsort(ridges, kind="stable")
    sides = order[np.bincount(ridges)[ridges[order]] == 2].reshape(-1, 2) % len(faces)
    cosines = np.abs(normals[sides].prod(axis=1).sum(axis=1))
    highest, lowest = (math.cos(math.radians(angle)) for angle in GENTLE)
    return bool(((lowest < cosines) & (cosines < highest)).sum() >= LEAST_KINKS)
