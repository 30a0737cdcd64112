"""A rank's cells, and the answers that all ranks find from theirs together.

A question about a surface or a place is put to an excerpt: the few cells that matter to it, gathered on
rank 0 in the whole mesh's order. So the answer is the same to the last digit on any number of ranks.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import firedrake
import numpy as np
from firedrake.cython.dmcommon import FACE_SETS_LABEL

from ...core.arrays import Array, Indices
from ...core.parallel import Comm, Routes, on_root
from ..bends import Bends
from ..mesh_data import MeshData, is_near
from ..sources import Source
from ..topology import distinct_rows
from .plex import places_among

T = TypeVar("T")
# Per region: the nodes at which a map is checked, each against hundreds of inputs.
MAX_PLACES = 1000
# Knuth's multiplier, which scatters the nodes' numbers.
SCATTERING = 2654435761
# What an excerpt calls the whole boundary. No group has this tag.
BOUNDARY = 0


@dataclass(frozen=True)
class Excerpt:
    """`numbers` has those that its nodes have in the whole mesh."""

    mesh: MeshData
    numbers: Indices

    def bends_among(self, bends: Bends | None) -> Bends | None:
        if bends is None:
            return None
        edges, is_here = places_among(self.numbers, bends.edges)
        return Bends(edges[is_here], bends.offsets[is_here])


class Share:
    """All methods are collective. `source` is rank 0's; `vertex_nodes` numbers the DMPlex's vertices."""

    def __init__(
        self, mesh: Any, vertex_nodes: Indices, cell_tags: Sequence[int], source: Source | None
    ) -> None:
        self._mesh, self.vertex_nodes, self._cell_tags = mesh, vertex_nodes, cell_tags
        self.source, self._owned = source, mesh.cell_set.size
        self._comm: Comm = mesh.comm

    @property
    def cell_vertices(self) -> Indices:
        """The vertices of each local cell, halo included, as nodes of the whole mesh."""
        return self._numbers[self._cells]

    def skin(self) -> MeshData:
        assert self.source is not None, "only rank 0 has the source"
        return self.source.skin

    def about_place(self, place: Array, reach: float, question: Callable[[Excerpt], T]) -> T:
        is_chosen = is_near(self._places(), self._cells[: self._owned], place, reach)
        return self._ask(np.flatnonzero(is_chosen), question)

    def about_nodes(self, nodes: Indices, question: Callable[[Excerpt], T]) -> T:
        is_chosen = np.isin(self._numbers, nodes)[self._cells[: self._owned]].any(axis=1)
        return self._ask(np.flatnonzero(is_chosen), question)

    def about_facets(self, tags: Sequence[int], question: Callable[[Excerpt], T]) -> T:
        """With the tag `BOUNDARY` alone, the excerpt's facets are the whole boundary's."""
        if list(tags) != [BOUNDARY]:
            beside = [self._beside(tags, kind)[1].ravel() for kind in self._kinds(tags)]
            return self._ask(np.unique(np.concatenate(beside)), question)
        facets = self._mesh.exterior_facets
        chosen, cells = self._beside(None, False)
        opposite = facets.local_facet_dat.data_ro_with_halos.reshape(-1, 1)[chosen]
        corners = self._numbers[self._cells[cells[:, 0]]]
        # The facets of an interval have the numbers of their own vertices.
        is_corner = (np.arange(corners.shape[1]) == opposite) == (corners.shape[1] == 2)
        own = np.sort(corners[is_corner].reshape(len(cells), corners.shape[1] - 1), axis=1)
        return self._ask(np.unique(cells), question, self._comm.gather(own))

    def cells_beside(self, tag: int | None, is_interior: bool) -> set[tuple[int, ...]]:
        pairs = self._tags()[self._beside(None if tag is None else [tag], is_interior)[1]]
        own = distinct_rows(np.sort(pairs, axis=1))[0].tolist()
        return set(map(tuple, itertools.chain(*self._comm.allgather(own))))

    def shared_facets(self, first: Sequence[int], second: Sequence[int]) -> int:
        pairs = self._tags()[self._beside(None, True)[1]]
        own = (np.isin(pairs, first) & np.isin(pairs[:, ::-1], second)).any(axis=1).sum()
        return int(self._comm.allreduce(own))

    def mended(self, bends: Bends) -> tuple[Bends, Array]:
        """As `Bends.mended` gives them for the whole mesh."""
        cells = self._cells[: self._owned]
        cells = cells[bends.touch(self._numbers[cells])]
        return bends.unfolded(
            self._places()[cells],
            self._numbers[cells],
            lambda rows: np.concatenate(self._comm.allgather(rows)),
        )

    def region_places(self) -> tuple[dict[int, Array], dict[tuple[int, int], Array]]:
        """Some nodes of each cell tag, and some of those that each two tags share."""
        cells, own_tags = self._cells[: self._owned], self._tags()[: self._owned]
        members = [np.unique(cells[own_tags == tag]) for tag in self._cell_tags]
        vertices = np.concatenate(members)
        # All that the ranks know of a node meets on one of them.
        routes = Routes(self._comm, self._numbers[vertices] % self._comm.size)
        tags = routes.there(np.repeat(self._cell_tags, list(map(len, members))))
        numbers, first, nodes = np.unique(
            routes.there(self._numbers[vertices]), return_index=True, return_inverse=True
        )
        rows = np.column_stack(
            [numbers * SCATTERING % (1 << 32), routes.there(self._places()[vertices])[first]]
        )
        found: dict[Any, Indices] = {tag: np.unique(nodes[tags == tag]) for tag in self._cell_tags}
        for one, other in itertools.combinations(sorted(found), 2):
            found[one, other] = np.intersect1d(found[one], found[other], assume_unique=True)
        shares = self._comm.allgather({k: _some(rows[own]) for k, own in found.items() if len(own)})
        places = {
            key: _some(np.concatenate(parts))[:, 1:]
            for key in found
            if (parts := [share[key] for share in shares if key in share])
        }
        return {tag: places.pop(tag) for tag in sorted(self._cell_tags)}, places

    def _ask(
        self,
        cells: Indices,
        question: Callable[[Excerpt], T],
        boundary: list[Indices] | None = None,
    ) -> T:
        vertices = np.unique(self._cells[cells])
        shares = self._comm.gather(
            (
                self._numbers[vertices],
                self._places()[vertices],
                np.sort(self._numbers[self._cells[cells]], axis=1),
                self._tags()[cells],
            )
        )
        return on_root(self._comm, lambda: question(_excerpt(self.skin(), shares, boundary)))

    def _kinds(self, tags: Sequence[int]) -> set[bool]:
        """Whether the facets with these tags are interior ones. The table of those is large."""
        inner = on_root(self._comm, lambda: self.skin().groups.interior_tags)
        return {tag in inner for tag in tags} or {False}

    def _beside(self, tags: Sequence[int] | None, is_interior: bool) -> tuple[Indices, Indices]:
        """This rank's own facets with some tags, or all; and the one or two cells of each."""
        facets = self._mesh.interior_facets if is_interior else self._mesh.exterior_facets
        plex, chosen = self._mesh.topology_dm, np.arange(facets.set.size)
        if tags is not None:
            points = [
                plex.getStratumIS(FACE_SETS_LABEL, tag).indices
                for tag in tags
                if plex.getStratumSize(FACE_SETS_LABEL, tag)
            ]
            chosen = chosen[np.isin(facets.facets[chosen], np.concatenate([chosen[:0], *points]))]
        return chosen, facets.facet_cell.reshape(-1, 1 + is_interior)[chosen]

    def _tags(self) -> Indices:
        """Of each local cell."""
        tags = np.zeros(len(self._cells), dtype=np.intp)
        for tag in self._cell_tags:
            tags[self._mesh.cell_subset(tag).indices] = tag
        return tags

    def _places(self) -> Array:
        places = self._mesh.coordinates.dat.data_ro_with_halos
        return places.reshape(len(places), -1)

    @cached_property
    def _space(self) -> Any:
        """It numbers the vertices as the coordinates do."""
        return firedrake.FunctionSpace(self._mesh, "CG", 1)

    @property
    def _cells(self) -> Indices:
        return self._space.cell_node_list

    @cached_property
    def _numbers(self) -> Indices:
        """Those that the local vertices have in the whole mesh."""
        vertices = range(*self._mesh.topology_dm.getDepthStratum(0))
        offset = self._space.dm.getLocalSection().getOffset
        numbers = np.empty(len(vertices), dtype=np.intp)
        numbers[[offset(vertex) for vertex in vertices]] = self.vertex_nodes
        return numbers


def _excerpt(skin: MeshData, shares: list[Any], boundary: list[Indices] | None) -> Excerpt:
    numbers, places, cells, tags = map(np.concatenate, zip(*shares, strict=True))
    numbers, first = np.unique(numbers, return_index=True)
    cells, order = distinct_rows(np.searchsorted(numbers, cells))
    cell_tags = np.zeros(len(cells), dtype=np.intp)
    cell_tags[order] = tags
    facets, facet_tags = skin.facets, skin.facet_tags
    if boundary is not None:
        facets = np.concatenate(boundary)
        facet_tags = np.full(len(facets), BOUNDARY)
    facets, is_here = places_among(numbers, facets)
    mesh = replace(skin, nodes=places[first], cells=cells, cell_tags=cell_tags, marked={})
    return Excerpt(
        replace(mesh, facets=facets[is_here], facet_tags=facet_tags[is_here], bends=None), numbers
    )


def _some(rows: Array) -> Array:
    return rows[np.argsort(rows[:, 0])[:MAX_PLACES]]
