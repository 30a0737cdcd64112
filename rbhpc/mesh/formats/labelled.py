"""Files that meshio reads, whose groups are whole numbers on the cells: VTK, Medit and others."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError, require
from ..intake import raw as shapes
from ..intake.raw import RawMesh, Shape

_SHAPES = {
    "vertex": shapes.POINT,
    "line": shapes.LINE,
    "curve": shapes.LINE,
    "triangle": shapes.TRIANGLE,
    "quad": shapes.QUADRILATERAL,
    "quadrilateral": shapes.QUADRILATERAL,
    "tetra": shapes.TETRAHEDRON,
    "tetrahedron": shapes.TETRAHEDRON,
    "pyramid": shapes.PYRAMID,
    "wedge": shapes.PRISM,
    "hexahedron": shapes.HEXAHEDRON,
}
# VTK's number for each, its nodes and its dimension.
_MISSING_IN_MESHIO = {
    "pixel": (8, 4, 2),
    "voxel": (11, 8, 3),
    "wedge15": (26, 15, 3),
    "pyramid13": (27, 13, 3),
}
# The arrays in which well-known writers keep groups, the most telling first.
_GROUP_ARRAYS = (
    "gmsh:physical",
    "cellentityids",
    "medit:ref",
    "nastran:ref",
    "materialids",
    "region",
)
_BOOKKEEPING = re.compile(r"gmsh:(?!physical)|vtk")
# An array with more values than this numbers the cells, or is a field.
MAX_LABELS = 1000
# FEniCS marks "no group" with the largest unsigned number, and others with -1.
UNMARKED = 2**31 - 1
_NUMBERS_ONLY = "Files of this kind mostly keep the numbers of groups, and not their names."


def read(path: Path) -> RawMesh:
    meshio = completed_meshio()
    counts = re.findall(rb'(?:NumberOfCells=["\']|\nCELL_TYPES) *(\d+)', path.read_bytes())
    require(
        len(counts) <= 1,
        f"It has {len(counts)} pieces, which share no nodes. Join them, as ParaView's Clean to Grid does.",
    )
    # `meshio.read` ends the process when a file is damaged.
    formats = {".vtu": meshio.vtu, ".vtk": meshio.vtk, ".mesh": meshio.medit}
    mesh = formats[path.suffix.lower()].read(str(path))
    # meshio passes over the cells of types that it does not know.
    missing = sum(map(int, counts)) - sum(len(block.data) for block in mesh.cells)
    require(missing <= 0, f"{missing:,} of its cells are of a type that meshio does not read.")
    return from_meshio([mesh])


def completed_meshio() -> Any:
    """meshio 5.3 parses these cells, but fails on the gaps in its own tables."""
    import meshio

    for name, (number, count, dimension) in _MISSING_IN_MESHIO.items():
        meshio._vtk_common.vtk_to_meshio_type.setdefault(number, name)
        meshio._common.num_nodes_per_cell.setdefault(name, count)
        meshio._mesh.topological_dimension.setdefault(name, dimension)
        meshio.vtk._vtk_42.vtk_type_to_numnodes[number] = count
    return meshio


def from_meshio(meshes: Sequence[Any], names: Mapping[int, str] | None = None) -> RawMesh:
    """Of meshes with the same points. `names` are those of some numbers, in any dimension."""
    raw = RawMesh.numbered(meshes[0].points)
    for mesh in meshes:
        arrays = _label_arrays(mesh, raw.notes)
        known = (name for own in _GROUP_ARRAYS for name in arrays if name.lower() == own)
        main = next(known, next(iter(arrays)) if len(arrays) == 1 else None)
        for index, block in enumerate(mesh.cells):
            shape, rows = _shape_and_rows(block)
            raw.add(shape, rows)
            for name, values in arrays.items():
                labels = np.ravel(values[index])
                is_marked = (labels >= (name == "gmsh:physical")) & (labels < UNMARKED)
                prefix = "" if name == main else name
                raw.add_labelled(shape, rows[is_marked], labels[is_marked].astype(np.intp), prefix)
    # meshio keeps Gmsh's names as NAME: [number, dimension].
    physical = {
        tuple(np.ravel(key).tolist()): name for m in meshes for name, key in m.field_data.items()
    }
    for index, part in enumerate(raw.parts):
        if part.number is not None:
            other = (names or {}).get(part.number, "")
            key = part.number, part.shape.dimension
            raw.parts[index] = part._replace(name=physical.get(key, other))
    raw.advice = "" if any(part.name for part in raw.parts) else _NUMBERS_ONLY
    return raw


def _shape_and_rows(block: Any) -> tuple[Shape, Any]:
    kind = block.type.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
    if kind == "polygon" and block.data.shape[1] in (3, 4):
        return Shape(2, block.data.shape[1]), block.data
    if kind == "pixel":
        return shapes.QUADRILATERAL, block.data[:, [0, 1, 3, 2]]
    if kind == "voxel":
        return shapes.HEXAHEDRON, block.data[:, [0, 1, 3, 2, 4, 5, 7, 6]]
    if kind not in _SHAPES:
        raise InputError(
            f"It has cells of type '{block.type}', which cannot be split into simplices."
        )
    return _SHAPES[kind], np.asarray(block.data)


def _label_arrays(mesh: Any, notes: list[str]) -> dict[str, list[Any]]:
    arrays = {}
    for name, blocks in mesh.cell_data.items():
        if _BOOKKEEPING.match(name) or any(block.size != len(block) for block in blocks):
            continue
        values, is_known = (
            np.concatenate([b.ravel() for b in blocks]),
            name.lower() in _GROUP_ARRAYS,
        )
        if values.dtype.kind not in "iu" and not (values == np.round(values)).all():
            continue
        if is_known or len(np.unique(values)) <= MAX_LABELS:
            arrays[name] = blocks
        else:
            notes.append(f"Its array '{name}' has over {MAX_LABELS:,} values, and gives no groups.")
    # Where whole numbers are stored as such, reals are fields.
    whole = {name: own for name, own in arrays.items() if own[0].dtype.kind in "iu"}
    return {
        n: own for n, own in arrays.items() if n in whole or n.lower() in _GROUP_ARRAYS
    } or arrays
