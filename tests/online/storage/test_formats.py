"""Files that earlier releases wrote. tests/fixtures/add.py adds those of a new format."""

import json
import shutil

import numpy as np
import pytest
from support.dense import skewed
from support.problems import against_truth, app, halves, warming
from support.processes import ROOT
from ufl import dot, exp, grad

import rbhpc
from rbhpc.online.storage.model_file import FORMAT_VERSION

FIXTURES = ROOT / "tests" / "fixtures"
MODELS = sorted(FIXTURES.glob("*.h5"))


def test_every_format_has_fixtures():
    formats = {path.name.split("-")[0] for path in MODELS}
    assert formats == {f"format{version + 1}" for version in range(FORMAT_VERSION)}


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_a_stored_model_answers_as_it_did(path):
    expected, model = json.loads(path.with_suffix(".json").read_text()), rbhpc.load(path)
    result = model.evaluate(expected["mu"])
    assert list(result) == list(expected["outputs"]) and (
        model.is_system or model.record["history"]
    )
    for name, answer in expected["outputs"].items():
        assert result[name].error_kind == answer["kind"]
        assert result[name].value == pytest.approx(answer["value"], rel=1e-9)
        assert result[name].error == pytest.approx(answer["error"], rel=1e-4)
        total = answer.get("total_error", [np.nan] * len(answer["value"]))
        assert result[name].total_error == pytest.approx(total, rel=1e-4, nan_ok=True)
    assert np.isfinite(model.compiled.gradients(model.space.points(expected["mu"]))).all()


def graded_cube():
    """Its quadrature is far from exact, so the order of the cells' corners shows."""
    problem = rbhpc.Problem(rbhpc.read_mesh(lambda: halves(0.8, 3)))
    k, (u, v) = problem.parameter("k", 1, 5), problem.field("u", degree=2)
    stiffness = exp(8 * problem.x[2]) * dot(grad(u), grad(v))
    problem.equation(
        k * stiffness * problem.dx("a") + stiffness * problem.dx("b") == v * problem.dx
    )
    problem.dirichlet(u, 0, "left")
    problem.output("mean", u * problem.dx)
    return problem


MAKERS = {
    "corners": graded_cube,
    "estimated": lambda: app("ring", "mesh.settings.radial_cells=2"),
    "scm-dual": skewed,
    "refined": lambda: app("fin", "mesh.settings.cells=1"),
    "straight": lambda: app("ring", "mesh.settings.radial_cells=1", "settings.degree=2"),
    "parabolic-state": lambda: warming("crank-nicolson"),
    "transient-state": lambda: warming("euler", sink=2),
}


@pytest.mark.parametrize("state", sorted(FIXTURES.glob("*.state")), ids=lambda path: path.stem)
def test_a_stored_state_verifies_and_resumes(tmp_path, state):
    shutil.copy(state, tmp_path)
    path, problem = shutil.copy(state.with_suffix(".h5"), tmp_path), MAKERS[state.stem[8:]]()
    old, settings = rbhpc.load(path), {"training_size": 30, "validation_size": 4}
    study = rbhpc.verify(path, problem, samples=1)
    assert study["fields"] and not study["flagged"]
    for kind, pair in zip(old.error_kinds, study["pairs"].values(), strict=True):
        assert kind == "estimate" or np.less_equal(pair["errors"], pair["stated"]).all()
    size = old.record["settings"]["max_size"] + (9 if "parabolic" in state.stem else 1)
    if accuracy := old.record["settings"].get("accuracy"):
        settings |= {"accuracy": accuracy, "mesh_error": "estimate", "anchors": 1}
    if "corners" in state.stem:
        settings["tolerance"] = 1e-12
    model = rbhpc.reduce(problem, path, resume=True, max_size=size, **settings)
    # Format 1 stepped otherwise through moving Dirichlet data, and validated on constant signals alone.
    kept = {"format1-parabolic-state": 0, "format1-transient-state": 3}.get(
        state.stem, old.record["truth_solves"]
    )
    assert model.record["truth_solves"] > model.record["reused_solves"] >= kept
    if accuracy or state.stem in ("format1-straight", "format1-corners"):
        # Such a model keeps a discretisation that a new truth would not have.
        assert model.record["unknowns"] == old.record["unknowns"]
        assert model.record["fingerprints"]["mesh"] == old.record["fingerprints"]["mesh"]
        assert not any(
            own["violations"] for own in rbhpc.verify(path, problem, samples=3)["outputs"].values()
        )
        return
    errors, stated, _ = against_truth(model, problem, 5)
    assert (errors <= stated).mean() >= 0.9
