"""Fields that are functions of one coordinate: a few nodes lead, and the others lie on lines between them."""

import numpy as np

from ...core.arrays import Array, Indices
from ...problem.statement import Profile
from ..discretisation import Discretisation
from .ties import Ties

# Of the coordinate's largest size: nodes that differ by less are level. Text files keep nine digits or more.
LEVEL = 1e-8
# Of the way back through its cells: a node that is this far from the last leader is the next. Under 1, so
# that each layer of a layered mesh has one.
SPACING = 0.9


def profile_ties(
    discretisation: Discretisation, profile: Profile, nodes: Indices
) -> tuple[Ties, Indices]:
    """`nodes` are the profile's on this rank, halo included. Also returns the owned ones that are zero."""
    comm, space = discretisation.comm, discretisation.single[profile.field].space
    owned = space.dof_dset.size
    values = discretisation.at_nodes(profile.field, profile.coordinate)
    depths = _depths(discretisation, profile, nodes, values)
    own, first = nodes[nodes < owned], comm.exscan(owned) or 0
    numbers, places, depths = (
        np.concatenate(comm.allgather(part)) for part in (first + own, values[own], depths[own])
    )
    level = LEVEL * np.abs(places).max()
    leaders = _leaders(places, np.maximum(SPACING * depths, level), level)
    knots = places[leaders]
    lower = np.searchsorted(knots, places + level, side="right") - 1
    upper = np.minimum(lower + 1, len(knots) - 1)
    is_between = (places > knots[lower] + level) & (upper > lower)
    shares = is_between * (places - knots[lower]) / (knots[upper] - knots[lower] + ~is_between)
    is_zero = profile.from_zero & (lower == 0) & ~is_between
    follows = ~is_zero
    follows[leaders] = False
    ties = [
        tie
        for ends, weights in ((lower, 1 - shares), (upper, shares))
        for tie in zip(
            *(
                x[follows & (weights > 0)].tolist()
                for x in (numbers, numbers[leaders][ends], weights)
            ),
            strict=True,
        )
    ]
    zeros = numbers[is_zero] - first
    return ties, zeros[(zeros >= 0) & (zeros < owned)]


def _depths(
    discretisation: Discretisation, profile: Profile, nodes: Indices, values: Array
) -> Array:
    """At each node, how far back the profile's nodes in its cells reach, over the field's degree."""
    layout = discretisation.single[profile.field]
    everywhere, cells = layout.with_halo(values)[:, 0], layout.space.cell_node_list
    places = np.full(len(everywhere), np.inf)
    places[nodes] = everywhere[nodes]
    least = np.full(len(everywhere), np.inf)
    np.minimum.at(least, cells, places[cells].min(axis=1, keepdims=True))
    return (everywhere - least) / max(discretisation.statement.fields[profile.field].degree, 1)


def _leaders(places: Array, spacings: Array, level: float) -> list[int]:
    """In rising order, from the least place to the greatest. Their places are alike on any ranks."""
    order = np.argsort(places).tolist()
    leaders = order[:1]
    for node in order:
        if places[node] - places[leaders[-1]] > spacings[node]:
            leaders.append(node)
    return leaders + order[-1:] * bool(places[order[-1]] - places[leaders[-1]] > level)
