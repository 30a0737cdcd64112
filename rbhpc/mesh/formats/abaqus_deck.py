"""The syntax of Abaqus input files, and its names of elements and their sides."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ...core.errors import InputError, require
from ...core.text import read_lines
from ..intake import raw as shapes
from ..intake.raw import Shape
from .numbered import Element, with_includes

_INCLUDE = re.compile(r"\s*\*INCLUDE\s*,\s*INPUT\s*=\s*(.*\S)", re.IGNORECASE)
# These make or move nodes and elements, so a mesh that is read without them would be another.
_UNSUPPORTED = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")
_SOLIDS = {
    **dict.fromkeys((4, 10), shapes.TETRAHEDRON),
    **dict.fromkeys((5, 13), shapes.PYRAMID),
    **dict.fromkeys((6, 15, 18), shapes.PRISM),
    **dict.fromkeys((8, 20, 27), shapes.HEXAHEDRON),
}
_FACES = dict.fromkeys((3, 6), shapes.TRIANGLE) | dict.fromkeys((4, 8, 9), shapes.QUADRILATERAL)
_LINES = dict.fromkeys((2, 3), shapes.LINE)
# The start of a family's names, which the number of nodes follows, and its shapes by that number.
_FAMILIES = (
    (r"(?:[DAQ]?C|DCC|COH|EMC|GK|F)3D|SC|CSS", _SOLIDS),
    (r"CP[SE]G?|D?CG?AX|(?:[DA]C|DCC|COH|EMC)2D|(?:SFM|M|R)3D|STRI|D?S", _FACES),
    (r"T[23]D|DC1D|R2D|RAX", _LINES),
)
# Where Abaqus's sides S1, S2, … are among those of `raw.SIDES`. In 2D the orders agree.
_SIDE_ORDER = {
    shapes.TETRAHEDRON: (3, 0, 1, 2),
    shapes.PYRAMID: (4, 0, 1, 2, 3),
    shapes.PRISM: (3, 4, 0, 1, 2),
    shapes.HEXAHEDRON: (4, 5, 0, 1, 2, 3),
}


class Card(NamedTuple):
    """A keyword and the names of its options are in capitals, without spaces."""

    keyword: str
    options: dict[str, str]
    rows: list[list[str]]


def cards(path: Path) -> Iterator[Card]:
    lines = (line.strip() for line in with_includes(path, _INCLUDE))
    lines = (line for line in lines if line and not line.startswith("**"))
    card = Card("", {}, [])
    for line in lines:
        if not line.startswith("*"):
            card.rows.append(_words(line))
        else:
            yield _checked(card, path)
            keyword, *words = _words(line[1:])
            card = Card("".join(keyword.upper().split()), _options(words), [])
    yield _checked(card, path)


def _words(line: str) -> list[str]:
    words = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if '"' in line else line.split(",")
    return [word.replace('"', "").strip() for word in words]


def _options(words: list[str]) -> dict[str, str]:
    pairs = (word.partition("=") for word in words if word)
    return {"".join(key.upper().split()): value.strip() for key, _, value in pairs}


def _checked(card: Card, path: Path) -> Card:
    # A keyword's options may go on in the next line, and its data may be in another file.
    while card.rows and any("=" in word for word in card.rows[0]):
        card.options.update(_options(card.rows.pop(0)))
    if card.keyword in ("NODE", "ELEMENT") and "INPUT" in card.options:
        lines = read_lines(path.parent / card.options["INPUT"])
        card.rows.extend(_words(x) for x in lines if x.strip() and not x.startswith("**"))
    require(
        card.keyword not in _UNSUPPORTED or not (card.rows or card.options),
        f"It uses *{card.keyword}. Have Abaqus write the nodes and elements in full.",
    )
    has_parameters = card.keyword in ("NODE", "ELEMENT", "INSTANCE") and any(
        word.startswith("<") for row in card.rows for word in row
    )
    require(
        not has_parameters,
        f"Its *{card.keyword} uses *PARAMETER. Read the .pes file that Abaqus makes of it, as .inp.",
    )
    return card


def element_type(name: str) -> tuple[Shape, int]:
    """The shape, and the number of nodes."""
    name = {"STRI65": "S6"}.get(name.upper(), name.upper())
    if beam := re.match(r"(?:B|PIPE)[23]([123])", name):
        return shapes.LINE, 3 if beam[1] == "2" else 2
    if name in ("MASS", "ROTARYI", "HEATCAP", "SPRING1", "DASHPOT1", "DCOUP3D"):
        return shapes.POINT, 1
    if name in ("SPRINGA", "SPRING2", "DASHPOTA", "DASHPOT2", "GAPUNI", "CONN3D2", "CONN2D2"):
        return shapes.LINE, 2
    for start, by_count in _FAMILIES:
        if (found := re.match(rf"(?:{start})(\d+)", name)) and int(found[1]) in by_count:
            return by_count[int(found[1])], int(found[1])
    raise InputError(f"It has elements of the unknown type {name}.")


def side_corners(shape: Shape, nodes: list[int], side: str) -> Element:
    """SPOS and SNEG are the two faces of a shell, and so the shell itself."""
    if side in ("", "SPOS", "SNEG"):
        return shape, nodes
    order = _SIDE_ORDER.get(shape, range(len(shapes.SIDES[shape])))
    names = [f"{letter}{number + 1}" for letter in "SE" for number in range(len(order))]
    require(side in names, f"A surface has the side {side}, which its element does not have.")
    corners = shapes.SIDES[shape][order[int(side[1:]) - 1]]
    return Shape(shape.dimension - 1, len(corners)), [nodes[corner] for corner in corners]
