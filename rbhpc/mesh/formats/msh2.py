"""MSH 2 files, ASCII and binary.

Each element of such a file carries its own physical tag. Gmsh's reader files it under its
elementary tag instead, which many writers leave at 0, and so merges groups without a word.
"""

import re
import struct
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from ...core.arrays import Array, Indices
from ...core.errors import InputError, require
from ...core.text import decode
from ..intake.raw import RawMesh, Shape
from ..meshing.gmsh_model import PARTITION_NAME, Key

SAVE_ALL = (
    'No element of the file is in a group. Gmsh writes MSH 2.2 so under Mesh.SaveAll = 1 ("Save all '
    'elements", -save_all): save it without that option, or as MSH 4.1.'
)

# An element's type, physical tag and nodes.
Element = tuple[int, int, list[int]]
Types = Callable[[int], tuple[Shape, int]]


def parse(content: bytes, types: Types) -> RawMesh:
    """`types` gives the shape of an element type, and its number of nodes."""
    types, elements = cache(types), defaultdict(list)
    try:
        is_binary = content.split(None, 3)[2] == b"1"
        order = "" if not is_binary else "<" if b"\n\1\0\0\0" in content[:40] else ">"
        tags, coordinates = _nodes(content, order)
        count, body = _section(content, "Elements")
        listed = _binary(body, count, order, types) if is_binary else _text(body, count)
        for kind, physical, nodes in listed:
            require(len(nodes) == types(kind)[1], "An element has the wrong number of nodes.")
            elements[kind, physical].append(nodes)
    except InputError:
        raise
    except (ValueError, IndexError, struct.error) as error:
        raise InputError(f"It is not a well-formed MSH 2 file ({error!s:.100}).") from None
    raw, names = RawMesh(tags.astype(np.intp), coordinates.astype(float)), physical_names(content)
    for (dimension, number), name in names.items():
        if not PARTITION_NAME.match(name):
            raw.add(Shape(dimension, dimension + 1), [], name, number)
    owners = _owners(names)
    for (kind, physical), rows in elements.items():
        shape = types(kind)[0]
        number = owners.get((shape.dimension, physical), physical)
        raw.add(shape, rows, names.get((shape.dimension, number), ""), number or None)
    if not any(physical for _, physical in elements):
        raw.advice = SAVE_ALL
        raw.notes += [SAVE_ALL] if names else []
    if b"\n$Periodic" in content:
        links = re.findall(rb"^(\d) (\d+) (\d+)$", _section(content, "Periodic")[1], re.MULTILINE)
        raw.periodic = [(int(d), int(source), int(image)) for d, image, source in links]
    return raw


def physical_names(content: bytes) -> dict[Key, str]:
    if b"\n$PhysicalNames" not in content:
        return {}
    text = decode(_section(content, "PhysicalNames")[1])
    entries = re.findall(r'^\s*(\d+)\s+(-?\d+)\s+"?(.*?)"?\s*$', text, re.MULTILINE)
    return {(int(dimension), abs(int(tag))): name for dimension, tag, name in entries if int(tag)}


def _owners(names: dict[Key, str]) -> dict[Key, int]:
    """The group that each share of a partition belongs to, or 0."""
    shares = {key: found for key, name in names.items() if (found := PARTITION_NAME.match(name))}
    whole = {(dimension, int(share[2])) for (dimension, _), share in shares.items()}
    owners = {}
    for key, share in shares.items():
        # The cuts between partitions carry the numbers of the groups that they cut through.
        is_cut = "," in share[1] and any((d, int(share[2])) in whole for d in range(key[0] + 1, 4))
        owners[key] = 0 if is_cut else int(share[2])
    return owners


def _section(content: bytes, name: str) -> tuple[int, bytes]:
    start, end = content.find(f"\n${name}".encode()), content.find(f"$End{name}".encode())
    require(0 <= start < end, f"Its ${name} section is missing or cut short.")
    _, count, body = content[start + 1 : end].split(b"\n", 2)
    return int(count), body


def _nodes(content: bytes, order: str) -> tuple[Indices, Array]:
    """`order` is the byte order of a binary file."""
    is_parametric = b"\n$ParametricNodes" in content
    count, body = _section(content, "ParametricNodes" if is_parametric else "Nodes")
    if not order:
        if is_parametric:
            body = b" ".join(word for line in body.splitlines() for word in line.split()[:4])
        table = np.array(body.replace(b"D", b"e").split(), dtype=float).reshape(count, 4)
        return table[:, 0].astype(np.intp), table[:, 1:]
    layout = np.dtype([("tag", f"{order}i4"), ("x", f"{order}f8", 3)])
    if is_parametric:
        records, start = [], 0
        for _ in range(count):
            end = start + layout.itemsize
            records.append(body[start:end])
            # Then come its entity's dimension and tag, and its parameters on a curve or a surface.
            (dimension,) = struct.unpack_from(f"{order}i", body, end)
            start = end + 8 + 8 * (dimension % 3)
        body = b"".join(records)
    rows = np.frombuffer(body, layout, count)
    return rows["tag"], rows["x"]


def _text(body: bytes, count: int) -> Iterator[Element]:
    lines = body.splitlines()
    require(len(lines) == count, f"It announces {count} elements and has {len(lines)}.")
    for line in lines:
        _, kind, tag_count, *rest = map(int, line.split())
        yield kind, abs(rest[0]) if tag_count else 0, rest[tag_count:]


def _binary(body: bytes, count: int, order: str, types: Types) -> Iterator[Element]:
    offset = 0
    while count > 0:
        kind, block_size, tag_count = struct.unpack_from(f"{order}3i", body, offset)
        require(block_size > 0 and tag_count >= 0, "A block of its elements is malformed.")
        layout = struct.Struct(f"{order}{1 + tag_count + types(kind)[1]}i")
        offset += 12
        for _ in range(block_size):
            _, *rest = layout.unpack_from(body, offset)
            offset += layout.size
            yield kind, abs(rest[0]) if tag_count else 0, rest[tag_count:]
        count -= block_size
