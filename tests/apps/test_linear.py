"""No bound is violated at 200 unseen inputs, at any basis size, up to and past saturation."""

import numpy as np
import pytest
from support import processes
from support.bounds import Checked
from support.marks import soaked
from support.problems import app
from support.processes import mu, rbhpc_json, sets

import rbhpc
from rbhpc.online.reductions.linear.functionals import Compliance, Dual

TO_SATURATION = {"tolerance": 0, "target": "energy", "max_size": 200, "training_size": 400}


def test_the_fin_converges_to_pateras_values():
    inputs = {"k1": 1.5, "k2": 1.5, "k3": 1.5, "k4": 1.5, "Bi": 0.1}
    values = [
        rbhpc.Truth(app("fin", f"mesh.settings.cells={n}")).evaluate(inputs)["T_root"]
        for n in (3, 6, 12)
    ]

    def limit(coarse, middle, fine):
        return fine - (fine - middle) ** 2 / (fine - 2 * middle + coarse)

    # His grids are not ours, so it is the limits that must agree.
    assert limit(*values) == pytest.approx(limit(1.531075, 1.535071, 1.536266), abs=1e-4)


def test_the_fin_is_sharp_at_size_40(tmp_path):
    checked = Checked(
        app("fin"), tmp_path, tolerance=0, max_size=40, anchors=8
    ).assert_no_violation()
    assert checked.errors[40]["T_root"].max() < 1e-5
    assert np.median(checked.effectivities("T_root", 40)) <= 5
    answer = checked.results[10]["T_root"]
    assert isinstance(checked.reduction.quantities[0].bound, Compliance)
    np.testing.assert_allclose(answer.lower, answer.value, rtol=1e-10)


@pytest.mark.soak
def test_the_fins_field_bounds_follow_the_error_to_round_off(tmp_path):
    checked = Checked(app("fin", "mesh.settings.cells=2"), tmp_path, anchors=2, **TO_SATURATION)
    checked.assert_no_violation()
    assert checked.model.record["outcome"] == "saturated"
    norms = np.sqrt(checked.exact[:, 0])
    assert (checked.stated[checked.sizes[-1]]["energy"] / norms).max() < 1e-11
    for size in checked.sizes:
        if np.median(checked.errors[size]["energy"] / norms) > 1e-11:
            assert np.median(checked.effectivities("energy", size)) < 5


@pytest.mark.soak
def test_elasticity(tmp_path):
    checked = Checked(
        app("elasticity", "mesh.settings.cells=1"), tmp_path, anchors=1, **TO_SATURATION
    ).assert_no_violation()
    assert [type(item.bound) for item in checked.reduction.quantities] == [Compliance, Dual, Dual]
    assert checked.model.error_kinds == ("bound",) * 3


def test_the_beam_bends_as_beam_theory_says():
    inputs = {"E_middle": 2.1e11, "E_end": 2.1e11, "nu_middle": 0.3, "pull": 1e5, "shear": 1e3}
    outputs = rbhpc.Truth(app("elasticity")).evaluate(inputs)
    assert outputs["stretch"] == pytest.approx(1e5 * 1.2 / (2.1e11 * 0.04), rel=0.01)
    assert outputs["deflection"] == pytest.approx(
        1e3 * 1.2**3 / (3 * 2.1e11 * 0.2**4 / 12), rel=0.02
    )


def test_helmholtz(tmp_path):
    checked = Checked(
        app("helmholtz", "mesh.settings.cells=6"), tmp_path, scm_tolerance=0.75, **TO_SATURATION
    )
    checked.assert_no_violation()
    assert (
        checked.reduction.stability.method == "inf-sup SCM"
        and checked.model.error_kinds[0] == "bound"
    )
    assert np.median(checked.effectivities("X", 6)) < 10


@pytest.mark.parametrize("eim_tolerance", [1e-3, soaked(1e-7)])
def test_the_eim_remainder_is_in_the_error(tmp_path, eim_tolerance):
    settings = {"tolerance": 1e-12, "eim_tolerance": eim_tolerance, "max_size": 16, "anchors": 1}
    checked = Checked(
        app("nonaffine", "mesh.settings.cells=12"), tmp_path, **settings
    ).assert_no_violation()
    assert checked.model.error_kinds == ("estimate",)
    assert checked.stated[16]["mean_u"].max() < 100 * eim_tolerance * checked.exact.max()


def test_sizes_and_tolerances_from_the_command_line(tmp_path):
    path, inputs = tmp_path / "h.h5", mu({"k2": 8.5, "c": 0.85})
    processes.rbhpc("offline", "helmholtz", "-o", path, *sets("mesh.settings.cells=6"), ranks=2)
    rows = rbhpc_json("info", path)["reduction"]["cheapest_sizes"]
    assert all(row["cost"] <= (row["primal_only_cost"] or np.inf) for row in rows)
    assert rows[-1]["dual"] > 0 and "cheapest sizes" in processes.rbhpc("info", path).stdout
    small = rbhpc_json("online", path, *inputs, "--size", 2)
    loose = rbhpc_json("online", path, *inputs, "--tolerance", 1e-3)
    assert (
        small["outputs"]["top"]["error"] > 1e-3 >= loose["outputs"]["top"]["error"]
        and loose["tolerance_met"]
    )
    unmet = rbhpc_json("online", path, *inputs, "--tolerance", 1e-30, status=1)
    assert not unmet["tolerance_met"] and unmet["size"]["primal"] > loose["size"]["primal"]
    report = rbhpc_json("verify", path, "--size", 3, ranks=2)
    assert (
        report["outputs"]["corner"]["violations"] == report["field_errors"]["X"]["violations"] == 0
    )
