"""Abaqus and CalculiX input files: parts and their instances, sets and surfaces.

meshio's reader keeps the last block of nodes alone, knows no surface and no instance, and can give a
set the elements of another.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...core.arrays import Array
from ...core.errors import InputError, require
from ..intake import raw as shapes
from ..intake.raw import RawMesh, Shape
from .abaqus_deck import Card, cards, element_type, side_corners
from .numbered import Element, add_elements

_JOINTS = re.compile(r"TIE|CONTACT(PAIR)?|EQUATION|MPC|RIGIDBODY|EMBEDDEDELEMENT|\w*COUPLING")
# CalculiX's pipes, which join the nodes of a fluid network beside the solid.
_NETWORK = "D"
_COMBINATIONS: dict[str, Callable[..., set[Any]]] = {
    "UNION": set.union,
    "INTERSECTION": set.intersection,
    "DIFFERENCE": set.difference,
}
_NO_SETS = "Gmsh saves its groups in this format with Mesh.SaveGroupsOfElements = 1."

# The instance that a node or an element is in, and its number there.
Label = tuple[str, int]


@dataclass
class Deck:
    """Sets go by their kind and their name in capitals. Those of an instance are INSTANCE.NAME.

    `shown` has the sets that become groups, `materials` each section's material, set and
    instance, and `pipes` the elements that are left out.
    """

    nodes: dict[Label, Array] = field(default_factory=dict)
    elements: dict[Label, tuple[Shape, list[int]]] = field(default_factory=dict)
    sets: dict[tuple[str, str], list[Label]] = field(default_factory=dict)
    shown: dict[tuple[str, str], str] = field(default_factory=dict)
    internal: set[tuple[str, str]] = field(default_factory=set)
    sides: dict[str, list[tuple[Label, str]]] = field(default_factory=dict)
    materials: list[tuple[str, str, str]] = field(default_factory=list)
    pipes: set[Label] = field(default_factory=set)
    notes: set[str] = field(default_factory=set)

    def read(self, card: Card, scope: str) -> None:
        if card.keyword == "NODE":
            require(card.options.get("SYSTEM", "R").upper() == "R", "Its nodes are not Cartesian.")
            places = {(scope, int(row[0])): _reals(row[1:4], 3) for row in card.rows}
            self.nodes |= places
            self._extend("NSET", card.options.get("NSET"), scope, list(places))
        elif card.keyword == "ELEMENT":
            self._extend("ELSET", card.options.get("ELSET"), scope, self._elements(card, scope))
        elif card.keyword in ("NSET", "ELSET"):
            members = list(self._listed(card, card.options.get("INSTANCE", scope).upper()))
            name = card.options[card.keyword]
            self._extend(card.keyword, name, scope, members)
            if "INTERNAL" in card.options:
                self.internal.add(_key(card.keyword, name, scope))
        elif card.keyword == "SURFACE":
            self._surface(card, scope)
        elif card.keyword == "SOLIDSECTION" and {"MATERIAL", "ELSET"} <= card.options.keys():
            self.materials.append((card.options["MATERIAL"], card.options["ELSET"], scope))
        elif _JOINTS.fullmatch(card.keyword):
            self.notes.add(f"Its *{card.keyword} is not read: only shared nodes join its parts.")

    def _elements(self, card: Card, scope: str) -> list[Label]:
        kind = card.options["TYPE"].upper()
        if kind == _NETWORK:
            self.notes.add(f"Its network elements, of type {_NETWORK}, are left out.")
            self.pipes |= {(scope, int(row[0])) for row in card.rows}
            return []
        (shape, count), labels, numbers = element_type(kind), [], list[int]()
        for row in card.rows:
            numbers += [int(word) for word in row if word]
            if len(numbers) > count:
                number, *nodes = numbers
                if len(nodes) > count:
                    require(len(row) >= len(numbers), f"Its {kind} {number} has not {count} nodes.")
                    self.notes.add(f"Entries after the {count} nodes of a {kind} are left out.")
                # A line of three nodes has its middle one second.
                order = (0, 2, 1) if (shape, count) == (shapes.LINE, 3) else range(count)
                self.elements[scope, number] = shape, [nodes[place] for place in order]
                labels.append((scope, number))
                numbers = []
        for number in numbers[:1]:
            raise InputError(f"Its {kind} {number} has not {count} nodes.")
        return labels

    def _listed(self, card: Card, scope: str) -> Iterator[Label]:
        if card.keyword == "NSET" and "ELSET" in card.options:
            for own in self.members("ELSET", card.options["ELSET"], scope):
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
                yield from (own for word in row for own in self.members(card.keyword, word, scope))

    def members(self, kind: str, word: str, scope: str) -> list[Label]:
        for key in (_key(kind, word, scope), _key(kind, word, "")):
            if key in self.sets:
                return self.sets[key]
        instance, _, number = word.upper().rpartition(".")
        require(number.isdecimal(), f"It uses the set '{word}', which it has not defined.")
        label = instance or scope, int(number)
        return [] if kind == "ELSET" and label in self.pipes else [label]

    def _extend(self, kind: str, name: str | None, scope: str, members: list[Label]) -> None:
        if name:
            self.sets.setdefault(_key(kind, name, scope), []).extend(members)
            self.shown.setdefault(_key(kind, name, scope), name)

    def _surface(self, card: Card, scope: str) -> None:
        name, kind = card.options["NAME"], card.options.get("TYPE", "ELEMENT").upper()
        if "COMBINE" in card.options:
            known = {own.upper(): set(sides) for own, sides in self.sides.items()}
            words = [word.upper().rpartition(".")[2] for row in card.rows for word in row if word]
            require(known.keys() >= set(words), f"'{name}' combines surfaces that have no sides.")
            combine = _COMBINATIONS[card.options["COMBINE"].upper()]
            self.sides[name] = sorted(combine(*(known[word] for word in words)))
            return
        for word, side, *_ in ([*row, ""] for row in card.rows):
            if kind == "NODE":
                self._extend("NSET", name, scope, self.members("NSET", word, scope))
            elif kind == "ELEMENT":
                members = self.members("ELSET", word, scope)
                self.sides.setdefault(name, []).extend((own, side.upper()) for own in members)
            # Abaqus/CAE makes a set for each side of a surface, which its user never sees.
            if (key := _key("NSET" if kind == "NODE" else "ELSET", word, scope)) in self.internal:
                self.shown.pop(key, None)


def _key(kind: str, name: str, scope: str) -> tuple[str, str]:
    return kind, (f"{scope}.{name}" if scope else name).upper()


def read(path: Path) -> RawMesh:
    deck, parts, instances = Deck(), dict[str, list[Card]](), []
    stream = cards(path)
    for card in stream:
        if card.keyword == "PART":
            parts[card.options["NAME"].upper()] = list(_until("ENDPART", stream))
        elif card.keyword == "INSTANCE":
            instances.append(card.options["NAME"])
            scope = instances[-1].upper()
            for own in [*parts[card.options["PART"].upper()], *_until("ENDINSTANCE", stream)]:
                deck.read(own, scope)
            _place(deck, scope, card.rows)
        else:
            deck.read(card, "")
    return _assemble(deck, instances)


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


def _assemble(deck: Deck, instances: list[str]) -> RawMesh:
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
    raw.notes += sorted(deck.notes)
    for kind, name, members in _groups(deck, instances, raw.notes):
        if kind == "ELSET":
            add_elements(raw, map(element, members), name)
        else:
            raw.add_node_set([index.get(label, -1) for label in members], name)
    for name, sides in deck.sides.items():
        if all(side or deck.elements[label][0].dimension < 3 for label, side in sides):
            add_elements(raw, (element(*side) for side in sides), name)
        else:
            raw.notes.append(f"Its surface '{name}' names no sides (S1, S2, …), and is left out.")
    is_bare = all(re.fullmatch(r"(Line|Surface|Volume)\d+", name) for name in deck.shown.values())
    raw.advice = _NO_SETS if is_bare and not deck.sides else ""
    return raw


def _groups(
    deck: Deck, instances: list[str], notes: list[str]
) -> Iterator[tuple[str, str, list[Label]]]:
    """The kind, name and members of each set; and of each material and instance, if no set has its name."""
    spelt = {name.upper(): name for name in instances}
    uses = Counter((kind, name) for (kind, _), name in deck.shown.items())
    for (kind, key), name in deck.shown.items():
        yield kind, name, deck.sets[kind, key]
        scope = key.removesuffix(f".{name.upper()}")
        if uses[kind, name] > 1 and scope in spelt:
            yield kind, f"{spelt[scope]}.{name}", deck.sets[kind, key]
    if shared := ", ".join(sorted({f"'{name}'" for (_, name), n in uses.items() if n > 1})):
        notes.append(
            f"These sets are in several instances, and stand for all of them: {shared}. "
            "INSTANCE.NAME is that of one."
        )
    taken = {name.upper() for kind, name in uses if kind == "ELSET"}
    for name, word, scope in deck.materials:
        if name.upper() not in taken:
            yield "ELSET", name, deck.members("ELSET", word, scope)
    taken |= {name.upper() for name, _, _ in deck.materials}
    for scope in sorted(spelt.keys() - taken) if len(spelt) > 1 else ():
        yield "ELSET", spelt[scope], [label for label in deck.elements if label[0] == scope]
