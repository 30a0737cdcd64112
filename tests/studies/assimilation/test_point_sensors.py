"""Fields from point sensors."""

import warnings

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from support import processes
from support.problems import app

import rbhpc
from rbhpc.cases.stored_model import StoredModel
from rbhpc.core import sampling
from rbhpc.core.tables import Table
from rbhpc.studies.assimilation.pbdw import PLACING_LENGTH, estimate, greedy_places, matern
from rbhpc.studies.assimilation.point_sensors import Background
from rbhpc.studies.fields.of_models import stored_picture

POINTS = np.indices((31, 31)).reshape(2, -1).T / 30
X, Y = POINTS.T
MODES = np.column_stack([np.ones_like(X), np.exp(-8 * X), np.sin(9 * X * Y), np.abs(Y - 0.4)])


def worst_error(chosen, field):
    found = estimate(POINTS[chosen], MODES[chosen], field[chosen], 2**0.5)
    return np.abs(sum(found.parts(POINTS, MODES)) - field).max()


def test_a_biased_field_is_found_better_than_by_the_model_or_the_sensors_alone():
    unbiased, chosen = MODES @ [3, 2, 1, -2], greedy_places(POINTS, MODES, 24, 2**0.5)
    field = unbiased + 0.5 * np.exp(-4 * ((X - 0.7) ** 2 + (Y - 0.6) ** 2))
    assert worst_error(chosen, unbiased) < 1e-6
    of_model = np.abs(MODES @ np.linalg.lstsq(MODES, field)[0] - field).max()
    of_sensors = np.abs(RBFInterpolator(POINTS[chosen], field[chosen])(POINTS) - field).max()
    assert 5 * (found := worst_error(chosen, field)) < min(of_model, of_sensors)
    rng = np.random.default_rng(0)
    assert found < np.median([worst_error(rng.choice(len(X), 24, False), field) for _ in range(9)])


def test_each_further_sensor_goes_where_the_worst_error_is_largest():
    chosen, length = greedy_places(POINTS, MODES, 10, 2**0.5), PLACING_LENGTH * 2**0.5
    for count in range(4, 10):
        own = chosen[:count]
        matrix = np.block(
            [
                [matern(POINTS[own], POINTS[own], length), MODES[own]],
                [MODES[own].T, np.zeros((4, 4))],
            ]
        )
        right = np.hstack([matern(POINTS, POINTS[own], length), MODES])
        variances = 1 - (right * np.linalg.solve(matrix, right.T).T).sum(axis=1)
        assert variances[chosen[count]] == pytest.approx(variances.max())


def test_a_stored_models_field_with_a_bias_that_it_cannot_have():
    path = processes.ROOT / "tests" / "fixtures" / "format2-estimated.h5"
    stored = StoredModel(path, app("ring", "mesh.settings.radial_cells=2"))
    background = Background.of(stored, None, {}, 0)
    drawn = stored_picture(stored, sampling.random(stored.model.space, 1, 5)[0])
    field = drawn.values["T"][:, 0] + 5 * np.sin(drawn.points[:, 0] / np.ptp(drawn.points[:, 0]))

    def reconstructed(places, readings):
        table = Table([], np.column_stack([places, readings]), range(len(places)), [], [])
        return background.reconstruct(table)

    places = background.places(20)
    nodes = np.linalg.norm(drawn.points - places[:, None], axis=2).argmin(axis=1)
    with pytest.warns(UserWarning, match="far outside the model's solutions.*bare header"):
        reconstructed(places, field[nodes] - 273.15)
    with warnings.catch_warnings(action="error", category=UserWarning):
        found, summary = reconstructed(places, field[nodes])
    assert np.abs(found.values["T"][:, 0] - field).max() < 0.25
    assert summary["maximum"] == pytest.approx(field.max(), abs=0.25)
    with pytest.raises(rbhpc.InputError, match=r"Line 0: the place .* is outside"):
        reconstructed(places + 1, field[nodes])


@pytest.mark.soak
def test_the_command_places_sensors_and_finds_a_field_between_nodes(tmp_path):
    """With its parameters near zero, the app's solution is a product of sines."""
    small = processes.sets(
        "mesh.settings.cells=32", "offline.max_size=6", "offline.validation_size=2"
    )
    processes.rbhpc("offline", "nonlinear", *small, cwd=tmp_path)
    listed = processes.rbhpc("assimilate", "nonlinear.h5", "--place", 12, cwd=tmp_path).stdout
    header, *lines = listed.splitlines()
    places = 0.01 + 0.98 * np.array([line.split(",") for line in lines], float)
    height = 100 / (8 * np.pi**2)
    readings = height * np.prod(np.sin(2 * np.pi * places), axis=1) + 0.3 * places[:, 0]
    table = np.column_stack([places, readings])
    np.savetxt(tmp_path / "read.csv", table, delimiter=",", header=f"{header},u", comments="")
    found = processes.rbhpc_json(
        "assimilate", "nonlinear.h5", "--points", "read.csv", "-o", "u.png", cwd=tmp_path
    )
    assert found["maximum"] == pytest.approx(height + 0.3 * 0.75, abs=0.05)
    assert found["place_of_maximum"] == pytest.approx([0.75, 0.75], abs=0.04)
