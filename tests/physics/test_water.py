import numpy as np
import pytest
from iapws import IAPWS97
from support.magnets import block, heated_channel, magnet, orders

import rbhpc
from rbhpc.physics.magnet import water

AT_17_DEGREES = 290.15


def test_the_properties_are_those_of_iapws():
    for T in np.linspace(274, 473, 12):
        state = IAPWS97(T=T, P=max(1.0, 1.01 * IAPWS97(T=T, x=0).P))
        assert water.capacity(T) == pytest.approx(state.rho * state.cp * 1e3, rel=1.5e-3)
        assert water.viscosity(T) == pytest.approx(state.mu, rel=0.011)
        assert water.conductivity(T) == pytest.approx(state.k, rel=5e-3)
    for bars in (0.1, 1, 4, 15, 100):
        assert water.boiling_point(1e5 * bars) == pytest.approx(
            IAPWS97(P=bars / 10, x=0).T, abs=0.4
        )


def test_the_correlations_give_lncmis_figures():
    expected = {"montgomery": 69607, "dittus-boelter": 70824, "colburn": 57807, "silberberg": 63455}
    for name, (m, law) in water.LAWS.items():
        h = law(AT_17_DEGREES) * 20**m * 1.8e-3 ** (m - 1)
        assert h == pytest.approx(expected[name], rel=4e-3)
    reynolds = water.reynolds(20, 1.8e-3, AT_17_DEGREES)
    factors = [law(reynolds, 0.012 / 1.8) for law in water.FRICTIONS.values()]
    assert factors == pytest.approx([0.02339, 0.03585], rel=2e-3)


@pytest.mark.filterwarnings("ignore:.*boils")
def test_water_warms_as_the_closed_form_says_at_second_order():
    found = [rbhpc.Truth(heated_channel(cells)).evaluate({}) for cells in (8, 16, 32, 64)]
    errors = [own["rise_c"] - 69.776429 for own in found]
    assert orders(np.diff(errors)) == pytest.approx(2, abs=0.2) and abs(errors[-1]) < 5e-3
    for own in found:
        assert [own["heat_c"], own["heat_removed"]] == pytest.approx([own["power"]] * 2, rel=1e-7)
        assert own["T_out"] == pytest.approx(293 + own["rise_c"]) and own["h_c"] == pytest.approx(
            12750
        )
        assert own["boiling_margin"] == pytest.approx(584.15 - own["max_T"], abs=0.4)


def two_channels(circuit, /, **changes):
    first = {"faces": "C0", "direction": "+y", "section": 1e-4, "diameter": 1.8e-3}
    return magnet(
        block((0, 5e-3), [0, 0.4], 1, 4),
        materials={"H1": {"sigma0": 5e7, "alpha": 0, "k": 380}},
        electrodes={"bottom": 0, "top": 0.1},
        circuits={"main": {"T_in": "17 degC", "correlation": "Montgomery"} | circuit},
        channels={
            "a": first,
            "b": first | {"faces": "C1", "direction": "-y", "diameter": 1e-3} | changes,
        },
    )


def test_parallel_channels_share_their_pressure_drop():
    found = rbhpc.Truth(two_channels({"flow": "3 l/s", "friction": "blasius"})).evaluate({})
    speeds, diameters = np.array([found["speed_a"], found["speed_b"]]), np.array([1.8e-3, 1e-3])
    factors = 0.316 * (998.8 * speeds * diameters / 1.08e-3) ** -0.25
    drops = 998.8 * speeds**2 * (1 + factors * 0.4 / diameters) / 2
    assert speeds.sum() == pytest.approx(30)
    assert drops == pytest.approx(found["water_pressure_drop"], rel=2e-3)
    assert found["heat_a"] + found["heat_b"] == pytest.approx(found["power"])
    mean = 17 + found["rise_a"] / 2
    montgomery = 1426.404 * (1 + 0.015 * mean) * speeds[0] ** 0.8 * 1.8e-3**-0.2
    assert found["h_a"] == pytest.approx(montgomery, rel=2e-3)


def test_a_pressure_drop_gives_the_speed():
    statement = two_channels({"pressure_drop": "10.3 bar", "friction": 0.055}).statement()
    (speed,) = (output.expression for output in statement.outputs if output.name == "speed_a")
    assert speed.value == pytest.approx(12.49, abs=0.01)


@pytest.mark.parametrize(
    ("circuit", "changes", "message"),
    [
        ({}, {}, "circuits.main: it needs either a flow or a pressure_drop"),
        ({"pressure_drop": 1e6}, {}, "needs a friction"),
        ({"flow": 1e-3, "friction": "swamee-jain"}, {}, "takes a roughness"),
        ({"flow": 1e-3, "h": 1e4}, {}, "either an h or a correlation"),
        ({"flow": 1e-3}, {"direction": "+x"}, "channels.b.faces: .* stand across the flow"),
        ({"flow": 1e-3}, {"direction": "+z"}, "has the coordinates x, y"),
        ({"flow": 1e-3}, {"faces": "top", "direction": "+x"}, "touch those of 'a'"),
        ({"flow": 1e-3}, {"circuit": "other"}, "Unknown circuit 'other'"),
    ],
)
def test_impossible_channels_are_named(circuit, changes, message):
    with pytest.raises(rbhpc.InputError, match=message):
        two_channels(circuit, **changes)
