"""The rows of a lab's record that a fit can use, and a count of the others."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Array, Mask
from ...core.errors import InputError, require
from ...core.parameters import ParameterSpace

# A row is idle if the free parameters move its outputs by less than this share of what they do in the
# most telling row. Its weight in the fit would be the square of that.
IDLE_SHARE = 1e-6
REASONS = {"idle": "idle", "empty": "with an empty cell", "outside": "outside the model's box"}


@dataclass(frozen=True)
class Experiments:
    """A row each: the inputs, the measured outputs (NaN for an empty cell), and their deviations.

    `rows` are their places in the record, and `skipped` counts the other rows by reason.
    """

    inputs: Array
    data: Array
    sigmas: Array
    rows: np.ndarray
    skipped: dict[str, int] = field(default_factory=lambda: dict.fromkeys(REASONS, 0))

    @classmethod
    def of(
        cls,
        space: ParameterSpace,
        inputs: Array,
        measured: Mapping[str, ArrayLike],
        sigmas: Mapping[str, ArrayLike],
    ) -> "Experiments":
        """Those in the box that lack no input. An output without deviations gets the deviation 1."""
        columns = [*measured.values(), *(sigmas.get(name, 1.0) for name in measured), inputs[:, 0]]
        table = np.column_stack(np.broadcast_arrays(*columns)).astype(float)
        data, deviations = np.split(table[:, :-1], 2, axis=1)
        require(not np.isinf(data).any(), "A measured value is not a number.")
        data[np.isnan(deviations)] = np.nan
        inputs = np.broadcast_to(inputs, (len(data), len(space)))
        whole = cls(inputs, data, deviations, np.arange(len(data)))
        full = whole.without(np.isnan(inputs).any(axis=1) | np.isnan(data).all(axis=1), "empty")
        require(len(full.rows), "Every row lacks an input, or all of its measurements.")
        if not space.contains(full.inputs).any():
            rest = " So is every other row." * (len(full.rows) > 1)
            raise InputError(
                f"{space.why_outside(full.inputs[0])}, where the model is valid.{rest}"
            )
        # A drive that is switched off reads zero, where the box has none.
        low, high = np.array([(p.low, p.high) for p in space.parameters]).T
        driven = full.without(((full.inputs == 0) & ((low > 0) | (high < 0))).any(axis=1), "idle")
        return driven.without(~space.contains(driven.inputs), "outside")

    def without(self, is_skipped: Mask, reason: str) -> "Experiments":
        skipped = self.skipped | {reason: self.skipped[reason] + int(is_skipped.sum())}
        kept = {k: getattr(self, k)[~is_skipped] for k in ("inputs", "data", "sigmas", "rows")}
        return replace(self, skipped=skipped, **kept)

    def without_idle(self, predictions: Array) -> "Experiments":
        """`predictions` has every row's outputs, for some values of the free parameters.

        Idle rows say nothing of those: their outputs do not depend on them, or all their
        instruments read zero where the model comes nowhere near it. If all are idle, all stay.
        """
        low, high = np.fmin.reduce(predictions), np.fmax.reduce(predictions)
        is_empty = np.isnan(self.data)
        effects = np.where(is_empty, 0, (high - low) / np.where(self.sigmas > 0, self.sigmas, 1))
        is_unmoved = (effects <= IDLE_SHARE * np.fmax.reduce(effects)).all(axis=1)
        reads_zero = (is_empty | (self.data == 0)).all(axis=1)
        is_dead = reads_zero & (~is_empty & ((low > 0) | (high < 0))).any(axis=1)
        is_idle = is_unmoved | is_dead
        return self if is_idle.all() else self.without(is_idle, "idle")


def describe_skipped(study: Mapping[str, Any]) -> str | None:
    skipped, used = study["skipped"], len(study["rows"])
    causes = [f"{skipped[key]} {words}" for key, words in REASONS.items() if skipped[key]]
    rows = f"The fit uses {used} of {used + sum(skipped.values())} rows"
    parts = [f"{rows}. Skipped: {', '.join(causes)}."] if causes else []
    parts += [f"Empty cells in the rows used: {study['empty_cells']}."] * bool(study["empty_cells"])
    return " ".join(parts) or None
