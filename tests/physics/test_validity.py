"""A wall that runs away at 655.548 A/mm², and melts a little before."""

import re

import numpy as np
import pytest
from support import processes
from support.magnets import T0, orders, wall, wall_rise

import rbhpc
from rbhpc import Status
from rbhpc.core import sampling
from rbhpc.studies.report.operating_point import answer_sheets, operating_point
from rbhpc.truth.newton import Newton

LIMIT = 655.548e6

pytestmark = pytest.mark.xdist_group("validity")


def test_the_wall_converges_at_second_order():
    errors = [
        rbhpc.Truth(wall(cells)).evaluate({"j": 350e6, "h": 85e3})["mean_T"]
        for cells in (4, 8, 16, 32)
    ]
    assert orders(np.diff(errors)) == pytest.approx(2, abs=0.1)
    found = rbhpc.Truth(wall(64)).evaluate({"j": 350e6, "h": 85e3})
    assert found["max_T"] - T0 == pytest.approx(118.829523, abs=0.02)


@pytest.mark.parametrize("j", [1.02 * LIMIT, 1.2 * LIMIT, 4 * LIMIT])
def test_a_runaway_is_told_by_its_current_within_a_few_solves(j, monkeypatch):
    truth, jacobians, assemble = rbhpc.Truth(wall(16)), [], Newton._assemble
    monkeypatch.setattr(Newton, "_assemble", lambda *own: jacobians.append(1) or assemble(*own))
    truth.evaluate({"j": 0.8 * LIMIT, "h": 85e3})
    usual = len(jacobians)
    with pytest.raises(rbhpc.NumericalError, match="runs away") as failure:
        truth.evaluate({"j": j, "h": 85e3})
    told = float(re.search(r"the limit is j = (\S+) A", str(failure.value))[1])
    assert told == pytest.approx(LIMIT, rel=0.005) and len(jacobians) - usual < 8 * usual


def test_a_fixed_current_past_runaway_gives_no_silent_answer():
    with pytest.warns(rbhpc.FlaggedQueryWarning, match="the heating has run away"):
        rbhpc.Truth(wall(16, j=1.2 * LIMIT)).evaluate({"h": 85e3})


def test_molten_copper_and_cold_water_are_named():
    truth = rbhpc.Truth(wall(16))
    with pytest.warns(rbhpc.FlaggedQueryWarning, match=r"max_T is \d{4}.* K, above 1358 K"):
        truth.evaluate({"j": 0.97 * LIMIT, "h": 85e3})
    with pytest.warns(rbhpc.FlaggedQueryWarning, match="T_w is 20 K, below 75 K"):
        truth.evaluate({"j": 1e8, "h": 85e3, "T_w": "20 K"})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a model of the wall, made on two ranks. They also share a channel's walls."""
    path = tmp_path_factory.mktemp("magnets")
    script = """
        import rbhpc
        from support.magnets import heated_channel, wall
        rbhpc.reduce(wall(16), "wall.h5", tolerance=1e-4, training_size=200, validation_size=5)
        assert abs(rbhpc.Truth(heated_channel(64)).evaluate({})["rise_c"] - 69.776429) < 5e-3
    """
    printed = processes.python(script, ranks=2, cwd=path).stderr
    assert "of the box gets the status OUT_OF_RANGE and no values" in printed
    return path


def test_the_model_covers_the_valid_part_of_the_box_and_flags_the_rest(folder):
    model = rbhpc.load(folder / "wall.h5")
    points = sampling.random(model.space, 2000, seed=5)
    points[:, 2] = T0 - 273.15
    with pytest.warns(rbhpc.FlaggedQueryWarning, match="outside the range"):
        result = model.evaluate(points)
    exact = T0 + wall_rise(*points.T[:2])
    is_valid, is_invalid = (exact > T0) & (exact < 1340), (exact < T0) | (exact > 1375)
    assert is_valid.any() and (result.status[is_valid] == Status.OK).all()
    assert (result.status[is_invalid] == Status.OUT_OF_RANGE).all()
    assert result["max_T"].value[is_valid] == pytest.approx(exact[is_valid], rel=5e-3)
    assert np.isnan(result["max_T"].value[exact < T0]).all()
    molten = points[(exact > 1375) & (exact < 1450)][0]
    for query in (model.evaluate, model.values):
        with pytest.warns(rbhpc.FlaggedQueryWarning, match="above 1358 K"):
            query(molten)
    done = processes.rbhpc("online", folder / "wall.h5", "--mu=j=8e8", "--mu=h=6e4", status=1)
    assert "the model ends at j = 5." in done.stderr


def test_a_resume_keeps_the_frontier_and_verify_keeps_within_it(folder):
    before = rbhpc.load(folder / "wall.h5")
    after = rbhpc.reduce(
        wall(16),
        folder / "wall.h5",
        resume=True,
        tolerance=1e-4,
        training_size=200,
        validation_size=5,
    )
    assert after.validity.frontier.greatest == before.validity.frontier.greatest
    study = rbhpc.verify(after, wall(16), samples=5)
    assert (
        study["flagged"] == study["truth_failures"] == study["outputs"]["max_T"]["violations"] == 0
    )


def test_the_report_has_the_operating_point_and_its_margins(folder):
    model = rbhpc.load(folder / "wall.h5")
    point = operating_point(model, {"j": 350e6, "h": 85e3})
    (margins,) = (own for own in answer_sheets(model, point) if own.title == "Margins")
    assert float(margins.rows[0][4]) == pytest.approx(1358 - T0 - 118.83, abs=0.3)
    with pytest.raises(rbhpc.InputError, match="the model ends at"):
        operating_point(model, {"j": 8e8})
