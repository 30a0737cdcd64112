"""Linear parabolic problems, with an error bound at every step: see `step_errors` and `step_duals`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ....core.arrays import Array, require_shape
from ....core.errors import require
from ....core.expressions import ZERO, Expr, bind, call, or_else
from ....core.parameters import ParameterSpace
from ....core.timegrid import TimeGrid
from ...machine.builder import Builder, Scope, Slots
from ..interface import Answer, ErrorKind, Output, Reduction, Size, Step, Stepper, blend
from ..marching import march
from .certified import dual_label, enclosed_outputs, inverse_of_bound
from .stability import Query, RatioBound, Stability
from .step_duals import PrimalStep, StepDual
from .step_errors import advance_energy, memory_kernel, push
from .step_system import StepOperator, write_change
from .system import LinearSystem

# What summing the initial coefficients and the outputs may lose, relatively: thousands of roundings.
ROUND_OFF = 1e-12


@dataclass(frozen=True, eq=False)
class StepFunctional:
    """constant(μ) + Σ_t θ_t(μ) values[t] · c.

    `dual_norms[k, t]` is the norm of term t at anchor k; its last row is in the mass norm of the centre.
    `noise` and `constant_noise` are the allowance for round-off in the functional itself. Its `duals`, if
    it has any, share all its terms between them.
    """

    constant: Expr
    thetas: tuple[Expr, ...]
    values: Array
    dual_norms: Array
    constant_noise: Expr = ZERO
    noise: Array | None = None
    duals: tuple[StepDual, ...] = ()

    def truncated(self, size: Size, weight_count: int) -> Self:
        noise = None if self.noise is None else self.noise[:, : size[0]]
        duals = tuple(dual.truncated(size, weight_count) for dual in self.duals if size[1])
        return replace(self, values=self.values[:, : size[0]], noise=noise, duals=duals)


class Carry(NamedTuple):
    """`errors` has E and ‖e_y‖ as its rows, and as its columns all of the error and what no dual corrects.

    `latest` has the anchor, 1 / the constant of m, the step's number and the duals' load. `residuals` and
    `past_errors` go back in time.
    """

    coefficients: Slots
    errors: Slots
    latest: Slots
    residuals: Slots
    past_errors: Slots
    duals: dict[StepDual, Slots]


@dataclass(frozen=True, eq=False)
class ParabolicReduction(Reduction):
    """The terms of `system` are those of a, then those of m. Its last `mass_loads` loads are -m(lift, ·).

    In the loads, "lift" symbols stand for the `lift_weights` of a step's unknown.
    The initial coefficients are Σ `initial_thetas` · `initial`. `initial_defects[t, q]` bounds what they
    miss of initial term t, in term q of m. `mass_stability` bounds m from below in the mass norm of
    the centre of the box. `shift` is σ; unless it is zero, `stability` has the terms of m after those of a.
    `decays[k]` bounds the norm of anchor k from below, in that mass norm. `is_invariant` tells that a is
    constant in time.
    """

    grid: TimeGrid
    thetas: tuple[Expr, ...]
    mass_thetas: tuple[Expr, ...]
    stability: Stability
    mass_stability: Stability
    lift_weights: tuple[Expr, ...]
    system: LinearSystem
    mass_loads: int
    initial_thetas: tuple[Expr, ...]
    initial: Array
    quantities: tuple[StepFunctional | None, ...]
    initial_defects: Array | None = None
    shift: float = 0.0
    decays: Array | None = None
    is_invariant: bool = False

    def __post_init__(self) -> None:
        size, anchors = self.system.size, self.stability.anchor_count
        require_shape(self.system.matrices, len(self.thetas + self.mass_thetas), size, size)
        require_shape(self.initial, len(self.initial_thetas), size)
        is_whole = self.thetas and self.mass_thetas and len(self.system.norms) == anchors
        require(self.mass_stability.anchor_count == 1, "The mass form has more than one norm.")
        require(
            is_whole
            and 0 <= 2 * self.shift * self.grid.step < 1
            and 0 <= self.mass_loads <= len(self.system.loads),
            "The parabolic model is malformed.",
        )
        for quantity in filter(None, self.quantities):
            require_shape(quantity.values, len(quantity.thetas), size)
            require_shape(quantity.dual_norms, anchors + 1, len(quantity.thetas))
            if quantity.noise is not None:
                require_shape(quantity.noise, len(quantity.thetas), size)
        for dual in self._duals:
            is_fit = len(dual.system.norms) == anchors and dual.system.size and self.is_invariant
            require(
                is_fit and len(dual.system.matrices) == len(self.system.matrices),
                "A dual is malformed.",
            )
        if self.decays is not None:
            require_shape(self.decays, anchors)
        if self.initial_defects is not None:
            require_shape(self.initial_defects, len(self.initial_thetas), len(self.mass_thetas))

    def error_kinds(self, count: int) -> tuple[ErrorKind, ...]:
        return tuple("bound" for _ in range(count))

    @property
    def sizes(self) -> dict[str, int]:
        duals = {dual_label(number): own.system.size for number, own in enumerate(self._duals, 1)}
        return {"primal": self.system.size} | duals

    @property
    def full_size(self) -> Size:
        return self.system.size, max((dual.system.size for dual in self._duals), default=0)

    @property
    def stepper(self) -> Stepper:
        return self

    def truncated(self, size: Size) -> Self:
        kept = size[0]
        require(kept <= self.system.size, f"The model's largest size is {self.system.size}.")
        require(not self.initial[:, kept:].any(), f"A size of {kept} cannot hold the initial data.")
        count = self.system.weight_count(kept)
        quantities = tuple(q and q.truncated(size, count) for q in self.quantities)
        system, initial = self.system.truncated(kept), self.initial[:, :kept]
        return replace(self, system=system, initial=initial, quantities=quantities)

    def describe(self, outputs: Sequence[Output]) -> dict[str, Any]:
        return {
            "method": "POD-greedy Galerkin, with residual bounds at each step",
            "basis_sizes": self.sizes,
            "terms": {"operator": len(self.thetas), "mass": len(self.mass_thetas)},
            "stability": self.stability.method,
            "anchors": self.stability.anchor_count,
        }

    def write(
        self,
        code: Builder,
        scope: Scope,
        space: ParameterSpace,
        outputs: Sequence[Output],
        active: Slots,
    ) -> Answer:
        return march(self, code, space, outputs, active)

    def start(self, code: Builder, scope: Scope) -> Slots:
        whole = code.copy(0.0, code.new(sum(self._carry_sizes)))
        carry = self._parted(whole)
        code.copy(1 / self.grid.weight, carry.latest[3])
        weights, masses = (
            code.expressions(t, scope) for t in (self.initial_thetas, self.mass_thetas)
        )
        coefficients = code.combine(weights, self.initial, carry.coefficients)
        mass = code.combine(masses, self.system.matrices[len(self.thetas) :])
        square = code.matmul(code.matmul(mass, coefficients), coefficients)
        error = code.apply(lambda s: ROUND_OFF * call("sqrt", abs(s)), square)
        if self.initial_defects is not None:
            defects = code.combine(code.map("abs", weights), self.initial_defects)
            code.matmul(defects, code.map("sqrt", code.map("abs", masses)), error, add=True)
        code.map("multiply", error, error, out=carry.errors[0])
        return whole

    def advance(
        self, code: Builder, space: ParameterSpace, step: Step, carry: Slots, active: Slots
    ) -> None:
        own, grid = self._parted(carry), self.grid
        last_anchor, inverse_mass, count, dual_load = own.latest
        thetas, masses = (code.expressions(t, step.middle) for t in (self.thetas, self.mass_thetas))
        shifts = tuple(self.shift * theta for theta in self.mass_thetas if self.shift)
        shifted = code.expressions(self.thetas + shifts, step.middle)
        anchor, alpha, _ = self.stability.write(Query(code, step.middle, space, shifted))
        of_mass = Query(code, step.middle, space, masses)
        rates, inverse = code.map("multiply", masses, grid.rate), inverse_of_bound(code, alpha)
        operator, loads = (
            StepOperator(code, thetas, rates, anchor, inverse),
            self._loads(code, step),
        )
        load = code.combine(loads[0], self.system.loads)
        (solution,) = operator.solve(self.system.matrices, own.coefficients[None], load[None])
        weights, norms = operator.residual(self.system, loads, solution, own.coefficients)
        code.map("add", *norms, out=norms[0])
        advance_energy(
            code, grid, self.shift, own.errors, norms, inverse, self._decay(of_mass, operator)
        )
        if len(own.residuals):
            push(code, own.residuals, norms[0])
            remembered = code.combine(own.residuals, memory_kernel(grid, self.shift))
            # The initial error is no residual, and the second column has it.
            sides = own.errors[1, 0], remembered, inverse, own.errors[1, 1]
            code.apply(lambda e, r, i, rest: call("min", e, r * i + rest), *sides, out=sides[0])
        if own.duals:
            push(code, own.past_errors, own.errors[1, 0])
            is_lag = code.map("equal", code.constant(np.arange(grid.steps)), count)
            for dual, part in own.duals.items():
                dual.advance(
                    operator,
                    step.middle,
                    grid,
                    PrimalStep(weights, own.past_errors, is_lag, dual_load),
                    part,
                )
            code.map("add", count, 1.0, out=count)
            code.map("multiply", dual_load, 1 - 1 / grid.weight, out=dual_load)
        code.copy(anchor, last_anchor)
        code.copy(inverse_of_bound(code, self.mass_stability.write(of_mass).least), inverse_mass)
        code.copy(blend(code, own.coefficients, solution, 1 / grid.weight), own.coefficients)

    def answer(
        self, code: Builder, scope: Scope, outputs: Sequence[Output], carry: Slots
    ) -> Answer:
        own = self._parted(carry)
        coefficients, (energy, at_step), (anchor, inverse_mass, *_) = own[:3]
        in_mass = code.apply(lambda e, i: call("sqrt", e * i), energy, inverse_mass)
        # Only implicit Euler has its state as a step's unknown.
        at_step = at_step if self.grid.scheme == "euler" else code.constant([math.inf] * 2)

        def limits(quantity: StepFunctional) -> tuple[Slots, Slots, Slots]:
            weights = code.expressions(quantity.thetas, scope)
            row = code.combine(weights, quantity.values)
            constant = code.expression(quantity.constant, scope)
            value = code.matmul(row, coefficients, code.copy(constant), add=True)
            left, right, size = (code.map("abs", part) for part in (row, coefficients, constant))
            code.matmul(left, right, size, add=True)
            noise = code.copy(code.expression(quantity.constant_noise, scope))
            if quantity.noise is not None:
                noises = code.combine(code.map("abs", weights), quantity.noise)
                code.matmul(noises, right, noise, add=True)
            norms = code.combine(code.map("abs", weights), quantity.dual_norms.T)
            column = int(bool(quantity.duals))
            pairs = code.pick(norms[:-1], anchor), at_step[column], norms[-1], in_mass[column]
            radius = code.apply(_least_product, *pairs)
            for dual in quantity.duals:
                weight, (correction, rest) = (
                    code.expression(dual.weight, scope),
                    own.duals[dual][:2],
                )
                value = code.apply(lambda s, w, c: s + w * c, value, weight, correction)
                radius = code.apply(_with_remainder, radius, weight, correction, rest)
            radius = code.apply(lambda r, s, n: r + ROUND_OFF * s + n, radius, size, noise)
            return value, code.apply(Expr.__sub__, value, radius), code.map("add", value, radius)

        found = {i: limits(item) for i, item in enumerate(self.quantities) if item is not None}
        values, errors, ends = enclosed_outputs(code, dict(scope), found, outputs)
        state = [code.expressions(self.lift_weights, scope), coefficients]
        mass_error = code.apply(lambda e: or_else(call("sqrt", e), math.inf), energy[0])
        return Answer(values, errors, code.constant(1.0), state, {"mass": mass_error}, ends)

    @property
    def _duals(self) -> list[StepDual]:
        return [dual for quantity in filter(None, self.quantities) for dual in quantity.duals]

    @property
    def _carry_sizes(self) -> list[int]:
        has_memory = self.is_invariant and self.system.is_symmetric
        pasts = [self.grid.steps * bool(own) for own in (has_memory, self._duals)]
        return [
            self.system.size,
            4,
            4,
            *pasts,
            *(dual.carry_size(self.grid) for dual in self._duals),
        ]

    def _parted(self, carry: Slots) -> Carry:
        coefficients, errors, latest, residuals, past, *rest = np.split(
            carry, np.cumsum(self._carry_sizes)[:-1]
        )
        duals = dict(zip(self._duals, rest, strict=True))
        return Carry(coefficients, errors.reshape(2, 2), latest, residuals, past, duals)

    def _decay(self, of_mass: Query, operator: StepOperator) -> Slots:
        code, mass = of_mass.code, self.mass_stability
        if self.decays is None or self.grid.scheme != "euler" or not isinstance(mass, RatioBound):
            return code.constant(0.0)
        least, (heaviest,) = (
            code.pick(code.constant(self.decays), operator.anchor),
            mass.extremes(of_mass)[1],
        )
        return code.apply(
            lambda own, i, m: call("max", own / (i * m), 0), least, operator.inverse, heaviest
        )

    def _loads(self, code: Builder, step: Step) -> Slots:
        """A row of their weights, and a row of what those were before they cancelled."""
        system, first = self.system, len(self.system.loads) - self.mass_loads
        weights, sizes = both = code.new(2, len(system.loads))
        ends = [code.expressions(self.lift_weights, scope) for scope in (step.old, step.new)]
        at_old, at_new, at_middle = (
            scope | bind("lift", lifts)
            for scope, lifts in zip(
                (step.old, step.new, step.middle),
                (*ends, blend(code, ends[0], ends[1], self.grid.weight)),
                strict=True,
            )
        )
        code.map(
            "abs", code.copy(code.expressions(system.load_thetas, at_middle), weights), out=sizes
        )
        new, before = (code.expressions(system.load_thetas[first:], s) for s in (at_new, at_old))
        write_change(code, new, before, code.constant(1 / self.grid.step), *both[:, first:])
        return both


def _with_remainder(radius: Expr, weight: Expr, correction: Expr, rest: Expr) -> Expr:
    return radius + call("select", weight, abs(weight) * (rest + ROUND_OFF * abs(correction)), 0)


def _least_product(first_norm: Expr, first_error: Expr, norm: Expr, error: Expr) -> Expr:
    """A functional that is zero has no error, even where the solution's is infinite."""
    return call("select", norm, call("min", first_norm * first_error, norm * error), 0)
