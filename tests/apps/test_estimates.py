"""Estimates cover 95 % of 200 unseen inputs with a median effectivity under 10, loose or tight."""

import numpy as np
import pytest
from support import processes
from support.marks import soaked
from support.problems import app
from support.processes import mu, rbhpc_json, sets

import rbhpc
from rbhpc.cases.stored_model import StoredModel
from rbhpc.core import sampling
from rbhpc.studies.verification.field_errors import WholeErrors

SMALL = {
    "bitter": "mesh.size=10",
    "ring": "mesh.settings.radial_cells=6",
    "nonlinear": "mesh.settings.cells=16",
    "helix-sector": "mesh.settings.resolution=2",
    "helix": "mesh.settings.turns=0.5",
}


@pytest.mark.parametrize(
    "name", [name if name in ("ring", "nonlinear") else soaked(name) for name in SMALL]
)
def test_estimates_cover_and_are_sharp(name):
    problem = app(name, SMALL[name])
    truth, solution, exact = rbhpc.Truth(problem), None, []
    points = sampling.random(truth.statement.space, 200, seed=77)
    for point in points:
        solution = truth.solve(point, solution if name.startswith("helix") else None)
        exact.append(truth.quantities.outputs(point, solution))
    for tolerance in (1e-2, 1e-6):
        result = rbhpc.reduce(problem, tolerance=tolerance).evaluate(points)
        for (output, answer), values in zip(result.items(), np.transpose(exact), strict=True):
            errors = np.abs(answer.value - values)
            assert (errors <= answer.error).mean() >= 0.95, (output, tolerance)
            assert np.median(answer.error / (errors + 1e-300)) < 10, (output, tolerance)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
def test_a_monotone_problem_has_a_residual_bound_with_its_remainder_apart(tmp_path, tolerance):
    problem = app("nonlinear", SMALL["nonlinear"])
    model = rbhpc.reduce(problem, tmp_path / "m.h5", tolerance=tolerance)
    stored = StoredModel(tmp_path / "m.h5", problem)
    points = sampling.random(model.space, 200, seed=3)
    measure = WholeErrors(stored)
    errors = [
        measure(point, stored.truth.solve(point) - stored.reconstruct(point))["X"]
        for point in points
    ]
    stated = model.evaluate(points).field_errors
    assert (errors <= stated["X"]).all() and np.median(stated["X"] / errors) < 10
    np.testing.assert_allclose(stated["X"], stated["X_residual_bound"] + stated["X_eim_remainder"])


def test_a_falling_nonlinearity_gets_no_residual_bound():
    problem = rbhpc.Problem(app("nonlinear", "mesh.settings.cells=8").domain)
    load, (u, v) = problem.parameter("load", 0.1, 1), problem.field("u")
    problem.equation((u.dx(0) * v.dx(0) + u.dx(1) * v.dx(1) - load * (1 + u**2) * v) * problem.dx)
    problem.dirichlet(u, 0, "boundary")
    problem.output("mean", u * problem.dx)
    assert rbhpc.reduce(problem, training_size=50, validation_size=2).reduction.monotone is None


def test_one_answer_is_checked_swept_and_reported_with_the_stack(tmp_path):
    processes.rbhpc(
        "offline", "nonlinear", *sets(SMALL["nonlinear"], "offline.tolerance=1e-3"), cwd=tmp_path
    )
    answer = rbhpc_json(
        "online",
        "nonlinear.h5",
        *mu({"mu1": 3, "mu2": 7}),
        "--check",
        "--gradient",
        cwd=tmp_path,
        ranks=2,
    )
    check = answer["check"]["outputs"]["mean_u"]
    assert check["covered"] and answer["outputs"]["mean_u"]["error"] < 20 * check["error"]
    assert 0 < answer["check"]["fields"]["u"]["residual_dual_norm"] <= answer["field_errors"]["X"]
    assert answer["gradient"]["mean_u"]["mu2"] < 0
    sweep = rbhpc_json("sweep", "nonlinear.h5", "--vary", "mu2", "--truth", 3, cwd=tmp_path)
    assert sweep["truth"]["outputs"]["mean_u"] == pytest.approx(
        sweep["outputs"]["mean_u"]["value"][::10], abs=1e-3
    )
    processes.rbhpc("report", "nonlinear.h5", cwd=tmp_path, ranks=2)
    assert (tmp_path / "nonlinear.html").read_text().count("<img") == 4
