"""The mesh errors of a system, which its reduction carries from its components."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.errors import require
from ..machine.builder import Builder, Scope, Slots
from ..reductions.interface import Answer, Output, TotalErrorKind


@dataclass(frozen=True, eq=False)
class CarriedErrors:
    """An output's is known if that of everything it rests on is."""

    is_known: tuple[bool, ...]

    def kinds(self, count: int) -> tuple[TotalErrorKind, ...]:
        require(len(self.is_known) == count, "The mesh errors are those of other outputs.")
        return tuple("estimate" if own else "unknown" for own in self.is_known)

    def write(
        self, code: Builder, scope: Scope, outputs: Sequence[Output], answer: Answer
    ) -> Slots:
        require(answer.mesh_errors is not None, "Only a system carries mesh errors.")
        carried = np.asarray(answer.mesh_errors)
        return code.map("select", code.constant(self.is_known), carried, math.nan)
