"""Windings, their field and their stress in (r, z)."""

import math

import numpy as np
import pytest
from support.magnets import MU0, block, by_loops, magnet, orders, solve

import rbhpc
from rbhpc.physics.magnet.coils import Stack, field_per_ampere

COLD = {"sigma0": 5e7, "alpha": 0, "k": 380}
COOLED = {"axisymmetric": True, "temperatures": {"C0": 293}}
# Those of the coil 0.05 < r < 0.15, |z| < 0.1, with j = 1e8 at its bore.
AMPERE_TURNS = 1e8 * 0.05 * math.log(3) * 0.2


def test_a_coils_field_matches_the_closed_forms_and_a_sum_over_loops():
    places = np.array([[0, 0], [0, 0.1], [0.08, 0.05], [0.12, 0.1], [0.3, -0.2]])
    for is_bitter, turns, on_axis in (
        (False, 2e6, (8.966751247, 5.600589091)),
        (True, AMPERE_TURNS, (5.142726591, 3.129341255)),
    ):
        found = field_per_ampere([Stack((0.05, 0.15), (-0.1, 0.1), [turns], is_bitter)], places)
        assert found[:2, 1] == pytest.approx(on_axis, rel=1e-5)
        expected = np.array([by_loops(*place, is_bitter) for place in places[2:]])
        assert found[2:, :2] == pytest.approx(expected, abs=1e-3)


def test_sections_in_series_and_their_field_inside_and_out():
    found = [
        solve(
            block((0.05, 0.15), [-0.1, -0.05, 0.1], cells, cells),
            materials={"H1": COLD},
            windings={
                "H1": {"turns": [250, 750], "z": [-0.1, -0.05, 0.1], "current": AMPERE_TURNS / 1e3}
            },
            extra_outputs=["B0"],
            magnetic_field={"inside": [0.1, 0.025]},
            **COOLED | {"temperatures": {"C0": 293, "C1": 293}},
        )
        for cells in (4, 8, 16)
    ]
    assert orders([own["B0"] - 5.142726591 for own in found]).min() > 1.9
    assert found[-1]["voltage"] == pytest.approx(1e3 * 2 * math.pi * 0.05 * 1e8 / 5e7, rel=1e-5)
    exact = by_loops(0.1, 0.025, True)
    errors = [np.hypot(*([own["Br_inside"], own["Bz_inside"]] - exact)) for own in found]
    assert orders(errors).mean() > 1.7 and errors[-1] < 1e-3


def test_a_long_thin_coil_has_nagaokas_inductance():
    """A current sheet as long as it is wide has the coefficient 0.688423."""
    problem = magnet(
        block((0.09995, 0.10005), [-0.1, 0.1], 1, 60),
        materials={"H1": COLD},
        windings={"H1": {"turns": 10, "current": 1}},
        extra_outputs=["inductance"],
        **COOLED,
    )
    expected = 0.688423 * MU0 * 10**2 * math.pi * 0.1**2 / 0.2
    assert rbhpc.Truth(problem).evaluate({})["inductance"] == pytest.approx(expected, rel=1e-3)


def disc(cells, **stress):
    """A thin one with j = 1e8 throughout, in a field that falls from 20 to 10 T."""
    alloy = COLD | {
        "sigma0": "1e9 * r",
        "E": 117e9,
        "nu": 0.33,
        "expansion": "a",
        "yield_strength": 4e8,
    }
    problem = magnet(
        block((0.05, 0.1), [0, 1e-4], cells, 1),
        {"I": rbhpc.Parameter("I", 0, 500), "a": rbhpc.Parameter("a", 0, 2e-5)},
        axisymmetric=True,
        materials={"H1": alloy},
        windings={"H1": {"turns": 1}},
        temperatures={"bottom": "300 + 1000 * r", "top": "300 + 1000 * r"},
        background_field=[0, "30 - 200 * r"],
        stress={"supports": {"bottom": "z"}, "self_field": False} | stress,
    )
    problem.output("bore", problem.at(problem.fields.displacement[0], (0.05, 0)))
    return rbhpc.Truth(problem)


def test_a_disc_under_lorentz_forces_and_under_heat():
    truths = [disc(cells) for cells in (8, 16, 32)]
    found = [truth.evaluate({"I": 500, "a": 0}) for truth in truths]
    errors = [own["max_hoop_H1"] / 169.291667e6 - 1 for own in found]
    assert orders(errors) == pytest.approx(2, abs=0.3) and abs(errors[-1]) < 5e-4
    assert found[-1]["bore"] == pytest.approx(72.347e-6, rel=1e-4)
    assert found[-1]["yield_margin_H1"] == pytest.approx(1 - 169.291667 / 400, abs=1e-3)
    # A free disc's hoop stress at its bore is E α (the mean temperature less that of the bore).
    heated = truths[-1].evaluate({"I": 0, "a": 18e-6})
    expected = 117e9 * 18e-6 * 1000 * (2 / 3 * (0.1**3 - 0.05**3) / (0.1**2 - 0.05**2) - 0.05)
    assert [heated["max_hoop_H1"], heated["max_von_mises_H1"]] == pytest.approx(
        [expected] * 2, rel=2e-3
    )


def test_a_displacement_that_cannot_follow_the_temperature_is_warned_of():
    with pytest.warns(UserWarning, match="stress.degree is 1.* false stress"):
        disc(2, degree=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"windings": {}}, "the conductor 'H1' has none"),
        ({"windings": {"H1": {"turns": [1, 2], "current": 1}}}, "one more height z"),
        (
            {"windings": {"H1": {"turns": [1, 1], "z": [0, 0.3, 1], "current": 1}}},
            "across z = 0.3 m",
        ),
        ({"windings": {"H1": {"turns": 1, "z": [0, 2], "current": 1}}}, "not all in the region"),
        ({"electrodes": {"top": 0}}, "does not go with axisymmetric"),
        ({"symmetry": {"copies": 4}}, "only the mirror"),
        ({"stress": {"supports": {"bottom": "z"}}}, "materials.H1.nu: the model needs this"),
        ({"magnetic_field": {"p": [0, 0, 0]}}, "has the coordinates r, z"),
    ],
)
def test_impossible_windings_are_named(changes, message):
    settings = {"materials": {"H1": COLD}, "windings": {"H1": {"turns": 1, "current": 1}}} | COOLED
    with pytest.raises(rbhpc.InputError, match=message):
        magnet(block((1, 2), [0, 1], 1, 2), **settings | changes)
