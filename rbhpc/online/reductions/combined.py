"""A linear problem with some outputs that have no bound, such as a maximum or a square."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

from ...core.errors import require
from ...core.parameters import ParameterSpace
from ..machine.builder import Builder, Scope, Slots
from .interface import Answer, ErrorKind, Output, Reduction, Size
from .linear.certified import CertifiedReduction
from .nonlinear.estimated import EstimatedReduction

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class CombinedReduction(Reduction):
    """Each output comes from one of two reductions, so that the others keep their bounds."""

    certified: CertifiedReduction
    estimated: EstimatedReduction
    is_certified: tuple[bool, ...]

    def error_kinds(self, count: int) -> tuple[ErrorKind, ...]:
        return tuple(
            self.certified.error_kind if flag else "estimate" for flag in self.is_certified
        )

    @property
    def sizes(self) -> dict[str, int]:
        return self.certified.sizes | self.estimated.sizes

    @property
    def full_size(self) -> Size:
        return self.certified.full_size

    def ladder(self) -> Sequence[Size]:
        return self.certified.ladder()

    def truncated(self, size: Size) -> Self:
        return replace(self, certified=self.certified.truncated(size))

    def describe(self, outputs: Sequence[Output]) -> dict[str, Any]:
        first, second = self._parted(outputs)
        rest = {f"estimates_{key}": value for key, value in self.estimated.describe(second).items()}
        return self.certified.describe(first) | rest

    def write_branch(self, code: Builder, scope: Scope, space: ParameterSpace) -> Slots | None:
        return self.certified.write_branch(code, scope, space)

    def write(
        self,
        code: Builder,
        scope: Scope,
        space: ParameterSpace,
        outputs: Sequence[Output],
        active: Slots,
    ) -> Answer:
        own, others = self._parted(outputs)
        first = self.certified.write(code, scope, space, own, active)
        second = self.estimated.write(code, scope, space, others, active)

        def merged(left: Slots, right: Slots) -> Slots:
            sources, result = {True: iter(left), False: iter(right)}, code.new(len(outputs))
            for flag, slot in zip(self.is_certified, result, strict=True):
                code.copy(next(sources[flag]), slot)
            return result

        lows, highs = map(merged, first.limits_or_symmetric(code), second.limits_or_symmetric(code))
        values, errors = merged(first.values, second.values), merged(first.errors, second.errors)
        return replace(
            first,
            values=values,
            errors=errors,
            solved=second.solved,
            has_values=second.has_values,
            limits=(lows, highs),
        )

    def _parted(self, items: Sequence[T]) -> tuple[list[T], list[T]]:
        require(len(items) == len(self.is_certified), "The outputs do not match their reductions.")
        pairs = list(zip(items, self.is_certified, strict=True))
        return [item for item, flag in pairs if flag], [item for item, flag in pairs if not flag]
