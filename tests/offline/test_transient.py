import csv
import io

import numpy as np
import pytest
from support import processes
from support.problems import app, halves_mesh, warming
from support.processes import mu, rbhpc_json, sets
from ufl import dot, grad, pi, sin

import rbhpc
from rbhpc.core import sampling

SCHEMES = "euler", "crank-nicolson"
QUICK = {"training_size": 60, "validation_size": 3}


def random_histories(model, count):
    rng, names = np.random.default_rng(0), model.space.names
    for point in sampling.random(model.space, count, seed=5):
        ranges = {names[i]: model.space.parameters[i] for i in model.time_grid.signals}
        signals = {
            n: rng.uniform(p.low, p.high, model.time_grid.steps + 1) for n, p in ranges.items()
        }
        yield (
            {n: x for n, x in model.space.named(point).items() if n not in {"t", *signals}},
            signals,
        )


@pytest.mark.parametrize(("scheme", "order"), list(zip(SCHEMES, (1, 2), strict=True)))
def test_each_scheme_converges_at_its_order(scheme, order):
    """u = x² sin(πt) + x, which quadratic elements hold exactly."""
    errors = []
    for steps in (10, 20):
        problem = rbhpc.Problem(halves_mesh(0.5))
        t, x = problem.time(0.8, steps, scheme), problem.x[0]
        u, v = problem.field("u", 2, initial=x)
        source = x**2 * pi * sin(pi * t + pi / 2) - 2 * sin(pi * t)
        problem.mass(u * v * problem.dx)
        problem.equation((dot(grad(u), grad(v)) - source * v) * problem.dx)
        problem.dirichlet(u, x**2 * sin(pi * t) + x, "left", "right")
        problem.output("mean", u * problem.dx)
        errors.append(
            rbhpc.Truth(problem).evaluate({"t": 0.8})["mean"] - np.sin(0.8 * np.pi) / 3 - 0.5
        )
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_bounds_hold_at_every_step_and_size_for_any_signal(scheme):
    problem = warming(scheme)
    model, truth = rbhpc.reduce(problem, tolerance=0, **QUICK), rbhpc.Truth(problem)
    full = model.reduction.sizes["primal"]
    assert model.error_kinds == ("bound", "bound")
    for inputs, signals in random_histories(model, 8):
        exact = truth.simulate(inputs, signals)
        for size in (5, 12, 25, full):
            for name, answer in model.truncated(size).simulate(inputs, signals).items():
                assert (np.abs(answer.value - exact[name]) <= answer.error).all(), (name, size)
        assert answer.error.max() < 1e-7


@pytest.mark.parametrize("scheme", SCHEMES)
def test_bounds_hold_where_all_that_is_left_is_round_off(scheme):
    """The basis spans every history, and the flux is what remains of terms a million times its size."""
    problem = rbhpc.Problem(halves_mesh(0.025))
    problem.time(1, 3, scheme)
    start, k = problem.parameter("start", 1e6, 1e6 + 1), problem.parameter("k", 1, 2)
    u, v = problem.field("u", initial=start + problem.x[0])
    problem.mass(k * u * v * problem.dx)
    problem.equation(k * dot(grad(u), grad(v)) * problem.dx)
    problem.dirichlet(u, start, "left")
    problem.output("flux", problem.reaction(u, "left"))
    problem.output("slope", u.dx(0) * problem.dx)
    model, truth = rbhpc.reduce(problem, tolerance=0, **QUICK), rbhpc.Truth(problem)
    assert model.record["outcome"] == "saturated"
    for inputs, _ in random_histories(model, 5):
        exact = truth.simulate(inputs)
        for name, answer in model.simulate(inputs).items():
            assert (np.abs(answer.value - exact[name]) <= answer.error).all(), name
            assert answer.error.max() < 1e-2


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_nonlinear_history_is_estimated(scheme):
    problem = warming(scheme, sink=2)
    model, truth = rbhpc.reduce(problem, tolerance=1e-3, **QUICK), rbhpc.Truth(problem)
    assert model.record["outcome"] == "tolerance"
    ratios = []
    for inputs, signals in random_histories(model, 12):
        inputs |= {name: signal[0] for name, signal in signals.items()}
        exact, result = truth.simulate(inputs), model.simulate(inputs)
        ratios += [np.abs(a.value - exact[name]) / a.error for name, a in result.items()]
    assert np.mean(np.less_equal(ratios, 1)) >= 0.95 and np.median(ratios) > 0.1
    # A query at a time is that step of the history, and the gradient goes through all steps before it.
    at = model.evaluate(inputs | {"t": model.time_grid.times * (1 + np.sin(np.arange(12)) / 50)})
    np.testing.assert_allclose(at.rows, result.rows, rtol=1e-9, atol=1e-14)
    ends = [truth.evaluate(inputs | {"t": 0.5, "start": s})["mean"] for s in (0.199, 0.201)]
    slope = model.gradient(inputs | {"t": 0.5, "start": 0.2})["mean"]["start"]
    assert slope == pytest.approx((ends[1] - ends[0]) / 0.002, rel=0.02)


@pytest.mark.parametrize("sink", [0, 2])
def test_a_transient_run_resumes_and_verifies(tmp_path, sink):
    problem, path = warming("euler", sink), tmp_path / "m.h5"
    loose = rbhpc.reduce(problem, path, tolerance=1e-1, **QUICK)
    tight = rbhpc.reduce(problem, path, resume=True, tolerance=1e-3, **QUICK)
    assert (
        tight.record["truth_solves"] > tight.record["reused_solves"] >= loose.record["truth_solves"]
    )
    study = rbhpc.verify(path, problem, samples=5)
    assert study["fields"]["u"]["max_relative_L2_error"] < 1e-2
    assert sink or study["field_errors"]["mass"]["violations"] == 0


def test_what_cannot_be_stepped_is_named():
    def refused(change, message, scheme="euler"):
        problem = warming(scheme)
        change(problem)
        with pytest.raises(rbhpc.InputError, match=message):
            rbhpc.Truth(problem)

    def with_field(problem, capacity=None):
        w, q = problem.field("w")
        problem.equation((w - 1) * q * problem.dx)
        if capacity is not None:
            problem.mass(capacity * w * q * problem.dx)

    refused(with_field, "oscillate", "crank-nicolson")
    refused(lambda problem: with_field(problem, problem.parameter("k")), "do not vary in time")
    with pytest.raises(rbhpc.InputError, match="from 2 to 1000"):
        rbhpc.Problem(halves_mesh(0.2)).time(1, 5000)


def test_the_heat_sink_on_two_ranks_takes_a_signal_from_a_table(tmp_path):
    small = "mesh.settings.cells=1", "settings.time.steps=10"
    settings = sets(*small, "offline.training_size=50", "offline.tolerance=0.1")
    processes.rbhpc("offline", "heat-sink", *settings, cwd=tmp_path, ranks=2)
    inputs = {"k": 2.0, "capacity": 1.0, "Bi": 0.1, "T_start": 1.5}
    (tmp_path / "power.csv").write_text("t;Power\n0;0\n10;2\n20;0,5\n")
    query = "online", "heat-sink.h5", *mu(inputs), "--signals", "power.csv"
    rows = list(csv.DictReader(io.StringIO(processes.rbhpc(*query, cwd=tmp_path).stdout)))
    power = np.interp(np.arange(0, 21, 2), [0, 10, 20], [0, 2, 0.5])
    exact = rbhpc.Truth(app("heat-sink", *small)).simulate(inputs, {"power": power})["T_root"]
    values, errors = np.array([[r["T_root"], r["T_root_error"]] for r in rows], dtype=float).T
    assert (np.abs(values - exact) <= errors).all() and errors.max() < 0.3
    (tmp_path / "power.csv").write_text("t,power\n0,0\n20,3\n")
    assert "power = 2.1 is outside" in processes.rbhpc(*query, cwd=tmp_path, status=2).stderr
    sweep = rbhpc_json("sweep", "heat-sink.h5", "--vary", "t=2:20:10", "--truth", 2, cwd=tmp_path)
    assert sweep["truth"]["outputs"]["T_root"] == pytest.approx(
        sweep["outputs"]["T_root"]["value"][::9], abs=0.02
    )


def test_the_transient_magnet_tends_to_the_steady_one():
    inputs = {"I": 5000, "ramp": 2, "h": 8e4, "cooling_left": 0.75, "T_w": 293}
    late = rbhpc.Truth(app("bitter-transient", "settings.time={end=200,steps=8}"))
    found = late.evaluate(inputs | {"t": 200})
    copper = {"sigma0": 5.8e7, "alpha": 3.6e-3, "L": 2.47e-8, "h": 6e4, "T_w": 293}
    steady = rbhpc.Truth(app("bitter", "mesh.size=10")).evaluate(
        copper | {"V_D": found.pop("voltage")}
    )
    assert found == pytest.approx(steady, rel=1e-7)
