"""The error of the mesh and of the time step, as a function of the inputs that was learnt offline."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, Mask
from ...core.errors import require
from ...core.expressions import Expr, call, symbol
from ..machine.builder import Builder, Scope, Slots
from ..reductions.interface import Answer, Output, TotalErrorKind


@dataclass(frozen=True, eq=False)
class Learnt:
    """Of one output. `expression` is in the parameters and the outputs' "value" symbols; None if unknown.

    It holds for constant signals. `memory` and `roughness` carry it over to those that vary.
    """

    expression: Expr | None = None
    memory: float = 0.0
    roughness: float = 0.0

    def __post_init__(self) -> None:
        require(0 <= self.memory <= 1 and self.roughness >= 0, "A mesh error is malformed.")

    def along(self, errors: Array, values: Array, has_varied: Mask) -> Array:
        """The last axis runs over the steps. Once a signal has varied, earlier errors linger.

        A time scheme's error is fed by the second differences of the solution, so the output's own are added.
        """
        bends = np.abs(np.diff(values, 2, prepend=np.repeat(values[..., :1], 2, axis=-1)))
        found, (lingering, fed) = errors.copy(), np.zeros((2, *errors.shape[:-1]))
        for step in range(errors.shape[-1]):
            is_on = has_varied[..., step]
            lingering = np.maximum(errors[..., step], self.memory * lingering * is_on)
            fed = is_on * (self.memory * fed + bends[..., step])
            found[..., step] = lingering + self.roughness * fed
        return found


@dataclass(frozen=True, eq=False)
class MeshEstimate:
    outputs: tuple[Learnt, ...]

    def kinds(self, count: int) -> tuple[TotalErrorKind, ...]:
        require(len(self.outputs) == count, "The mesh errors are those of other outputs.")
        return tuple("unknown" if own.expression is None else "estimate" for own in self.outputs)

    def write(
        self, code: Builder, scope: Scope, outputs: Sequence[Output], answer: Answer
    ) -> Slots:
        scope = scope | {symbol("value", index): slot for index, slot in enumerate(answer.values)}
        errors = code.new(len(outputs))
        for own, slot in zip(self.outputs, errors, strict=True):
            if own.expression is None:
                code.copy(math.nan, slot)
            else:
                code.expression(call("abs", own.expression), scope, slot)
        return errors


def has_varied(signals: Array) -> Mask:
    """After each step, from the signals at all times: indexed by history, time and signal."""
    return np.logical_or.accumulate(np.diff(signals, axis=-2).any(axis=-1), axis=-1)
