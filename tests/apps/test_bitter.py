"""The main job: a real mesh, default settings, through the command line."""

import meshio
import numpy as np
import pytest
from support import oracle, processes
from support.problems import INPUT_A, real_mesh
from support.processes import mu, rbhpc_json

import rbhpc
from rbhpc.core import sampling

pytestmark = pytest.mark.xdist_group("bitter")


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bitter")
    for ranks in (1, 2, 3):
        processes.rbhpc(
            "offline",
            "bitter",
            "--mesh",
            real_mesh("-adapted"),
            "-o",
            folder / f"{ranks}.h5",
            ranks=ranks,
        )
    return {ranks: folder / f"{ranks}.h5" for ranks in (1, 2, 3)}


def test_it_is_cheap_small_and_accurate(paths):
    assert rbhpc.load(paths[2]).record["truth_solves"] <= 60
    assert paths[2].stat().st_size < 1e6
    report = rbhpc_json("verify", paths[2], "--samples", 30, ranks=2)
    assert report["outputs"]["mean_T"]["max_error"] < 1e-3
    assert report["outputs"]["max_T"]["max_error"] < 0.05
    for row in report["outputs"].values():
        assert row["violations"] <= 1 and 1 <= row["effectivity_median"] < 10
    assert 0 < report["fields"]["T"]["max_relative_H1_error"] < 1e-3
    assert report["speed_up"] > 1


def test_it_gives_the_published_values_within_its_errors(paths):
    answer = rbhpc_json("online", paths[2], *mu(INPUT_A | {"V_D": 0.04}))
    expected = {
        "mean_T": 302.808504,
        "max_T": 307.271958,
        "current": 3339.2800,
        "power": 133.571201,
    }
    for name, value in expected.items():
        assert abs(answer["outputs"][name]["value"] - value) <= answer["outputs"][name]["error"]


def test_rank_counts_agree_within_their_errors(paths):
    models = [rbhpc.load(path) for path in paths.values()]
    first, *others = (model.evaluate(sampling.random(model.space, 500, 1)) for model in models)
    for other in others:
        for name in first:
            assert (
                abs(first[name].value - other[name].value) <= first[name].error + other[name].error
            ).all()


def test_the_kernel_agrees_with_the_oracle(paths):
    model = rbhpc.load(paths[1])
    start = model.reduction.predictor.weights[0]
    for point in sampling.random(model.space, 3):
        expected = oracle.outputs(model, model.reduction.system, point, start)
        for answer, value in zip(model.evaluate(point).values(), expected, strict=True):
            assert abs(answer.value - value) < answer.error / 10


def test_fields_open_on_another_rank_count(paths, tmp_path):
    processes.rbhpc(
        "fields",
        paths[3],
        *mu(INPUT_A | {"V_D": 0.04}),
        "--truth",
        "-o",
        tmp_path / "f.vtu",
        ranks=2,
    )
    grid = meshio.read(tmp_path / "f.vtu")
    assert grid.cells[0].type == "tetra" and len(grid.points) == 3387
    assert grid.point_data["T_truth"].max() == pytest.approx(307.271958)
    assert 0 < np.abs(grid.point_data["T_error"]).max() < 0.01
    # The potential follows the angle, so each value sits on its own point.
    angle = np.arctan(grid.points[:, 1] / grid.points[:, 0])
    assert abs(np.corrcoef(angle, grid.point_data["V"].ravel())[0, 1]) > 0.999
