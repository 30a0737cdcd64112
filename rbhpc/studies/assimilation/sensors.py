"""What the instruments measure, and how well."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from ...core.arrays import Array
from ...core.derivatives import derivative
from ...core.errors import require, unknown_name
from ...core.expressions import Expr, evaluate, substitute, symbol, walk
from ...core.formulas import parse_formula
from ...online.model import Model
from ..arguments import output_index


@dataclass(frozen=True)
class Sensor:
    """It reads (1 + gain + bend × value) × `value` + Σ factor × the rate of an input + noise.

    `value` is in "output" symbols. The gain, the bend and the factors are learnt. The spreads are
    their deviations beforehand, that of the bend at the largest reading.
    `noise` is a standard deviation, or NaN if the record gives it row by row.
    """

    name: str
    value: Expr
    unit: str = ""
    noise: float = np.nan
    gain_spread: float = 0.0
    bend_spread: float = 0.0

    @classmethod
    def of(cls, model: Model, name: str, formula: str) -> "Sensor":
        """A formula has its outputs' unit if it is a weighted sum, and else none."""
        tree, names = parse_formula(formula, has_dotted_names=True)
        require(names, f"The sensor {name} depends on no output.")
        indices = [output_index(model, own) for own in names]
        outputs = [symbol("output", index) for index in indices]
        value = substitute(tree, {symbol("name", k): own for k, own in enumerate(outputs)})
        units = {model.outputs[index].unit for index in indices}
        is_sum = all(derivative(value, own).is_constant for own in outputs)
        return cls(name, value, units.pop() if is_sum and len(units) == 1 else "")


class Readout:
    """From a model's outputs to its sensors. Both run along the last axis."""

    def __init__(self, sensors: Sequence[Sensor]) -> None:
        self._values = [own.value for own in sensors]
        self._symbols = {
            node for own in self._values for node in walk(own) if node.operation == "symbol"
        }
        self._slopes = [
            {
                node.index: derivative(value, node)
                for node in walk(value)
                if node.operation == "symbol"
            }
            for value in self._values
        ]

    def values(self, outputs: Array) -> Array:
        known = self._known(outputs)
        with np.errstate(all="ignore"):
            return np.stack([evaluate(own, known) for own in self._values], axis=-1)

    def errors(self, outputs: Array, errors: Array) -> Array:
        """To first order."""
        known = self._known(outputs)
        with np.errstate(all="ignore"):
            sums = [
                sum(
                    abs(evaluate(slope, known)) * errors[..., index] for index, slope in own.items()
                )
                for own in self._slopes
            ]
        return np.stack(sums, axis=-1)

    def _known(self, outputs: Array) -> dict[Expr, Array]:
        """The symbols at hand serve: making one for each output anew costs a live row a tenth of its time."""
        return {node: outputs[..., node.index] for node in self._symbols}


def by_pattern(given: Mapping[str, float], names: Sequence[str]) -> dict[str, float]:
    """Keys may hold * and ?. Where two match a name, the later holds."""
    found: dict[str, float] = {}
    for pattern, value in given.items():
        if not (matches := [own for own in names if own == pattern or fnmatchcase(own, pattern)]):
            raise unknown_name("sensor", pattern, names)
        found |= dict.fromkeys(matches, value)
    return found
