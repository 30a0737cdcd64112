"""Bounds against the exact solution, on problems whose solutions are known."""

import math

import numpy as np
import pytest
from support import published
from support.marks import soaked
from support.problems import app, halves_mesh
from support.processes import python
from ufl import dot, exp, grad

import rbhpc
from rbhpc.core import sampling

BOUND = {"mesh_error": "bound", "progress": False, "training_size": 60}


def enclosed(problem, exact, sharpness, **settings):
    model = rbhpc.reduce(problem, **BOUND | settings)
    inputs = dict(zip(model.space.names, sampling.random(model.space, 200, 3).T, strict=True))
    for name, values in exact(**inputs).items():
        answer = model.evaluate(inputs)[name]
        errors = np.abs(answer.value - values)
        assert answer.total_error_kind == "bound" and (errors <= answer.total_error).all(), name
        assert np.median(answer.total_error / errors) < sharpness, name
    return model


def torsion(a, b):
    """∫u for -Δu = 1 on a rectangle, with u = 0 on its edge."""
    n = np.arange(1, 400, 2)[:, None]
    return a**3 * b / 12 - 16 * a**4 / math.pi**5 * (np.tanh(n * math.pi * b / (2 * a)) / n**5).sum(
        axis=0
    )


def stretched_membrane(dimension=2):
    problem = rbhpc.Problem(halves_mesh(0.25, dimension))
    width, (u, v) = problem.parameter("width", 0.5, 2), problem.field("u")
    problem.move([width * problem.x[0], *list(problem.x)[1:]])
    problem.equation((v - dot(grad(u), grad(v))) * problem.dx)
    problem.dirichlet(u, 0, "boundary")
    problem.output("total", u * problem.dx)
    problem.output("root", problem.integral(u * problem.dx("a")) ** 0.5)
    return problem, lambda width: {
        "total": torsion(width, 1),
        "root": (torsion(width, 1) / 2) ** 0.5,
    }


@pytest.mark.parametrize("dimension", [2, soaked(3)])
def test_a_mapped_domain(dimension):
    assert torsion(1, 1) == pytest.approx(0.0351442537)
    enclosed(*stretched_membrane(dimension), sharpness=2.5)


def cooled_wall():
    """-k u'' + c u = 0 along x, with u = wall on the left and k u' + h u = 3 on the right."""
    problem = rbhpc.Problem(halves_mesh(0.3))
    k, c, h = (problem.parameter(name, 0.3, 3, scale="log") for name in "kch")
    wall, (u, v), dx, right = (
        problem.parameter("wall", 1, 2),
        problem.field("u"),
        problem.dx,
        problem.ds("right"),
    )
    problem.equation((k * dot(grad(u), grad(v)) + 10 * c * u * v) * dx + (h * u - 3) * v * right)
    problem.dirichlet(u, wall, "left")
    problem.output("end", (u + 1) * right), problem.output("inflow", problem.reaction(u, "left"))
    problem.output("rise", problem.x[1] * u.dx(0) * dx)

    def exact(k, c, h, wall):
        m = np.sqrt(10 * c / k)
        b = (3 - wall * (k * m * np.sinh(m) + h * np.cosh(m))) / (
            k * m * np.cosh(m) + h * np.sinh(m)
        )
        end = wall * np.cosh(m) + b * np.sinh(m)
        return {"end": end + 1, "inflow": -k * m * b, "rise": (end - wall) / 2}

    return problem, exact


def test_reactions_robin_terms_and_wall_values():
    enclosed(*cooled_wall(), sharpness=30)


def test_on_two_ranks_with_an_accuracy_and_a_resume(tmp_path):
    script = """
        import rbhpc
        from offline.accuracy.test_enclosure import enclosed, stretched_membrane

        for is_resumed in (False, True):
            model = enclosed(*stretched_membrane(), 5, path="m.h5", resume=True, accuracy={"total": 2e-5})
            assert model.record["mesh_error"]["max_total_error"]["total"] <= 2e-5
            assert ("enclosure" in model.record["history"]) <= (not is_resumed)
        assert rbhpc.load("m.h5").total_error_kinds == ("bound", "bound")
    """
    assert python(script, ranks=2, cwd=tmp_path).returncode == 0


def test_the_fin_encloses_the_exact_temperature():
    model = rbhpc.reduce(app("fin", "mesh.settings.cells=1"), **BOUND)
    answer = model.evaluate(dict.fromkeys(("k1", "k2", "k3", "k4"), 1.5) | {"Bi": 0.1})["T_root"]
    assert 1 <= answer.total_error / (published.FIN - answer.value) < 2


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda p, u, v: p.equation(u.dx(0) * v * p.dx), "without convection"),
        (lambda p, u, v: p.equation(u**3 * v * p.dx), "nonlinear"),
        (lambda p, u, v: p.equation(p.x[0] * u * v * p.dx), "constant in each cell"),
        (lambda p, u, v: p.equation(exp(p.x[0]) * v * p.dx), "polynomials in x"),
        (lambda p, u, v: p.equation(-u * v * p.dx), "positive"),
        (lambda p, u, v: p.equation(v * p.dS("cut")), "values over the boundary"),
        (lambda p, u, v: p.dirichlet(u, p.x[1] ** 2, "right"), "hold exactly"),
        (lambda p, u, v: p.dirichlet(u, 1, "top"), "agree where two conditions meet"),
        (lambda p, u, v: p.output("probe", p.at(u, (0.5, 0.5))), "point values"),
    ],
)
def test_the_rest_is_refused_by_name(change, reason):
    problem = rbhpc.Problem(halves_mesh(0.5))
    k, (u, v) = problem.parameter("k", 1, 2), problem.field("u")
    problem.equation((k * dot(grad(u), grad(v)) - v) * problem.dx)
    problem.dirichlet(u, 0, "left"), problem.output("mean", u * problem.dx), change(problem, u, v)
    with pytest.raises(rbhpc.InputError, match=reason):
        rbhpc.reduce(problem, **BOUND)
