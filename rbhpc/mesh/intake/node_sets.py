"""Groups that a file gives by their nodes alone."""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Array, Indices, Mask
from ..topology import boundary_faces, cell_faces, distinct_rows, neighbour_pairs
from .raw import POINT, SIDES, Part, Shape

# The cosine of 30°, the usual feature angle: faces that meet more flatly are one smooth surface.
SMOOTH = 0.866


def quadrilateral_sides(parts: list[Part]) -> Indices:
    """Of solids that are not split yet."""
    solids = (part for part in parts if part.shape.dimension == 3)
    sides = [part.rows[:, s] for part in solids for s in SIDES[part.shape] if len(s) == 4]
    return np.concatenate([np.zeros((0, 4), dtype=np.intp), *sides])


class FaceFinder:
    """Which faces of the simplices a set of nodes stands for. `quadrilaterals` were split to give some."""

    def __init__(self, nodes: Array, cells: Indices, quadrilaterals: Indices, count: int) -> None:
        """The first `count` nodes are the file's own. Splitting put the others inside cells."""
        self._nodes, self._quadrilaterals = nodes, quadrilaterals
        self._cells = distinct_rows(np.sort(cells, axis=1))[0]
        self._outer = boundary_faces(self._cells)[0]
        self.corners = np.unique(cells[cells < count])

    def faces(self, members: Indices) -> Indices | None:
        """Those of the boundary whose corners are just `members`; or else those of a cut through it."""
        is_member = np.zeros(len(self._nodes), dtype=bool)
        is_member[members] = True
        is_covered = self._are_covered(self._outer, is_member)
        if len(members) and len(np.unique(self._outer[is_covered])) == len(members):
            return self._outer[is_covered & ~self._are_overhanging(is_covered)]
        counts = is_member[self._cells].sum(axis=1)
        if (counts == self._cells.shape[1]).any():
            return None
        near = distinct_rows(cell_faces(self._cells[counts == self._outer.shape[1]]))[0]
        inner = near[self._are_covered(near, is_member)]
        return inner if len(members) and len(np.unique(inner)) == len(members) else None

    def _are_covered(self, faces: Indices, is_member: Mask) -> Mask:
        is_covered: Mask = np.all(is_member[faces], axis=1)
        partial = self._quadrilaterals[is_member[self._quadrilaterals].sum(axis=1) == 3]
        if len(partial):
            halves = np.sort(partial[is_member[partial]].reshape(-1, 3), axis=1)
            places = distinct_rows(np.concatenate([halves, faces]))[1]
            is_covered &= ~np.isin(places[len(halves) :], places[: len(halves)])
        return is_covered

    def _are_overhanging(self, is_covered: Mask) -> Mask:
        """The walls of a box also hold all three nodes of a triangle in a corner of its lid.

        Such a patch has no node of its own, and is only a part of the smooth surface that it lies in.
        """
        pairs = self._smooth_pairs
        within = pairs[:, is_covered[pairs].all(axis=0)]
        graph = coo_array((np.ones(within.shape[1]), tuple(within)), shape=(len(is_covered),) * 2)
        patches = connected_components(graph, directed=False)[1]
        at_rim = pairs[is_covered[pairs] & ~is_covered[pairs[::-1]]]
        corners = self._outer[is_covered]
        owners = np.repeat(patches[is_covered], corners.shape[1])
        nodes, owners = distinct_rows(np.column_stack([corners.ravel(), owners]))[0].T
        with_own_node = owners[np.bincount(nodes)[nodes] == 1]
        is_overhanging = np.isin(patches, np.setdiff1d(patches[at_rim], with_own_node))
        # Two such patches may have been all that held a node.
        return is_overhanging & np.isin(nodes, self._outer[is_covered & ~is_overhanging]).all()

    @cached_property
    def _smooth_pairs(self) -> Indices:
        if self._outer.shape[1] < 3:
            return np.zeros((2, 0), dtype=np.intp)
        a, b, c = self._nodes[self._outer].swapaxes(0, 1)
        normals = np.cross(b - a, c - a)
        pairs = np.array(neighbour_pairs(self._outer))
        one, other = normals[pairs]
        lengths = np.linalg.norm(normals, axis=1)[pairs].prod(axis=0)
        return pairs[:, np.abs((one * other).sum(axis=1)) > SMOOTH * lengths]


def node_set_parts(
    sets: list[Part], parts: list[Part], finder: FaceFinder, top: int, notes: list[str]
) -> list[Part]:
    """Each set as points, and as the faces that it stands for. -1 is a node that the file lacks."""
    surfaces = [part for part in parts if part.shape.dimension == top - 1 and len(part.rows)]
    labels, numbers = {p.label for p in surfaces}, {p.number for p in surfaces} - {None}
    found, covering, cut = [], [], []
    for part in sets:
        given = np.unique(part.rows)
        members = np.intersect1d(given, finder.corners)
        if _repeats_elements(part, members, parts, finder.corners):
            continue
        if part.label in labels or part.number in numbers:
            part = part._replace(name=part.name or f"nodes_{part.number}", number=None)
        faces = None if part.label in labels else finder.faces(members)
        if faces is not None:
            found.append(part._replace(shape=Shape(top - 1, top), rows=faces))
            covering.append(f"'{part.label}'")
        # Faces need no nodes in the middle of their edges, but a load on each node would.
        is_whole = len(members) == len(given)
        if faces is None or (is_whole and top > 1):
            found.append(part._replace(shape=POINT, rows=members[:, None]))
        if -1 in given or (faces is None and not is_whole):
            cut.append(f"'{part.label}' ({len(members):,} of {len(given):,})")
    if covering:
        notes.append(
            f"These sets of nodes stand for the faces between them: {', '.join(covering)}."
        )
    if cut:
        notes.append(f"These sets keep only the nodes that are corners of cells: {', '.join(cut)}.")
    return found


def _repeats_elements(part: Part, members: Indices, parts: list[Part], corners: Indices) -> bool:
    """Writers often save a group twice, by its elements and by its nodes."""
    rows = [own.rows.ravel() for own in parts if part.name and own.name == part.name]
    if not sum(map(len, rows)):
        return False
    return np.array_equal(np.intersect1d(np.concatenate(rows), corners), members)
