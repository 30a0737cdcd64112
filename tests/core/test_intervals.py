import numpy as np
import pytest

from rbhpc.core.expressions import OPERATIONS, call, evaluate, symbol
from rbhpc.core.intervals import NoEnclosureError, enclose, is_positive
from rbhpc.core.parameters import Parameter, ParameterSpace

P, Q = symbol("quantity", 0), symbol("quantity", 1)
ENDS = [symbol(kind, index) for index in (0, 1) for kind in ("low", "high")]
TREES = [
    P * Q - P,
    P / Q,
    1 - P**2 - Q**3,
    P**-2,
    Q**-1,
    abs(P) ** 0.5,
    call("cos", P) * call("cosh", Q),
    call("min", P, -Q),
]


@pytest.mark.parametrize("tree", TREES, ids=str)
def test_the_limits_hold_every_value(tree):
    rng = np.random.default_rng(0)
    ends = np.sort(rng.normal(size=(2, 2, 500)), axis=1)
    inside = ends[:, 0] + (ends[:, 1] - ends[:, 0]) * rng.random((20, 2, 500))
    limits = enclose(tree, {P: tuple(ENDS[:2]), Q: tuple(ENDS[2:])})
    low, high = (
        evaluate(limit, dict(zip(ENDS, ends.reshape(4, -1), strict=True))) for limit in limits
    )
    values = evaluate(tree, {P: inside[:, 0], Q: inside[:, 1]})
    assert ((low <= values) & (values <= high)).all() and np.isfinite(high).any()


def test_a_jump_has_no_limits():
    with pytest.raises(NoEnclosureError):
        enclose(call("less", P, 1), {P: tuple(ENDS[:2])})


def test_every_operation_encloses_or_declines_whatever_its_ends():
    """Ends that are zero, infinite or unknown, and values at the ends and between them."""
    rng = np.random.default_rng(1)
    special = [-np.inf, -1e200, -1, -1e-200, 0, 1e-200, 1, 1e200, np.inf]
    numbers = rng.normal(size=(2, 4, 4000)) * 10.0 ** rng.integers(-3, 3, (2, 4, 4000))
    numbers = np.sort(
        np.where(rng.random(numbers.shape) < 0.4, rng.choice(special, numbers.shape), numbers),
        axis=1,
    )
    ends = np.where(rng.random((2, 2, 4000)) < 0.02, np.nan, numbers[:, [0, 3]])
    trees = [call(name, *[P, Q, P][:count]) for name, (count, _) in OPERATIONS.items()]
    trees += [P**power for power in (-3, -2, -1.5, -1, -0.5, 0.5, 0.75, 2, 3, 4.5)]
    trees += [
        call("min", (1 / P) ** 0.75, 2),
        call("log", P**2),
        call("log", P**2 + 1) + Q,
        (P + 1e8) - Q,
    ]
    enclosed = set()
    for tree in trees:
        try:
            limits = enclose(tree, {P: tuple(ENDS[:2]), Q: tuple(ENDS[2:])})
        except NoEnclosureError:
            continue
        enclosed.add(tree.operation)
        low, high = (evaluate(x, dict(zip(ENDS, ends.reshape(4, -1), strict=True))) for x in limits)
        for first, second in np.ndindex(4, 4):
            inputs = numbers[0, first], numbers[1, second]
            values = evaluate(tree, dict(zip((P, Q), inputs, strict=True)))
            has_value = np.isfinite(values) & np.isfinite(inputs).all(axis=0)
            assert ((low <= values) & (values <= high))[has_value].all(), tree
        assert np.isfinite(high - low).sum() > 100, tree
    declined = {
        "atan2",
        "less",
        "less_equal",
        "equal",
        "select",
        "tan",
        "acos",
        "bessel_j",
        "bessel_y",
    }
    assert enclosed == set(OPERATIONS) - declined


def test_bisection_proves_a_sign_and_never_a_wrong_one():
    space, x = ParameterSpace((Parameter("x", -1, 3),)), symbol("parameter", 0)
    assert is_positive(space, x * x - 2 * x + 1.1)
    assert not is_positive(space, 1 - 2 * call("exp", -1e12 * (x - 0.123) ** 2))
