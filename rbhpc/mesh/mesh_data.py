"""A whole mesh as plain arrays, on one rank, in an order that does not depend on its file format."""

import hashlib
import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..core.arrays import Array, Indices, Mask
from ..core.errors import require
from ..core.parallel import even_ranges
from ..problem.groups import Groups
from .bends import Bends, barycentric
from .topology import distinct_rows

# Relative to the mesh's size: what counts as flat. CAD kernels round far above the machine's precision.
FLATNESS = 1e-10
# Relative to a cell's size: a volume this small is the round-off of its determinant.
DEGENERACY = 1e-15
# What a fingerprint takes from the groups. Stored fingerprints must stay valid, so this cannot grow.
_FINGERPRINTED = ("regions", "surfaces", "interior_tags", "pieces")


class Block(NamedTuple):
    """A range of a mesh's nodes, and a range of its cells."""

    nodes: Array
    cells: Indices
    cell_tags: Indices


def block_of(tables: Sequence[Any], index: int, count: int) -> Block:
    """One of `count` equal ones. `tables` have all the rows, and can be sliced."""
    nodes, *indices = (
        own[slice(*even_ranges(len(own), count)[index : index + 2])] for own in tables
    )
    return Block(
        nodes.astype(float, copy=False), *(own.astype(np.intp, copy=False) for own in indices)
    )


def reach_of(overhang: float, bends: Bends | None) -> float:
    """How far from the centre of a cell's bounding box a place in it may lie, in sizes of that box."""
    # A curved side bulges by a quarter of its cell at most.
    return 0.5 + FLATNESS + overhang + 0.25 * bool(bends)


def is_near(nodes: Array, cells: Indices, place: Array, reach: float) -> Mask:
    found = np.ones(len(cells), dtype=bool)
    for axis, coordinate in enumerate(place):
        corners = nodes[cells, axis]
        low, high = corners.min(axis=1), corners.max(axis=1)
        found &= np.abs(coordinate - (low + high) / 2) <= (high - low) * reach
    return found


@dataclass(frozen=True, eq=False)
class MeshData:
    """Simplices as rows of node indices. Only facets that belong to a group are listed.

    `marked` has the edges or the nodes of each curve's and point group's tag. `unit` and `notes` tell
    how the file was read, and are not stored. The cells take their `bends` if the mesh `is_curved`, and
    otherwise for fields of a degree above 1.
    """

    nodes: Array
    cells: Indices
    cell_tags: Indices
    facets: Indices
    facet_tags: Indices
    groups: Groups
    marked: Mapping[int, Indices] = field(default_factory=dict)
    unit: str = "m"
    notes: Sequence[str] = ()
    bends: Bends | None = None
    is_curved: bool = False

    @property
    def fingerprint(self) -> str:
        # Single precision: a mesh saved as text loses its last digit.
        arrays = [self.nodes.astype(np.float32) + np.float32(0)]
        arrays += [
            a.astype("<i8") for a in (self.cells, self.cell_tags, self.facets, self.facet_tags)
        ]
        groups = _as_text({name: getattr(self.groups, name) for name in _FINGERPRINTED})
        content = b"".join(array.tobytes() for array in arrays) + groups
        return hashlib.sha256(content).hexdigest()[:16]

    @property
    def whole(self) -> "MeshData":
        return self

    @property
    def skin(self) -> "MeshData":
        """All but the nodes and the cells."""
        return replace(
            self, nodes=self.nodes[:0], cells=self.cells[:0], cell_tags=self.cell_tags[:0]
        )

    @property
    def cell_count(self) -> int:
        return len(self.cells)

    def block(self, index: int, count: int) -> Block:
        return block_of((self.nodes, self.cells, self.cell_tags), index, count)

    def cell_at(
        self, place: Array, overhang: float, tags: Sequence[int] = (), bends: Bends | None = None
    ) -> int | None:
        """The first cell that holds a place, or else the nearest within `overhang` of its own size."""
        near = np.flatnonzero(is_near(self.nodes, self.cells, place, reach_of(overhang, bends)))
        near = near[np.isin(self.cell_tags[near], tags)] if tags else near
        corners = self.nodes[self.cells[near]]
        offsets = np.zeros((*corners.shape[:2], *corners.shape[1:]))
        if bends:
            # Far outside its cell, a quadratic map folds back.
            is_close = barycentric(corners, offsets, place).min(axis=1) > -0.5
            offsets[is_close] = bends.within(self.cells[near[is_close]])
        depths = np.nan_to_num(barycentric(corners, offsets, place).min(axis=1), nan=-1).clip(
            max=-FLATNESS
        )
        return (
            int(near[np.argmax(depths)]) if depths.max(initial=-1) >= -FLATNESS - overhang else None
        )

    def with_curving(self, is_curved: bool | None) -> "MeshData":
        """Curved or straight for fields of any degree; with None, as it is."""
        if is_curved is None:
            return self
        return replace(
            self, bends=self.bends if is_curved else None, is_curved=is_curved and bool(self.bends)
        )

    def to_arrays(self) -> dict[str, np.ndarray]:
        indices = ("cells", "cell_tags", "facets", "facet_tags")
        arrays: dict[str, np.ndarray] = {
            name: getattr(self, name).astype(np.int32) for name in indices
        }
        arrays |= {f"marked{tag}": rows.astype(np.int32) for tag, rows in self.marked.items()}
        groups = np.frombuffer(_as_text(asdict(self.groups)), "u1")
        if self.bends is not None:
            arrays |= {"bent_edges": self.bends.edges.astype(np.int32), "bends": self.bends.offsets}
            arrays["is_curved"] = np.array(self.is_curved)
        return arrays | {"nodes": self.nodes, "groups": groups}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "MeshData":
        indices = (
            arrays[n].astype(np.intp) for n in ("cells", "cell_tags", "facets", "facet_tags")
        )
        cells, cell_tags, facets, facet_tags = indices
        groups = Groups(**json.loads(arrays["groups"].tobytes()))
        marked = {
            int(name.removeprefix("marked")): rows.astype(np.intp)
            for name, rows in arrays.items()
            if name.startswith("marked")
        }
        mesh = cls(arrays["nodes"], cells, cell_tags, facets, facet_tags, groups, marked)
        if "bends" not in arrays:
            return mesh
        bends = Bends(arrays["bent_edges"].astype(np.intp), arrays["bends"])
        return replace(mesh, bends=bends, is_curved=bool(arrays["is_curved"]))


def _as_text(groups: Mapping[str, object]) -> bytes:
    return json.dumps(groups, sort_keys=True).encode()


def assemble_mesh(nodes: Array, cells: Indices, named: Sequence[Mapping[str, Indices]]) -> MeshData:
    """Build a mesh from element lists, which may repeat elements and leave nodes unused.

    `named` has the groups of each dimension, from points up to cells.
    """
    dimension = cells.shape[1] - 1
    *lower, surfaces, regions = named
    cells, in_region = _distinct(cells, regions)
    facets, in_surface = _distinct(np.zeros((0, dimension), dtype=np.intp), surfaces)
    neighbours = _count_neighbours(facets, cells, len(nodes))
    stray = list(itertools.compress(sorted(surfaces), in_surface[neighbours == 0].any(axis=0)))
    facets, in_surface = facets[neighbours > 0], in_surface[neighbours > 0]
    is_interior = neighbours[neighbours > 0] > 1
    is_used = np.zeros(len(nodes), dtype=bool)
    is_used[cells] = True
    renumbered = np.cumsum(is_used) - 1
    marked: dict[int, Indices] = {}
    lower_tags = [dict[str, list[int]]() for _ in range(2)]
    for tags, members in zip(lower_tags, lower, strict=False):
        for name in sorted(members):
            rows = distinct_rows(np.sort(members[name], axis=1))[0]
            is_in_mesh = _count_neighbours(rows, cells, len(nodes)) > 0
            stray += [] if is_in_mesh.all() else [name]
            rows = renumbered[rows[is_in_mesh]]
            tags[name] = [_marking_tag(rows)] if len(rows) else []
            marked |= dict.fromkeys(tags[name], rows)
    nodes = _flatten(nodes[is_used], dimension)
    cells = renumbered[cells]
    facets = renumbered[facets]
    _require_volume(nodes, cells)
    cell_tags, region_tags = _tag(in_region)
    facet_tags, surface_tags = _tag(np.column_stack([in_surface, is_interior]))
    groups = Groups(
        dict(zip(sorted(regions), region_tags, strict=True)),
        dict(zip(sorted(surfaces), surface_tags[:-1], strict=True)),
        surface_tags[-1],
        _pieces(len(nodes), cells, cell_tags, facets, facet_tags),
        points=lower_tags[0],
        curves=lower_tags[1],
    )
    notes = [_stray_note(stray)] if stray else []
    return MeshData(nodes, cells, cell_tags, facets, facet_tags, groups, marked, notes=notes)


def _marking_tag(rows: Indices) -> int:
    """A digest, so that a problem's fingerprint changes when a group that it uses moves."""
    content = np.append(rows, rows.shape).astype("<i8").tobytes()
    return -1 - int(hashlib.sha256(content).hexdigest()[:12], 16)


def _stray_note(names: Sequence[str]) -> str:
    return (
        f"These groups have elements that are no part of any cell, and are left out: "
        f"{', '.join(map(repr, names))}. If it comes from Gmsh, embed them: Point{{…}} In Surface{{…}}."
    )


def _distinct(elements: Indices, groups: Mapping[str, Indices]) -> tuple[Indices, np.ndarray]:
    """Each element once, and a table of the groups that it is in."""
    parts = [elements, *(groups[name] for name in sorted(groups))]
    distinct, places = distinct_rows(np.sort(np.concatenate(parts), axis=1))
    membership = np.zeros((len(distinct), len(groups)), dtype=bool)
    ends = np.cumsum([len(part) for part in parts])
    for column, (start, end) in enumerate(itertools.pairwise(ends)):
        membership[places[start:end], column] = True
    return distinct, membership


def _tag(membership: np.ndarray) -> tuple[Indices, list[list[int]]]:
    """A tag per combination of groups, and the tags of each group."""
    combinations, places = distinct_rows(membership)
    return places + 1, [(np.flatnonzero(column) + 1).tolist() for column in combinations.T]


def _count_neighbours(facets: Indices, cells: Indices, node_count: int) -> Indices:
    """How many cells have each of some distinct facets, edges or nodes."""
    is_on_facet = np.zeros(node_count, dtype=bool)
    is_on_facet[facets] = True
    near = cells[is_on_facet[cells].sum(axis=1) >= facets.shape[1]]
    choices = itertools.combinations(range(cells.shape[1]), facets.shape[1])
    faces = np.concatenate([near[:, corners] for corners in choices])
    _, places = distinct_rows(np.concatenate([facets, faces]))
    return np.bincount(places)[places[: len(facets)]] - 1


def _flatten(nodes: Array, dimension: int) -> Array:
    extent = np.ptp(nodes, axis=0)
    kind, where = {1: ("curves", "along x"), 2: ("surfaces", "in a plane z = constant")}.get(
        dimension, ("", "")
    )
    require(
        (extent[dimension:] <= FLATNESS * extent.max()).all(),
        f"It has {kind} only, and they do not lie {where}: beams and shells are not solved. Mesh "
        "the volume. With Gmsh, run gmsh -3, and give it a physical group if there are others.",
    )
    return np.ascontiguousarray(nodes[:, :dimension])


def _require_volume(nodes: Array, cells: Indices) -> None:
    for chunk in np.array_split(cells, math.ceil(len(cells) / 200_000)):
        edges = nodes[chunk[:, 1:]] - nodes[chunk[:, :1]]
        scale = np.abs(edges).max(axis=(1, 2)) ** nodes.shape[1]
        is_flat = np.abs(np.linalg.det(edges)) <= DEGENERACY * scale
        place = nodes[chunk[np.argmax(is_flat)]].mean(axis=0)
        require(not is_flat.any(), f"It has a cell with no volume, at {place} (in metres).")


def _pieces(
    node_count: int, cells: Indices, cell_tags: Indices, facets: Indices, facet_tags: Indices
) -> list[tuple[list[int], list[int]]]:
    ends = np.repeat(cells[:, 0], cells.shape[1] - 1), cells[:, 1:].ravel()
    graph = coo_array((np.ones(len(ends[0]), dtype=bool), ends), shape=(node_count, node_count))
    count, piece_of_node = connected_components(graph, directed=False)
    pieces: list[tuple[list[int], list[int]]] = [([], []) for _ in range(count)]
    for side, (elements, tags) in enumerate(((cells, cell_tags), (facets, facet_tags))):
        for piece, tag in distinct_rows(np.column_stack([piece_of_node[elements[:, 0]], tags]))[0]:
            pieces[piece][side].append(int(tag))
    return pieces
