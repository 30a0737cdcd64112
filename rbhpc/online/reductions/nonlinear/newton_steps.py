"""Time steps of reduced systems that Newton's method solves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ....core.parameters import ParameterSpace
from ....core.timegrid import TimeGrid
from ...machine.builder import Builder, Scope, Slots
from ..interface import Answer, Output, Step, blend
from .newton import SystemCode
from .system import ReducedSystem

# From the solved systems, in their order, to the outputs and their errors.
Compare = Callable[..., tuple[Slots, Slots]]


@dataclass(frozen=True, eq=False)
class NewtonStepper:
    """Per system, the carry has whether all steps converged, and then the coefficients."""

    grid: TimeGrid
    systems: Sequence[ReducedSystem]
    newton_tolerance: float
    compare: Compare

    def start(self, code: Builder, scope: Scope) -> Slots:
        carry = code.copy(0.0, code.new(sum(1 + system.size for system in self.systems)))
        for system, is_solved, coefficients in self._parts(carry):
            code.copy(1.0, is_solved)
            assert system.dynamics is not None
            SystemCode(code, dict(scope), system).add_terms(system.dynamics.initial, coefficients)
        return carry

    def advance(
        self, code: Builder, space: ParameterSpace, step: Step, carry: Slots, active: Slots
    ) -> None:
        for system, is_solved, coefficients in self._parts(carry):
            assert system.dynamics is not None
            old, new = (SystemCode(code, scope, system) for scope in (step.old, step.middle))
            code.copy(coefficients, old.coefficients)
            code.copy(coefficients, new.coefficients)
            for field, before, middle in zip(system.fields, old.states, new.states, strict=True):
                ends = code.expressions(field.lift_weights, step.new)
                before, middle = before[: len(ends)], middle[: len(ends)]
                if self.grid.blends_boundary:
                    code.copy(blend(code, before, ends, self.grid.weight), middle)
                else:
                    # So that the lifts' part of the mass terms has the rate of the whole step.
                    lifts = before, middle, ends
                    code.apply(lambda a, m, b: m - self.grid.weight * (b - a), *lifts, out=before)
            load = code.copy(0.0, code.new(system.size))
            old.add_terms(system.dynamics.mass, load)
            goes_on = code.map("multiply", active, is_solved)
            code.copy(new.solve(goes_on, self.newton_tolerance, load), is_solved)
            moved = blend(code, coefficients, new.coefficients, 1 / self.grid.weight)
            code.copy(moved, coefficients)

    def answer(
        self, code: Builder, scope: Scope, outputs: Sequence[Output], carry: Slots
    ) -> Answer:
        codes, solved = [], []
        for system, is_solved, coefficients in self._parts(carry):
            codes.append(SystemCode(code, scope, system))
            code.copy(coefficients, codes[-1].coefficients)
            solved.append(is_solved)
        values, errors = self.compare(code, scope, outputs, *codes)
        both = code.map("multiply", solved[0], solved[-1])
        return Answer(values, errors, both, codes[0].states, has_values=solved[0])

    def _parts(self, carry: Slots) -> list[tuple[ReducedSystem, Slots, Slots]]:
        starts = 0, 1 + self.systems[0].size
        return [
            (system, carry[first], carry[first + 1 : first + 1 + system.size])
            for system, first in zip(self.systems, starts, strict=False)
        ]
