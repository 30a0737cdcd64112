import csv
import io
import json

import pytest
from support.processes import mu, rbhpc, rbhpc_json

from rbhpc.cli.main import split_petsc_options


def test_one_query_follows_the_contract(root_model):
    unknown = {"mesh_error": None, "total_error": None, "total_error_kind": "unknown"}
    assert rbhpc_json("online", root_model, *mu({"b": 2.0, "a": 4.0})) == {
        "mu": {"a": 4, "b": 2},
        "outputs": {
            "root": {"value": pytest.approx(4), "error": 1e-9, "error_kind": "estimate"} | unknown
        },
    }


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (mu({"a": 9, "b": 1}), 2, "a = 9 is outside"),
        (mu({"a": -0.5, "b": 1}), 1, "reduced solve failed"),
        (mu({"a": 1}), 2, "No value for b"),
        (["--mu", "a=1,5"], 2, "decimal point"),
        (["--samples", "absent.csv"], 2, "Cannot read absent.csv"),
    ],
)
def test_refusals_go_to_standard_error(root_model, arguments, status, message):
    done = rbhpc("online", root_model, *arguments, status=status)
    assert message in done.stderr and "Traceback" not in done.stderr and not done.stdout


def test_a_table_keeps_its_rows_and_its_text(root_model, tmp_path):
    (tmp_path / "in.csv").write_text("note;B;a\n=cmd();1;4\nfar;1;99\nx;0,5;1\n")
    done = rbhpc("online", root_model, "--samples", tmp_path / "in.csv", status=2)
    rows = list(csv.reader(io.StringIO(done.stdout)))
    assert rows[0] == ["a", "b", "root", "root_error", "note", "root_total_error"]
    assert [float(row[2]) for row in rows[1:]] == pytest.approx([2, float("nan"), 0.5], nan_ok=True)
    assert rows[1][4] == "'=cmd()" and "line 3: a = 99 is outside" in done.stderr
    done = rbhpc("online", root_model, "--samples", tmp_path / "in.csv", "--json", status=2)
    assert json.loads(done.stdout)["outputs"]["root"]["value"][1] is None


def test_an_input_is_not_overwritten(root_model):
    assert (
        "overwrite"
        in rbhpc("online", root_model, *mu({"a": 1, "b": 1}), "-o", root_model, status=2).stderr
    )


def test_info_shows_the_box(root_model):
    assert rbhpc_json("info", root_model)["parameters"][1]["scale"] == "log"
    assert "root" in rbhpc("info", root_model).stdout


def test_petsc_options_are_told_from_ours():
    line = "offline ring -options_left -o m.h5 -ksp_rtol 1e-9 -shift -1.5 -snes_monitor --resume"
    ours, petsc = split_petsc_options(line.split())
    assert " ".join(ours) == "offline ring -o m.h5 --resume"
    assert " ".join(petsc) == "-options_left -ksp_rtol 1e-9 -shift -1.5 -snes_monitor"


def test_legacy_text_is_passed_through_with_a_warning_in_any_locale(root_model, tmp_path):
    (tmp_path / "in.csv").write_bytes("a,b,label\n4,1,café\n".encode("cp1252"))
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = rbhpc("online", root_model, "--samples", tmp_path / "in.csv", env=plain)
    assert done.stdout.endswith(",café,nan\n") and done.stderr.startswith(
        "Warning: A file is not UTF-8"
    )
