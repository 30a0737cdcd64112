"""A reduction as programs of the kernel, and running them on arrays of points."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..core.courses import Courses
from ..core.errors import require
from ..core.expressions import Expr, bind, call, product, symbol
from ..core.parameters import ParameterSpace
from ..core.timegrid import MAX_STEPS
from .machine.builder import Builder, Scope, Slots
from .machine.program import Program
from .machine.transformations import pruned, tangent
from .mesh_errors.carried import CarriedErrors
from .mesh_errors.enclosure import Enclosure
from .mesh_errors.estimate import MeshEstimate, has_varied
from .reductions.interface import Answer, Output, Reduction, Size, Step
from .results import Result, ResultLayout, Status, lacks_values
from .validity import Validity
from .witnesses import InterpolationCheck

MeshErrors = MeshEstimate | Enclosure | CarriedErrors

# From this many queries on, two vectors' worth, sorting them by branch can save a branch.
SORTED_BATCH = 16


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """Each program is written when it is first needed. A query without an answer is only flagged."""

    space: ParameterSpace
    outputs: tuple[Output, ...]
    reduction: Reduction
    mesh_errors: MeshErrors | None = None
    interpolation_check: InterpolationCheck | None = None
    validity: Validity | None = None
    _smaller: dict[Size, "CompiledModel"] = field(default_factory=dict, init=False)

    @property
    def program(self) -> Program:
        return self._full_answer[0]

    @property
    def layout(self) -> ResultLayout:
        return self._full_answer[1]

    def evaluate(
        self,
        points: Array,
        size: int | Size | None = None,
        tolerance: float | None = None,
        threads: int | None = None,
    ) -> Result:
        """The last axis of `points` runs over the parameters."""
        model = self.truncated(size)
        program, layout = model._full_answer
        if points.ndim == 1 and tolerance is None:
            return Result(layout, program.run_one(points))
        flat = points.reshape(-1, points.shape[-1])
        if tolerance is None:
            rows = model._run(flat, threads)
        else:
            require(size is None, "Give a size or a tolerance, not both.")
            require(tolerance > 0, f"A tolerance must be positive, unlike {tolerance}.")
            rows = self._run_to_tolerance(flat, tolerance, threads)
        return Result(layout, rows.reshape(len(rows), *points.shape[:-1]))

    def simulate(self, points: Array) -> Result:
        """Every step, for points whose last axis but one runs over the times from zero on."""
        flat = points.reshape(-1, *points.shape[-2:])
        rows = self._histories(flat, self.step_programs)
        return Result(self.layout, rows.reshape(len(rows), *points.shape[:-2], rows.shape[-1]))

    def replay(self, scenarios: Array) -> Result:
        """Like `evaluate`, for rows whose signals may have taken a course; see `core.courses`."""
        if self.reduction.stepper is None:
            return self.evaluate(scenarios)
        if self.mesh_errors is None:
            return Result(self.layout, self._at_their_steps(scenarios, self.step_programs))
        courses = Courses(self.space, self.reduction.stepper.grid)
        rows = self._histories(courses.histories(scenarios), self.step_programs)
        return Result(self.layout, rows[:, range(len(scenarios)), courses.counts(scenarios) - 1])

    def values(self, points: Array, threads: int | None = None) -> Array:
        """A row of outputs per row of `points`; NaN where there is no answer."""
        return self.checked_values(points, threads)[0]

    def checked_values(self, points: Array, threads: int | None = None) -> tuple[Array, Array]:
        """Those, and 1 for each row that passes a limit of validity."""
        rows = self.value_program().run(points, threads)
        return rows[:-1].T, rows[-1]

    def gradients(self, points: Array, threads: int | None = None) -> Array:
        """Indexed by point, output and parameter; NaN where there is no answer."""
        count = len(self.space)
        directions = np.tile(np.eye(count), (len(points), 1))
        inputs = np.hstack([np.repeat(points, count, axis=0), directions])
        slopes = self.tangent_program.run(inputs, threads).reshape(len(self.outputs), -1, count)
        is_unanswered = np.isnan(self.values(points, threads))[..., None]
        return np.where(is_unanswered, np.nan, slopes.swapaxes(0, 1))

    def states(self, scenarios: Array) -> Array:
        """A row for each: the outputs, then the weights of the stored fields; NaN if unanswered."""
        if self.reduction.stepper is None:
            return self._run(scenarios, 1, self._state_program).T
        return self._at_their_steps(scenarios, self._state_step_programs).T

    def truncated(self, size: int | Size | None) -> "CompiledModel":
        if size is None:
            return self
        pair = tuple(size) if isinstance(size, tuple | list) else (size, size)
        is_whole = len(pair) == 2 and all(isinstance(n, int | np.integer) for n in pair)
        require(
            is_whole and pair[0] >= 1 and pair[1] >= 0, f"A size must be 1 or more, unlike {size}."
        )
        key = int(pair[0]), int(pair[1])
        if key not in self._smaller:
            reduction = self.reduction.truncated(key)
            self._smaller[key] = replace(self, reduction=reduction)
        return self._smaller[key]

    def _run(self, points: Array, threads: int | None, program: Program | None = None) -> Array:
        program = program or self.program
        if len(points) < SORTED_BATCH or self._branch_program is None:
            return program.run(points, threads)
        branches = np.nan_to_num(self._branch_program.run(points, threads)[0]).clip(0, MAX_STEPS)
        order = np.argsort(branches.astype(np.int16), kind="stable")
        rows = np.empty((len(program.results), len(points)))
        rows[:, order] = program.run(points[order], threads)
        return rows

    def _histories(self, histories: Array, programs: tuple[Program, Program]) -> Array:
        """Indexed by row, history and step."""
        rows, stepper = (
            np.stack(list(self._steps(histories, programs)), axis=-1),
            self.reduction.stepper,
        )
        if isinstance(self.mesh_errors, MeshEstimate) and stepper and stepper.grid.signals:
            varied = has_varied(histories[..., list(stepper.grid.signals)])
            errors = rows[self.layout.mesh_rows]
            for learnt, own, values in zip(self.mesh_errors.outputs, errors, rows, strict=False):
                own[:] = np.where(np.isnan(values), own, learnt.along(own, values, varied))
        return rows

    def _steps(self, histories: Array, programs: tuple[Program, Program]) -> Iterator[Array]:
        start, step = programs
        carry = start.run(histories[:, 0])
        for k in range(histories.shape[1] - 1):
            found = step.run(np.hstack([histories[:, k + 1], histories[:, k], carry.T]))
            rows, carry = np.split(found, [len(found) - len(carry)])
            yield rows

    def _at_their_steps(self, scenarios: Array, programs: tuple[Program, Program]) -> Array:
        """Scenarios that differ in their time alone share one history."""
        assert self.reduction.stepper is not None
        courses = Courses(self.space, self.reduction.stepper.grid)
        counts = courses.counts(scenarios)
        firsts, owners = np.unique(courses.after(scenarios, 0), axis=0, return_inverse=True)
        histories = courses.histories(firsts)[:, : counts.max(initial=0) + 1]
        rows = np.full((len(programs[1].results) - len(programs[0].results), len(counts)), np.nan)
        for count, found in enumerate(self._steps(histories, programs), 1):
            rows[:, counts == count] = found[:, owners.ravel()[counts == count]]
        return rows

    def _run_to_tolerance(self, points: Array, tolerance: float, threads: int | None) -> Array:
        rows, unmet = np.empty((len(self.program.results), len(points))), np.arange(len(points))
        for size in [*self.reduction.ladder(), None]:
            if not len(unmet):
                break
            found = rows[:, unmet] = self.truncated(size)._run(points[unmet], threads)
            is_met = found[len(self.outputs) : 2 * len(self.outputs)].max(axis=0) <= tolerance
            unmet = unmet[~is_met & (found[-1] != Status.OUTSIDE)]
        keeps_status = lacks_values(rows[-1, unmet]) | (rows[-1, unmet] == Status.OUT_OF_RANGE)
        rows[-1, unmet[~keeps_status]] = Status.TOLERANCE_NOT_MET
        return rows

    @cached_property
    def _full_answer(self) -> tuple[Program, ResultLayout]:
        code = Builder(len(self.space))
        answer, inside = self._answer(code)
        names = tuple(output.name for output in self.outputs)
        kinds = self.reduction.error_kinds(len(names))
        totals = self.mesh_errors.kinds(len(names)) if self.mesh_errors else ()
        units = tuple(output.unit for output in self.outputs)
        layout = ResultLayout(names, kinds, tuple(answer.field_errors), totals, units)
        return code.finish(self._result_rows(code, code.scope(), answer, inside)), layout

    @cached_property
    def program_with_states(self) -> Program:
        """The rows of a result, and then the weights of the stored fields."""
        code = Builder(len(self.space))
        answer, inside = self._answer(code)
        rows = self._result_rows(code, code.scope(), answer, inside)
        return code.finish([*rows, *_state_rows(code, {}, answer, inside)[1:]])

    @cached_property
    def step_programs(self) -> tuple[Program, Program]:
        return self._write_steps(self._result_rows)

    @cached_property
    def _state_step_programs(self) -> tuple[Program, Program]:
        return self._write_steps(_state_rows)

    def _write_steps(
        self, rows: Callable[[Builder, Scope, Answer, Slots], list[Slots]]
    ) -> tuple[Program, Program]:
        """From a point to the first carry; and from two points and a carry to a result and the next."""
        stepper, count = self.reduction.stepper, len(self.space)
        assert stepper is not None
        code = Builder(count)
        start = code.finish([stepper.start(code, code.scope())])
        code = Builder(2 * count + len(start.results))
        (new, old, carry), always = np.split(code.inputs, [count, 2 * count]), code.constant(1.0)
        stepper.advance(code, self.space, Step.between(code, stepper.grid, old, new), carry, always)
        answer = stepper.answer(code, bind("parameter", new), self.outputs, carry)
        return start, code.finish([*rows(code, bind("parameter", new), answer, always), carry])

    def _result_rows(
        self, code: Builder, scope: Scope, answer: Answer, inside: Slots
    ) -> list[Slots]:
        if self.interpolation_check is not None:
            answer = self.interpolation_check.widened(code, scope, answer)
        status, has_values = _status(code, answer, inside)
        if self.validity is not None:
            is_passed = code.map("multiply", has_values, self._is_passed(code, scope, answer))
            is_beyond = code.expression(self.in_box * (1 - self.validity.is_within), dict(scope))
            answer = replace(answer, is_out_of_range=code.map("max", is_passed, is_beyond))
        if (is_out := answer.is_out_of_range) is not None:
            status = code.map("select", is_out, float(Status.OUT_OF_RANGE), status)
        low, high = answer.limits_or_symmetric(code)
        parts = [
            (answer.values, math.nan),
            (answer.errors, math.inf),
            (low, -math.inf),
            (high, math.inf),
        ]
        results = [code.map("select", has_values, slots, unanswered) for slots, unanswered in parts]
        if self.mesh_errors is not None:
            errors = self.mesh_errors.write(code, scope, self.outputs, answer)
            is_unknown = np.equal(self.mesh_errors.kinds(len(errors)), "unknown")
            unanswered = code.constant(np.where(is_unknown, math.nan, math.inf))
            results.append(code.map("select", has_values, errors, unanswered))
        results += [
            code.map("select", has_values, own, math.inf) for own in answer.field_errors.values()
        ]
        return [*results, code.constant(np.array(self.reduction.full_size)), status]

    def value_program(self, is_polishing: bool = False) -> Program:
        """Gives the outputs, and then whether a limit of validity is passed."""
        return self._polished_value_program if is_polishing else self._plain_value_program

    @cached_property
    def _plain_value_program(self) -> Program:
        return self._write_values(Builder(len(self.space)))

    @cached_property
    def _polished_value_program(self) -> Program:
        return self._write_values(Builder(len(self.space), is_polishing=True))

    def _write_values(self, code: Builder) -> Program:
        answer, inside = self._answer(code)
        is_valid = inside if answer.has_values is None else answer.has_values
        values = code.map("select", is_valid, answer.values, math.nan)
        return pruned(code.finish([values, self._is_passed(code, code.scope(), answer)]))

    @cached_property
    def tangent_program(self) -> Program:
        """Takes a point and a direction, and gives the outputs' derivatives."""
        code = Builder(2 * len(self.space), is_polishing=True)
        point, direction = np.split(code.inputs, 2)
        inside = code.expression(self.in_box, bind("parameter", point))
        slopes = self.reduction.write_tangent(code, point, direction, self.outputs, inside)
        if slopes is not None:
            return code.finish([slopes])
        code = Builder(len(self.space), is_polishing=True)
        return tangent(pruned(code.finish([self._answer(code)[0].values])))

    @cached_property
    def _state_program(self) -> Program:
        code = Builder(len(self.space))
        return code.finish(_state_rows(code, {}, *self._answer(code)))

    @cached_property
    def _branch_program(self) -> Program | None:
        code = Builder(len(self.space))
        branch = self.reduction.write_branch(code, code.scope(), self.space)
        return None if branch is None else code.finish([branch])

    def _answer(self, code: Builder) -> tuple[Answer, Slots]:
        """The reduction's answer, and whether the query is in the box and within the frontier."""
        scope = code.scope()
        inside = code.expression(self.in_box * (self.validity or Validity()).is_within, scope)
        return self.reduction.write(code, scope, self.space, self.outputs, inside), inside

    def _is_passed(self, code: Builder, scope: Scope, answer: Answer) -> Slots:
        if answer.is_out_of_range is not None:
            return answer.is_out_of_range
        known = scope | bind("output", answer.values)
        return code.expression((self.validity or Validity()).is_passed, known)

    @property
    def in_box(self) -> Expr:
        return product(
            call("less_equal", parameter.accepted_range[0], symbol("parameter", index))
            * call("less_equal", symbol("parameter", index), parameter.accepted_range[1])
            for index, parameter in enumerate(self.space.parameters)
        )


def _state_rows(code: Builder, _: Scope, answer: Answer, inside: Slots) -> list[Slots]:
    has_values = _status(code, answer, inside)[1]
    parts = answer.values, *answer.states
    return [code.map("select", has_values, part, math.nan) for part in parts]


def _status(code: Builder, answer: Answer, inside: Slots) -> tuple[Slots, Slots]:
    """The status, and whether the query has values."""
    is_finite = code.map("less", code.largest(code.map("abs", answer.values))[0], math.inf)
    worst = code.largest(answer.errors)[0]
    solved = code.apply(
        lambda is_solved, finite, error: is_solved * finite * call("less_equal", 0, error),
        answer.solved,
        is_finite,
        worst,
    )
    status = code.map("select", code.map("less", worst, math.inf), 0.0, float(Status.ERROR_UNKNOWN))
    status = code.map("select", solved, status, float(Status.NOT_SOLVED))
    status = code.map("select", inside, status, float(Status.OUTSIDE))
    return status, code.map("multiply", inside, solved)
