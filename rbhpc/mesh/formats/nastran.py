"""Nastran bulk data, through meshio. Each property is a group."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...core.errors import require
from ..intake.raw import RawMesh
from .labelled import completed_meshio, from_meshio
from .numbered import with_includes

_INCLUDE = re.compile(r"INCLUDE\s+(.*\S)", re.IGNORECASE)
# How HyperMesh, ANSA and Femap name a property, in a comment.
_NAMES = (
    re.compile(r'\$HMNAME\s+PROP\s+(\d+)\s*"([^"]+)"'),
    re.compile(r"\$ANSA_NAME_COMMENT;(\d+);P\w+;([^;]+);"),
    re.compile(r"\$ *Femap .*Property (\d+) *: *(.+)", re.IGNORECASE),
)
# The fields of a card that meshio is to see. It would take an angle or a thickness for a node.
_FIELDS = {
    "GRID": 6,
    **dict.fromkeys(("CROD", "CBAR", "CBEAM"), 5),
    **dict.fromkeys(("CTRIA3", "CTRIAR"), 6),
    **dict.fromkeys(("CQUAD4", "CQUADR"), 7),
    **{
        "CTRIA6": 9,
        "CQUAD8": 11,
        "CTETRA": 13,
        "CPYRAM": 16,
        "CPYRA": 16,
        "CPENTA": 18,
        "CHEXA": 23,
    },
}
_PROPERTIES = (
    "Its groups are its properties, by number. Gmsh writes its physical groups there with "
    "Mesh.SaveElementTagType = 2, and otherwise its entities."
)


def read(path: Path) -> RawMesh:
    lines = list(with_includes(path, _INCLUDE))
    starts = [
        n for n, line in enumerate(lines) if re.match(r"\s*BEGIN\s+BULK", line, re.IGNORECASE)
    ]
    cards = list(_cards(lines[starts[0] + 1 if starts else 0 :]))
    keywords = {card[0] for card in cards}
    require("GRID" in keywords, "It has no GRID card.")
    for card in cards:
        require(
            card[0] not in ("GRID", "GRDSET") or card[2] in ("", "0"),
            "It gives nodes in a local coordinate system. Export it in the basic one.",
        )
        if card[0] in _FIELDS and card[0] != "GRID":
            # An element with no property has that of its own number.
            card[2] = card[2] or card[1]
        elif card[0] == "GRID":
            card[2:6] = ["", *(x.replace("D", "E") or "0." for x in card[3:6])]
    kept = (card[: _FIELDS[card[0]]] for card in cards if card[0] in _FIELDS)
    text = "\n".join(["BEGIN BULK", *(",".join(card).rstrip(",") for card in kept), "ENDDATA\n"])
    found = (pattern.match(line) for line in lines if line.startswith("$") for pattern in _NAMES)
    names = {int(match[1]): match[2] for match in found if match}
    mesh = completed_meshio().nastran.read(io.StringIO(text))
    require(len(np.unique(mesh.points_id)) == len(mesh.points), "Two nodes have the same number.")
    raw = from_meshio([mesh], names)
    raw.advice = _PROPERTIES
    if "ENDDATA" not in keywords:
        raw.notes.append("It has no ENDDATA, so it may be truncated.")
    others = (w for w in keywords - set(_FIELDS) if re.match("C(?!ORD)|RBE|RBAR|MPC", w))
    if skipped := ", ".join(sorted(others)):
        raw.notes.append(f"Its elements of these types are not read: {skipped}.")
    return raw


def _cards(lines: list[str]) -> Iterator[list[str]]:
    """Each card's fields, from small, large or free format, with those of its continuations."""
    card: list[str] = []
    for text in lines:
        line = text.partition("$")[0].upper().expandtabs(8)
        if not line.strip():
            continue
        head = (line.partition(",")[0] if "," in line else line[:8]).strip()
        width, count = (16, 4) if "*" in head else (8, 8)
        if "," in line:
            fields = [word.strip() for word in line.split(",")[1:]]
            fields = [word for n, word in enumerate(fields) if n != count or word.isdecimal()]
            fields += [""] * (count - len(fields))
        else:
            fields = [line[8 + n * width :][:width].strip() for n in range(count)]
        if head[:1] in ("", "+", "*"):
            card += fields if card else []
            continue
        if card:
            yield card + [""] * 4
        card = [head.rstrip("* "), *fields]
        if head == "ENDDATA":
            break
    if card:
        yield card + [""] * 4
