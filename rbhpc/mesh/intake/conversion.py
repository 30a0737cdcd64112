"""Turn what a reader found into a `MeshData`."""

import unicodedata
from collections import defaultdict
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, Indices
from ...core.errors import require
from ..mesh_data import MeshData, assemble_mesh
from ..topology import boundary_faces
from .contacts import contact_notes
from .lengths import decide_unit, unit_name
from .limits import MAX_GROUPS, require_room
from .raw import HEXAHEDRON, PRISM, PYRAMID, QUADRILATERAL, Part, RawMesh, Shape
from .simplices import split

_SPLIT = {
    QUADRILATERAL: "quadrilaterals",
    PYRAMID: "pyramids",
    PRISM: "prisms",
    HEXAHEDRON: "hexahedra",
}
_ENTITIES = ("points", "curves", "surfaces", "volumes")


def convert(raw: RawMesh, unit: str | None) -> MeshData:
    top = max((part.shape.dimension for part in raw.parts if len(part.rows)), default=0)
    require(top and len(raw.nodes), "It has no cells.")
    require(np.isfinite(raw.nodes).all(), "Some of its coordinates are not numbers.")
    metres, authority = decide_unit(raw, unit)
    order = np.argsort(raw.node_tags)
    tags = raw.node_tags[order]
    require(np.diff(tags).all(), "Two of its nodes have the same number.")
    nodes = np.pad(raw.nodes[order] * metres, ((0, 0), (0, 3 - raw.nodes.shape[1])))
    parts = [_tidy(part, tags) for part in raw.parts if part.shape.dimension <= top]
    if raw.is_curved:
        raw.notes.append("Its cells of higher order are taken with straight sides.")
    for shape in _SPLIT:
        nodes = _split_parts(nodes, parts, shape, top, raw.notes)
    cells = np.concatenate([part.rows for part in parts if part.shape.dimension == top])
    for part in raw.node_sets:
        require(np.isin(part.rows, tags).all(), f"Its set '{part.label}' has an unlisted node.")
    parts += _node_sets([_tidy(part, tags) for part in raw.node_sets], parts, cells, raw.notes)
    named = [_named(parts, dimension) for dimension in range(top + 1)]
    count = sum(map(len, named))
    require(count <= MAX_GROUPS, f"It has {count:,} groups. The limit is {MAX_GROUPS:,}.")
    mesh = assemble_mesh(nodes, cells, named)
    require_room(len(mesh.cells), "It")
    groups = replace(
        mesh.groups,
        numbers=_numbers(parts, top),
        periodic=_periodic(raw.periodic),
        advice=raw.advice,
    )
    notes = (*raw.notes, *mesh.notes, *contact_notes(mesh))
    return replace(mesh, groups=groups, unit=f"{unit_name(metres)}, {authority}", notes=notes)


def _tidy(part: Part, tags: Indices) -> Part:
    """With indices for node tags, and its name in one spelling."""
    places = np.searchsorted(tags, part.rows).clip(max=len(tags) - 1)
    require((tags[places] == part.rows).all(), "An element uses a node that is not listed.")
    return part._replace(rows=places, name=unicodedata.normalize("NFC", part.name.strip()))


def _split_parts(
    nodes: Array, parts: list[Part], shape: Shape, top: int, notes: list[str]
) -> Array:
    """All parts of a shape go together, so that a cell in two of them gets the same new node."""
    chosen = [index for index, part in enumerate(parts) if part.shape == shape]
    if not chosen:
        return nodes
    rows = np.concatenate([parts[index].rows for index in chosen])
    # A surface in space is no mesh to solve on, and `assemble_mesh` says so.
    is_cell = shape.dimension == top and (top == 3 or not np.ptp(nodes[rows.ravel(), 2:]).any())
    nodes, simplices, parents = split(nodes, shape, rows, is_cell)
    ends = np.searchsorted(parents, np.cumsum([len(parts[index].rows) for index in chosen]))
    simplex = Shape(shape.dimension, shape.dimension + 1)
    for index, own in zip(chosen, np.split(simplices, ends[:-1]), strict=True):
        parts[index] = parts[index]._replace(shape=simplex, rows=own)
    if shape.dimension == top:
        notes.append(
            f"Its {_SPLIT[shape]} are split into {'tetrahedra' if top == 3 else 'triangles'}."
        )
    return nodes


def _node_sets(sets: list[Part], parts: list[Part], cells: Indices, notes: list[str]) -> list[Part]:
    """A set that is just the corners of some boundary faces stands for those; any other, for points."""
    top = cells.shape[1] - 1
    # Writers often save a group twice, by its elements and by its nodes.
    taken = {part.name for part in parts if part.name and len(part.rows)}
    sets = [part for part in sets if part.name not in taken]
    if not sets:
        return []
    surfaces = {part.label for part in parts if part.shape.dimension == top - 1}
    numbers = {part.number for part in parts if part.shape.dimension == top - 1}
    faces, corners = boundary_faces(np.unique(np.sort(cells, axis=1), axis=0))[0], np.unique(cells)
    found = []
    for part in sets:
        if part.label in surfaces or (part.number is not None and part.number in numbers):
            part = part._replace(name=part.name or f"nodes_{part.number}", number=None)
        # The nodes in the middle of edges are no part of the mesh.
        members = np.intersect1d(part.rows, corners)
        covered = faces[np.isin(faces, members).all(axis=1)]
        is_surface = len(covered) and len(np.unique(covered)) == len(members)
        rows = covered if is_surface else members[:, None]
        found.append(part._replace(shape=Shape(rows.shape[1] - 1, rows.shape[1]), rows=rows))
    if names := ", ".join(f"'{part.label}'" for part in found if part.shape.dimension):
        notes.append(f"These sets of nodes stand for the boundary faces between them: {names}.")
    return found


def _named(parts: list[Part], dimension: int) -> dict[str, Indices]:
    rows = defaultdict(list)
    for part in parts:
        if part.shape.dimension == dimension and part.label:
            rows[part.label].append(part.rows)
    return {label: np.concatenate(listed) for label, listed in rows.items()}


def _numbers(parts: list[Part], top: int) -> dict[str, dict[str, str]]:
    """By kind, the name of each number. Groups that share a name are one, which no number means."""
    numbers = defaultdict(set)
    for part in parts:
        if part.name and part.number is not None:
            dimension = part.shape.dimension
            kind = {0: "point", 1: "curve", top - 1: "surface", top: "region"}[dimension]
            numbers[kind, part.name].add(part.number)
    names: dict[str, dict[str, str]] = {}
    for (kind, name), own in numbers.items():
        if len(own) == 1:
            names.setdefault(kind, {})[str(*own)] = name
    return names


def _periodic(pairs: list[tuple[int, int, int]]) -> list[str]:
    """The borders of periodic faces are periodic too, and need no mention."""
    top = max((dimension for dimension, _, _ in pairs), default=0)
    return [
        f"{_ENTITIES[top]} {a} and {b}" for dimension, a, b in sorted(pairs) if dimension == top
    ]
