"""Halve the edges of some cells, and as many others as keep the cells well shaped.

Every simplex is cut at its marked edges in one order, the longest first. So two cells cut the face that they
share alike (after Plaza and Carey, 2000).
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Array, Indices, Mask
from ...problem.statement import Periodic
from ..mesh_data import MeshData
from ..periodicity import partners
from .on_shape import bends_of_children, without_folds

# Lengths that agree to so many digits count as equal, so that round-off does not decide the order.
LENGTH_DIGITS = 9


def bisect(
    mesh: MeshData, is_marked: Mask, periodic: Sequence[Periodic] = ()
) -> tuple[MeshData, Indices, Indices]:
    """The finer mesh, the parent of each of its cells, and each of its nodes as the middle of two old ones.

    Old nodes keep their numbers.
    """
    edges = _Edges(mesh, periodic)
    cuts = edges.closure(is_marked)
    ends = edges.ends[cuts]
    cells, parents = edges.split(mesh.cells, cuts)
    facets, origins = edges.split(mesh.facets, cuts)
    own = np.arange(len(mesh.nodes))
    pairs = np.concatenate([np.column_stack([own, own]), ends])
    nodes, bends = mesh.nodes[pairs].mean(axis=1), None
    if mesh.bends is not None:
        bends = without_folds(mesh.bends.mended(mesh.nodes, mesh.cells)[0], nodes, pairs, cells)
        nodes = nodes + bends.of(pairs)
        bends = bends_of_children(bends, nodes, pairs, cells[bends.touch(mesh.cells)[parents]])
    finer = replace(
        mesh,
        nodes=nodes,
        cells=cells,
        cell_tags=mesh.cell_tags[parents],
        facets=facets,
        facet_tags=mesh.facet_tags[origins],
        marked={tag: edges.split(rows, cuts)[0] for tag, rows in mesh.marked.items()},
        notes=(),
        bends=bends,
    )
    return finer, parents, pairs


class _Edges:
    """`ranks` orders them, longest first. An edge and its periodic images have one rank."""

    def __init__(self, mesh: MeshData, periodic: Sequence[Periodic]) -> None:
        self._node_count, self._pairs = len(mesh.nodes), _pairs(mesh.cells)
        self._keys, places = np.unique(
            self._keys_of(mesh.cells[:, self._pairs]), return_inverse=True
        )
        self.ends = np.column_stack([self._keys >> 32, self._keys & 0xFFFFFFFF]).astype(np.intp)
        lengths: Array = np.linalg.norm(np.diff(mesh.nodes[self.ends], axis=1)[:, 0], axis=1)
        order = np.argsort(-np.log(lengths).round(LENGTH_DIGITS), kind="stable")
        self.ranks = np.argsort(order)[self._leaders(mesh, periodic)]
        self._in_cells = self.ranks[places.reshape(len(mesh.cells), -1)]

    def closure(self, is_marked: Mask) -> Indices:
        """The edges to cut: with any one of a cell or of a triangle, its longest too."""
        corners = range(self._pairs.max() + 1)
        parts = [
            np.flatnonzero(np.isin(self._pairs, own).all(axis=1))
            for count in corners[2:]
            for own in itertools.combinations(corners, count + 1)
        ]
        is_cut, new = np.zeros(len(self.ranks), dtype=bool), self._in_cells[is_marked].ravel()
        while len(new):
            is_new = np.zeros_like(is_cut)
            is_new[new] = is_cut[new] = True
            near = self._in_cells[is_new[self._in_cells].any(axis=1)]
            longest = [near[is_cut[near[:, own]].any(axis=1)][:, own].min(axis=1) for own in parts]
            new = np.concatenate([new[:0], *longest])
            new = new[~is_cut[new]]
        return np.flatnonzero(is_cut[self.ranks])

    def split(self, simplices: Indices, cuts: Indices) -> tuple[Indices, Indices]:
        """The pieces, and the simplex that each comes from. Cut k gives the k-th new node."""
        pairs, origins = _pairs(simplices), np.arange(len(simplices))
        if not len(pairs) or not len(simplices):
            return simplices, origins
        keys, ranks = np.append(self._keys[cuts], -1), np.append(self.ranks[cuts], len(self.ranks))
        done = []
        while len(simplices):
            wanted = self._keys_of(simplices[:, pairs])
            places = np.searchsorted(keys[:-1], wanted)
            places[keys[places] != wanted] = len(cuts)
            first = ranks[places].argmin(axis=1)
            chosen = places[np.arange(len(places)), first]
            is_cut = chosen < len(cuts)
            done.append((simplices[~is_cut], origins[~is_cut]))
            halves = np.stack([simplices[is_cut]] * 2)
            for half, corner in zip(halves, pairs[first[is_cut]].T, strict=True):
                half[np.arange(len(half)), corner] = self._node_count + chosen[is_cut]
            simplices, origins = np.concatenate(halves), np.tile(origins[is_cut], 2)
        pieces, origins = map(np.concatenate, zip(*done, strict=True))
        order = np.argsort(origins, kind="stable")
        return np.sort(pieces[order], axis=1), origins[order]

    def _leaders(self, mesh: MeshData, periodic: Sequence[Periodic]) -> Indices:
        """For each edge, the first of those that are periodic images of each other."""
        links = [np.zeros((2, 0), dtype=np.intp)]
        for pair in periodic:
            facets = mesh.facets[np.isin(mesh.facet_tags, pair.source)]
            nodes, targets = (
                np.unique(facets),
                np.unique(mesh.facets[np.isin(mesh.facet_tags, pair.image)]),
            )
            found = partners(
                mesh.nodes[nodes] @ np.transpose(pair.rotation) + pair.shift, mesh.nodes[targets]
            )
            both = np.stack([facets, targets[found][np.searchsorted(nodes, facets)]])
            links.append(
                np.searchsorted(self._keys, self._keys_of(both[..., _pairs(facets)])).reshape(2, -1)
            )
        rows, columns = np.hstack(links)
        graph = coo_array((np.ones(len(rows)), (rows, columns)), shape=(len(self._keys),) * 2)
        labels = connected_components(graph, directed=False)[1]
        return np.unique(labels, return_index=True)[1][labels]

    @staticmethod
    def _keys_of(ends: Indices) -> np.ndarray:
        return (ends.min(axis=-1).astype(np.int64) << 32) + ends.max(axis=-1)


def _pairs(simplices: Indices) -> Indices:
    pairs = list(itertools.combinations(range(simplices.shape[1]), 2))
    return np.array(pairs, dtype=np.intp).reshape(-1, 2)
