"""A solution is carried to halved cells."""

import firedrake
import numpy as np
import pytest
from support.processes import python
from ufl import as_vector, dot, exp, grad, inner

import rbhpc
from rbhpc.truth.richer.halved import Halved


def some_halved(truth):
    return Halved(
        truth, np.random.default_rng(0).random(truth.discretisation.domain.cell_count) < 0.2
    )


def check_polynomials_are_carried_exactly():
    problem = rbhpc.Problem(rbhpc.read_mesh(firedrake.UnitCubeMesh(2, 2, 2)))
    problem.parameter("k", 1, 2)
    x, y, z = problem.x
    fields = [
        problem.field("cubic", 3, initial=x * y * z - y**3),
        problem.field("vector", 2, shape=3, initial=as_vector([x * y, z**2, 1 + x])),
        problem.field("broken", 1, continuous=False, initial=x - 2 * z),
        problem.field("flat", 0, continuous=False, initial=7),
    ]
    problem.equation(sum(inner(u, v) for u, v in fields) * problem.dx)
    problem.output("mean", fields[0][0] * problem.dx)
    halved, point = some_halved(rbhpc.Truth(problem)), np.ones(1)
    coarse, fine = (own.discretisation.initial_values(point) for own in (halved.truth, halved.rich))
    assert len(fine) > len(coarse)
    assert halved.carried(coarse) == pytest.approx(fine, abs=1e-13)


def test_polynomials_are_carried_exactly_on_two_ranks():
    script = """
        from truth.test_halved import check_polynomials_are_carried_exactly

        check_polynomials_are_carried_exactly()
    """
    assert python(script, ranks=2).returncode == 0


def test_a_start_from_the_coarser_solution_finds_the_same_in_few_steps():
    problem = rbhpc.Problem(rbhpc.read_mesh(firedrake.UnitSquareMesh(8, 8)))
    load, (u, v) = problem.parameter("load", 1, 30), problem.field("u", 2)
    problem.equation((exp(u) * dot(grad(u), grad(v)) - load * v) * problem.dx)
    problem.dirichlet(u, 0, 1, 2, 3, 4), problem.output("mean", u * problem.dx)
    halved, point = some_halved(rbhpc.Truth(problem)), np.array([30.0])
    near = halved.solve(point, halved.truth.solve(point))
    assert halved.rich.newton.steps <= 4
    assert near == pytest.approx(halved.rich.solve(point), abs=1e-9)
