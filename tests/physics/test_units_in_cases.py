import warnings

import pytest
from support.problems import app, halves_mesh

import rbhpc
from rbhpc import Parameter
from rbhpc.cases.building import build_problem
from rbhpc.cases.case_file import load_case
from rbhpc.physics import electrothermal

SI = {"sigma0": 5.8e7, "alpha": 3.6e-3, "L": 2.47e-8, "V_D": 0.125, "h": 8e4, "T_w": 293.15}
SMALL = "mesh.settings.radial_cells=3"


def magnet(parameters, **cooling):
    copper = {"sigma0": 5.8e7, "alpha": 0, "k": 400}
    settings = {
        "materials": {"a": copper, "b": copper},
        "electrodes": {"left": 0, "right": 1e-3},
        "cooling": {"faces": "top", "h": 1e4, "T_w": 300} | cooling,
    }
    return rbhpc.Problem(halves_mesh(), parameters, settings)


def test_a_labs_units_give_the_same_magnet():
    expected = rbhpc.Truth(app("ring", SMALL, "settings.probes.p=[0.03,0.03,0.002]")).evaluate(SI)
    problem = app(
        "ring",
        SMALL,
        'parameters.h={range=[50,100], unit="kW/(m^2 K)", nominal="8 W/cm2/K"}',
        'parameters.T_w={range=[10,30], unit="°C"}',
        'parameters.V_D={value=125, unit="mV"}',
        "parameters.sigma0=58 MS/m",
        "parameters.L=2.47e-8",
        "settings.materials.omega.alpha=2e-3 1/degF",
        "parameters.alpha=0",
        "settings.materials.omega.T0=19.85 degC",
        'settings.probes.p=["30 mm","3 cm",0.002]',
        'settings.output_units={max_T="degC", current="kA"}',
    )
    expected |= {"max_T": expected["max_T"] - 273.15, "current": expected["current"] / 1000}
    truth = rbhpc.Truth(problem)
    assert truth.evaluate({"T_w": 20}) == pytest.approx(expected, rel=1e-9)
    assert [o.unit for o in truth.statement.outputs] == ["K", "degC", "kA", "W", "K"]


def test_other_spellings_of_si_change_no_fingerprint():
    respelt = "parameters.h.unit=W/m²K", "parameters.L.unit=W Ohm/K^2", "parameters.T_w.unit=Kelvin"
    one, other = (app("ring", SMALL, *more).statement().fingerprints() for more in ((), respelt))
    assert one == other


@pytest.mark.parametrize(
    ("parameters", "cooling", "message"),
    [
        ({"h": Parameter("h", 1, 2, "W/m^2")}, {"h": "h"}, "cooling.0.h: .*dimensions differ"),
        ({"h": Parameter("h", 1, 2, "kilowats")}, {"h": "h"}, "no known unit"),
        ({"w": "3 bar"}, {"T_w": "w"}, "cooling.0.T_w: .*dimensions differ"),
        ({}, {"T_w": "105 l/s"}, "dimensions differ"),
        ({}, {"T_w": "-300 degC"}, "above 0"),
    ],
)
def test_a_wrong_dimension_is_refused(parameters, cooling, message):
    with pytest.raises(rbhpc.InputError, match=message):
        electrothermal.define(magnet(parameters, **cooling))


def test_cold_water_needs_its_unit():
    with pytest.warns(UserWarning, match="20 means 20 K"):
        electrothermal.define(magnet({}, T_w=20))
    with warnings.catch_warnings(action="error"):
        electrothermal.define(magnet({"w": Parameter("w", -5, 30, "degC")}, T_w="w"))
        electrothermal.define(magnet({}, T_w="77 K"))


def test_a_scripts_formula_in_other_units_is_pointed_out():
    problem = magnet({"h": Parameter("h", 1, 2, "kW/m2/K")})
    problem.settings["cooling"]["h"] = 2 * problem.parameter("h")
    with pytest.warns(UserWarning, match="parameter_in"):
        electrothermal.define(problem)


def test_a_script_sees_its_own_unit_and_a_label_stays_one(tmp_path):
    (tmp_path / "case.toml").write_text(
        'mesh = {generator = "square", settings = {cells = 2}}\n'
        'parameters.d = ["10 mm", "3 cm"]\nparameters.n = {range = [1, 2], unit = "sheep"}\n'
    )
    (tmp_path / "problem.py").write_text(
        "def define(p):\n"
        "    d, n = p.parameter('d', 0, 1, unit='m', nominal=0.02), p.parameter('n', unit='goats')\n"
        "    u, v = p.field('u')\n"
        "    p.equation((u - n * p.parameter('d')) * v * p.dx)\n"
        "    p.output('mean', u * p.dx)\n"
    )
    truth = rbhpc.Truth(build_problem(load_case(tmp_path)))
    assert truth.statement.space.parameters == (
        Parameter("d", 10, 30, "mm", nominal=20),
        Parameter("n", 1, 2, "sheep"),
    )
    assert truth.evaluate({"n": 2})["mean"] == pytest.approx(0.04)
