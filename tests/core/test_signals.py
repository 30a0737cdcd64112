import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rbhpc.core.signals import on_grid
from rbhpc.core.timegrid import TimeGrid

EULER, MIDPOINT = TimeGrid(0, 2.0, 20), TimeGrid(0, 2.0, 20, "crank-nicolson")


def test_each_step_keeps_the_integral_of_a_fast_sine():
    times, nodes = np.linspace(-0.0137, 2.1, 40_001), np.linspace(0, 2, 21)
    found = on_grid(EULER, "s", times, np.sin(50 * times))
    assert found[1:] * 0.1 == pytest.approx(-np.diff(np.cos(50 * nodes)) / 50, abs=1e-7)


def test_a_pulse_between_two_steps_is_kept():
    times, values = np.array([0, 1.91, 1.91, 1.99, 1.99, 2]), np.array([0, 0, 5.0, 5, 0, 0])
    assert on_grid(EULER, "s", times, values) == pytest.approx([0] * 20 + [4])
    with pytest.warns(UserWarning, match="shares it between steps"):
        assert on_grid(MIDPOINT, "s", times, values) == pytest.approx([0] * 19 + [2, 4])


@pytest.mark.parametrize("jump", [0.3, 1, 1.04])
def test_a_jump_acts_from_its_own_time_on(jump):
    times, values = np.array([0, jump, jump, 2]), np.array([0, 0, 5.0, 5])
    assert 0.1 * on_grid(EULER, "s", times, values)[1:].sum() == pytest.approx(5 * (2 - jump))


@pytest.mark.parametrize("times", [np.array([0, 0.25, 2]), np.linspace(0, 2, 21).round(6)])
def test_slow_samples_are_interpolated(times):
    expected = np.interp(np.append(0, EULER.times), times, times**2)
    assert np.array_equal(on_grid(EULER, "s", times, times**2), expected)


@given(st.integers(0, 1000), st.sampled_from([EULER, MIDPOINT]))
def test_the_whole_integral_is_kept(seed, grid):
    rng = np.random.default_rng(seed)
    times, values = np.sort([0, 2, *rng.uniform(0, 2, 2000)]), rng.random(2002)
    with warnings.catch_warnings(action="ignore"):
        found = on_grid(grid, "s", times, values)
    steps = grid.weight * found[1:] + (1 - grid.weight) * found[:-1]
    exact = np.sum(np.diff(times) * (values[1:] + values[:-1]) / 2)
    assert grid.step * steps.sum() == pytest.approx(exact, rel=1e-12)
