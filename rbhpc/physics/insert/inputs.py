"""Coefficients of an insert, as formulas for its system and as numbers over its box."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import known_name, require
from ...core.expressions import bind, evaluate
from ...core.parameters import Parameter
from ...core.units import in_unit, to_si
from ..coefficients import as_formula
from ..settings import at_setting, warn_if_celsius

# Half of them are corners, which hold every combination of ends of the four or five parameters that matter.
SAMPLES = 2048


class Input(NamedTuple):
    """In SI. The samples of all inputs belong to the same points of the box."""

    formula: str
    samples: Array


class Inputs:
    def __init__(self, parameters: Mapping[str, Parameter | float]) -> None:
        self._parameters = parameters
        self.used: set[str] = set()

    def read(self, given: Any, unit: str, *keys: Any, above: float = -np.inf) -> Input:
        with at_setting(*keys):
            formula = as_formula(given, unit, list(self._parameters))
            if formula is None:
                number = in_unit(given, unit, f"{given:g}")
                found = Input(f"({number!r})", np.full(SAMPLES, number))
                if unit == "K" and not getattr(given, "unit", ""):
                    warn_if_celsius(number, keys)
            else:
                names = [known_name("parameter", own, self._parameters) for own in formula.names]
                self.used.update(names)
                if formula.tree.operation == "symbol":
                    in_unit(f"1 {self._unit(names[0])}", unit, f"'{names[0]}'")
                values = evaluate(formula.tree, bind("name", list(map(self._samples, names))))
                found = Input(
                    f"({getattr(given, 'text', given)})", np.broadcast_to(values, SAMPLES)
                )
            least = found.samples.min()
            require(np.isfinite(found.samples).all(), "it is not finite in a part of the box.")
            require(least > above, f"it must be above {above:g}, and reaches {least:g} {unit}.")
        return found

    def _unit(self, name: str) -> str:
        return str(getattr(self._parameters[name], "unit", ""))

    def _samples(self, name: str) -> Array:
        """Seeded by its name, so that freeing another parameter moves none of them."""
        own, shares = (
            self._parameters[name],
            np.random.default_rng([*name.encode()]).random(SAMPLES),
        )
        shares[::2] = shares[::2].round()
        values = (
            own.from_unit(shares) if isinstance(own, Parameter) else np.full(SAMPLES, float(own))
        )
        return np.asarray(to_si(self._unit(name))(values))
