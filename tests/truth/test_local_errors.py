"""Dual-weighted residuals."""

import firedrake
import numpy as np
import pytest
from support.processes import python
from ufl import div, dot, grad, inner, sym

import rbhpc
from rbhpc.truth.richer.local_errors import Raised


def heated_plate():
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
    return problem


def slender_beam():
    """Its soft modes hardly show in a residual, and its outputs' loads are nearly parallel."""
    problem = rbhpc.Problem(rbhpc.read_mesh(firedrake.RectangleMesh(120, 4, 30, 1)))
    (u, v), lame = problem.field("u", 2, shape=2), problem.parameter("lame", 1, 2)
    energy = 2 * inner(sym(grad(u)), sym(grad(v))) + lame * div(u) * div(v)
    problem.equation(energy * problem.dx == 1e-6 * v[1] * problem.dx)
    problem.dirichlet(u, (0, 0), 1)
    problem.output("tip", u[1] * problem.ds(2))
    problem.output("tilted", (u[1] + 0.01 * problem.x[1] * u[0]) * problem.ds(2))
    problem.output("stretch", u[0] * problem.ds(4))
    return problem


def compare_solvers(problem):
    point, found = problem.statement().space.from_unit(np.zeros(1)), []
    for solver in ("direct", "multigrid"):
        truth = rbhpc.Truth(problem, solver=solver)
        local = Raised(truth).local_errors(point, truth.solve(point))
        found.append(np.array([local.shift + local.signed, local.fields.sum(axis=1)]))
    assert truth.uses_multigrid
    assert found[1] == pytest.approx(found[0], rel=1e-2)


@pytest.mark.parametrize("make", [heated_plate, slender_beam])
def test_multigrid_weighs_as_a_factorisation_does(make):
    compare_solvers(make())


def test_it_does_so_on_two_ranks():
    script = f"""
        import runpy
        tests = runpy.run_path({__file__!r})
        tests["compare_solvers"](tests["heated_plate"]())
    """
    assert python(script, ranks=2).returncode == 0
