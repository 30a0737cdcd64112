"""Refined meshes fit together, keep their groups and their shape, and do not degenerate."""

import math

import numpy as np
import pytest
from mesh.test_curved import ball
from support.forms import sector
from support.problems import halves, rod

from rbhpc.mesh.formats.reading import generate
from rbhpc.mesh.periodicity import find_motion
from rbhpc.mesh.refinement.bisection import bisect
from rbhpc.mesh.summary import summarise
from rbhpc.mesh.topology import boundary_faces, measures
from rbhpc.problem.statement import Periodic


def group_measures(mesh):
    return {group["name"]: group["measure"] for group in summarise(mesh)["groups"]}


@pytest.mark.parametrize("build", [rod, lambda: halves(0.4), lambda: halves(0.6, 3)])
def test_random_marks(build):
    mesh, rng = generate(build, None, "test"), np.random.default_rng(0)
    before, surface = summarise(mesh), measures(mesh.nodes, boundary_faces(mesh.cells)[0]).sum()
    first, is_marked = group_measures(mesh), rng.random(len(mesh.cells)) < 0.3
    for _ in range(6):
        finer, parents, _ = bisect(mesh, is_marked)
        assert (np.bincount(parents)[is_marked] == 2 ** mesh.nodes.shape[1]).all()
        assert np.bincount(parents, measures(finer.nodes, finer.cells)) == pytest.approx(
            measures(mesh.nodes, mesh.cells)
        )
        # A hanging node would leave faces without a neighbour.
        assert measures(finer.nodes, boundary_faces(finer.cells)[0]).sum() == pytest.approx(surface)
        mesh, is_marked = (
            finer,
            np.isin(np.arange(len(parents)), rng.choice(np.flatnonzero(is_marked[parents]), 4)),
        )
    assert group_measures(mesh) == pytest.approx(first)
    assert summarise(mesh)["worst_cells"][0]["quality"] > 0.2 * before["worst_cells"][0]["quality"]


@pytest.mark.parametrize(("dimension", "accuracy"), [(2, 1e-9), (3, 1e-3)])
def test_new_nodes_lie_on_the_true_shape(dimension, accuracy):
    mesh = generate(lambda: ball(dimension, 0.6), None, "ball")
    for _ in range(5 - dimension):
        mesh = bisect(mesh, np.ones(len(mesh.cells), dtype=bool))[0]
    assert np.linalg.norm(mesh.nodes[mesh.facets], axis=2) == pytest.approx(1, abs=accuracy)
    assert group_measures(mesh.with_curving(True))["body"] == pytest.approx(
        math.pi * (dimension + 1) / 3, rel=accuracy + 1e-6
    )


def test_periodic_surfaces_stay_alike():
    mesh = generate(sector, None, "sector")
    source, image = (mesh.groups.surface_tags(name) for name in ("first", "second"))
    pair, count = Periodic(0, source, image, *find_motion(mesh, source, image)), len(mesh.facets)
    for _ in range(3):
        mesh = bisect(mesh, (mesh.nodes[mesh.cells, 1] == 0).any(axis=1), [pair])[0]
    assert len(mesh.facets) > count + 40 and find_motion(mesh, source, image)[0] == pytest.approx(
        pair.rotation
    )
