import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants

from rbhpc import InputError, Parameter
from rbhpc.core.parameters import ParameterSpace
from rbhpc.core.units import conversion, in_unit, is_unit

SPACE = ParameterSpace((Parameter("V", 0, 1, "V"), Parameter("T", 0, 40, "degC", nominal=15)))


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        ("20 degC", "K", 293.15),
        ("20°C", "K", 293.15),
        ("20 ℃", "Kelvin", 293.15),
        ("20 deg C", "K", 293.15),
        ("20 C", "K", 293.15),
        ("212 °F", "degC", 100),
        ("105 l/s", "m^3/s", 0.105),
        ("36 m³/h", "L/s", 10),
        ("9mV", "V", 0.009),
        ("1e1kA", "A", 1e4),
        ("58 MS/m", "1/(ohm m)", 5.8e7),
        ("1.72 µΩ·cm", "Ohm.m", 1.72e-8),
        ("50 kW/(m^2 K)", "W/m2K", 5e4),
        ("5 W/cm²/°C", "W m-2 K-1", 5e4),
        ("5 W cm⁻² K⁻¹", "W/(m**2*K)", 5e4),
        ("8 kWm⁻²K⁻¹", "W/(m^2 K)", 8000),
        ("380 W/mK", "W/(m K)", 380),
        ("2.47e-8 W Ohm/K^2", "V^2/K^2", 2.47e-8),
        ("3.6e-3 1/degC", "1/K", 3.6e-3),
        ("2e-3/°F", "1/K", 3.6e-3),
        ("1 psi", "bar", constants.psi / constants.bar),
        ("90°", "rad", np.pi / 2),
        ("50 %", "1", 0.5),
        ("3 widgets", "widgets", 3),
    ],
)
def test_known_values(text, unit, expected):
    assert in_unit(text, unit, "x") == pytest.approx(expected, rel=1e-13)


def test_a_difference_takes_no_offset():
    assert in_unit("9 degF", "K", "x", is_difference=True) == pytest.approx(5)


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("1 kW", "V", "dimensions differ"),
        ("60 rpm", "Hz", "dimensions differ"),
        ("1 mv", "V", "'mv' is no known unit"),
        ("3 dB", "1", "no known unit"),
        ("1 mV", "", "no unit"),
        ("1 m", "widgets", "'widgets' is no known unit"),
    ],
)
def test_what_cannot_be_converted_is_named(text, unit, message):
    with pytest.raises(InputError, match=message):
        in_unit(text, unit, "x")


def test_text_is_never_computed():
    is_unit("m")
    start = time.process_time()
    hostile = ["9**9**9**9", "m**9**9**9", "((min^99)^99)^99", "1000 m", "(" * 5000, "Qm^12 " * 9]
    assert not any(map(is_unit, [*hostile, "__import__('os')", "m^1e999", "mdegC"]))
    assert time.process_time() - start < 1


@given(st.text("mkKVWs°CF12-^*/(). %_µe", max_size=12))
def test_any_text_converts_or_is_refused(text):
    try:
        assert conversion(text, "K").scale > 0
    except InputError:
        assert text.strip()


def test_a_query_takes_units_and_nominal_values():
    import pint

    assert SPACE.points({"V": "40 mV"}).tolist() == [0.04, 15]
    assert SPACE.points({"v": 1, "T": "293.15 K"}) == pytest.approx([1, 20])
    millivolts = pint.Quantity(np.array([10.0, 20.0]), "mV")
    warm = pint.Quantity(86, "degF")
    assert np.allclose(SPACE.points({"V": millivolts, "T": warm}), [[0.01, 30], [0.02, 30]])
    with pytest.raises(InputError, match=r"No value for V\."):
        SPACE.points({"T": 3})
    with pytest.raises(InputError, match="outside its range"):
        Parameter("T", 0, 40, nominal=293)
