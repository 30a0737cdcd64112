"""The names in a system's formulas, and their units. A formula is in SI."""

from typing import NamedTuple

from ..core.errors import InputError, known_name, require
from ..core.expressions import Expr, bind, substitute
from ..core.formulas import parse_formula
from ..core.units import Conversion, conversion, is_unit, to_si


class Variable(NamedTuple):
    """`value` is in `unit`."""

    value: Expr
    unit: str


class Side(NamedTuple):
    """A formula. `lone` is the variable that it is, if it is no more."""

    value: Expr
    lone: Variable | None

    def in_unit(self, unit: str) -> Expr:
        """A variable alone must have that dimension. It is not converted twice, which would round it."""
        if self.lone and self.lone.unit and unit:
            return conversion(self.lone.unit, unit)(self.lone.value)
        scale, offset = _to_si(unit)
        return (self.value - offset) / scale


class Variables:
    def __init__(self) -> None:
        self._known: dict[str, Variable | None] = {}

    def add(self, name: str, variable: Variable) -> None:
        require("." in name or name not in self._known, f"The name '{name}' is taken.")
        # A model may give an output the name of one of its parameters.
        self._known[name] = None if name in self._known else variable

    def read(self, text: str) -> Side:
        formula = parse_formula(text, has_dotted_names=True)
        found = [self._named(name) for name in formula.names]
        values = [_to_si(own.unit)(own.value) for own in found]
        is_lone = formula.tree.operation == "symbol"
        return Side(substitute(formula.tree, bind("name", values)), found[0] if is_lone else None)

    def _named(self, name: str) -> Variable:
        if (found := self._known[known_name("name", name, self._known)]) is None:
            raise InputError(f"'{name}' is both a parameter and an output of its model.")
        return found


def _to_si(unit: str) -> Conversion:
    """A unit that is only a label leaves its numbers as they are."""
    return to_si(unit) if unit and is_unit(unit) else Conversion()
