"""Find the rigid motion that carries one periodic surface onto the other, and pair their nodes."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ..core.arrays import Array, Indices
from ..core.errors import InputError
from .mesh_data import MeshData
from .queries import outward_normals
from .topology import distinct_rows, measures

# Of the distance between neighbouring nodes: far above the digits of any file, and far below a mismatch.
SAME_PLACE = 1e-3
# Entries of a rotation that are this near to 0 or ±1 are those, but for the digits of the coordinates.
WHOLE_ENTRY = 1e-7


def find_motion(
    whole: MeshData, source: Sequence[int], image: Sequence[int]
) -> tuple[Array, Array]:
    """The rotation and the shift. They take the source's outward normal to the image's inward one."""
    (own, start, normal), (other, end, opposite) = (
        _surface(whole, tags) for tags in (source, image)
    )
    nodes, targets = np.unique(own), np.unique(other)
    for rotation in _rotations(normal, -opposite, whole.nodes[nodes] - start):
        shift = end - rotation @ start
        if (
            found := partners(whole.nodes[nodes] @ rotation.T + shift, whole.nodes[targets])
        ) is not None:
            moved = np.sort(targets[found][np.searchsorted(nodes, own)], axis=1)
            if len(distinct_rows(np.concatenate([moved, other]))[0]) == len(other):
                return rotation, shift
    raise InputError(
        f"No translation or rotation carries the {len(own):,} facets of a periodic surface onto the "
        f"{len(other):,} of its image. Mesh them alike: in Gmsh, with Periodic Curve or Periodic Surface."
    )


def partners(places: Array, targets: Array) -> Indices | None:
    """The target that lies at each place, if they pair off."""
    if len(places) != len(targets):
        return None
    # Away from zero, as in `contacts`.
    origin = targets.min(axis=0) - np.ptp(targets, axis=0).max()
    distances, nearest = KDTree(targets - origin).query(places - origin, 2)
    return nearest[:, 0] if (distances[:, 0] <= SAME_PLACE * distances[:, 1]).all() else None


def _surface(whole: MeshData, tags: Sequence[int]) -> tuple[Indices, Array, Array]:
    """Its facets, its centre and its mean outward normal."""
    facets, _, normals = map(
        np.concatenate, zip(*(outward_normals(whole, tag) for tag in tags), strict=True)
    )
    areas = measures(whole.nodes, facets)
    return (
        facets,
        areas @ whole.nodes[facets].mean(axis=1) / areas.sum(),
        areas @ normals / areas.sum(),
    )


def _rotations(before: Array, after: Array, spread: Array) -> Iterator[Array]:
    """Those that take one direction to the other, the likeliest first."""
    size = len(before)
    before, after = (np.pad(vector, (0, 3 - size)) for vector in (before, after))
    axes = [np.eye(3)[2]]
    if size == 3:
        axes = [np.cross(before, after), *np.eye(3)[::-1], *np.linalg.eigh(spread.T @ spread)[1].T]
    for axis in (
        axis / np.linalg.norm(axis) for axis in axes if np.linalg.norm(axis) > WHOLE_ENTRY
    ):
        angle = np.arctan2(
            axis @ np.cross(before, after), before @ after - (axis @ before) * (axis @ after)
        )
        rotation = Rotation.from_rotvec(angle * axis).as_matrix()
        if np.allclose(rotation @ before, after, rtol=0, atol=SAME_PLACE):
            rotation = np.where(
                np.abs(rotation - rotation.round()) < WHOLE_ENTRY, rotation.round(), rotation
            )
            yield rotation[:size, :size] + 0.0
