"""Write fields as a VTK unstructured grid, in one file."""

import base64
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from ...core.files import write_atomically
from .point_data import FieldPicture

# VTK's cell types, by dimension and number of nodes.
_CELL_TYPES = {(1, 2): 3, (1, 3): 21, (2, 3): 5, (2, 6): 22, (3, 4): 10, (3, 10): 24}
_TYPE_NAMES = {"f": "Float64", "i": "Int64", "u": "UInt8"}


def write_vtu(picture: FieldPicture, path: Path) -> None:
    count, size = picture.cells.shape

    def data(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        # ParaView takes only three components for a vector.
        return {
            n: _in_3d(v) if v.shape[1] == picture.dimension > 1 else v for n, v in values.items()
        }

    sections = {
        "Points": {"points": _in_3d(picture.points)},
        "Cells": {
            "connectivity": picture.cells.ravel(),
            "offsets": np.arange(1, count + 1) * size,
            "types": np.full(count, _CELL_TYPES[picture.dimension, size], dtype=np.uint8),
        },
        "PointData": data(picture.values),
        "CellData": data(picture.cell_values),
    }
    body = "".join(
        f"<{tag}>\n{''.join(_array(*item) for item in arrays.items())}</{tag}>\n"
        for tag, arrays in sections.items()
    )
    text = (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'<UnstructuredGrid><Piece NumberOfPoints="{len(picture.points)}" NumberOfCells="{count}">\n'
        f"{body}</Piece></UnstructuredGrid></VTKFile>\n"
    )
    write_atomically(path, text.encode())


def _in_3d(vectors: np.ndarray) -> np.ndarray:
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def _array(name: str, values: np.ndarray) -> str:
    content = values.astype(values.dtype.newbyteorder("<")).tobytes()
    encoded = base64.b64encode(len(content).to_bytes(8, "little") + content).decode()
    components = f' NumberOfComponents="{values.shape[1]}"' if values[0].size > 1 else ""
    kind = _TYPE_NAMES[values.dtype.kind]
    attributes = f'type="{kind}" Name={quoteattr(name)}{components} format="binary"'
    return f"<DataArray {attributes}>{encoded}</DataArray>\n"
