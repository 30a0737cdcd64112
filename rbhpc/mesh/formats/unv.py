"""I-DEAS universal files, as Salome, Gmsh and NX write them.

Gmsh's reader skips Salome's groups, groups of nodes and pyramids, and cuts names at a space.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...core.errors import InputError, require
from ...core.text import read_text
from ..intake import raw as shapes
from ..intake.raw import RawMesh, Shape
from .numbered import Element, add_elements

UNITS, NODES, ELEMENTS = "164", "2411", "2412"
# By dataset, the numbers that describe one member of a group.
GROUPS = {"2417": 2, "2429": 2, "2430": 2, "2432": 2, "2435": 4, "2452": 4, "2467": 4, "2477": 4}
NODE_MEMBER, ELEMENT_MEMBER = 7, 8
# These have a record of their cross-section before their nodes.
BEAMS = (11, 21, 22, 23, 24, 31, 32)
# By dimension and number of nodes: the shape, and where its corners are among the nodes.
_LAYOUTS: dict[tuple[int, int], tuple[Shape, tuple[int, ...]]] = {
    **{
        (s.dimension, s.corners): (s, tuple(range(s.corners)))
        for s in (shapes.POINT, *shapes.SIDES)
    },
    (1, 3): (shapes.LINE, (0, 2)),
    (2, 6): (shapes.TRIANGLE, (0, 2, 4)),
    (2, 8): (shapes.QUADRILATERAL, (0, 2, 4, 6)),
    (3, 10): (shapes.TETRAHEDRON, (0, 2, 4, 9)),
    (3, 13): (shapes.PYRAMID, (0, 2, 4, 6, 12)),
    (3, 15): (shapes.PRISM, (0, 2, 4, 9, 11, 13)),
    (3, 20): (shapes.HEXAHEDRON, (0, 2, 4, 6, 12, 14, 16, 18)),
}
_NO_GROUPS = "The file has no groups. Gmsh saves them with Mesh.SaveGroupsOfElements = 1."


def read(path: Path) -> RawMesh:
    datasets = _datasets(read_text(path))
    require(datasets[NODES] and datasets[ELEMENTS], "It has no nodes (2411) or no elements (2412).")
    table = np.array(_numbers(datasets[NODES]), dtype=float).reshape(-1, 7)
    raw = RawMesh(table[:, 0].astype(np.intp), table[:, 4:])
    elements, materials = {}, defaultdict(list)
    for label, material, element in _elements(iter(map(int, _numbers(datasets[ELEMENTS])))):
        elements[label] = element
        materials[material].append(element)
    has_groups = any(datasets[number] for number in GROUPS)
    for material, members in materials.items():
        add_elements(raw, members, number=None if has_groups or material <= 0 else material)
    for dataset, width in GROUPS.items():
        _add_groups(raw, iter(datasets[dataset]), width, elements)
    raw.advice = "" if has_groups else _NO_GROUPS
    if datasets[UNITS]:
        # Salome states SI units whatever the coordinates are in, so only another unit is believed.
        per_metre = float(_numbers(datasets[UNITS][1:])[0])
        require(0 < per_metre < math.inf, "Its length unit (dataset 164) is not a positive number.")
        raw.metres = None if per_metre == 1 else 1 / per_metre
    return raw


def _datasets(text: str) -> dict[str, list[str]]:
    """The lines of each dataset, by its number. A line with -1 alone opens and closes each."""
    pieces = re.split(r"^[^\S\n]*-1[^\S\n]*$", text, flags=re.MULTILINE)
    require(len(pieces) > 1, "It has no line with -1, which opens each dataset of a UNV file.")
    require(len(pieces) % 2, "Its last dataset has no end: it is truncated.")
    datasets: dict[str, list[str]] = defaultdict(list)
    for piece in pieces[1::2]:
        number, *lines = piece.strip().split("\n")
        datasets[number.strip()] += lines
    return datasets


def _numbers(lines: list[str]) -> list[str]:
    return " ".join(lines).upper().replace("D", "E").split()


def _elements(numbers: Iterator[int]) -> Iterator[tuple[int, int, Element]]:
    """Each with its label and its material's number."""

    def take(count: int) -> list[int]:
        taken = [number for _, number in zip(range(count), numbers, strict=False)]
        require(len(taken) == count, "Its last element is cut short.")
        return taken

    for label in numbers:
        kind, _, material, _, count = take(5)
        take(3 if kind in BEAMS else 0)
        nodes = take(count)
        is_solid = 100 < kind < 120 or kind == 312
        dimension = 3 if is_solid else 2 if 40 < kind < 100 else 0 if count == 1 else 1
        if (dimension, count) not in _LAYOUTS:
            raise InputError(
                f"Its element {label} is of the unknown type {kind}, with {count} nodes."
            )
        shape, corners = _LAYOUTS[dimension, count]
        others = [node for place, node in enumerate(nodes) if place not in corners]
        yield label, material, (shape, [nodes[place] for place in corners] + others)


def _add_groups(raw: RawMesh, lines: Iterator[str], width: int, known: dict[int, Element]) -> None:
    for header in filter(str.strip, lines):
        number, *_, count = map(int, header.split())
        name, values = next(lines).strip(), list[str]()
        while len(values) < count * width:
            values += next(lines).split()
        kinds, labels = np.array(values, dtype=np.intp).reshape(count, width).T[:2]
        members = labels[kinds == ELEMENT_MEMBER].tolist()
        # Gmsh lists the elements of a group of points, and does not write them.
        is_listed = [label in known for label in members]
        require(all(is_listed) or not any(is_listed), f"Its group '{name}' lacks some elements.")
        add_elements(raw, (known[label] for label in members if label in known), name, number)
        if not any(is_listed):
            raw.add_node_set(labels[kinds == NODE_MEMBER], name, number)
            if NODE_MEMBER not in kinds:
                raw.notes.append(
                    f"Its group '{name}' is empty. Gmsh saves points with Mesh.SaveGroupsOfNodes = 1."
                )
