"""Solve a system's equations, and carry its components' errors to its outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ...core.arrays import Array, Mask
from ...core.errors import require
from ...core.expressions import Expr, bind, call
from ...core.parameters import ParameterSpace
from ..machine.builder import Builder, Scope, Slots
from ..machine.iteration import damped_newton
from ..machine.program import Program
from ..reductions.interface import Answer, ErrorKind, Output, Reduction
from .plan import Component, Plan
from .shortcut import Shortcut
from .sweep import EDGE, Sweep

# Of the unknowns' ranges: the last step of Newton's method. What it leaves is added to the errors.
TOLERANCE = 1e-7
# Errors are carried to first order, and a component's may be nearly exact. Estimates have this margin.
MARGIN = 1.25


@dataclass(frozen=True, eq=False)
class CoupledReduction(Reduction):
    plan: Plan
    equations: tuple[str, ...]
    shortcut: Shortcut | None = None

    def error_kinds(self, count: int) -> tuple[ErrorKind, ...]:
        return tuple("estimate" for _ in range(count))

    @property
    def sizes(self) -> dict[str, int]:
        parts = self.plan.parts
        return {own.name: parts[own.part].reduction.full_size[0] for own in self.plan.components}

    @property
    def roughness(self) -> float:
        return self.shortcut.tolerance if self.shortcut else 0.0

    def describe(self, outputs: Sequence[Output]) -> dict[str, Any]:
        return {
            "method": "a system of models, with errors carried to first order",
            "basis_sizes": self.sizes,
            "iterated_unknowns": len(self.plan.start),
            "equations": [{"equation": text} for text in self.equations],
        }

    def write(
        self,
        code: Builder,
        scope: Scope,
        space: ParameterSpace,
        outputs: Sequence[Output],
        active: Slots,
    ) -> Answer:
        plan, roots = self.plan, [output.expression for output in outputs]
        shortcut, sources = self.shortcut, plan.sources(roots)
        unknowns, is_converged = _solve(code, scope, space, plan, active, shortcut)
        sweep = Sweep(code, scope, plan, unknowns, sources, "rough" if shortcut else "exact")
        sweep.take(plan.steps, is_continued=False)
        weights = _total_slopes(code, sweep, roots, len(unknowns))
        errors, mesh_errors = (
            code.matmul(
                code.apply(_carried, weights, own), code.constant(np.full(len(own), MARGIN))
            )
            for own in _source_errors(code, plan, sweep.asked, sources)
        )
        has_values = code.apply(lambda a, b, c: a * b * c, active, is_converged, sweep.has_values)
        is_out = code.apply(lambda a, b, c: a * b * c, active, is_converged, sweep.is_out_of_range)
        return Answer(
            code.expressions(roots, sweep.scope),
            errors,
            has_values,
            [],
            has_values=has_values,
            mesh_errors=mesh_errors,
            is_out_of_range=is_out,
        )

    def write_tangent(
        self,
        code: Builder,
        point: Slots,
        direction: Slots,
        outputs: Sequence[Output],
        active: Slots,
    ) -> Slots:
        """By the implicit function theorem, which needs only the components' first derivatives."""
        plan, scope = self.plan, bind("parameter", point)
        unknowns, _ = _by_newton(code, scope, plan, active)
        sweep = Sweep(code, scope, plan, unknowns, direction=direction)
        sweep.take(plan.steps, is_continued=False)
        return _total_slopes(code, sweep, [own.expression for own in outputs], len(unknowns))[:, 0]

    def reasons(self, point: Array) -> str:
        found, inputs = list[str](), self.solved(point, is_rough=True)[1]
        for component in self.plan.components:
            part, own = self.plan.parts[component.part], inputs[component.name]
            if not np.isfinite(own).all():
                break
            inside = clipped(part.space, own)
            width = np.array([p.high - p.low for p in part.space.parameters])
            if (np.abs(own - inside) > EDGE * width).any():
                # Those after it have been asked with its values on the face of its box.
                return "; ".join([*found, f"in {component.name}, {part.space.why_outside(own)}"])
            values = part.compiled.values(inside[None])[0]
            if part.validity and (reason := part.validity.reasons(part.space, inside, values)):
                found.append(f"in {component.name}, {reason}")
        return "; ".join(found)

    def solved(self, point: Array, is_rough: bool = False) -> tuple[Array, dict[str, Array]]:
        """The unknowns, which are NaN if they are not found; and each component's inputs.

        If it `is_rough`, they are only as exact as a query has them.
        """
        program = solution_program(self.plan, len(point), self.shortcut if is_rough else None)
        components, rows = self.plan.components, program.run_one(point)
        sizes = [len(self.plan.start), *(len(own.inputs) for own in components)]
        unknowns, *inputs = np.split(rows, np.cumsum(sizes)[:-1])
        return unknowns, {own.name: row for own, row in zip(components, inputs, strict=True)}


def clipped(space: ParameterSpace, point: Array) -> Array:
    return np.clip(point, *np.transpose([(own.low, own.high) for own in space.parameters]))


def jacobian(plan: Plan, point: Array, unknowns: Array) -> Array:
    """Of the residuals by the unknowns. It need not be square."""
    return jacobians(plan, point[None], unknowns[None])[0]


def jacobians(plan: Plan, points: Array, unknowns: Array) -> Array:
    found = _jacobian(plan, points.shape[1]).run(np.hstack([points, unknowns]))
    return found.T.reshape(len(points), len(plan.residuals), unknowns.shape[1] + 1)[..., :-1]


def step_left(plan: Plan, point: Array) -> float:
    """The longest part of Newton's next step from the plan's start, in the unknowns' ranges."""
    found = _jacobian(plan, len(point)).run_one(np.append(point, plan.start))
    augmented = np.nan_to_num(found).reshape(len(plan.residuals), -1)
    return float(np.abs(np.linalg.lstsq(augmented[:, :-1], augmented[:, -1])[0]).max())


def solutions(
    space: ParameterSpace, plan: Plan, points: Array, shortcut: Shortcut | None = None
) -> tuple[Array, Mask]:
    """A row of unknowns for each point, and whether all components have values there."""
    code = Builder(len(space))
    unknowns, is_converged = _solve(code, code.scope(), space, plan, code.constant(1.0), shortcut)
    sweep = Sweep(code, code.scope(), plan, unknowns, slopes="none")
    sweep.take(plan.steps, is_continued=False)
    rows = code.finish([unknowns, code.map("multiply", is_converged, sweep.has_values)]).run(points)
    return rows[:-1].T, rows[-1] == 1


@lru_cache(maxsize=4)
def _jacobian(plan: Plan, parameter_count: int) -> Program:
    code = Builder(parameter_count + len(plan.start))
    return code.finish([_linearisation(code, code.scope(), plan, code.inputs[parameter_count:])])


@lru_cache(maxsize=4)
def solution_program(plan: Plan, parameter_count: int, shortcut: Shortcut | None = None) -> Program:
    code = Builder(parameter_count)
    unknowns, is_converged = _by_newton(code, code.scope(), plan, code.constant(1.0), shortcut)
    unknowns = code.map("select", is_converged, unknowns, np.nan)
    sweep = Sweep(code, code.scope(), plan, unknowns, slopes="none")
    sweep.take(plan.steps, is_continued=False)
    inputs = [code.expressions(own.inputs, sweep.scope) for own in plan.components]
    return code.finish([unknowns, *inputs])


def _linearisation(
    code: Builder, scope: Scope, plan: Plan, unknowns: Slots, is_rough: bool = False
) -> Slots:
    sweep = Sweep(code, scope, plan, unknowns, slopes="rough" if is_rough else "exact")
    sweep.take(plan.needed_for(plan.residuals)[0], is_continued=True)
    return sweep.linearisation()


def _solve(
    code: Builder,
    scope: Scope,
    space: ParameterSpace,
    plan: Plan,
    active: Slots,
    shortcut: Shortcut | None,
) -> tuple[Slots, Slots]:
    """The unknowns, and whether they have converged. Newton's method takes what a shortcut leaves."""
    if shortcut is None:
        return _by_newton(code, scope, plan, active)
    first, is_done = shortcut.solve(code, scope, space, plan, active)
    is_left = code.apply(Expr.__sub__, active, is_done)
    second, is_converged = _by_newton(code, scope, plan, is_left, shortcut)
    return code.map("select", is_done, first, second), code.map("max", is_done, is_converged)


def _by_newton(
    code: Builder, scope: Scope, plan: Plan, active: Slots, shortcut: Shortcut | None = None
) -> tuple[Slots, Slots]:
    require(len(plan.residuals) == len(plan.start), "The system has other unknowns than equations.")
    unknowns = code.copy(code.constant(plan.start))
    if not plan.start:
        return unknowns, code.constant(1.0)
    return unknowns, damped_newton(
        code,
        unknowns,
        lambda: code.solve(_linearisation(code, scope, plan, unknowns, bool(shortcut)))[:, 0],
        active,
        shortcut.tolerance if shortcut else TOLERANCE,
    )


def _total_slopes(code: Builder, sweep: Sweep, roots: Sequence[Expr], count: int) -> Slots:
    """By the sweep's seeds, with the `count` unknowns following; and last, by the step that is left."""
    direct = sweep.slopes(roots)
    slopes = code.matmul(direct[:, :count], code.solve(sweep.linearisation()))
    code.apply(Expr.__sub__, direct[:, count:], slopes[:, :-1], out=slopes[:, :-1])
    return slopes


def _source_errors(
    code: Builder, plan: Plan, asked: Mapping[Component, Slots], sources: Sequence[Expr]
) -> Slots:
    """A row of reduction errors and one of mesh errors. A last column weighs Newton's next step."""
    found, columns = code.new(2, len(sources) + 1), {own: i for i, own in enumerate(sources)}
    code.copy(0.0, found)
    code.copy(1.0, found[0, -1])
    for component in (own for own in plan.components if not columns.keys().isdisjoint(own.outputs)):
        compiled = plan.parts[component.part].compiled
        rows, layout = code.call(compiled.program, asked[component]), compiled.layout
        for index, output in enumerate(component.outputs):
            if output in columns:
                code.copy(rows[len(layout.names) + index], found[0, columns[output]])
                if layout.total_kinds and layout.total_kinds[index] != "unknown":
                    code.copy(rows[layout.mesh_rows][index], found[1, columns[output]])
    return found


def _carried(weight: Expr, error: Expr) -> Expr:
    """An infinite error reaches only what depends on it."""
    return call("select", weight, abs(weight) * error, 0)
