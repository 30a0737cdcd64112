"""A mapped problem, stated again on the mesh as it is at one input, with no map at all."""

from dataclasses import replace

import numpy as np

import rbhpc
from rbhpc.mesh.distributed import distribute


def moved_places(statement, places, tags, point):
    maps = statement.pull_back.geometry.maps
    return np.array(
        [
            maps[tag].at(np.array([place]), point[None])[0, 0]
            for place, tag in zip(places, tags, strict=True)
        ]
    )


def moved_nodes(statement, point):
    whole = statement.domain.whole
    nodes = whole.nodes.copy()
    for tag, item in statement.pull_back.geometry.maps.items():
        members = np.unique(whole.cells[whole.cell_tags == tag])
        nodes[members] = item.at(whole.nodes[members], point[None])[0]
    return nodes


def moved_mesh(statement, point):
    whole = statement.domain.whole
    nodes, bends = moved_nodes(statement, point), whole.bends
    if bends is not None:
        tags = [
            whole.cell_tags[np.isin(whole.cells, ends).sum(axis=1).argmax()] for ends in bends.edges
        ]
        middles = moved_places(
            statement, whole.nodes[bends.edges].mean(axis=1) + bends.offsets, tags, point
        )
        bends = replace(bends, offsets=middles - nodes[bends.edges].mean(axis=1))
    return replace(whole, nodes=nodes, bends=bends)


def plain_outputs(problem, define, point):
    statement = problem.statement()
    mesh = distribute(lambda: moved_mesh(statement, point))

    class Plain(rbhpc.Problem):
        def outline(self, *_, **__):
            pass

        move = move_points = outline

        def at(self, expression, place):
            return super().at(
                expression,
                moved_places(statement, [place], [statement.domain.locate(place)[1]], point)[0],
            )

    plain = Plain(mesh, {p.name: p for p in statement.space.parameters}, problem.settings)
    define(plain)
    assert plain.statement().pull_back is None
    return rbhpc.Truth(plain).evaluate(statement.space.named(point))
