"""What `rbhpc mesh` tells of a mesh: its groups, its sizes and its worst cells. Lengths are in metres."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array, Indices
from .mesh_data import MeshData
from .topology import boundary_faces, distinct_rows, measures

WORST_CELLS = 5


class Group(NamedTuple):
    kind: str
    name: str
    number: int | None
    elements: Indices
    interior_share: float = 0.0


def groups_of(mesh: MeshData) -> Iterator[Group]:
    for kind, named in mesh.groups.by_kind.items():
        numbers = {name: int(number) for number, name in mesh.groups.numbers.get(kind, {}).items()}
        for name in sorted(
            named, key=lambda name: (len(name) if name.isdecimal() else math.inf, name)
        ):
            tags, share = named[name], 0.0
            if kind == "region":
                elements = mesh.cells[np.isin(mesh.cell_tags, tags)]
            elif kind == "surface":
                is_own = np.isin(mesh.facet_tags, tags)
                elements = mesh.facets[is_own]
                is_interior = np.isin(mesh.facet_tags[is_own], mesh.groups.interior_tags)
                share = float(is_interior.sum() / max(1, len(elements)))
            else:
                elements = (
                    mesh.marked[tags[0]] if tags else np.zeros((0, 1 + (kind == "curve")), int)
                )
            number = numbers.get(name, int(name) if name.isdecimal() else None)
            yield Group(kind, name, number, elements, share)


def summarise(mesh: MeshData) -> dict[str, Any]:
    quality, shortest, longest = cell_shapes(mesh)
    outer = boundary_faces(mesh.cells)[0]
    places = distinct_rows(np.concatenate([outer, mesh.facets]))[1]
    in_regions = [tag for tags in mesh.groups.regions.values() for tag in tags]
    worst = np.argsort(quality, kind="stable")[:WORST_CELLS]
    return {
        "dimension": mesh.nodes.shape[1],
        "nodes": len(mesh.nodes),
        "cells": len(mesh.cells),
        "curved_edges": len(mesh.bends or ()),
        "is_curved": mesh.is_curved,
        "pieces": len(mesh.groups.pieces),
        "unit": mesh.unit,
        "low": mesh.nodes.min(axis=0),
        "high": mesh.nodes.max(axis=0),
        "shortest_edge": shortest.min(),
        "longest_edge": longest.max(),
        "median_quality": np.median(quality),
        "cells_in_no_group": int((~np.isin(mesh.cell_tags, in_regions)).sum()),
        "boundary_faces_in_no_group": len(np.setdiff1d(places[: len(outer)], places[len(outer) :])),
        "groups": [_describe(mesh, group) for group in groups_of(mesh)],
        "worst_cells": [
            {
                "quality": quality[cell],
                "longest_edge": longest[cell],
                "centre": mesh.nodes[mesh.cells[cell]].mean(axis=0),
                "regions": [
                    n for n, own in mesh.groups.regions.items() if mesh.cell_tags[cell] in own
                ],
            }
            for cell in worst
        ],
        "periodic": list(mesh.groups.periodic),
        "notes": list(mesh.notes),
    }


def cell_shapes(mesh: MeshData) -> tuple[Array, Array, Array]:
    """Each cell's quality, and its shortest and longest edge.

    The quality is its volume over that of the regular simplex with the same mean squared edge.
    """
    dimension = mesh.nodes.shape[1]
    lengths = np.array(
        [
            np.linalg.norm(mesh.nodes[mesh.cells[:, a]] - mesh.nodes[mesh.cells[:, b]], axis=1)
            for a, b in itertools.combinations(range(dimension + 1), 2)
        ]
    )
    regular = math.sqrt((dimension + 1) / 2**dimension) / math.factorial(dimension)
    ideal = regular * (lengths**2).mean(axis=0) ** (dimension / 2)
    return measures(mesh.nodes, mesh.cells) / ideal, lengths.min(axis=0), lengths.max(axis=0)


def _describe(mesh: MeshData, group: Group) -> dict[str, Any]:
    sizes = measures(mesh.nodes, group.elements)
    if mesh.bends and mesh.is_curved:
        is_curved = mesh.bends.touch(group.elements)
        sizes[is_curved] = mesh.bends.measures(mesh.nodes, group.elements[is_curved])
    middles = mesh.nodes[group.elements].mean(axis=1)
    where = {0.0: "boundary", 1.0: "interior"}.get(group.interior_share, "both")
    return {
        "name": group.name,
        "number": group.number,
        "kind": group.kind,
        "dimension": group.elements.shape[1] - 1,
        "lies": where if group.kind == "surface" and len(sizes) else None,
        "elements": len(sizes),
        "measure": sizes.sum(),
        "centre": sizes @ middles / sizes.sum() if len(sizes) else None,
    }
