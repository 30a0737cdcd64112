"""Linear parabolic problems, with an error bound at every step.

With m symmetric and positive, a + λ m coercive with the constant α, and ρ the dual norm of a step's
residual, testing the error's equation with its own unknown gives ‖e_k‖²_m ≤ E_k, where

    (1 - 2 λ Δt w) E_k = (1 + 2 λ Δt (1 - w)) E_{k-1} + Δt ρ² / (2α)

and w is the scheme's weight (after Grepl and Patera, 2005, who have λ = 0). For implicit Euler,
‖e_k‖²_m + ‖e_k - e_{k-1}‖²_m ≥ ‖e_{k-1}‖²_m / 2 also bounds the error in the norm of α:
‖e_k‖ ≤ (ρ + √(ρ² + α (E_{k-1} / Δt + 4 λ E_k))) / (2α).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ....core.arrays import Array, require_shape
from ....core.errors import require
from ....core.expressions import ZERO, Expr, bind, call, or_else
from ....core.parameters import ParameterSpace
from ....core.timegrid import TimeGrid
from ...machine.builder import Builder, Scope, Slots
from ..interface import Answer, ErrorKind, Output, Reduction, Size, Step, Stepper, blend
from ..marching import march
from .certified import enclosed_outputs, inverse_of_bound
from .stability import Query, Stability
from .system import LinearSystem

# What summing the initial coefficients and the outputs may lose, relatively: thousands of roundings.
ROUND_OFF = 1e-12


@dataclass(frozen=True, eq=False)
class StepFunctional:
    """constant(μ) + Σ_t θ_t(μ) values[t] · c.

    `dual_norms[k, t]` is the norm of term t at anchor k; its last row is in the mass norm of the centre.
    `noise` and `constant_noise` are the allowance for round-off in the functional itself.
    """

    constant: Expr
    thetas: tuple[Expr, ...]
    values: Array
    dual_norms: Array
    constant_noise: Expr = ZERO
    noise: Array | None = None

    def truncated(self, size: int) -> Self:
        noise = None if self.noise is None else self.noise[:, :size]
        return replace(self, values=self.values[:, :size], noise=noise)


@dataclass(frozen=True, eq=False)
class ParabolicReduction(Reduction):
    """The terms of `system` are those of a, then those of m. Its last `mass_loads` loads are -m(lift, ·).

    In the loads, "lift" symbols stand for the `lift_weights` of a step's unknown.
    The initial coefficients are Σ `initial_thetas` · `initial`. `initial_defects[t, q]` bounds what they
    miss of initial term t, in term q of m. `mass_stability` bounds m from below in the mass norm of
    the centre of the box. `shift` is λ; unless it is zero, `stability` has the terms of m after those of a.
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
        if self.initial_defects is not None:
            require_shape(self.initial_defects, len(self.initial_thetas), len(self.mass_thetas))

    def error_kinds(self, count: int) -> tuple[ErrorKind, ...]:
        return tuple("bound" for _ in range(count))

    @property
    def sizes(self) -> dict[str, int]:
        return {"primal": self.system.size}

    @property
    def stepper(self) -> Stepper:
        return self

    def truncated(self, size: Size) -> Self:
        kept = size[0]
        require(kept <= self.system.size, f"The model's largest size is {self.system.size}.")
        require(not self.initial[:, kept:].any(), f"A size of {kept} cannot hold the initial data.")
        quantities = tuple(q and q.truncated(kept) for q in self.quantities)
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
        """The coefficients; E; the error in the anchor's norm; the anchor; 1 / the constant of m."""
        carry = code.copy(0.0, code.new(self.system.size + 4))
        weights, masses = (
            code.expressions(t, scope) for t in (self.initial_thetas, self.mass_thetas)
        )
        coefficients = code.combine(weights, self.initial, carry[:-4])
        mass = code.combine(masses, self.system.matrices[len(self.thetas) :])
        square = code.matmul(code.matmul(mass, coefficients), coefficients)
        error = code.apply(lambda s: ROUND_OFF * call("sqrt", abs(s)), square)
        if self.initial_defects is not None:
            defects = code.combine(code.map("abs", weights), self.initial_defects)
            code.matmul(defects, code.map("sqrt", code.map("abs", masses)), error, add=True)
        code.map("multiply", error, error, out=carry[-4])
        return carry

    def advance(
        self, code: Builder, space: ParameterSpace, step: Step, carry: Slots, active: Slots
    ) -> None:
        old, (energy, at_step, last_anchor, inverse_mass) = carry[:-4], carry[-4:]
        thetas, masses = (code.expressions(t, step.middle) for t in (self.thetas, self.mass_thetas))
        shifts = tuple(self.shift * theta for theta in self.mass_thetas if self.shift)
        shifted = code.expressions(self.thetas + shifts, step.middle)
        anchor, alpha = self.stability.write(Query(code, step.middle, space, shifted))
        least_mass = self.mass_stability.write(Query(code, step.middle, space, masses))[1]
        solution, residual = self._solve(code, step, thetas, masses, old, anchor)
        inverse, length = inverse_of_bound(code, alpha), self.grid.step

        growth, weight = 2 * self.shift * length, self.grid.weight

        def next_energy(r: Expr, i: Expr, e: Expr) -> Expr:
            return ((1 + growth * (1 - weight)) * e + length / 2 * r**2 * i) / (1 - growth * weight)

        def in_norm_of_anchor(r: Expr, i: Expr, e: Expr) -> Expr:
            past = e / length + 4 * self.shift * next_energy(r, i, e)
            return (r * i + call("sqrt", (r * i) ** 2 + i * past)) / 2

        if self.grid.scheme == "euler":
            code.apply(in_norm_of_anchor, residual, inverse, energy, out=at_step)
        else:
            code.copy(math.inf, at_step)
        code.apply(next_energy, residual, inverse, energy, out=energy)
        code.copy(anchor, last_anchor)
        code.copy(inverse_of_bound(code, least_mass), inverse_mass)
        code.copy(blend(code, old, solution, 1 / self.grid.weight), old)

    def answer(
        self, code: Builder, scope: Scope, outputs: Sequence[Output], carry: Slots
    ) -> Answer:
        coefficients, (energy, at_step, anchor, inverse_mass) = carry[:-4], carry[-4:]
        in_mass = code.apply(lambda e, i: call("sqrt", e * i), energy, inverse_mass)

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
            pairs = code.pick(norms[:-1], anchor), at_step, norms[-1], in_mass
            radius = code.apply(_least_product, *pairs)
            radius = code.apply(lambda r, s, n: r + ROUND_OFF * s + n, radius, size, noise)
            return value, code.apply(Expr.__sub__, value, radius), code.map("add", value, radius)

        found = {i: limits(item) for i, item in enumerate(self.quantities) if item is not None}
        values, errors, ends = enclosed_outputs(code, dict(scope), found, outputs)
        state = [code.expressions(self.lift_weights, scope), coefficients]
        mass_error = code.apply(lambda e: or_else(call("sqrt", e), math.inf), energy)
        return Answer(values, errors, code.constant(1.0), state, {"mass": mass_error}, ends)

    def _solve(
        self, code: Builder, step: Step, thetas: Slots, masses: Slots, old: Slots, anchor: Slots
    ) -> tuple[Slots, Slots]:
        """A step's unknown y, and the dual norm of its residual with the allowance for round-off."""
        system, rate, count = self.system, self.grid.rate, len(self.thetas)
        loads, first = len(system.loads), len(system.loads) - self.mass_loads
        weights, sizes = code.new(2, loads + system.size * len(system.matrices))
        ends = [code.expressions(self.lift_weights, scope) for scope in (step.old, step.new)]
        at_old, at_new, at_middle = (
            scope | bind("lift", lifts)
            for scope, lifts in zip(
                (step.old, step.new, step.middle),
                (*ends, blend(code, ends[0], ends[1], self.grid.weight)),
                strict=True,
            )
        )
        code.copy(code.expressions(system.load_thetas, at_middle), weights[:loads])
        code.map("abs", weights[:loads], out=sizes[:loads])

        def change(new: Slots, before: Slots, factor: Slots, *targets: Slots) -> None:
            """A difference in time, and the size of what cancels in it."""
            size = code.apply(lambda a, b, f: abs(f) * (abs(a) + abs(b)), new, before, factor)
            code.apply(lambda a, b, f: f * (a - b), new, before, factor, out=targets[0])
            code.copy(size, targets[1])

        new, before = (code.expressions(system.load_thetas[first:], s) for s in (at_new, at_old))
        change(
            new, before, code.constant(1 / self.grid.step), weights[first:loads], sizes[first:loads]
        )
        rates, padded = code.map("multiply", masses, rate), ((0, 0), (0, 0), (0, 1))
        augmented = code.combine(rates, np.pad(system.matrices[count:], padded))
        code.copy(code.matmul(augmented[:, :-1], old), augmented[:, -1])
        code.combine(thetas, np.pad(system.matrices[:count], padded), augmented, add=True)
        code.combine(weights[:loads], system.loads, augmented[:, -1], add=True)
        solution = code.solve(augmented, system.is_symmetric)[:, 0]
        shape = system.size, len(system.matrices)
        products, product_sizes = weights[loads:].reshape(shape), sizes[loads:].reshape(shape)
        code.map("multiply", solution[:, None], thetas, out=products[:, :count])
        code.map("abs", products[:, :count], out=product_sizes[:, :count])
        change(
            solution[:, None], old[:, None], rates, products[:, count:], product_sizes[:, count:]
        )
        magnitudes = code.map("abs", weights)

        def residual(index: int) -> Slots:
            norm = system.norms[index]
            exact = norm.write(code, weights, magnitudes)[0]
            return code.combine(sizes, norm.perturbation, exact, add=True)

        return solution, code.switch(anchor, len(system.norms), residual)


def _least_product(first_norm: Expr, first_error: Expr, norm: Expr, error: Expr) -> Expr:
    """A functional that is zero has no error, even where the solution's is infinite."""
    return call("select", norm, call("min", first_norm * first_error, norm * error), 0)
