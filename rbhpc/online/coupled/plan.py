"""The order in which a system's variables follow from its parameters, and from a few unknowns.

"variable" symbols are the components' parameters and outputs, each in its own unit, and the system's own
unknowns. "unknown" symbols are what Newton's method iterates on, each as a share of its variable's range.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from ...core.errors import require
from ...core.expressions import Expr, symbol, walk
from ...core.parameters import ParameterSpace
from ..compiled import CompiledModel
from ..machine.program import Program
from ..mesh_errors.enclosure import Enclosure
from ..mesh_errors.estimate import MeshEstimate
from ..reductions.interface import Output
from ..reductions.kinds import ProblemReduction
from ..validity import Validity
from ..witnesses import InterpolationCheck

# Each use of a model repeats its instructions. So many take some seconds to load. docs/systems.md states it.
MAX_COMPONENTS = 200


@dataclass(frozen=True, eq=False)
class Part:
    """What a model needs to answer. It is stored once, however many components use it."""

    space: ParameterSpace
    outputs: tuple[Output, ...]
    reduction: ProblemReduction
    mesh_errors: MeshEstimate | Enclosure | None = None
    interpolation_check: InterpolationCheck | None = None
    validity: Validity | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # The loaded programs belong to this process.
        return Part, tuple(getattr(self, own.name) for own in fields(self))

    @cached_property
    def compiled(self) -> CompiledModel:
        return CompiledModel(
            self.space,
            self.outputs,
            self.reduction,
            self.mesh_errors,
            self.interpolation_check,
            self.validity,
        )

    @cached_property
    def error_only_program(self) -> Program:
        """The values again, in slots of their own, so that a program without errors can drop its calls."""
        return replace(self.compiled.value_program())


@dataclass(frozen=True, eq=False)
class Component:
    """One use of a part: the variables that are its parameters, and those that its outputs become."""

    name: str
    part: int
    inputs: tuple[Expr, ...]
    outputs: tuple[Expr, ...]


@dataclass(frozen=True, eq=False)
class Assignment:
    variable: Expr
    value: Expr


Step = Assignment | Component


@dataclass(frozen=True, eq=False)
class Plan:
    """The unknowns begin at `start`, and are to make the `residuals` vanish."""

    parts: tuple[Part, ...]
    steps: tuple[Step, ...]
    residuals: tuple[Expr, ...]
    start: tuple[float, ...]

    def __post_init__(self) -> None:
        count = len(self.components)
        require(0 < count <= MAX_COMPONENTS, f"A system has 1 to {MAX_COMPONENTS} components.")

    @property
    def components(self) -> list[Component]:
        return [step for step in self.steps if isinstance(step, Component)]

    @property
    def unknowns(self) -> list[Expr]:
        return [symbol("unknown", index) for index in range(len(self.start))]

    def needed_for(self, roots: Iterable[Expr]) -> tuple[list[Step], set[Expr]]:
        """The steps that some expressions rest on, in order, and every node that they or those read."""
        read, steps = set(walk(*roots)), list[Step]()
        for step in reversed(self.steps):
            made, sources = (
                (step.outputs, step.inputs)
                if isinstance(step, Component)
                else ((step.variable,), (step.value,))
            )
            if not read.isdisjoint(made):
                read |= set(walk(*sources))
                steps.append(step)
        return steps[::-1], read

    def sources(self, roots: Iterable[Expr]) -> list[Expr]:
        """The components' outputs whose errors reach some expressions, also by way of the unknowns."""
        read = self.needed_for(roots)[1]
        if not read.isdisjoint(self.unknowns):
            read |= self.needed_for(self.residuals)[1]
        return [own for component in self.components for own in component.outputs if own in read]
