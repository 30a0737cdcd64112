"""MSH 2 files, ASCII and binary.

Each element of such a file carries its own physical tag. Gmsh's reader files it under its
elementary tag instead, which many writers leave at 0, and so merges groups without a word.
"""

import re
import struct
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array, Indices
from ...core.errors import InputError, require
from ...core.text import decode

# Gmsh's element type: dimension and number of nodes, for simplices up to the fifth order.
SIMPLICES = {
    15: (0, 1),
    **{kind: (1, n) for kind, n in ((1, 2), (8, 3), (26, 4), (27, 5), (28, 6))},
    **{kind: (2, n) for kind, n in ((2, 3), (9, 6), (21, 10), (23, 15), (25, 21))},
    **{kind: (3, n) for kind, n in ((4, 4), (11, 10), (29, 20), (30, 35), (31, 56))},
}
_OTHERS = {3: "Quadrilateral", 5: "Hexahedron", 6: "Prism", 7: "Pyramid"}

Key = tuple[int, int]


def parse(content: bytes) -> tuple[Indices, Array, dict[Key, Indices], dict[Key, str]]:
    """Node tags and coordinates; then corner nodes and names, by (dimension, physical tag)."""
    try:
        is_binary = content.split(None, 3)[2] == b"1"
        order = "<" if not is_binary or b"\n\1\0\0\0" in content[:40] else ">"
        count, body = _section(content, "Nodes")
        if is_binary:
            rows = np.frombuffer(body, [("tag", f"{order}i4"), ("x", f"{order}f8", 3)], count)
            tags, coordinates = rows["tag"], rows["x"]
        else:
            table = np.array(body.replace(b"D", b"e").split(), dtype=float).reshape(count, 4)
            tags, coordinates = table[:, 0], table[:, 1:]
        count, body = _section(content, "Elements")
        elements = defaultdict(list)
        for kind, physical, nodes in (
            _binary(body, count, order) if is_binary else _text(body, count)
        ):
            dimension, node_count = _simplex(kind)
            require(len(nodes) == node_count, "An element has the wrong number of nodes.")
            elements[dimension, physical].append(nodes[: dimension + 1])
    except InputError:
        raise
    except (ValueError, IndexError, struct.error) as error:
        raise InputError(f"It is not a well-formed MSH 2 file ({error!s:.100}).") from None
    corners = {key: np.array(rows, dtype=np.intp) for key, rows in elements.items()}
    return tags.astype(np.intp), coordinates.astype(float), corners, physical_names(content)


def _section(content: bytes, name: str) -> tuple[int, bytes]:
    start, end = content.find(f"\n${name}".encode()), content.find(f"$End{name}".encode())
    require(0 <= start < end, f"Its ${name} section is missing or cut short.")
    _, count, body = content[start + 1 : end].split(b"\n", 2)
    return int(count), body


def physical_names(content: bytes) -> dict[Key, str]:
    if b"\n$PhysicalNames" not in content:
        return {}
    text = decode(_section(content, "PhysicalNames")[1])
    entries = re.findall(r'^\s*(\d+)\s+(-?\d+)\s+"?(.*?)"?\s*$', text, re.MULTILINE)
    return {(int(dimension), abs(int(tag))): name for dimension, tag, name in entries}


def _simplex(kind: int) -> tuple[int, int]:
    name = _OTHERS.get(kind, kind)
    require(kind in SIMPLICES, f"It has elements of type '{name}'. Use triangles or tetrahedra.")
    return SIMPLICES[kind]


def _text(body: bytes, count: int) -> Iterator[tuple[int, int, list[int]]]:
    lines = body.splitlines()
    require(len(lines) == count, f"It announces {count} elements and has {len(lines)}.")
    for line in lines:
        _, kind, tag_count, *rest = map(int, line.split())
        yield kind, abs(rest[0]) if tag_count else 0, rest[tag_count:]


def _binary(body: bytes, count: int, order: str) -> Iterator[tuple[int, int, list[int]]]:
    offset = 0
    while count > 0:
        kind, block_size, tag_count = struct.unpack_from(f"{order}3i", body, offset)
        require(block_size > 0 and tag_count >= 0, "A block of its elements is malformed.")
        layout = struct.Struct(f"{order}{1 + tag_count + _simplex(kind)[1]}i")
        offset += 12
        for _ in range(block_size):
            _, *rest = layout.unpack_from(body, offset)
            offset += layout.size
            yield kind, abs(rest[0]) if tag_count else 0, rest[tag_count:]
        count -= block_size
