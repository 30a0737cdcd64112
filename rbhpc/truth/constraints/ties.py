"""Unknowns that follow others: across periodic surfaces, and on floating ones.

Ties are rows (follower, leader, weight) in a field's global numbers. They concern surfaces alone, so every
rank works out all of them.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Array, Indices
from ...core.errors import InputError
from ...mesh.periodicity import partners
from ...problem.statement import Periodic
from ..discretisation import Discretisation

Ties = list[tuple[int, int, float]]
# Between equations with entries of order one. A rotation has the digits of the mesh's coordinates.
RANK_TOLERANCE = 1e-6


def floating_ties(surfaces: Sequence[Indices]) -> Ties:
    """All the unknowns of a surface follow its first."""
    return [(dof, int(dofs[0]), 1.0) for dofs in surfaces for dof in dofs[1:].tolist()]


def periodic_ties(
    discretisation: Discretisation,
    pairs: Sequence[Periodic],
    nodes_on: Callable[[tuple[int, ...]], Indices],
    fixed: Indices,
) -> tuple[Ties, Ties]:
    """`nodes_on` gives this rank's nodes on some surfaces, and the unknowns `fixed` follow nothing.

    The second list has the ties that fixed unknowns must meet by their own values.
    """
    field, comm = pairs[0].field, discretisation.comm
    space, coordinates = discretisation.single[field].space, discretisation.node_coordinates(field)
    first, name = comm.exscan(space.dof_dset.size) or 0, discretisation.statement.fields[field].name

    def gathered(tags: tuple[int, ...]) -> list[Array]:
        own = nodes_on(tags)
        return [np.concatenate(comm.allgather(part)) for part in (first + own, coordinates[own])]

    links = []
    for index, pair in enumerate(pairs):
        (sources, places), (images, targets) = gathered(pair.source), gathered(pair.image)
        if (found := partners(places @ np.transpose(pair.rotation) + pair.shift, targets)) is None:
            raise InputError(f"The nodes of '{name}' on its periodic surfaces do not pair off.")
        links.append(np.column_stack([sources, images[found], np.full(len(sources), index)]))
    size, shape = space.block_size, discretisation.statement.fields[field].shape
    turns = [_turn(np.array(pair.rotation), shape) for pair in pairs]
    solve, is_fixed, ties = cache(partial(_solved, turns=turns)), set(fixed.tolist()), Ties()
    among_fixed = Ties()
    for orbit in _orbits(np.concatenate(links)):
        for source, image, turn in orbit:
            for follower, weights in enumerate(turns[turn], size * image):
                own = [
                    (follower, size * source + k, x) for k, x in enumerate(weights.tolist()) if x
                ]
                if follower in is_fixed and all(leader in is_fixed for _, leader, _ in own):
                    among_fixed += own
        nodes = sorted({node for source, image, _ in orbit for node in (source, image)})
        dofs = [size * node + component for node in nodes for component in range(size)]
        local = tuple(
            (nodes.index(source), nodes.index(image), turn) for source, image, turn in orbit
        )
        found_ties = solve(local, tuple(dof in is_fixed for dof in dofs))
        ties += [(dofs[follower], dofs[leader], weight) for follower, leader, weight in found_ties]
    return ties, among_fixed


def _turn(rotation: Array, shape: tuple[int, ...]) -> Array:
    """Of a value's components: each axis of the space's own length turns."""
    turn: Array = np.eye(1)
    for length in shape:
        turn = np.kron(turn, rotation if length == len(rotation) else np.eye(length))
    return turn


def _orbits(links: Indices) -> list[list[list[int]]]:
    """The links, in groups that share nodes, as those of a box's corners do."""
    nodes, ends = np.unique(links[:, :2], return_inverse=True)
    ends = ends.reshape(-1, 2)
    graph = coo_array((np.ones(len(links)), tuple(ends.T)), shape=(len(nodes),) * 2)
    orbits = defaultdict(list)
    for label, link in zip(
        connected_components(graph, directed=False)[1][ends[:, 0]], links.tolist(), strict=True
    ):
        orbits[label].append(link)
    return list(orbits.values())


def _solved(
    links: Sequence[tuple[int, int, int]], is_fixed: Sequence[bool], turns: list[Array]
) -> Ties:
    """Eliminate within one orbit. On an axis of rotation a component may follow nothing, and so be zero."""
    size = len(turns[0])
    equations = np.zeros((len(links), size, len(is_fixed) // size, size))
    for rows, (source, image, turn) in zip(equations, links, strict=True):
        rows[:, image] += np.eye(size)
        rows[:, source] -= turns[turn]
    matrix, loose = equations.reshape(-1, len(is_fixed)), np.flatnonzero(np.logical_not(is_fixed))
    if not len(loose):
        return []
    orthogonal, triangle, order = qr(matrix[:, loose], mode="economic", pivoting=True)
    rank = int((np.abs(np.diag(triangle)) > RANK_TOLERANCE).sum())
    followers = loose[order[:rank]]
    if not rank:
        return []
    weights = -solve_triangular(triangle[:rank, :rank], orthogonal[:, :rank].T @ matrix)
    weights[:, followers] = 0
    weights = np.where(
        np.abs(weights - weights.round()) < RANK_TOLERANCE**2, weights.round(), weights
    )
    return [
        (follower, leader, weight)
        for follower, row in zip(followers.tolist(), weights.tolist(), strict=True)
        for leader, weight in enumerate(row)
        if weight or leader == follower
    ]
