import math

import pytest

from rbhpc import InputError
from rbhpc.core.expressions import bind, evaluate
from rbhpc.core.formulas import parse_formula


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2 + 2*b**-1", -4 + 2 / 3),
        ("2^a^b", 256),
        ("a/b/2 - a - b", 1 / 3 - 5),
        ("1.5D2 × a² − π", 600 - math.pi),
        ("where(a >= b, 1, 5) + (a < b) + min(a, b, 1) + max(a, 7)", 14),
        ("log10(1e3) + ln(exp(a)) + atan2(a, b)\n + sqrt(abs(-b))", 5 + math.atan2(2, 3) + 3**0.5),
    ],
)
def test_a_formula_means_what_it_does_on_paper(text, expected):
    tree, names = parse_formula(text)
    values = bind("name", ({"a": 2.0, "b": 3.0}[name] for name in names))
    assert evaluate(tree, values) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a.real", "cannot hold 'a.real'"),
        ("open('file')", "cannot hold"),
        ("print(a)", "Unknown function 'print'"),
        ("[a for a in b]", "cannot hold"),
        ("1 < a < 2", "single comparisons"),
        ("2 a", "a product needs its"),
        ("a # b", "no number, parameter or formula"),
        ("sqrt(a, b)", "takes 1 argument"),
        ("9^9^9^9", "not finite"),
        ("-" * 500 + "a", "levels"),
        ("a+" * 2000 + "a", "characters at most"),
    ],
    ids=range(11),
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_formula(text)
