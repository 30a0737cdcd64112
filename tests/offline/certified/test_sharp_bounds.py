"""Bounds for waves, saddle points, quadratic outputs and flows with inertia; and what keeps them small."""

import numpy as np
import pytest
from support import random_flows, sharp
from support.marks import soaked
from support.problems import against_truth, halves_mesh
from support.processes import python
from ufl import div, dot, grad, sin

import rbhpc
from rbhpc.core import sampling
from rbhpc.offline import greedy
from rbhpc.offline.certified import condensation
from rbhpc.offline.nearby import proving


def test_an_impedance_problem_gets_bounds_at_every_wavenumber(tmp_path):
    model, found = sharp.check_bounds(sharp.impedance(), tmp_path / "m.h5", tolerance=1e-3)
    assert len(model.reduction.stability.cells) > 1
    assert not model.evaluate({"k": np.linspace(1, 12, 5000)}).status.any()
    assert found["power"]["max_stated_error"] < 1e-3


def test_an_scm_that_cannot_cover_the_box_is_given_up_early():
    model = rbhpc.reduce(
        sharp.impedance(30), training_size=100, max_size=3, max_scm_size=4, validation_size=2
    )
    assert model.error_kinds == ("estimate",) * 2 and "is given up" in model.record["warnings"][0]
    assert len(model.record["history"]["stability"]) <= 4


def test_stokes_flow_with_six_shape_parameters_has_a_bound_for_each_field(tmp_path):
    model, found = sharp.check_bounds(
        sharp.branching(0.6), tmp_path / "m.h5", tolerance=1.0, dual=False, target="energy"
    )
    assert model.reduction.stability.method == "Brezzi" and len(model.space) == 6
    assert found["X_u"]["max_stated_error"] < found["X_p"]["max_stated_error"]
    assert found["X_u"]["effectivity_median"] < 30


@pytest.mark.parametrize("seed", [soaked(1), 3])
def test_a_random_flow(seed):
    """scripts/soak judges sixty."""
    assert set(random_flows.judge(seed)) <= {("bound", "covered"), ("bound", "flagged")}


def test_the_cost_of_a_control_problem_is_bounded_at_every_size():
    problem = rbhpc.Problem(halves_mesh(0.2))
    k, control = problem.parameter("k", 0.1, 10, scale="log"), problem.parameter("control", -2, 2)
    (u, v), dx, x = problem.field("u"), problem.dx, problem.x
    problem.equation(
        k * dot(grad(u), grad(v)) * dx("a") + (dot(grad(u), grad(v)) - control * v) * dx("b")
    )
    problem.dirichlet(u, 1 + k * x[1], "left")
    problem.output("cost", ((u - sin(3 * x[0])) ** 2 + control**2) * dx)
    problem.output("indefinite", u.dx(0) * (u.dx(1) - u) * dx("a"))
    model = rbhpc.reduce(problem, tolerance=1e-8, training_size=100)
    assert model.error_kinds == ("bound", "bound")
    errors, stated, exact = against_truth(model, problem)
    assert (errors <= stated).all() and stated.max() < 1e-8 * np.abs(exact).max()
    points = sampling.random(model.space, 20, 123)
    for size in [(1, 0), (2, 5), (3, 1), (5, 5)]:
        for answer, values in zip(model.evaluate(points, size=size).values(), exact.T, strict=True):
            assert ((answer.lower <= values) & (values <= answer.upper)).all(), size
    slope = model.gradient({"k": 1, "control": 0.5})["cost"]["control"]
    ends = [rbhpc.Truth(problem).evaluate({"k": 1, "control": own})["cost"] for own in (0, 1)]
    assert slope == pytest.approx(ends[1] - ends[0], rel=1e-6)


def test_a_flow_with_inertia_is_proved_and_resumes_on_two_ranks(tmp_path):
    _, found = sharp.check_bounds(sharp.driven_cavity(), tmp_path / "m.h5", tolerance=1e-3)
    assert found["backflow"]["max_stated_error"] < 1e-5
    script = """
        from support import sharp

        model, _ = sharp.check_bounds(sharp.driven_cavity(), "m.h5", resume=True, tolerance=1e-4)
        assert model.record["reused_solves"]
        sharp.check_bounds(sharp.impedance(3), "wave.h5", tolerance=1e-3)
        model, _ = sharp.check_bounds(sharp.blocks(3, 3), "blocks.h5", anchors=3, tolerance=1e-3)
        assert model.reduction.primal.condensed
        sharp.check_bounds(sharp.heated("crank-nicolson", 0.5), "heat.h5", tolerance=1e-2)
        from support.problems import app
        sharp.check_bounds(app("cavity", "mesh.settings.cells=3"), "cavity.h5", tolerance=1e-2)
    """
    assert python(script, ranks=2, cwd=tmp_path).returncode == 0


def test_where_no_solution_is_proved_a_flow_keeps_an_estimate(monkeypatch):
    problem = sharp.driven_cavity()
    # As if the products were so large that the condition failed at the higher Reynolds numbers.
    train = proving.Prover.train

    def then_inflate(prover, *arguments):
        train(prover, *arguments)
        reynolds = rbhpc.core.expressions.symbol("parameter", 0)
        prover._lipschitz *= 1 + 1e20 * rbhpc.core.expressions.call("less", 20, reynolds)

    monkeypatch.setattr(proving.Prover, "train", then_inflate)
    model = rbhpc.reduce(problem, tolerance=1e-3, training_size=100, validation_size=4)
    assert (
        model.error_kinds == ("estimate",) * 3
        and "No solution is proved" in model.record["warnings"][0]
    )
    assert np.isfinite(model.evaluate({"Re": [10, 30]}).field_errors["X"]).tolist() == [True, False]
    errors, stated, _ = against_truth(model, problem)
    assert (errors <= stated).mean() >= 0.95


def test_the_embedding_constant_is_above_that_of_known_functions():
    from rbhpc.offline.certified.affine import AffineProblem
    from rbhpc.offline.nearby.products import Embeddings
    from rbhpc.offline.run.context import Run
    from rbhpc.offline.settings import OfflineSettings

    problem = rbhpc.Problem(halves_mesh(0.2))
    u, v = problem.field("u", 2)
    problem.equation((problem.parameter("k", 1, 2) * dot(grad(u), grad(v)) - v) * problem.dx)
    problem.dirichlet(u, 0, "boundary")
    problem.output("mean", u * problem.dx)
    affine = AffineProblem(run := Run(rbhpc.Truth(problem), OfflineSettings(), None))
    fourth, second, gradient = Embeddings(run, affine, affine.operator[0].rows).of_space(0)
    # For sin(πx) sin(πy), the L4 norm is √(3/8), the L2 norm 1/2, and that of the gradient π / √2.
    ratios = (
        np.array([fourth, second, gradient])
        * np.pi
        / 2**0.5
        / [(3 / 8) ** 0.5, 1 / 2, np.pi / 2**0.5]
    )
    assert (ratios >= 1).all() and (ratios < 1.5).all()


@pytest.mark.parametrize(("scheme", "drift"), [("euler", 0), ("euler", 0.5), ("crank-nicolson", 0)])
def test_the_dual_correction_in_time_holds_for_any_signal(scheme, drift):
    problem, rng = sharp.heated(scheme, drift), np.random.default_rng(0)
    model, truth = rbhpc.reduce(problem, tolerance=1e-4, training_size=60), rbhpc.Truth(problem)
    assert list(model.reduction.sizes) == ["primal", "dual 1", "dual 2", "dual 3"]
    for k in (0.5, 0.8, 2):
        signals = {"power": rng.uniform(0, 2, 21), "wall": rng.choice([-1.0, 1.0], 21)}
        exact, widths = truth.simulate({"k": k}, signals), []
        for size in [(6, 0), (6, 2), (6, 9), None]:
            result = (model.truncated(size) if size else model).simulate({"k": k}, signals)
            assert all(
                (np.abs(own.value - exact[name]) <= own.error).all() for name, own in result.items()
            )
            widths.append(np.median(result["mean"].error))
        assert widths[2] < widths[0] / 20


def test_a_bound_in_time_fades_as_the_solution_does():
    model = rbhpc.reduce(sharp.heated("euler"), tolerance=1e-2, training_size=60)
    result = model.simulate({"k": 2, "power": 0, "wall": 0})
    for errors in (result["mean"].error, result.field_errors["mass"]):
        assert errors[-1] < 1e-2 * errors.max()


def test_condensed_factors_are_small_and_never_below_the_exact_ones(monkeypatch, tmp_path):
    models = {}
    for name, least in (("cut", condensation.LEAST_ENTRIES), ("whole", np.inf)):
        monkeypatch.setattr(condensation, "LEAST_ENTRIES", least)
        rbhpc.reduce(
            sharp.blocks(3, 3), tmp_path / name, tolerance=1e-3, training_size=200, anchors=3
        )
        models[name] = rbhpc.load(tmp_path / name)
    assert (tmp_path / "cut").stat().st_size < (tmp_path / "whole").stat().st_size / 2
    points = sampling.random(models["cut"].space, 2000, 1)
    for size in (None, 3, 15):
        cut, whole = (
            own.evaluate(points, size=size).field_errors["energy"] for own in models.values()
        )
        assert (cut >= whole * (1 - 1e-9)).all() and np.median(cut / whole) < 1.1


def test_a_run_goes_on_to_its_tolerance_and_holds_it_off_the_training_set():
    model = rbhpc.reduce(sharp.blocks(4, 3), tolerance=1e-4, training_size=200, anchors=1)
    assert model.record["outcome"] == "tolerance" and model.reduction.primal.size > 60
    answer = model.evaluate(sampling.random(model.space, 2000, 1))["mean"]
    assert np.mean(answer.error <= 1e-4 * answer.value) > 0.995


def test_a_run_that_cannot_reach_its_tolerance_ends_by_itself(monkeypatch):
    monkeypatch.setattr(greedy, "USUAL_SIZE", 10)
    monkeypatch.setattr(greedy, "HORIZON", 40)
    model = rbhpc.reduce(sharp.blocks(3, 3), tolerance=1e-12, training_size=100, anchors=1)
    assert model.record["outcome"] == "stalled" and model.reduction.primal.size < 40
    assert "offline.max_size" in model.record["warnings"][0]


def test_the_bounds_of_a_saddle_point_do_not_depend_on_its_units():
    def relative_bound(scale):
        problem = rbhpc.Problem(halves_mesh(0.3))
        mobility = problem.parameter("mobility", scale / 10, 10 * scale, scale="log")
        (u, v), dx = problem.field("u", family="RT"), problem.dx
        p, q = problem.field("p", degree=0, continuous=False)
        problem.equation(dot(u, v) / mobility * dx("a") + dot(u, v) / scale * dx("b"))
        problem.equation((-p * div(v) - q * div(u)) * dx)
        problem.equation(-1e5 * problem.x[1] * v[0] * problem.ds("left"))
        problem.dirichlet(u, 0, "top", "bottom")
        problem.output("leak", u[0] * problem.x[1] * problem.ds("right"))
        model = rbhpc.reduce(problem, tolerance=1e-5, training_size=30)
        answer = model.evaluate(sampling.random(model.space, 20))["leak"]
        return (answer.error / np.abs(answer.value)).max()

    assert max(map(relative_bound, (1e-14, 1.0, 1e9))) < 1e-4
