"""Exodus II files, through netCDF4. meshio drops their side sets and the names of their blocks."""

from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError, require
from ...core.text import decode
from ..intake import raw as shapes
from ..intake.raw import Part, RawMesh, side_of

# By the start of an element type's name.
_SHAPES = {
    **dict.fromkeys(("SPH", "CIR"), shapes.POINT),
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG"), shapes.LINE),
    "TRI": shapes.TRIANGLE,
    **dict.fromkeys(("QUA", "SHE"), shapes.QUADRILATERAL),
    "TET": shapes.TETRAHEDRON,
    "PYR": shapes.PYRAMID,
    "WED": shapes.PRISM,
    "HEX": shapes.HEXAHEDRON,
}


def read(path: Path) -> RawMesh:
    import netCDF4

    with netCDF4.Dataset(path.absolute()) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        data = file.variables
        axes = [data[f"coord{axis}"][:] for axis in "xyz" if f"coord{axis}" in data]
        require(axes or "coord" in data, "It has no coordinates.")
        raw = RawMesh.numbered(np.transpose(axes or data["coord"][:]), first=1)
        blocks = []
        for key, name, number in _entries(data, "eb", "connect"):
            kind, rows = data[f"connect{key}"].elem_type.upper(), data[f"connect{key}"][:]
            if kind[:3] not in _SHAPES:
                raise InputError(
                    f"It has elements of type {kind}, which cannot be split into simplices."
                )
            is_triangle = kind.startswith("SHELL") and rows.shape[1] in (3, 6)
            raw.add(shapes.TRIANGLE if is_triangle else _SHAPES[kind[:3]], rows, name, number)
            # Cubit calls a triangle TRI3 in space too, and then counts its sides as a shell's.
            is_shell = "SHELL" in kind or (kind.startswith("TRI") and raw.nodes.shape[1] == 3)
            blocks.append((raw.parts[-1], is_shell))
        for key, name, number in _entries(data, "ss", "elem_ss"):
            elements, sides = data[f"elem_ss{key}"][:] - 1, data[f"side_ss{key}"][:] - 1
            _add_side_set(raw, blocks, elements, sides, name, number)
        for key, name, number in _entries(data, "ns", "node_ns"):
            raw.add_node_set(data[f"node_ns{key}"][:], name, number)
    return raw


def _entries(data: Any, kind: str, prefix: str) -> list[tuple[int, str, int]]:
    """The key, name and number of each block or set that has members."""
    keys = sorted(int(n[len(prefix) :]) for n in data if n.rstrip("0123456789") == prefix)
    names = data[f"{kind}_names"][:] if f"{kind}_names" in data else None
    numbers = data[f"{kind}_prop1"][:] if f"{kind}_prop1" in data else None
    return [
        (
            key,
            "" if names is None else decode(names[key - 1].tobytes().partition(b"\0")[0]),
            key if numbers is None or numbers[key - 1] < 0 else int(numbers[key - 1]),
        )
        for key in keys
    ]


def _add_side_set(
    raw: RawMesh, blocks: list[tuple[Part, bool]], elements: Any, sides: Any, name: str, number: int
) -> None:
    """Elements are counted through all the blocks."""
    first = 0
    for block, is_shell in blocks:
        is_own = (first <= elements) & (elements < first + len(block.rows))
        for side in np.unique(sides[is_own]).tolist():
            rows = block.rows[elements[is_own & (sides == side)] - first]
            # The first two sides of a shell are its two faces.
            faces = 2 if is_shell else 0
            if side < faces:
                raw.add(block.shape, rows, name, number)
            else:
                shape, corners = side_of(block.shape, rows, side - faces)
                raw.add(shape, corners, name, number)
        first += len(block.rows)
    require(((elements >= 0) & (elements < first)).all(), "A side set has an unlisted element.")
