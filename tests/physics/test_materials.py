"""Formulas, tables, named materials, insulators and contacts, on the two halves of a square."""

import gmsh
import numpy as np
import pytest
from rbhpc.meshes._grid import rectangles
from support.magnets import magnet, solve
from support.problems import halves_mesh

import rbhpc
from rbhpc import Parameter
from rbhpc.core.expressions import bind, evaluate

PLAIN = {"sigma0": 2.0, "alpha": 0, "k": 1.0}
BAR = {"electrodes": {"left": 0, "right": 1}, "cooling": {"faces": "top", "h": 1, "T_w": 300}}


def bar(material, parameters=None, **settings):
    return magnet(
        halves_mesh(), parameters, materials={"a": material, "b": PLAIN}, **BAR | settings
    )


def conductivity(problem, T, point=()):
    """Of the region `a`."""
    tree = problem._reader.scalar(problem.fields.conductivities["a"], "It")
    return evaluate(
        tree, bind("parameter", point) | bind("state", [T] * len(problem._reader.atoms))
    )


def test_a_formula_takes_its_parameters_in_si():
    parameters = {
        "s": Parameter("s", 50, 60, "MS/m"),
        "w": Parameter("w", 10, 30, "degC"),
        "rho": 2e-8,
    }
    problem = bar({"sigma": "s * (w / T)^2", "k": 1}, parameters)
    assert conductivity(problem, 400, [55, 20]) == pytest.approx(55e6 * (293.15 / 400) ** 2)
    assert conductivity(bar(PLAIN | {"sigma0": "1/rho"}, parameters), 400) == pytest.approx(5e7)
    assert conductivity(bar(PLAIN | {"sigma0": "2e0*rho"}, parameters), 400) == pytest.approx(4e-8)


def test_a_table_is_straight_between_its_rows_and_limits_the_range():
    problem = bar({"sigma": [[400, "40 MS/m"], ["26.85 degC", 58e6], [600, 30e6]], "k": 1})
    assert conductivity(problem, np.array([300, 350, 500])) == pytest.approx([58e6, 49e6, 35e6])
    ends = {limit.name: limit.end for limit in problem.statement().validity.limits}
    assert ends == {"max_T_a": 600, "max_T": 1358}


def test_a_named_material_gives_way_to_the_cases_own_keys():
    assert conductivity(bar("CuCrZr"), 393) == pytest.approx(48.4e6 / 1.34)
    assert conductivity(bar({"name": "cuag5.5", "sigma0": 52e6}), 393) == pytest.approx(52e6 / 1.36)


def test_k0_obeys_kohlrausch_and_a_formula_in_position_adds_up():
    alloy = {"name": "CuAg5.5", "sigma0": "5e7 / (1 + x)", "k0": "380 / (1 + x)"}
    found = solve(
        halves_mesh(),
        materials={"a": alloy, "b": alloy},
        electrodes={"left": 0, "right": 0.1},
        temperatures={"left": 293, "right": 293},
        extra_outputs=["energy_balance"],
        degree=2,
    )
    assert found["max_T"] == pytest.approx(
        np.sqrt(293**2 + 0.1**2 * 5e7 * 293 / (4 * 380)), abs=0.1
    )
    assert found["heat_removed"] == pytest.approx(found["power"], rel=1e-9)


def test_contacts_add_their_resistances():
    """1 A heats each half by 1/4 W, and the contact by 3 W. All of that leaves on the left."""
    found = solve(
        halves_mesh(),
        materials={"a": PLAIN, "b": PLAIN},
        electrodes={"left": 0},
        currents={"right": 1},
        temperatures={"left": 300},
        contacts={"faces": "cut", "electrical": 3, "thermal": 2},
        taps={"across": ["right", "left"], "inner": [[0.75, 0.5], [0.25, 0.5]]},
        region_outputs=["U", "power", "min_T", "mean_T", "max_T"],
    )
    joint = 300 + 3.5 / 2 - 1 / 16
    expected = {"voltage": 3.5, "U_across": 3.5, "U_inner": 3.25, "U_a": 0.25, "power_b": 0.25}
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    expected = {"max_T_a": joint, "min_T_b": joint + 2 * 1.75, "max_T": joint + 3.5 + 1 / 16}
    expected["mean_T_a"] = 300 + 3.5 / 4 - 1 / 48
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=2e-3)


def test_a_parts_voltage_follows_its_own_circuit():
    def two_bars():
        middles = rectangles([0, 1, 2, 3], [0, 1], 1, lambda i, _: ("a", "gap", "b")[i])
        for curve, (x, y) in middles.items():
            if x != 1.5 and y != 0.5:
                gmsh.model.addPhysicalGroup(1, [curve], name=f"{'a' if x < 1 else 'b'}{y:.0f}")

    found = solve(
        rbhpc.read_mesh(two_bars),
        materials={"a": PLAIN, "gap": "glue", "b": PLAIN},
        electrodes={"a0": 0, "b0": 0},
        currents={"a1": 4, "b1": 1},
        temperatures={"a0": 300},
        region_outputs=["U"],
    )
    assert (found["U_a"], found["U_b"]) == pytest.approx((2, 0.5))


def test_parts_in_parallel_have_a_voltage_only_together():
    with pytest.warns(UserWarning, match="no output U of half: .* whole current"):
        problem = bar(
            PLAIN,
            electrodes={"bottom": 0, "top": 3},
            region_outputs=["U"],
            parts={"half": "a", "both": ["a", "b"]},
        )
    found = rbhpc.Truth(problem).evaluate({})
    assert found["U_both"] == pytest.approx(3) and "U_half" not in found


def test_an_insulator_carries_heat_alone_and_a_script_can_add_to_the_model():
    problem = magnet(
        halves_mesh(),
        materials={"a": PLAIN, "b": "glue"},
        electrodes={"bottom": 0, "top": 3},
        temperatures={"right": 300},
        degree=2,
    )
    problem.equation(-6 * problem.fields.test_T * problem.ds("left"))
    problem.output("joint", problem.at(problem.fields.T, (0.5, 0.5)))
    found = rbhpc.Truth(problem).evaluate({})
    assert (found["current"], found["joint"]) == pytest.approx((3, 300 + (9 + 6) * 0.5 / 1.2))


@pytest.mark.parametrize(
    ("material", "settings", "message"),
    [
        ("CuAg", {}, "Unknown material 'CuAg'. Did you mean 'CuAg5.5'"),
        (PLAIN | {"k0": 380}, {}, "k0 and what k0 replaces"),
        (PLAIN | {"k": "p - 1.5"}, {}, "materials.a.k: it must be above 0, and reaches -0.5"),
        (PLAIN | {"k": "sqrt(p - 1.5)"}, {}, "not finite in a part of the box"),
        (PLAIN | {"k": "2 * q"}, {}, "Unknown parameter 'q'.* may also use x, y, r, T"),
        (PLAIN | {"k": [[300, 1], [300, 2]]}, {}, "a temperature twice"),
        (PLAIN | {"k": "3 m/s"}, {}, "dimensions differ"),
        (PLAIN, {"electrodes": {"left": 0, "right": "x"}}, "may use nothing else"),
        (
            {"sigma0": 0},
            {"electrodes": {"top": 0, "right": 1}},
            "materials.a.k: the model needs this",
        ),
        ("glue", {"electrodes": {"left": 0}, "currents": {"right": 1}}, "region b has no path"),
        ("glue", {"electrodes": {"right": 0}, "currents": {"top": 1}}, "conducts no current"),
        (PLAIN, {"contacts": {"faces": "top", "thermal": 1}}, "between two regions"),
        (
            "glue",
            {"electrodes": {"top": 0, "bottom": 1}, "taps": {"glued": [[0.75, 0.5], [0.25, 0.5]]}},
            "taps.glued: .* outside the regions of its field",
        ),
        (PLAIN, {"taps": {"lost": ["left", "rihgt"]}}, "taps.lost: .*right"),
        (PLAIN, {"region_outputs": ["max_hoop"]}, "needs .settings.stress."),
    ],
)
def test_impossible_materials_are_named(material, settings, message):
    with pytest.raises(rbhpc.InputError, match=message):
        bar(material, {"p": Parameter("p", 1, 2)}, **settings)
