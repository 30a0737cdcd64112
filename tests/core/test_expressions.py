import pytest

from rbhpc.core.derivatives import derivative
from rbhpc.core.expressions import OPERATIONS, ZERO, call, evaluate, symbol

X, Y = symbol("parameter", 0), symbol("parameter", 1)


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize(("x", "y"), [(0.3, 0.8), (0.9, 0.4)])
def test_derivatives_match_differences(operation, x, y):
    arguments = [call("less", X, Y), X * Y, X * X][-OPERATIONS[operation][0] :]
    # A Bessel function's order is a whole number.
    tree = call(operation, *([2, X * X] if "bessel" in operation else arguments))
    difference = (evaluate(tree, {X: x + 1e-6, Y: y}) - evaluate(tree, {X: x - 1e-6, Y: y})) / 2e-6
    assert evaluate(derivative(tree, X), {X: x, Y: y}) == pytest.approx(
        difference, rel=1e-7, abs=1e-9
    )


def test_a_whole_power_has_a_slope_at_negative_values():
    assert evaluate(derivative(X**3, X), {X: -2.0}) == 12


def test_equal_trees_are_equal():
    assert X * Y + 1 == 1 + Y * X != X * Y + 2
    assert 0 * call("exp", X) == ZERO
