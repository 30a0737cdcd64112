import numpy as np
import pytest
from support.dense import skewed
from support.problems import app
from support.processes import ROOT
from support.synthetic import SPACE, random_model, square_root_model

import rbhpc
from rbhpc.core import sampling
from rbhpc.online.machine.program import INSTRUCTION_SETS


def differences(function, space, point, step=1e-5):
    steps = np.diag([step * (p.high - p.low) for p in space.parameters])
    return np.transpose(
        [(function(point + h) - function(point - h)) / (2 * h.sum()) for h in steps]
    )


@pytest.mark.parametrize("instruction_set", INSTRUCTION_SETS)
def test_gradients_are_those_of_the_model(monkeypatch, instruction_set):
    monkeypatch.setenv("RBHPC_SIMD", instruction_set)
    model, points = random_model(3), sampling.random(SPACE, 5)
    expected = [
        differences(lambda p: model.compiled.values(p[None])[0], SPACE, point) for point in points
    ]
    np.testing.assert_allclose(model.compiled.gradients(points), expected, atol=1e-8)
    assert np.array_equal(model.compiled.values(points).T, model.evaluate(points).rows[:2])


@pytest.mark.parametrize("name", ["min-theta", "tensor", "scm-dual", "inf-sup", "parabolic"])
def test_gradients_of_linear_models_match_their_differences(name):
    """Without the dual correction, which would hide a wrong slope of the solution."""
    model = rbhpc.load(ROOT / "tests" / "fixtures" / f"format1-{name}.h5")
    compiled = (
        model.compiled
        if model.time_grid
        else model.compiled.truncated((model.reduction.full_size[0], 0))
    )
    (point,) = sampling.random(model.space, 1, seed=2)
    expected = differences(lambda p: compiled.values(p[None])[0], model.space, point)
    np.testing.assert_allclose(compiled.gradients(point[None])[0], expected, rtol=1e-5, atol=1e-8)


def test_named_gradients_flag_what_has_no_answer():
    assert square_root_model().gradient({"a": 2.25, "b": 2}) == {
        "root": {"a": pytest.approx(2 / 3, rel=1e-14), "b": pytest.approx(1.5)}
    }
    with pytest.warns(rbhpc.FlaggedQueryWarning):
        slopes = square_root_model().gradient({"a": [1, -0.5, 9], "b": 1})
    assert slopes["root"]["a"] == pytest.approx([0.5, np.nan, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    "make",
    [
        skewed,
        lambda: app("ring", "mesh.settings.radial_cells=4"),
        lambda: app("bend", "mesh.size=0.05"),
    ],
)
def test_gradients_match_differences_of_the_truth(make):
    problem = make()
    model = rbhpc.reduce(problem, tolerance=1e-7, training_size=200, validation_size=3)
    truth = rbhpc.Truth(problem)
    (point,) = sampling.random(model.space, 1, seed=4)
    expected = differences(
        lambda p: truth.quantities.outputs(p, truth.solve(p)), model.space, point
    )
    widths = [p.high - p.low for p in model.space.parameters]
    misses = np.abs(model.compiled.gradients(point[None])[0] - expected) * widths
    assert (misses.max(axis=1) < 2e-5 * np.abs(expected * widths).max(axis=1)).all()
