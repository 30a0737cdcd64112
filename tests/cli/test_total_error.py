"""The commands carry the total error of a stored model, and say so where it has none."""

import csv
import pickle

import numpy as np
import pytest
from support import processes
from support.processes import mu, rbhpc_json

import rbhpc

NEW, OLD = (processes.ROOT / "tests" / "fixtures" / f"format{n}-estimated.h5" for n in (2, 1))
FIXED = {"sigma0": 5.5e7, "alpha": 3.6e-3, "L": 2.47e-8, "h": 8e4, "T_w": 293.0}


def test_online_prints_the_total_first_and_only_supported_digits():
    inputs = mu(FIXED | {"V_D": 0.1})
    header, row = processes.rbhpc("online", NEW, *inputs).stdout.splitlines()[:2]
    answer, (_, value, total, kind, *_) = (
        rbhpc_json("online", NEW, *inputs)["outputs"]["mean_T"],
        row.split(),
    )
    assert header.index("total error") < header.index("reduction error") and kind == "estimate"
    assert answer["total_error"] == answer["error"] + answer["mesh_error"] <= float(total)
    last = 10.0 ** -len(value.partition(".")[2])
    assert (
        abs(float(value) - answer["value"]) <= last / 2 and 10 * last <= float(total) <= 100 * last
    )


def test_a_model_of_format_1_answers_unknown():
    answer = rbhpc_json("online", OLD, *mu(FIXED | {"V_D": 0.1}))["outputs"]["mean_T"]
    assert [answer[key] for key in ("mesh_error", "total_error", "total_error_kind")] == [
        None,
        None,
        "unknown",
    ]


def test_a_result_still_unpacks_and_pickles():
    model = pickle.loads(pickle.dumps(rbhpc.load(NEW)))
    answer = model.evaluate(FIXED | {"V_D": 0.1})["max_T"]
    value, error, _, lower, upper = answer
    assert lower < value < upper and pickle.loads(pickle.dumps(answer)).total_error > error


@pytest.mark.parametrize("path", [NEW, OLD], ids=["known", "unknown"])
def test_a_tables_totals_come_after_all_other_columns(tmp_path, path):
    (tmp_path / "in.csv").write_text("V_D,label\n0.1,a\n0.12,b\n")
    printed = processes.rbhpc("online", path, "--samples", tmp_path / "in.csv", *mu(FIXED)).stdout
    rows, model = list(csv.DictReader(printed.splitlines())), rbhpc.load(path)
    assert list(rows[0])[-5:] == ["label", *(f"{name}_total_error" for name in model.output_names)]
    expected = model.evaluate(FIXED | {"V_D": [0.1, 0.12]})["max_T"].total_error
    np.testing.assert_allclose([float(row["max_T_total_error"]) for row in rows], expected)


def test_optimise_and_uq_allow_for_the_total():
    best = rbhpc_json("optimise", NEW, "--maximise=V_D", "--subject-to=max_T<=340", *mu(FIXED))
    peak = best["outputs"]["max_T"]
    assert 339.99 < peak["value"] + peak["total_error"] <= 340 + 1e-9 and peak["mesh_error"] > 0.1
    low, high = rbhpc_json("uq", NEW, "--samples=1000", *mu(FIXED))["outputs"]["max_T"]["mean"][
        "model_range"
    ]
    assert high - low > peak["mesh_error"] / 2
