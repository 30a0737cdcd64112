"""The UFL objects that stand for parameters, fields and quantities in a user's forms."""

from typing import Any

import ufl
from ufl.classes import ConstantValue, Label, Variable

from ...core.errors import InputError
from ...core.expressions import ZERO
from .complex_parts import Value, parts


class _Symbolic:
    name: str

    def __float__(self) -> float:
        raise InputError(
            f"'{self}' is a symbol, and has no value yet. Take functions such as sqrt, exp and "
            "conditional from ufl, not from math or NumPy."
        )

    def evaluate(self, *_: Any, **__: Any) -> Any:
        """UFL calls this for `float(2 * k)`. Its own version would never return."""
        return float(self)

    def __str__(self) -> str:
        return self.name


class Scalar(_Symbolic, ConstantValue):
    """A number that is the same everywhere: a parameter, or a function of quantities."""

    ufl_shape = ()

    def __init__(self, name: str, expression: Value) -> None:
        super().__init__()
        self.name, self.expression = name, expression

    def __repr__(self) -> str:
        # UFL compares, hashes and sorts its terminals by this text.
        real, imag = parts(self.expression)
        return f"Scalar({real.key.hex()}{'' if imag == ZERO else imag.key.hex()})"


class FieldSymbol(_Symbolic, ufl.Coefficient):
    def __init__(self, space: Any, name: str, field: int) -> None:
        super().__init__(space)
        self.name, self.field = name, field

    def sub(self, index: int) -> Any:
        """Firedrake's spelling of a component."""
        return self[index]


class TestSymbol(_Symbolic, ufl.Argument):
    def __init__(self, space: Any, name: str, field: int) -> None:
        super().__init__(space, 0, part=field)
        self.name, self.field = f"test_{name}", field


class InterpolationLabel(Label):
    pass


def eim(expression: Any) -> Any:
    """Have `expression` interpolated as a whole, where the automatic split would take it apart."""
    return Variable(ufl.as_ufl(expression), InterpolationLabel())
