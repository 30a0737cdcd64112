"""What a case may give as a coefficient: a number, a parameter, a formula, or a table against temperature."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, NamedTuple

import numpy as np
import ufl
from pydantic import PlainValidator
from ufl.corealg.traversal import traverse_unique_terminals

from ..core.errors import InputError, known_name, require
from ..core.expressions import Expr, bind, evaluate
from ..core.formulas import Formula, parse_formula
from ..core.units import Amount, in_unit, parse_amount
from ..problem.parts.parameters import SI
from ..problem.problem import Problem
from ..problem.reading.symbols import Scalar
from ..problem.to_ufl import expression_to_ufl

# Each row is a branch in every kernel that holds the property. A handbook's table has a few dozen.
MAX_TABLE_ROWS = 64
# Inputs at which a formula's sign is checked, half of them corners of the box.
CHECKED_INPUTS = 256


class Written(Amount):
    """A number with a unit. Its `text` may be a formula instead, as 1/alpha is."""

    text: str


class Tabulated(NamedTuple):
    """Kelvins in rising order, and numbers that may have units."""

    temperatures: list[float]
    values: list[float]

    def at(self, T: Any, values: Sequence[float]) -> Any:
        """Straight between the rows, and beyond them as between the last two."""
        slopes = (np.diff(values) / np.diff(self.temperatures)).tolist()
        bends = zip(pairwise(slopes), self.temperatures[1:], strict=False)
        return (
            values[0]
            + slopes[0] * (T - self.temperatures[0])
            + sum((new - old) * ufl.max_value(T - knot, 0) for (old, new), knot in bends)
        )


def _coefficient(value: Any) -> Any:
    # A script that wraps a ready model may put in any function of the parameters.
    if isinstance(value, ufl.classes.Expr):
        return value
    if isinstance(value, str):
        if (amount := parse_amount(value)) is None:
            return value.strip()
        if math.isfinite(amount):
            written = Written(amount, amount.unit)
            written.text = value
            return written
    if type(value) in (int, float) and math.isfinite(value):
        return float(value)
    raise ValueError(f"it must be a number, a parameter's name or a formula, not {value!r:.80}.")


def _property(value: Any) -> Any:
    if not isinstance(value, list):
        return _coefficient(value)
    is_table = 2 <= len(value) <= MAX_TABLE_ROWS
    if not (is_table and all(isinstance(row, list) and len(row) == 2 for row in value)):
        raise ValueError(f"a table has 2 to {MAX_TABLE_ROWS} rows of [temperature, value].")
    rows = [list(map(_coefficient, row)) for row in value]
    if not all(isinstance(item, float) for row in rows for item in row):
        raise ValueError("a table holds numbers only, with units or without.")
    pairs = sorted((in_unit(T, "K", "its temperature"), own) for T, own in rows)
    if len({T for T, _ in pairs}) < len(pairs):
        raise ValueError("the table has a temperature twice.")
    return Tabulated([T for T, _ in pairs], [own for _, own in pairs])


Coefficient = Annotated[float | str, PlainValidator(_coefficient)]
Property = Annotated[Any, PlainValidator(_property)]


def as_formula(given: Any, unit: str, known: Sequence[str]) -> Formula | None:
    """None for a number. `known` are the names that a formula may use."""
    if isinstance(given, Written) and given.unit:
        try:
            in_unit(given, unit, f"{given:g}")
        except InputError as failure:
            try:
                formula = parse_formula(given.text)
            except InputError:
                raise failure from None
            if not set(formula.names) <= set(known):
                raise
            return formula
    return parse_formula(given) if isinstance(given, str) else None


def formula_value(
    problem: Problem, formula: Formula, variables: Mapping[str, Any]
) -> tuple[Any, float]:
    """In SI, and its least value at some inputs; infinity if it holds one of the `variables`."""
    values, samples, rng = [], [], np.random.default_rng(0)
    for name in formula.names:
        require(
            name not in variables or name not in problem.parameter_names,
            f"'{name}' is both a parameter and a variable of this formula. Rename the parameter.",
        )
        if name in variables:
            values.append(variables[name])
            continue
        try:
            name = known_name("parameter", name, problem.parameter_names)
        except InputError as error:
            others = f"also use {', '.join(variables)}" if variables else "use nothing else"
            raise InputError(f"{error} Here a formula may {others}.") from None
        values.append(problem.parameter_in(name, SI))
        shares = rng.random(CHECKED_INPUTS)
        shares[::2] = shares[::2].round()
        samples.append(np.interp(shares, (0, 1), problem.ends(name, SI)))
    if len(samples) < len(values):
        least = math.inf
    else:
        found = evaluate(formula.tree, bind("name", samples))
        require(np.isfinite(found).all(), "the formula is not finite in a part of the box.")
        least = float(np.min(found))
    if formula.tree.is_constant:
        return formula.tree.value, least
    return expression_to_ufl(formula.tree, lambda item: values[item.index]), least


def is_uniform(value: Any) -> bool:
    """Whether it is a function of the parameters alone."""
    varying = ufl.classes.FormArgument | ufl.classes.GeometricQuantity
    return not any(isinstance(own, varying) for own in traverse_unique_terminals(ufl.as_ufl(value)))


def piecewise(values: Sequence[Any], spread: Callable[[list[float]], Any]) -> Any:
    """One expression for the values of several groups, so that they share their kernels and terms.

    `spread` makes a function of position from a number for each group.
    """
    plain = list(map(_number_if_fixed, values))
    items = [ufl.as_ufl(own) for own in plain]
    if len(set(items)) == 1:
        return plain[0]
    numbers = [float(own) if isinstance(own, float | int) else 0.0 for own in plain]
    symbolic = (
        item for item, own in zip(items, plain, strict=True) if not isinstance(own, float | int)
    )
    parts = [
        item * spread([float(own == item) for own in items]) for item in dict.fromkeys(symbolic)
    ]
    return sum(parts, spread(numbers) if any(numbers) else 0)


def _number_if_fixed(value: Any) -> Any:
    tree = value.expression if isinstance(value, Scalar) else None
    return tree.value if isinstance(tree, Expr) and tree.is_constant else value
