"""What every kind of reduced model gives to the kernel program of a `Model`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, Self

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.expressions import Expr, bind
from ...core.parameters import ParameterSpace
from ...core.timegrid import TimeGrid
from ..machine.builder import Builder, Scope, Slots

ErrorKind = Literal["bound", "estimate"]
TotalErrorKind = Literal["bound", "estimate", "unknown"]
# The sizes of the primal basis and of each dual basis.
Size = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Output:
    """A named function of the parameters and of the quantities (integrals, maxima, ...)."""

    name: str
    expression: Expr
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Answer:
    """The slots in which a program leaves its answer.

    `states` has each field's weights on its stored lifts and basis functions. `limits` has the
    lower and the upper limit of each output, where they are tighter than value ± error.
    """

    values: Slots
    errors: Slots
    solved: Slots
    states: list[Slots]
    field_errors: dict[str, Slots] = field(default_factory=dict)
    limits: tuple[Slots, Slots] | None = None
    # Like `solved`, but without what only the errors need.
    has_values: Slots | None = None
    # What a system carries from its components.
    mesh_errors: Slots | None = None
    is_out_of_range: Slots | None = None

    def limits_or_symmetric(self, code: Builder) -> tuple[Slots, Slots]:
        return self.limits or (
            code.apply(Expr.__sub__, self.values, self.errors),
            code.map("add", self.values, self.errors),
        )


@dataclass(frozen=True, eq=False)
class Step:
    """The parameters before a step, at the time for which it solves, and after it."""

    old: Scope
    middle: Scope
    new: Scope

    @classmethod
    def between(cls, code: Builder, grid: TimeGrid, old: Slots, new: Slots) -> "Step":
        points = old, blend(code, old, new, grid.weight), new
        return cls(*(bind("parameter", point) for point in points))


class Stepper(Protocol):
    """A transient reduction. Its `carry` is all that one step hands to the next."""

    @property
    def grid(self) -> TimeGrid: ...

    def start(self, code: Builder, scope: Scope) -> Slots:
        """The carry at time zero."""

    def advance(
        self, code: Builder, space: ParameterSpace, step: Step, carry: Slots, active: Slots
    ) -> None:
        """Take one step, in place."""

    def answer(
        self, code: Builder, scope: Scope, outputs: Sequence[Output], carry: Slots
    ) -> Answer: ...


def blend(code: Builder, old: Slots, new: Slots, share: float) -> Slots:
    return new if share == 1 else code.apply(lambda a, b: a + share * (b - a), old, new)


class Reduction(ABC):
    @abstractmethod
    def write(
        self,
        code: Builder,
        scope: Scope,
        space: ParameterSpace,
        outputs: Sequence[Output],
        active: Slots,
    ) -> Answer:
        """Write the code of a query. Lanes that are not `active` need no answer."""

    @abstractmethod
    def error_kinds(self, count: int) -> tuple[ErrorKind, ...]:
        """One per output."""

    @property
    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """The size of each basis, by name."""

    @abstractmethod
    def describe(self, outputs: Sequence[Output]) -> dict[str, Any]:
        """For `rbhpc info`."""

    def write_tangent(
        self,
        code: Builder,
        point: Slots,
        direction: Slots,
        outputs: Sequence[Output],
        active: Slots,
    ) -> Slots | None:
        """The outputs' derivatives, if it has a shorter way to them than that of its whole program."""
        return None

    def reasons(self, point: Array) -> str:
        """Why its answer `is_out_of_range`."""
        return ""

    def write_branch(self, code: Builder, scope: Scope, space: ParameterSpace) -> Slots | None:
        """If queries take different branches, the number of the branch. Batches are sorted by it."""
        if self.stepper is None:
            return None
        return code.map("divide", code.inputs[self.stepper.grid.column], self.stepper.grid.step)

    @property
    def stepper(self) -> Stepper | None:
        """What takes the time steps, if the problem is transient."""
        return None

    @property
    def roughness(self) -> float:
        """The relative step that ends its iteration, if that leaves the values uneven."""
        return 0.0

    def ladder(self) -> Sequence[Size]:
        """The sizes to try for a tolerance, cheapest first, without the full size."""
        return ()

    @property
    def full_size(self) -> Size:
        return sum(self.sizes.values()), 0

    def truncated(self, size: Size) -> Self:
        raise InputError(
            "This model has one size only. Models of linear problems have nested bases."
        )
