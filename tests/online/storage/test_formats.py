"""Files that earlier releases wrote. tests/fixtures/add.py adds those of a new format."""

import json
import shutil

import numpy as np
import pytest
from support.dense import skewed
from support.problems import app
from support.processes import ROOT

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
    assert list(result) == list(expected["outputs"]) and model.record["history"]
    for name, answer in expected["outputs"].items():
        assert result[name].error_kind == answer["kind"]
        assert result[name].value == pytest.approx(answer["value"], rel=1e-9)
        assert result[name].error == pytest.approx(answer["error"], rel=1e-4)
    assert np.isfinite(model.compiled.gradients(model.space.points(expected["mu"]))).all()


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("format1-estimated", lambda: app("ring", "mesh.settings.radial_cells=2")),
        ("format1-scm-dual", skewed),
    ],
)
def test_a_stored_state_is_resumed(tmp_path, name, make):
    for suffix in (".h5", ".state"):
        shutil.copy(FIXTURES / (name + suffix), tmp_path)
    path, settings = tmp_path / f"{name}.h5", {"training_size": 30, "validation_size": 2}
    solves = rbhpc.load(path).record["truth_solves"]
    model = rbhpc.reduce(make(), path, resume=True, max_size=4, **settings)
    assert model.record["truth_solves"] > model.record["reused_solves"] >= solves
