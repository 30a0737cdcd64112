"""Sweeps, optimisation, fits and reports."""

import csv
import io
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy.optimize import curve_fit
from support import processes
from support.processes import rbhpc_json
from support.synthetic import formula_model

import rbhpc
from rbhpc.cli import report
from rbhpc.cli.common.printing import sheets
from rbhpc.core.expressions import call
from rbhpc.studies.design.fit import fit
from rbhpc.studies.design.optimise import Limit, optimise
from rbhpc.studies.report.sheets import study_sheets
from rbhpc.studies.uncertainty.monte_carlo import uncertainty


@pytest.fixture
def model():
    outputs = {
        "gain": lambda x, y, k: x + y,
        "load": lambda x, y, k: x**2 + y**2,
        "decay": lambda x, y, k: y * call("exp", -k * x),
    }
    return formula_model({"x": (0, 2), "y": (0.1, 10, "", "log"), "k": (0.5, 3)}, **outputs)


@pytest.fixture
def path(model, tmp_path):
    rbhpc.save(model, tmp_path / "m.h5")
    return tmp_path / "m.h5"


def test_a_limit_is_kept_on_the_safe_side_of_the_error(path):
    found = rbhpc_json(
        "optimise", path, "--maximise", "gain", "--subject-to", "load <= 2", "--mu", "k=1"
    )
    assert (found["mu"]["x"], found["mu"]["y"]) == pytest.approx([np.sqrt(1.999 / 2)] * 2, abs=1e-5)
    assert found["outputs"]["load"]["value"] + found["outputs"]["load"]["error"] <= 2


def test_a_parameter_may_be_the_objective_and_limits_may_be_impossible(model):
    assert optimise(model, "x", limits=[Limit("gain", 2.5, is_upper=False)], fixed={"y": 1})["mu"][
        "x"
    ] == pytest.approx(1.501)
    with pytest.raises(rbhpc.NumericalError, match="No input"):
        optimise(model, "gain", limits=[Limit("load", -1)])


def test_a_fit_finds_what_made_the_data(path, tmp_path):
    x = np.linspace(0.1, 1.9, 30)
    data = 3 * np.exp(-1.7 * x) + np.random.default_rng(0).normal(0, 0.01, 30)
    rows = "".join(f"{a};{b};0.01\n".replace(".", ",") for a, b in zip(x, data, strict=True))
    (tmp_path / "data.csv").write_text(f"x;Decay;decay_sigma\n{rows}")
    fitted = rbhpc_json("optimise", path, "--fit", tmp_path / "data.csv")["fitted"]
    expected, covariance = curve_fit(
        lambda x, y, k: y * np.exp(-k * x), x, data, sigma=[0.01] * 30, absolute_sigma=True
    )
    assert [item["value"] for item in fitted.values()] == pytest.approx(expected, rel=1e-6)
    assert [item["standard_error"] for item in fitted.values()] == pytest.approx(
        np.sqrt(np.diag(covariance)), rel=1e-4
    )


def test_a_fit_says_what_the_data_cannot_tell(model):
    fitted = fit(model, {"gain": 3, "load": 5}, {"x": 1}, ["y", "k"])["fitted"]
    assert (
        fitted["y"]["value"] == pytest.approx(2)
        and fitted["y"]["determined"]
        and not fitted["k"]["determined"]
    )


def test_a_sweep_is_a_grid_with_the_first_parameter_fastest(path, tmp_path):
    done = processes.rbhpc(
        "sweep", path, "--vary", "y=1:9:3", "--vary", "x=0,1", "--plot", tmp_path / "s.png"
    )
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    assert [float(row["gain"]) for row in rows] == pytest.approx([1, 3, 9, 2, 4, 10])
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")
    assert "outside" in processes.rbhpc("sweep", path, "--vary", "x=0:5", status=2).stderr


def test_a_report_replaces_a_report_and_no_other_page(path):
    page, spare = path.with_suffix(".html"), path.with_name("m-report.html")
    page.write_text("<!DOCTYPE html>\n<p>mine")
    report.command(path, light=True)
    assert page.read_text().endswith("mine") and "Operating point" in spare.read_text()
    spare.replace(page)
    assert report._default_output(path) == page
    for own in (page, spare):
        own.write_text("mine")
    with pytest.raises(rbhpc.InputError, match="no reports"):
        report.command(path, light=True)


def test_the_tables_of_studies_have_units():
    model = formula_model({"I": (1, 2, "kA")}, U=lambda i: 3 * i)
    object.__setattr__(model.outputs[0], "unit", "mV")
    for study in (
        optimise(model, "U"),
        fit(model, {"U": 4.0}, {}, ["I"]),
        uncertainty(model, samples=500),
    ):
        text = sheets(study_sheets(study))
        assert "kA" in text and "mV" in text
        del study["units"]
        assert "kA" not in sheets(study_sheets(study))


def test_a_report_is_self_contained_and_keeps_names_as_text(model, tmp_path):
    hostile = '<script>alert(1)</script>"$\\x{'
    model.record.update(case={"name": hostile, "description": hostile}, warnings=[hostile])
    object.__setattr__(model.outputs[0], "unit", hostile)
    rbhpc.save(model, tmp_path / "m.h5")
    studies = {
        "uq": ("--samples", 500, "--sobol"),
        "sweep": ("--vary", "x", "--json"),
        "optimise": ("--minimise", "load"),
    }
    for name, options in studies.items():
        processes.rbhpc(name, "m.h5", *options, "-o", f"{name}.json", cwd=tmp_path)
    processes.rbhpc("report", "m.h5", *(f"--study={name}.json" for name in studies), cwd=tmp_path)
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), texts.append
    parser.feed((tmp_path / "m.html").read_text())
    assert texts.count(hostile) == 8 and {"Sweep", "Uncertainty", "Optimum"} <= set(texts)
    assert "script" not in dict(tags)
    assert [
        value[:5] for _, attributes in tags for key, value in attributes if key in ("src", "href")
    ] == ["data:"] * 3
