"""Dual-weighted residuals."""

import firedrake
import numpy as np
import pytest
from ufl import dot, grad

import rbhpc
from rbhpc.truth.richer.local_errors import Raised


def test_multigrid_weighs_as_a_factorisation_does_though_fields_differ_in_scale():
    """A potential of millivolts heats copper by hundreds of kelvins."""
    problem = rbhpc.Problem(rbhpc.read_mesh(firedrake.UnitSquareMesh(24, 24)))
    volts, x = problem.parameter("volts", 5e-3, 1e-2), problem.x
    (T, s), (V, w) = problem.field("T", initial=300), problem.field("V")
    sigma = 5e7 * (1 + x[0] * x[1]) * 300 / T
    heat = dot(grad(T), grad(s)) - sigma * dot(grad(V), grad(V)) * s
    problem.equation((heat + sigma * dot(grad(V), grad(w))) * problem.dx)
    problem.dirichlet(T, 300, 1, 3), problem.dirichlet(V, 0, 1), problem.dirichlet(V, volts, 2)
    problem.output("mean_T", T * problem.dx), problem.output("current", problem.reaction(V, 2))
    problem.output("power", volts * problem.reaction(V, 2))
    point, found = np.array([5e-3]), []
    for solver in ("direct", "multigrid"):
        truth = rbhpc.Truth(problem, solver=solver)
        local = Raised(truth).local_errors(point, truth.solve(point))
        found.append(np.array([local.shift + local.signed, local.fields.sum(axis=1)]))
    assert truth.uses_multigrid
    assert found[1] == pytest.approx(found[0], rel=1e-2)
