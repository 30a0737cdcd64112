"""Abaqus and CalculiX input files: parts and their instances, sets and surfaces.

meshio's reader keeps the last block of nodes alone, knows no surface and no instance, and can give a
set the elements of another.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ...core.arrays import Array
from ...core.errors import InputError, require
from ..intake import raw as shapes
from ..intake.raw import RawMesh, Shape
from .abaqus_deck import Card, cards, element_type, side_corners
from .numbered import Element, add_elements

_JOINTS = ("TIE", "CONTACTPAIR", "EQUATION", "MPC")
_NO_SETS = "Gmsh saves its groups in this format with Mesh.SaveGroupsOfElements = 1."

# The instance that a node or an element is in, and its number there.
Label = tuple[str, int]


@dataclass
class Deck:
    """Sets go by their kind and their name in capitals. Those of an instance are INSTANCE.NAME."""

    nodes: dict[Label, Array] = field(default_factory=dict)
    elements: dict[Label, tuple[Shape, list[int]]] = field(default_factory=dict)
    sets: dict[tuple[str, str], list[Label]] = field(default_factory=dict)
    shown: dict[tuple[str, str], str] = field(default_factory=dict)
    sides: dict[str, list[tuple[Label, str]]] = field(default_factory=dict)

    def read(self, card: Card, scope: str) -> None:
        if card.keyword == "NODE":
            require(card.options.get("SYSTEM", "R").upper() == "R", "Its nodes are not Cartesian.")
            places = {(scope, int(row[0])): _reals(row[1:4], 3) for row in card.rows}
            self.nodes |= places
            self._extend("NSET", card.options.get("NSET"), scope, list(places))
        elif card.keyword == "ELEMENT":
            shape, count = element_type(card.options["TYPE"])
            numbers = [int(word) for row in card.rows for word in row if word]
            require(
                len(numbers) % (count + 1) == 0, f"A {card.options['TYPE']} has not {count} nodes."
            )
            # A line of three nodes has its middle one second.
            order = [0, 1, 3, 2] if (shape, count) == (shapes.LINE, 3) else slice(None)
            rows = np.reshape(numbers, (-1, count + 1))[:, order].tolist()
            found = {(scope, number): (shape, nodes) for number, *nodes in rows}
            self.elements |= found
            self._extend("ELSET", card.options.get("ELSET"), scope, list(found))
        elif card.keyword in ("NSET", "ELSET"):
            members = list(self._listed(card, card.options.get("INSTANCE", scope).upper()))
            self._extend(card.keyword, card.options[card.keyword], scope, members, card)
        elif card.keyword == "SURFACE":
            self._surface(card, scope)

    def _listed(self, card: Card, scope: str) -> Iterator[Label]:
        if card.keyword == "NSET" and "ELSET" in card.options:
            for own in self._members("ELSET", card.options["ELSET"], scope):
                yield from ((own[0], node) for node in self.elements[own][1])
        known = self.nodes if card.keyword == "NSET" else self.elements
        for row in ([word for word in row if word] for row in card.rows):
            if "GENERATE" in card.options:
                first, last, step = map(int, [*row, "1"][:3])
                span = range(first, last + 1, step)
                # A range may have gaps, and may be far longer than the mesh.
                numbers = span if len(span) <= len(known) else [n for _, n in known if n in span]
                yield from ((scope, n) for n in numbers if (scope, n) in known)
            else:
                yield from (own for word in row for own in self._members(card.keyword, word, scope))

    def _members(self, kind: str, word: str, scope: str) -> list[Label]:
        for name in (f"{scope}.{word}".upper(), word.upper()):
            if (kind, name) in self.sets:
                return self.sets[kind, name]
        instance, _, number = word.upper().rpartition(".")
        require(number.isdecimal(), f"It uses the set '{word}', which it has not defined.")
        return [(instance or scope, int(number))]

    def _extend(
        self,
        kind: str,
        name: str | None,
        scope: str,
        members: list[Label],
        card: Card | None = None,
    ) -> None:
        if name:
            key = kind, f"{scope}.{name}".upper() if scope else name.upper()
            self.sets.setdefault(key, []).extend(members)
            if card is None or "INTERNAL" not in card.options:
                self.shown.setdefault(key, name)

    def _surface(self, card: Card, scope: str) -> None:
        name, kind = card.options["NAME"], card.options.get("TYPE", "ELEMENT").upper()
        for word, side, *_ in ([*row, ""] for row in card.rows):
            if kind == "NODE":
                self._extend("NSET", name, scope, self._members("NSET", word, scope))
            elif kind == "ELEMENT":
                members = self._members("ELSET", word, scope)
                self.sides.setdefault(name, []).extend((own, side.upper()) for own in members)


def read(path: Path) -> RawMesh:
    deck, parts, keywords = Deck(), dict[str, list[Card]](), set()
    stream = cards(path)
    for card in stream:
        keywords.add(card.keyword)
        if card.keyword == "PART":
            parts[card.options["NAME"].upper()] = list(_until("ENDPART", stream))
        elif card.keyword == "INSTANCE":
            scope = card.options["NAME"].upper()
            for own in [*parts[card.options["PART"].upper()], *_until("ENDINSTANCE", stream)]:
                deck.read(own, scope)
            _place(deck, scope, card.rows)
        else:
            deck.read(card, "")
    raw = _assemble(deck)
    if joints := ", ".join(f"*{word}" for word in _JOINTS if word in keywords):
        raw.notes.append(
            f"Its constraints ({joints}) are not read: only shared nodes join its parts."
        )
    return raw


def _until(keyword: str, stream: Iterator[Card]) -> Iterator[Card]:
    for card in stream:
        if card.keyword == keyword:
            return
        yield card
    raise InputError("A part or an instance has no end: the file is truncated.")


def _reals(words: list[str], count: int) -> Array:
    numbers = [float(re.sub("[dD]", "e", word) or 0) for word in words[:count]]
    return np.array(numbers + [0.0] * (count - len(numbers)))


def _place(deck: Deck, scope: str, rows: list[list[str]]) -> None:
    """An instance is shifted, and then turned about an axis through two points."""
    if not rows:
        return
    labels = [label for label in deck.nodes if label[0] == scope]
    places = np.array([deck.nodes[label] for label in labels]) + _reals(rows[0], 3)
    for row in rows[1:2]:
        start, end, (degrees,) = np.split(_reals(row, 7), [3, 6])
        axis = (end - start) / np.linalg.norm(end - start)
        places = start + Rotation.from_rotvec(degrees * axis, degrees=True).apply(places - start)
    deck.nodes.update(zip(labels, places, strict=True))


def _assemble(deck: Deck) -> RawMesh:
    require(deck.nodes and deck.elements, "It has no *NODE or no *ELEMENT, or no instance of them.")
    index = {label: place for place, label in enumerate(sorted(deck.nodes))}
    raw = RawMesh.numbered(np.array([deck.nodes[label] for label in index]))

    def element(label: Label, side: str | None = None) -> Element:
        require(label in deck.elements, f"A set has the element {label[1]}, which is not listed.")
        shape, nodes = deck.elements[label]
        if side is not None:
            shape, nodes = side_corners(shape, nodes, side)
        return shape, [index.get((label[0], node), -1) for node in nodes]

    add_elements(raw, map(element, deck.elements))
    for key, name in deck.shown.items():
        if key[0] == "ELSET":
            add_elements(raw, map(element, deck.sets[key]), name)
        else:
            raw.add_node_set([index.get(label, -1) for label in deck.sets[key]], name)
    for name, sides in deck.sides.items():
        if all(side or deck.elements[label][0].dimension < 3 for label, side in sides):
            add_elements(raw, (element(*side) for side in sides), name)
        else:
            raw.notes.append(f"Its surface '{name}' names no sides (S1, S2, …), and is left out.")
    is_bare = all(re.fullmatch(r"(Line|Surface|Volume)\d+", name) for name in deck.shown.values())
    raw.advice = _NO_SETS if is_bare and not deck.sides else ""
    return raw
