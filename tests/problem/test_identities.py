import pytest
from support.problems import halves_mesh
from ufl import exp

import rbhpc
from rbhpc.core.expressions import ONE, call, symbol
from rbhpc.core.parameters import Parameter, ParameterSpace
from rbhpc.problem.proofs.dependencies import dependencies
from rbhpc.problem.proofs.identities import vanishes

SPACE = ParameterSpace((Parameter("a", 0.5, 2), Parameter("b", -1, 1), Parameter("f", 1, 1000)))
A, B, F = (symbol("parameter", index) for index in range(3))


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ((A + B) ** 2 / (A + 2), (A * A + B * B) / (2 + A) + 2 * A * B / (A + 2)),
        ((A * call("sin", B)) ** 2 + (A * call("cos", B)) ** 2, A * A),
        (call("sqrt", (3 * A + B) ** 2 + (4 * A + B * (4 / 3)) ** 2), 5 * A + B * (5 / 3)),
        (call("sqrt", 4 + 4 * B * B) * call("sqrt", B * B + 1), 2 + 2 * B**2),
        (A + 1e-17 * B, A),
    ],
)
def test_an_identity_is_proved(left, right):
    assert vanishes(SPACE, [(1, left), (-1, right)])


@pytest.mark.parametrize(
    "extra",
    [
        10 * call("exp", -((F - 213) ** 2)),
        1e-16 / ((F - 213) ** 2 + 1e-16),
        call("tanh", 1e4 * (F - 999.99)) + 1,
        (F / 1000) ** 20000 * (1 - F / 1000),
        call("sqrt", (F - 1.001) ** 2) - (F - 1.001),
    ],
    ids=str,
)
def test_what_differs_between_all_samples_is_kept_apart(extra):
    assert not vanishes(SPACE, [(1, 1 + extra), (-1, ONE)])
    assert dependencies(SPACE, [A, A * (1 + extra)]) == {}


def test_a_narrow_peak_in_a_map_or_a_coefficient_reaches_the_model():
    """u is the source, so its integral is the sum of the halves' sources times their areas."""
    problem = rbhpc.Problem(halves_mesh(0.5))
    length, f = problem.parameter("length", 0.5, 2), problem.parameter("f", 1, 1000)
    problem.move([length * problem.x[0], (1 + exp(-((f - 700.5) ** 2) * 1e4)) * problem.x[1]])
    u, v = problem.field("u")
    problem.equation(
        u * v * problem.dx
        == v * problem.dx("a") + (1 + 10 * exp(-((f - 213) ** 2))) * v * problem.dx("b")
    )
    problem.output("total", u * problem.dx)
    answer = rbhpc.reduce(problem, training_size=30).evaluate(
        {"length": 2, "f": [100, 213, 700.5]}
    )["total"]
    assert answer.error_kind == "bound" and (abs(answer.value - [2, 12, 4]) <= answer.error).all()
    assert answer.value == pytest.approx([2, 12, 4])
