"""The kinds of form at their edges: large counts, in 3D, in time, with multigrid, and when misused."""

import math

import gmsh
import numpy as np
import pytest
from support import published
from support.marks import soaked
from support.problems import against_truth, app, halves_mesh, rod
from support.processes import python
from ufl import as_vector, curl, div, dot, exp, grad, inner, sin

import rbhpc
from rbhpc.core import sampling

QUICK = {"progress": False, "training_size": 60, "validation_size": 4}


def curls_in_3d(family):
    """A quadratic field lies in the space, so the answer is exact however the cells are numbered."""
    problem = rbhpc.Problem(halves_mesh(0.6, 3))
    k, (x, y, z) = problem.parameter("k", 1, 2), problem.x
    (u, v), given = problem.field("u", 2, family=family), as_vector([y * z, x**2, k * y**2])
    slope = curl if family == "N2curl" else div
    problem.equation((inner(slope(u - given), slope(v)) + dot(u - given, v)) * problem.dx)
    problem.dirichlet(u, given, "boundary")
    problem.output("moment", x * u[2] * problem.dx)
    return problem


@pytest.mark.parametrize("family", ["N2curl", soaked("BDM")])
def test_edges_and_faces_in_3d_keep_their_sense_on_other_ranks(tmp_path, family):
    rbhpc.reduce(curls_in_3d(family), tmp_path / "m.h5", **QUICK)
    script = f"""
        import pathlib, pytest, rbhpc
        from offline.test_forms_together import QUICK, curls_in_3d
        from rbhpc.cases.stored_model import StoredModel

        problem = curls_in_3d("{family}")
        stored = StoredModel(pathlib.Path("m.h5"), problem)
        point = stored.model.space.centre
        assert stored.solutions(point) == pytest.approx(stored.truth.solutions(point), abs=1e-8)
        model = rbhpc.reduce(problem, "m.h5", resume=True, **QUICK)
        assert model.values({{"k": 1.2}})["moment"] == pytest.approx(0.2, abs=1e-9)
    """
    assert python(script, ranks=2, cwd=tmp_path).returncode == 0


def test_maxwells_eigenvalues_on_the_l():
    problem = rbhpc.Problem(app("membrane").domain)
    (u, v), k = problem.field("E", 2, family="N1curl"), problem.parameter("k", 0.8, 1.25)
    problem.dirichlet(u, 0, "edge")
    stiffness = curl(u) * curl(v) * problem.dx("rest") + k * curl(u) * curl(v) * problem.dx("arm")
    for number, value in enumerate(problem.eigenvalues(stiffness, dot(u, v) * problem.dx, 5)):
        problem.output(f"lambda_{number}", value)
    values = rbhpc.reduce(problem, **QUICK).values({"k": 1})
    assert list(values.values()) == pytest.approx(published.L_MAXWELL, rel=2e-3)


def test_eigenvalues_with_a_coefficient_that_does_not_separate():
    problem = rbhpc.Problem(rbhpc.read_mesh(lambda: rod(30)))
    (u, v), c, (x,) = problem.field("u", 5), problem.parameter("c", 0.2, 2), problem.x
    problem.dirichlet(u, 0, "base", "tip")
    pencil = exp(c * x) * u.dx(0) * v.dx(0) * problem.dx, exp(c * x) * u * v * problem.dx
    problem.output("second", problem.eigenvalues(*pencil, 2)[1])
    rates = np.linspace(0.2, 2, 20)
    answer = rbhpc.reduce(problem, progress=False).evaluate({"c": rates})["second"]
    assert answer.error_kind == "estimate" and answer.error.max() < 1e-2
    assert (abs(answer.value - 4 * math.pi**2 - rates**2 / 4) <= answer.error + 1e-7).all()


def torus(cells=8):
    geo = gmsh.model.geo
    corners = [geo.addPoint(x, y, 0) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    sides = [geo.addLine(corners[n - 1], corners[n]) for n in range(4)]
    for side in sides:
        geo.mesh.setTransfiniteCurve(side, cells + 1)
    geo.mesh.setTransfiniteSurface(face := geo.addPlaneSurface([geo.addCurveLoop(sides)]))
    geo.synchronize()
    gmsh.model.addPhysicalGroup(2, [face], name="cell")
    for name, side in zip(("left", "bottom", "right", "top"), sides, strict=True):
        gmsh.model.addPhysicalGroup(1, [side], name=name)


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_a_doubly_periodic_field_of_zero_mean(solver):
    problem = rbhpc.Problem(rbhpc.read_mesh(torus))
    (u, v), k, (x, y) = problem.field("u", 3), problem.parameter("k", 1, 2), problem.x
    wave = sin(2 * math.pi * (x + y) + 1)
    problem.equation((k * dot(grad(u), grad(v)) - 8 * math.pi**2 * wave * v) * problem.dx)
    problem.periodic(u, "left", "right"), problem.periodic(u, "top", "bottom"), problem.zero_mean(u)
    problem.output("corner", problem.at(u, (1, 1)))
    found = rbhpc.Truth(problem, solver=solver).evaluate({"k": 2})
    assert found["corner"] == pytest.approx(math.sin(1) / 2, rel=2e-3)


def test_a_hundred_scalar_unknowns():
    """A chain of 100 equal resistors ends at a rod of conductance k."""
    problem = rbhpc.Problem(rbhpc.read_mesh(lambda: rod(200)))
    (u, v), k = problem.field("u"), problem.parameter("k", 0.01, 1)
    nodes, tests = zip(*(problem.unknown(f"node_{n}") for n in range(100)), strict=True)
    tip = problem.ds("tip")
    chain = [1, *nodes, problem.integral(u * tip)]
    for before, own, after, test in zip(chain, nodes, chain[2:], tests, strict=False):
        problem.equation((2 * own - before - after) * test)
    problem.equation(k * u.dx(0) * v.dx(0) * problem.dx + (u - nodes[-1]) * v * tip)
    problem.dirichlet(u, 0, "base")
    problem.output("current", 1 - nodes[0])
    answer = rbhpc.reduce(problem, **QUICK).evaluate({"k": 0.1})["current"]
    assert (
        answer.error_kind == "bound" and abs(answer.value - 1 / 111) <= answer.error + 1e-14 < 1e-6
    )


@pytest.mark.parametrize("method", ["auto", "estimate"])
def test_a_tank_and_a_field_on_one_region_in_time(method):
    """What the tank loses the plate gains, so their heat together stays 2."""
    problem = rbhpc.Problem(halves_mesh(0.3))
    problem.time(1, 10)
    h, (u, v) = problem.parameter("h", 1, 4), problem.field("u", on="a")
    water, t = problem.unknown("water", initial=1)
    problem.mass(u * v * problem.dx), problem.mass(2 * water * t)
    problem.equation(
        dot(grad(u), grad(v)) * problem.dx + h * (u - water) * (v - t) * problem.ds("left")
    )
    problem.output("plate", u * problem.dx), problem.output("tank", 2 * water)
    model = rbhpc.reduce(problem, method=method, tolerance=1e-4, **QUICK)
    plate, tank = model.evaluate({"h": 2.2, "t": 1}).values()
    assert plate.error_kind == method.replace("auto", "bound")
    assert 0.3 < plate.value < 0.4
    assert abs(plate.value + tank.value - 2) <= plate.error + tank.error + 1e-12 < 1e-2


def test_a_singular_problem_is_told_which_field_floats():
    problem = rbhpc.Problem(halves_mesh(0.3))
    (u, v), (p, q) = problem.field("u", 2, shape=2), problem.field("pressure")
    stokes = problem.parameter("nu", 1, 2) * inner(grad(u), grad(v)) - p * div(v) - q * div(u)
    problem.equation((stokes - problem.x[0] * v[1]) * problem.dx)
    problem.dirichlet(u, 0, "boundary")
    problem.output("swirl", u[1] * problem.dx("a"))
    with pytest.raises(rbhpc.NumericalError, match=r"Add problem.zero_mean\(pressure\)"):
        rbhpc.reduce(problem, **QUICK)


def test_weighted_training_spends_its_basis_where_inputs_are_likely():
    problem = app("fin", "mesh.settings.cells=1")
    laws = dict.fromkeys(("k1", "k2", "k3", "k4"), "normal(2, 0.2)") | {
        "Bi": "lognormal(0.1, 0.01)"
    }
    settings = {"progress": False, "training_size": 400, "anchors": 1}
    even, weighted = (rbhpc.reduce(problem, distributions=own, **settings) for own in ({}, laws))
    assert weighted.reduction.sizes["primal"] < 0.75 * even.reduction.sizes["primal"]
    likely = np.random.default_rng(0).normal([2, 2, 2, 2, 0.1], [0.2] * 4 + [0.01], (500, 5))
    answer = weighted.evaluate(likely)["T_root"]
    assert np.mean(answer.error <= 1e-5 * answer.value) >= 0.98
    errors, stated, _ = against_truth(weighted, problem)
    assert (errors <= stated).all()
    with pytest.raises(rbhpc.InputError, match="k5"):
        rbhpc.reduce(problem, distributions={"k5": "normal(1, 1)"}, **settings)


def test_dirichlet_values_that_break_a_periodic_tie_are_refused():
    problem = rbhpc.Problem(rbhpc.read_mesh(torus))
    (u, v), k = problem.field("u"), problem.parameter("k", 0, 2)
    problem.equation(dot(grad(u), grad(v)) * problem.dx)
    problem.periodic(u, "left", "right"), problem.dirichlet(u, 1 + k * problem.x[0], "bottom")
    problem.output("mean", u * problem.dx)
    assert rbhpc.Truth(problem).evaluate({"k": 0})["mean"] == pytest.approx(1)
    with pytest.raises(rbhpc.InputError, match="differ by 1 at two nodes"):
        rbhpc.Truth(problem).evaluate({"k": 1})


def test_the_frequencies_of_a_free_body():
    problem = rbhpc.Problem(rbhpc.read_mesh(lambda: rod(12)))
    (u, v), k = problem.field("u", 4), problem.parameter("k", 1, 4)
    for number, value in enumerate(
        problem.eigenvalues(k * u.dx(0) * v.dx(0) * problem.dx, u * v * problem.dx, 2)
    ):
        problem.output(f"omega_{number}", value**0.5)
    model, stiffness = rbhpc.reduce(problem, **QUICK), np.linspace(1, 4, 100)
    still, first = model.evaluate({"k": stiffness}).values()
    assert not model.record["warnings"] and not still.value.any() and (still.error < 1e-3).all()
    assert first.value == pytest.approx(math.pi * stiffness**0.5, rel=1e-7)


def test_an_integral_over_all_but_a_group():
    """Plain Firedrake gives the whole boundary here."""
    problem = rbhpc.Problem(halves_mesh(0.5))
    (u, v), k = problem.field("u"), problem.parameter("k", 1, 2)
    problem.equation(u * v * problem.dx == k * v * problem.ds - k * v * problem.ds("left"))
    problem.output("total", u * problem.dx)
    assert rbhpc.Truth(problem).evaluate({"k": 2})["total"] == pytest.approx(6)
    assert rbhpc.reduce(problem, **QUICK).values({"k": 2})["total"] == pytest.approx(6)


def test_weighted_training_still_answers_the_whole_box():
    problem = rbhpc.Problem(rbhpc.read_mesh(lambda: rod(60)))
    nu, wall = problem.parameter("nu", 0.01, 1, scale="log"), problem.parameter("a", 0.1, 2)
    u, v = problem.field("u", 2)
    problem.equation((nu * u.dx(0) * v.dx(0) + (u * u.dx(0) - 1) * v) * problem.dx)
    problem.dirichlet(u, wall, "base"), problem.dirichlet(u, 0, "tip")
    problem.output("mean", u * problem.dx)
    laws = {"nu": "normal(0.7, 0.03)", "a": "normal(0.5, 0.05)"}
    model = rbhpc.reduce(problem, distributions=laws, tolerance=1e-3, progress=False)
    assert not model.evaluate(sampling.grid(model.space, 144)).status.any()
