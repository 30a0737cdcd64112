"""Kernel code for one pass through a system's steps, with first derivatives."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from ...core.derivatives import derivative
from ...core.expressions import Expr, bind, call, walk
from ..machine.builder import Builder, Scope, Slots
from .plan import Assignment, Component, Part, Plan, Step

# Of a parameter's range. Newton's method may end this far outside a box whose face holds the solution.
EDGE = 1e-9
# Of a parameter's range: the step of a difference. A rough model's values jump by up to 5e-4 of their range
# where its iteration takes one step more, so its slopes are then good to a few per cent either way.
DIFFERENCE = 0.02


class Sweep:
    """Each variable gets a row of slopes: by the unknowns, and then by a change of each of the `sources`,
    or else along a `direction` of the system's parameters.

    A component is asked at the nearest input in its box. `asked` has those inputs, by component, and
    `is_out_of_range` and `has_values` what became of them. `slopes` that are "rough" come from differences.
    """

    def __init__(
        self,
        code: Builder,
        scope: Scope,
        plan: Plan,
        unknowns: Slots,
        sources: Sequence[Expr] = (),
        slopes: Literal["exact", "rough", "none"] = "exact",
        direction: Slots | None = None,
    ) -> None:
        self._code, self._plan, self.scope = code, plan, scope | bind("unknown", unknowns)
        seeds = [] if slopes == "none" else [*plan.unknowns, *sources]
        self._width, self._is_rough = len(seeds) + (direction is not None), slopes == "rough"
        self._has_sources = bool(sources)
        rows = code.constant(np.eye(self._width))
        self._slopes = dict(zip(seeds, rows, strict=False))
        if direction is not None:
            self._slopes |= bind("parameter", code.map("multiply", direction[:, None], rows[-1]))
        self.asked: dict[Component, Slots] = {}
        self.is_out_of_range, self.has_values = code.constant(0.0), code.constant(1.0)

    def take(self, steps: Iterable[Step], is_continued: bool) -> None:
        """If `is_continued`, components go on straight beyond their boxes, so that Newton's method can."""
        for step in steps:
            if isinstance(step, Assignment):
                self.scope[step.variable] = self._code.expression(step.value, self.scope)
                if self._moving(step.value):
                    self._slopes[step.variable] = self.slopes([step.value])[0]
            else:
                self._evaluate(step, is_continued)

    def slopes(self, roots: Sequence[Expr]) -> Slots:
        code = self._code
        rows = code.copy(0.0, code.new(len(roots), self._width))
        for root, row in zip(roots, rows, strict=True):
            for item in self._moving(root):
                factor = code.expression(derivative(root, item), self.scope)
                code.matmul(np.reshape(factor, 1), self._slopes[item][None], row, add=True)
        return rows

    def linearisation(self) -> Slots:
        """The residuals' slopes, and their values as a last column."""
        code, residuals = self._code, self._plan.residuals
        augmented = code.new(len(residuals), self._width + 1)
        code.copy(self.slopes(residuals), augmented[:, :-1])
        code.copy(code.expressions(residuals, self.scope), augmented[:, -1])
        return augmented

    def _moving(self, root: Expr) -> list[Expr]:
        return [node for node in walk(root) if node in self._slopes]

    def _evaluate(self, component: Component, is_continued: bool) -> None:
        code, part = self._code, self._plan.parts[component.part]
        given = code.expressions(component.inputs, self.scope)
        ranges = code.constant(np.transpose([own.accepted_range for own in part.space.parameters]))
        self.asked[component] = inside = code.apply(_clipped, given, *ranges)
        beyond = code.apply(Expr.__sub__, given, inside)
        rows = code.call(part.compiled.value_program(code.is_polishing), inside)
        values, is_passed = rows[:-1], rows[-1]
        self._judge(part, inside, code.apply(_is_outside, beyond, *ranges), values, is_passed)
        moving = [index for index, own in enumerate(component.inputs) if own in self._slopes]
        if moving:
            jacobian = self._jacobian(part, inside, values, moving)
            slopes = code.matmul(jacobian.T, self.slopes([component.inputs[i] for i in moving]))
            for output, row in zip(component.outputs, slopes, strict=True):
                seed = self._slopes.get(output)
                self._slopes[output] = row if seed is None else code.map("add", row, seed)
            if is_continued:
                code.matmul(code.gather(beyond[moving]), jacobian, values, add=True)
        self.scope.update(zip(component.outputs, values, strict=True))

    def _judge(
        self, part: Part, inside: Slots, is_outside: Slots, values: Slots, is_passed: Slots
    ) -> None:
        code = self._code
        is_unasked = code.largest(is_outside)[0]
        if part.validity and part.validity.frontier:
            # An input that is NaN passes no frontier: what came before it has failed.
            frontier = part.validity.frontier
            is_beyond = code.expression(frontier.is_beyond, bind("parameter", inside))
            is_unasked = code.map("max", is_unasked, is_beyond)
        flags = code.gather(np.array([self.is_out_of_range, is_unasked, is_passed]))
        self.is_out_of_range = code.largest(flags)[0]
        self.has_values = code.apply(
            lambda before, unasked, value: before * (1 - unasked) * call("equal", value, value),
            self.has_values,
            is_unasked,
            code.largest(values)[0],
        )

    def _jacobian(self, part: Part, inputs: Slots, values: Slots, moving: Sequence[int]) -> Slots:
        """A row for each of the `moving` inputs. A loop keeps the program as short as one of them."""
        code, turns = self._code, np.full(len(inputs), -1)
        turns[list(moving)] = range(len(moving))
        rows, turn = code.copy(0.0, code.new(len(moving), len(part.outputs))), code.copy(0.0)
        with code.while_any(code.constant(1.0), len(moving)):
            direction = code.map("equal", code.constant(turns), turn)
            found = self._slopes_along(part, inputs, values, direction)
            is_own = code.map("equal", code.constant(np.c_[range(len(moving))]), turn)
            code.map("select", is_own, found, rows, out=rows)
            code.map("add", turn, 1.0, out=turn)
        return rows

    def _slopes_along(self, part: Part, inputs: Slots, values: Slots, direction: Slots) -> Slots:
        """A difference steps towards the middle of the box. It might pass a frontier, or miss a time step."""
        code, has_frontier = self._code, part.validity and part.validity.frontier
        if not self._is_rough or has_frontier or part.reduction.stepper:
            return code.call(part.compiled.tangent_program, inputs, direction)
        ends = code.constant(np.transpose([(own.low, own.high) for own in part.space.parameters]))
        steps = code.apply(_inwards, inputs, *ends)
        moved = code.apply(lambda x, step, d: x + step * d, inputs, steps, direction)
        program = part.error_only_program if self._has_sources else part.compiled.value_program()
        found = code.call(program, moved)[:-1]
        return code.apply(
            lambda a, b, step: (a - b) / step, found, values, code.matmul(steps, direction)
        )


def _inwards(value: Expr, low: Expr, high: Expr) -> Expr:
    step = DIFFERENCE * (high - low)
    return call("select", call("less", 2 * value, low + high), step, -step)


def _clipped(value: Expr, low: Expr, high: Expr) -> Expr:
    """Unlike min and max, it keeps the slope of a value that lies on an end."""
    capped = call("select", call("less", high, value), high, value)
    return call("select", call("less", value, low), low, capped)


def _is_outside(beyond: Expr, low: Expr, high: Expr) -> Expr:
    return call("less", EDGE * (high - low), abs(beyond))
