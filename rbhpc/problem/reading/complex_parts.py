"""Complex arithmetic on pairs of real expression trees."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...core.errors import InputError
from ...core.expressions import ONE, ZERO, Expr, call, total


@dataclass(frozen=True)
class Complex:
    real: Expr
    imag: Expr


Value = Expr | Complex


def joined(real: Expr, imag: Expr) -> Value:
    return real if imag == ZERO else Complex(real, imag)


def parts(value: Value) -> tuple[Expr, Expr]:
    return (value.real, value.imag) if isinstance(value, Complex) else (value, ZERO)


def conjugate(value: Value) -> Value:
    return Complex(value.real, -value.imag) if isinstance(value, Complex) else value


def squared_modulus(value: Value) -> Expr:
    real, imag = parts(value)
    return real * real + imag * imag


def operate(operation: str, *operands: Value) -> Value:
    """One of the expression operations. Those with a cut take their principal value."""
    reals = [item for item in operands if isinstance(item, Expr)]
    if len(reals) == len(operands):
        return call(operation, *reals)
    if operation in ("add", "eim"):
        return joined(*(call(operation, *own) for own in zip(*map(parts, operands), strict=True)))
    if operation == "select" and isinstance(operands[0], Expr):
        pairs = zip(*map(parts, operands[1:]), strict=True)
        return joined(*(call(operation, operands[0], *own) for own in pairs))
    if operation not in _FORMULAS:
        raise InputError(
            f"'{operation}' is not available for a complex number. Take its real, imag or abs first."
        )
    return _FORMULAS[operation](*operands)


def added(values: Sequence[Value]) -> Value:
    return joined(*(total(parts(value)[side] for value in values) for side in (0, 1)))


def _multiply(left: Value, right: Value) -> Value:
    if left == conjugate(right) or right == conjugate(left):
        return squared_modulus(right if left == conjugate(right) else left)
    (a, b), (c, d) = parts(left), parts(right)
    return joined(a * c - b * d, a * d + b * c)


def _divide(left: Value, right: Value) -> Value:
    if isinstance(right, Complex):
        left, right = _multiply(left, conjugate(right)), squared_modulus(right)
    return joined(*(part / right for part in parts(left)))


def _power(base: Value, exponent: Value) -> Value:
    if isinstance(exponent, Complex) or not exponent.value.is_integer():
        return _exp(operate("multiply", exponent, _log(base)))
    result: Value = ONE
    for digit in f"{abs(int(exponent.value)):b}":
        result = operate("multiply", result, result)
        result = operate("multiply", result, base) if digit == "1" else result
    return result if exponent.value > 0 else _divide(ONE, result)


def _polar(modulus: Expr, angle: Expr) -> Value:
    return joined(modulus * call("cos", angle), modulus * call("sin", angle))


def _exp(value: Value) -> Value:
    real, imag = parts(value)
    return _polar(call("exp", real), imag)


def _log(value: Value) -> Value:
    real, imag = parts(value)
    return joined(call("log", squared_modulus(value)) / 2, call("atan2", imag, real))


def _products(names: str, sign: float = 1) -> Callable[[Complex], Value]:
    """f(x) g(y) + i `sign` h(x) k(y), for the four functions that are named."""
    f, g, h, k = names.split()
    return lambda z: joined(
        call(f, z.real) * call(g, z.imag), sign * call(h, z.real) * call(k, z.imag)
    )


_FORMULAS: dict[str, Callable[..., Value]] = {
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "exp": _exp,
    "log": _log,
    "abs": lambda z: call("sqrt", squared_modulus(z)),
    "sqrt": lambda z: _polar(squared_modulus(z) ** 0.25, call("atan2", z.imag, z.real) / 2),
    "sin": _products("sin cosh cos sinh"),
    "cos": _products("cos cosh sin sinh", -1),
    "sinh": _products("sinh cos cosh sin"),
    "cosh": _products("cosh cos sinh sin"),
    "tan": lambda z: _divide(operate("sin", z), operate("cos", z)),
    "tanh": lambda z: _divide(operate("sinh", z), operate("cosh", z)),
}
