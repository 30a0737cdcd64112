"""Problems that no app has, from the form to the estimate."""

import numpy as np
import pytest
from support.problems import against_truth, app, halves_mesh, radiating_rod
from ufl import CellDiameter, as_vector, avg, div, dot, exp, grad, inner, jump, sin, sqrt

import rbhpc


def radiation(problem):
    """A nonlinearity on facets, one in the gradient, and boundary data that does not separate."""
    a, b = problem.parameter("a", 0, 2), problem.parameter("b", 0.5, 2, scale="log")
    u, v = problem.field("u", 2)
    flux = (1 + dot(grad(u), grad(u))) ** 0.25 * grad(u)
    problem.equation(dot(flux, grad(v)) * problem.dx + b * u**4 * v * problem.ds("right"))
    problem.dirichlet(u, 1 + sin(a * problem.x[1]) / 2, "left")
    problem.output("inflow", problem.reaction(u, "left"))
    problem.output("spread", problem.maximum(u, "b") - problem.minimum(u))
    problem.output("energy", exp(u) * problem.dx("a"))


def channel(problem):
    """Navier-Stokes with Taylor-Hood elements: a vector field and a multiplier."""
    viscosity = problem.parameter("nu", 0.05, 1, scale="log")
    swirl = problem.parameter("swirl", -1, 1)
    (u, v), (p, q), y = problem.field("u", 2, shape=2), problem.field("p", 1), problem.x[1]
    momentum = viscosity * inner(grad(u), grad(v)) + dot(grad(u) * u, v) - p * div(v)
    problem.equation((momentum + q * div(u)) * problem.dx)
    problem.dirichlet(u, 4 * y * (1 - y) * as_vector([1, swirl]), "left")
    problem.dirichlet(u, 0, "top", "bottom")
    problem.output("pressure", p * problem.ds("left"))
    problem.output("drag", problem.reaction(u[0], "top"))


def interior_penalty(problem):
    """A discontinuous field, and a coefficient of rank 2 that is zero at the first snapshot."""
    a = problem.parameter("a", -1, 1)
    (u, v), n, size = problem.field("u", 1, continuous=False), problem.n, CellDiameter(problem.mesh)
    penalty = (10 + avg(u) ** 2) / avg(size) * jump(u) * jump(v)
    consistency = dot(avg(grad(u)), jump(v, n)) + dot(avg(grad(v)), jump(u, n))
    source = rbhpc.eim(a * problem.x[0] + a**2 * problem.x[1])
    problem.equation((dot(grad(u), grad(v)) + u * v - source * v) * problem.dx)
    problem.equation((penalty - consistency) * problem.dS)
    problem.output("edge", u * problem.ds("top"))


@pytest.mark.parametrize("define", [radiation, channel, interior_penalty])
def test_the_tolerance_is_met_and_the_estimate_covers(define):
    problem = rbhpc.Problem(halves_mesh())
    define(problem)
    model = rbhpc.reduce(
        problem, method="estimate", tolerance=1e-4, training_size=300, validation_size=10
    )
    errors, stated, exact = against_truth(model, problem, 30)
    assert model.record["outcome"] == "tolerance"
    assert (errors.max(axis=0) <= 1e-4 * np.abs(exact).max(axis=0) * 2).all()
    assert ((errors <= stated).mean(axis=0) >= 0.95).all()
    assert (np.median(stated / errors, axis=0) < 10).all()
    if define is interior_penalty:
        assert 2 in [item.size for item in model.reduction.richer.interpolations]


def test_a_nonlinear_end_of_an_interval_matches_its_closed_form():
    problem = radiating_rod()
    model = rbhpc.reduce(problem, training_size=50, validation_size=3)
    tips = np.linspace(0.65, 0.85, 5)
    assert model.values({"k": tips**4 / (1 - tips)})["tip"] == pytest.approx(tips, rel=1e-6)
    study = rbhpc.verify(model, problem, samples=3)
    assert study["outputs"]["tip"]["max_error"] < 1e-6 and not study["fields"]


def test_a_law_in_the_length_of_the_gradient_may_start_from_zero():
    """As a B-H curve does. Here (1 + |u'|) u' = load, and the box holds a load of zero."""
    problem = rbhpc.Problem(halves_mesh(0.3))
    load, (u, v) = problem.parameter("load", 0, 6), problem.field("u")
    flux = (1 + sqrt(dot(grad(u), grad(u)))) * grad(u)
    problem.equation(dot(flux, grad(v)) * problem.dx == load * v * problem.ds("right"))
    problem.dirichlet(u, 0, "left")
    problem.output("slope", u * problem.ds("right"))
    model = rbhpc.reduce(problem, training_size=50, validation_size=3)
    slopes = np.array([0, 0.5, 2])
    assert model.values({"load": (1 + slopes) * slopes})["slope"] == pytest.approx(slopes, abs=1e-5)


def test_max_size_keeps_a_model_with_an_honest_estimate():
    problem = app("nonlinear", "mesh.settings.cells=16")
    model = rbhpc.reduce(problem, max_size=4, training_size=200)
    assert model.record["outcome"] == "max_size" and model.record["truth_solves"] == 24
    errors, stated, _ = against_truth(model, problem, 40)
    assert errors.max() > 1e-5 and (errors <= stated).mean() >= 0.95


def test_a_costly_system_says_that_it_is_compressed_on_fewer_inputs_and_still_covers(
    monkeypatch, capfd
):
    monkeypatch.setattr("rbhpc.offline.estimated.reduce.COMPRESSION_COST", 0)
    problem = app("nonlinear", "mesh.settings.cells=16")
    model = rbhpc.reduce(problem, tolerance=1e-4)
    assert "checked on 400 of the 2000 training inputs" in capfd.readouterr().err
    errors, stated, _ = against_truth(model, problem, 40)
    assert (errors <= stated).mean() >= 0.95
