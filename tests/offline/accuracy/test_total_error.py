"""The total error against the PDE's own solution, where a closed form or a published value gives that."""

import itertools
import math

import firedrake
import numpy as np
import pytest
from offline.accuracy.test_enclosure import cooled_wall, stretched_membrane
from support import forms, processes, published
from support.marks import soaked
from support.problems import app, halves_mesh, rod
from support.processes import mu, python, rbhpc_json, sets
from ufl import CellDiameter, conditional, dot, grad, jump, sin

import rbhpc
from rbhpc.core import sampling
from rbhpc.offline.accuracy import differences

QUICK = {"mesh_error": "estimate", "progress": False, "training_size": 60, "validation_size": 4}


def judged(answer, exact, sharpness=3):
    errors = np.abs(answer.value - exact)
    assert answer.total_error_kind == "estimate"
    assert np.mean(errors <= answer.total_error) >= 0.95
    assert np.median(answer.total_error / errors) < sharpness


def covered(problem, exact, sharpness=3, **settings):
    model = rbhpc.reduce(problem, **QUICK | settings)
    inputs = dict(zip(model.space.names, sampling.random(model.space, 200, 3).T, strict=True))
    for name, values in exact(**inputs).items():
        judged(model.evaluate(inputs)[name], values, sharpness)
    return model


@pytest.mark.parametrize("make", [stretched_membrane, cooled_wall])
def test_closed_forms_are_covered(make):
    assert not covered(*make()).record["warnings"]


def check_a_peak_between_nodes(degree, **settings):
    """-k u'' = 1 peaks at x = 0.51, nearer to the node at 0.5 than to any of a higher degree."""
    problem = rbhpc.Problem(rbhpc.read_mesh(firedrake.UnitSquareMesh(4, 4)))
    k, (u, v) = problem.parameter("k", 0.5, 2), problem.field("u", degree)
    problem.equation((k * dot(grad(u), grad(v)) - v) * problem.dx)
    problem.dirichlet(u, 0, 1), problem.dirichlet(u, 0.01 / k, 2)
    problem.output("peak", problem.maximum(u))
    return covered(problem, lambda k: {"peak": 0.51**2 / (2 * k)}, **settings)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_peak_between_nodes_is_covered(degree):
    check_a_peak_between_nodes(degree)


def test_an_accuracy_refines_at_a_peak_between_nodes_on_two_ranks():
    script = """
        from offline.accuracy.test_total_error import check_a_peak_between_nodes

        model = check_a_peak_between_nodes(2, accuracy={"peak": 2e-5})
        assert model.evaluate({"k": 0.5})["peak"].total_error < 2e-5
        assert model.record["unknowns"] < 2000 and not model.record["warnings"]
    """
    assert python(script, ranks=2).returncode == 0


def test_local_problems_stand_in_where_a_richer_solve_is_too_large(monkeypatch):
    monkeypatch.setattr(differences, "MAX_SOLVED_UNKNOWNS", 10)
    model = covered(*stretched_membrane(), sharpness=5)
    assert "local problems" in model.record["mesh_error"]["method"]


def test_local_problems_see_through_periodic_and_floating_surfaces(monkeypatch):
    """-k u'' = y², with a top that is free to float."""
    monkeypatch.setattr(differences, "MAX_SOLVED_UNKNOWNS", 10)
    problem = rbhpc.Problem(rbhpc.read_mesh(firedrake.UnitSquareMesh(4, 4)))
    k, (u, v) = problem.parameter("k", 0.5, 2), problem.field("u", 2)
    problem.equation((k * dot(grad(u), grad(v)) - problem.x[1] ** 2 * v) * problem.dx)
    problem.periodic(u, 1, 2), problem.dirichlet(u, 0, 3), problem.floating(u, 4)
    problem.output("moment", problem.x[1] ** 2 * u * problem.dx)
    covered(problem, lambda k: {"moment": 1 / (14 * k)}, sharpness=5)


def test_without_room_for_anything_the_total_error_is_unknown(monkeypatch):
    monkeypatch.setattr(differences.memory, "machine_memory", lambda: 1)
    model = rbhpc.reduce(stretched_membrane()[0], **QUICK)
    answer = model.evaluate({"width": [1, 2]})["total"]
    assert (
        answer.total_error_kind == "unknown"
        and np.isnan([answer.total_error, answer.mesh_error]).all()
    )
    assert "does not fit in memory" in model.record["warnings"][0]


def disc(source, degree=1):
    problem = rbhpc.Problem(rbhpc.read_mesh(source))
    k, (u, v) = problem.parameter("k", 1, 4), problem.field("u", degree)
    problem.equation((k * dot(grad(u), grad(v)) - v) * problem.dx)
    problem.dirichlet(u, 0, "rim"), problem.output("total", u * problem.dx)
    problem.output("outflow", -k * problem.reaction(u, "rim"))
    return problem


def test_the_true_shape_counts_or_the_facets_are_named(tmp_path):
    from mesh.test_curved import ball, saved

    assert not covered(disc(ball), lambda k: {"total": math.pi / 8 / k}).record["warnings"]
    (warning,) = rbhpc.reduce(disc(saved(tmp_path / "disc.msh", 2, 1)), **QUICK).record["warnings"]
    assert "facets are taken as the shape" in warning


def test_a_flux_at_an_inner_corner_is_unknown_and_the_place_is_named():
    problem = rbhpc.Problem(app("membrane", "mesh.settings.size=0.4").domain)
    k, (u, v) = problem.parameter("k", 1, 4), problem.field("u")
    problem.equation((k * dot(grad(u), grad(v)) - v) * problem.dx)
    problem.dirichlet(u, 0, "edge")
    problem.output("flux", problem.maximum(dot(grad(u), grad(u)) ** 0.5))
    problem.output("total", u * problem.dx), problem.output("peak", problem.maximum(u))
    model = rbhpc.reduce(problem, **QUICK)
    assert model.total_error_kinds == ("unknown", "estimate", "estimate")
    (warning,) = model.record["warnings"]
    place = warning.partition("near (")[2].partition(")")[0].split(",")
    assert "'flux' does not converge" in warning and np.hypot(*map(float, place)) < 0.02


def test_stabilisation_is_an_error_of_the_mesh_too():
    """A higher degree would keep the artificial diffusion.

    The exact mean is 1/2 - 1/c + 1/(e^c - 1), over c.
    """
    problem = rbhpc.Problem(rbhpc.read_mesh(lambda: rod(40)))
    c, (u, v) = problem.parameter("c", 2, 10), problem.field("u")
    diffusion = 1 + c * CellDiameter(problem.mesh) / 2
    problem.equation((diffusion * u.dx(0) * v.dx(0) + (c * u.dx(0) - 1) * v) * problem.dx)
    problem.dirichlet(u, 0, "base", "tip"), problem.output("mean", u * problem.dx)
    covered(problem, lambda c: {"mean": (0.5 - 1 / c + 1 / np.expm1(c)) / c})


def test_eigenvalues():
    problem = forms.crossing()[0]

    def exact(width):
        values = np.sort([(m / width) ** 2 + n**2 for m in range(4) for n in range(4)], axis=0)
        return {f"lambda_{n}": 1 + math.pi**2 * values[n] for n in (1, 2)}

    covered(problem, exact)


def heated(scheme, steps=20):
    """u = a(t) sin(π x), with a' + k π² a = power."""
    problem = rbhpc.Problem(rbhpc.read_mesh(lambda: rod(12)))
    problem.time(0.5, steps, scheme)
    k, power, shape = (
        problem.parameter("k", 0.3, 1),
        problem.signal("power", 1, 3),
        sin(math.pi * problem.x[0]),
    )
    u, v = problem.field("u")
    problem.mass(u * v * problem.dx), problem.dirichlet(u, 0, "base", "tip")
    problem.equation((k * u.dx(0) * v.dx(0) - power * shape * v) * problem.dx)
    problem.output("mean", u * problem.dx)
    return problem


def heated_means(k, powers, step):
    """Exact for a power that is linear between the times."""
    rate, amplitude, means = k * math.pi**2, 0.0, []
    for before, after in itertools.pairwise(powers):
        slope = (after - before) / step / rate**2
        amplitude = (
            after / rate - slope + (amplitude - before / rate + slope) * math.exp(-rate * step)
        )
        means.append(2 / math.pi * amplitude)
    return np.array(means)


@pytest.mark.parametrize("scheme", ["euler", soaked("crank-nicolson")])
def test_the_time_step_counts_for_any_signal(scheme):
    model, times = rbhpc.reduce(heated(scheme), **QUICK), np.linspace(0, 0.5, 21)
    for powers, sharpness in (
        (2 + 0 * times, 3),
        (1 + 2 * (abs(times - 0.2) < 0.06), 10),
        (2 + np.sin(30 * times), 10),
    ):
        stiffness = np.linspace(0.3, 1, 8)
        exact = [heated_means(k, powers, 0.025) for k in stiffness]
        judged(model.simulate({"k": stiffness}, {"power": powers})["mean"], exact, sharpness)
    alone, along = (
        model.evaluate({"k": 0.5, "power": 2, "t": 0.5}),
        model.simulate({"k": 0.5, "power": 2}),
    )
    assert alone["mean"].total_error == pytest.approx(along["mean"].total_error[-1])


def test_an_accuracy_cuts_the_steps_and_verifies(tmp_path):
    model = rbhpc.reduce(heated("euler", 5), tmp_path / "m.h5", accuracy={"mean": 2e-2}, **QUICK)
    grid, answer = model.time_grid, model.simulate({"k": 0.3, "power": 3})["mean"]
    assert grid.steps > 5 and answer.total_error.max() <= 2e-2
    assert np.abs(answer.value - heated_means(0.3, [3] * (grid.steps + 1), grid.step)).max() <= 2e-2
    assert not rbhpc.verify(tmp_path / "m.h5", heated("euler", 5), samples=2)["outputs"]["mean"][
        "violations"
    ]


def with_a_given_function():
    """The flux is 4 load x³, through a conductivity that is 1 and then 2."""
    problem = rbhpc.Problem(halves_mesh(0.4))
    sides = firedrake.Function(firedrake.FunctionSpace(problem.mesh, "DG", 0))
    sides.interpolate(1 + firedrake.conditional(problem.x[0] > 0.5, 1, 0))
    load, (u, v) = problem.parameter("load", 1, 2), problem.field("u")
    problem.equation(
        (sides * dot(grad(u), grad(v)) - load * 12 * problem.x[0] ** 2 * v) * problem.dx
    )
    problem.dirichlet(u, 0, "right"), problem.output("left", u * problem.ds("left"))
    return problem, lambda load: {"left": load * (1 / 16 + 15 / 32)}


def test_an_accuracy_on_two_ranks_with_a_resume(tmp_path):
    script = """
        import firedrake, rbhpc
        from offline.accuracy.test_total_error import *

        problem, exact = with_a_given_function()
        assert problem.domain.cell_count < 50
        for _ in range(2):
            model = rbhpc.reduce(problem, "m.h5", resume=True, accuracy={"left": 1e-6}, **QUICK)
            answer = model.evaluate({"load": 2})["left"]
            assert abs(answer.value - exact(2)["left"]) <= answer.total_error + 1e-12 <= 1e-6
        assert model.record["reused_solves"] and model.record["degrees"][0] > 1
        assert not rbhpc.verify("m.h5", problem, samples=2)["outputs"]["left"]["violations"]
    """
    assert python(script, ranks=2, cwd=tmp_path).returncode == 0


@pytest.mark.soak
def test_from_the_advice_to_a_verified_accuracy(tmp_path):
    path, inputs = (
        tmp_path / "fin.h5",
        mu(dict.fromkeys(("k1", "k2", "k3", "k4"), 1.5) | {"Bi": 0.1}),
    )
    small = sets(
        "mesh.settings.cells=1",
        "offline.mesh_error=estimate",
        "offline.anchors=1",
        "offline.training_size=100",
    )
    advice = processes.rbhpc("offline", "fin", "-o", path, *small).stderr.partition(
        "same command with\n"
    )[2]
    first = rbhpc_json("online", path, *inputs)["outputs"]["T_root"]
    assert first["error"] < abs(first["value"] - published.FIN) < first["total_error"]
    words = advice.splitlines()[0].split()
    processes.rbhpc("offline", "fin", "-o", path, *small, *words, "--groups", 2, ranks=2)
    second, info = (
        rbhpc_json("online", path, *inputs)["outputs"]["T_root"],
        rbhpc_json("info", path),
    )
    assert (
        abs(second["value"] - published.FIN)
        < second["total_error"]
        < float(words[-1].partition("=")[2])
    )
    assert info["unknowns"] > 1000 and info["outputs"]["T_root"]["total_error_kind"] == "estimate"
    assert not rbhpc_json("verify", path, "--samples", 2)["outputs"]["T_root"]["violations"]
    processes.rbhpc("fields", path, *inputs, "-o", tmp_path / "fin.vtu")


def test_a_stop_keeps_a_model_and_says_what_was_reached(tmp_path):
    options = sets("mesh.settings.cells=1", "offline.mesh_error=estimate", "offline.accuracy=1e-9")
    done = processes.rbhpc("offline", "fin", "-o", tmp_path / "m.h5", *options, "--walltime", 1)
    assert "ended before it met offline.accuracy, for time is short" in done.stderr
    assert rbhpc.load(tmp_path / "m.h5").output_names == ("T_root",)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"accuracy": {"totl": 1}}, "totl"),
        ({"accuracy": 0}, "accuracy"),
        ({"accuracy": {}}, "at least one output"),
        ({"accuracy": 1e-3, "mesh_error": "none"}, "needs the mesh's error"),
    ],
)
def test_a_bad_accuracy_is_refused(settings, message):
    with pytest.raises(rbhpc.InputError, match=message):
        rbhpc.reduce(stretched_membrane()[0], **QUICK | settings)


def test_an_accuracy_lets_go_of_an_output_that_diverges():
    problem = rbhpc.Problem(app("membrane", "mesh.settings.size=0.8").domain)
    k, (u, v) = problem.parameter("k", 1, 4), problem.field("u")
    problem.equation((k * dot(grad(u), grad(v)) - v) * problem.dx)
    problem.dirichlet(u, 0, "edge"), problem.output("slope", problem.minimum(u.dx(0)))
    model = rbhpc.reduce(problem, accuracy=0.05, **QUICK)
    assert (
        model.total_error_kinds == ("unknown",) and len(model.record["history"]["refinement"]) < 12
    )


@pytest.mark.parametrize(
    "settings", [{}, {"accuracy": {"outflow": 3e-5}}], ids=["as it is", "refined"]
)
def test_curved_cells_are_not_the_circle(settings):
    from mesh.test_curved import ball

    model = covered(
        disc(ball, 2), lambda k: {"total": math.pi / 8 / k, "outflow": k * math.pi}, 6, **settings
    )
    assert not model.record["warnings"]


def test_a_conductivity_that_jumps_inside_a_cell():
    problem = rbhpc.Problem(rbhpc.read_mesh(lambda: rod(10)))
    k, (u, v) = problem.parameter("k", 2, 5), problem.field("u")
    problem.equation(
        conditional(problem.x[0] < 0.31, k, 1) * u.dx(0) * v.dx(0) * problem.dx
        == v * problem.ds("tip")
    )
    problem.dirichlet(u, 0, "base"), problem.output("tip", u * problem.ds("tip"))
    # The jump counts as a singularity too, which widens the estimate.
    covered(problem, lambda k: {"tip": 0.31 / k + 0.69}, sharpness=4)


def test_upwind_finite_volumes():
    problem = rbhpc.Problem(rbhpc.read_mesh(lambda: rod(20)))
    k, (u, v), n = problem.parameter("k", 0.5, 2), problem.field("u", 0, family="DG"), problem.n[0]
    out = (n + abs(n)) / 2
    problem.equation(jump(v) * jump(out * u) * problem.dS + k * u * v * problem.dx)
    problem.equation(u * v * problem.ds("tip") - v * problem.ds("base"))
    problem.output("outflow", u * problem.ds("tip"))
    covered(problem, lambda k: {"outflow": np.exp(-k)}, method="estimate")
