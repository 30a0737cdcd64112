"""Dirichlet values and loads on points, curves and interior faces."""

import firedrake
import gmsh
import numpy as np
import pytest
from support import groups
from support.problems import halves
from support.processes import python
from ufl import as_vector, dot, grad

import rbhpc


def test_a_point_holds_a_value_and_takes_a_load():
    groups.check_point_load_and_pin()


def test_a_curve_and_an_interior_face_hold_values():
    groups.check_curve_and_interior_face()


def test_both_on_two_ranks():
    script = """
        from support import groups

        groups.check_point_load_and_pin()
        groups.check_curve_and_interior_face()
    """
    assert python(script, ranks=2).returncode == 0


def test_a_point_load_on_a_line_that_stretches_is_reduced_with_bounds():
    """A rod of length L with a spring and a force at its end: u(L) = f L / (1 + k L)."""
    problem = rbhpc.Problem(rbhpc.read_mesh(firedrake.UnitIntervalMesh(4)))
    length, spring = problem.parameter("L", 1, 3), problem.parameter("k", 1, 2)
    problem.move(as_vector([length * problem.x[0]]))
    u, v = problem.field("u")
    problem.equation(dot(grad(u), grad(v)) * problem.dx + (spring * u - 5) * v * problem.dP(2))
    problem.dirichlet(u, 0, 1)
    problem.output("end", u * problem.dP(2))
    answer = rbhpc.reduce(problem, training_size=20).evaluate({"L": 2.5, "k": 1.2})["end"]
    assert answer.value == pytest.approx(5 * 2.5 / 4) and answer.error_kind == "bound"


def test_a_problem_changes_with_its_points():
    mesh = groups.marked(2)

    def fingerprint(pin, loaded):
        problem = rbhpc.Problem(mesh)
        k, (u, v) = problem.parameter("k", 1, 2), problem.field("u")
        problem.equation(k * dot(grad(u), grad(v)) * problem.dx - v * problem.dP(loaded))
        problem.dirichlet(u, 0, pin)
        problem.output("mean", u * problem.dx)
        return problem.statement().fingerprints()["form"]

    names = ("origin", "far")
    assert len({fingerprint(pin, loaded) for pin in names for loaded in names}) == 4


def test_groups_of_the_wrong_kind_and_loose_points_are_named():
    def build():
        halves(0.5)
        point = gmsh.model.occ.addPoint(0.2, np.pi / 10, 0)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(0, [point], name="loose")

    with pytest.warns(UserWarning, match="no part of any cell.*'loose'.*embed"):
        problem = rbhpc.Problem(rbhpc.read_mesh(build))
    u, v = problem.field("u")
    with pytest.raises(rbhpc.InputError, match="'loose' is empty"):
        problem.dirichlet(u, 0, "loose")
    with pytest.raises(rbhpc.InputError, match="'loose' is a group of points, not a surface"):
        problem.ds("loose")
    with pytest.raises(rbhpc.InputError, match="'left' is a surface, not a point"):
        v * problem.dP("left")
