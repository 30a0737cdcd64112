"""Time stepping in the kernel: up to the time of a query, or one step at a time."""

from collections.abc import Sequence

from ...core.errors import require
from ...core.expressions import bind, call
from ...core.parameters import ParameterSpace
from ..machine.builder import Builder, Slots
from .interface import Answer, Output, Step, Stepper


def march(
    stepper: Stepper, code: Builder, space: ParameterSpace, outputs: Sequence[Output], active: Slots
) -> Answer:
    """The answer at the grid time nearest to the query's, with every signal held constant."""
    grid, inputs = stepper.grid, code.inputs[: len(space)]
    require(
        all(0 <= column < len(space) for column in (grid.column, *grid.signals)),
        "The time grid names a parameter that is absent.",
    )

    def point(count: Slots) -> Slots:
        slots = code.copy(inputs)
        code.map("multiply", count, grid.step, out=slots[grid.column])
        return slots

    count, goes_on = code.copy(0.0), code.copy(active)
    carry = stepper.start(code, bind("parameter", point(count)))
    with code.while_any(goes_on, grid.steps):
        step = Step.between(code, grid, point(count), point(code.map("add", count, 1.0)))
        stepper.advance(code, space, step, moved := code.copy(carry), goes_on)
        code.map("select", goes_on, moved, carry, out=carry)
        code.map("add", count, goes_on, out=count)
        code.apply(
            lambda goes, k, t: goes * call("less", k, t * (1 / grid.step) - 0.5),
            goes_on,
            count,
            inputs[grid.column],
            out=goes_on,
        )
    return stepper.answer(code, bind("parameter", point(count)), outputs, carry)
