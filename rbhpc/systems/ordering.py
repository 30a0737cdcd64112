"""Put a system's equations in order, so that Newton's method is left with as few unknowns as loops need."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core import sampling
from ..core.arrays import Array
from ..core.errors import InputError, NumericalError
from ..core.expressions import Expr, call, symbol, symbols
from ..core.parameters import Parameter, ParameterSpace
from ..online.coupled.plan import Assignment, Component, Part, Plan, Step
from ..online.coupled.reduction import jacobian

# Of the largest singular value, with each equation and each range scaled to one. Components' slopes have
# about twelve digits.
SINGULAR = 1e-9
# Of a null vector: smaller entries are round-off.
INVOLVED = 1e-6
# Inputs at which the equations are tried, for the centre of a box may be singular by chance.
TRIES = 5


class Equation(NamedTuple):
    """`solved` has the value of each side that is one variable alone."""

    text: str
    residual: Expr
    solved: Mapping[Expr, Expr]


class Unknown(NamedTuple):
    name: str
    range: Parameter


def ordered(
    space: ParameterSpace,
    parts: Sequence[Part],
    components: Sequence[Component],
    unknowns: Mapping[Expr, Unknown],
    equations: Sequence[Equation],
) -> Plan:
    """Refuses equations that do not determine the unknowns, or that are too many."""
    order = _Order(components, unknowns, equations)
    iterated = [unknowns[own] for own in order.iterated]
    start = tuple(
        0.5 if (p := own.range).nominal is None else float(p.to_unit(np.array(p.nominal)))
        for own in iterated
    )
    residuals = tuple(own.residual for own in order.left)
    plan = Plan(tuple(parts), tuple(order.steps), residuals, start)
    if not (iterated or residuals):
        return plan
    names, texts = [own.name for own in iterated], [f"'{own.text}'" for own in order.left]
    sizes = _regular_row_sizes(space, plan, names, texts)
    pairs = zip(residuals, sizes.tolist(), strict=True)
    return replace(plan, residuals=tuple(residual / size for residual, size in pairs))


class _Order:
    """Takes whatever follows from what is known. When nothing does, one more variable is `iterated`."""

    def __init__(
        self,
        components: Sequence[Component],
        unknowns: Mapping[Expr, Unknown],
        equations: Sequence[Equation],
    ) -> None:
        self.steps: list[Step] = []
        self.iterated: list[Expr] = []
        self.left, self._waiting = list(equations), list(components)
        self._open, self._known = dict(unknowns), set[Expr]()
        while self._open or self._waiting:
            if not self._advance():
                variable = self._most_helpful()
                share = symbol("unknown", len(self.iterated))
                self.iterated.append(variable)
                self._assign(variable, _from_share(unknowns[variable].range, share))

    def _advance(self) -> bool:
        count = len(self.steps)
        for equation in list(self.left):
            for variable, value in equation.solved.items():
                if variable in self._open and self._known.issuperset(symbols(value, "variable")):
                    self._assign(variable, value)
                    self.left.remove(equation)
                    break
        for component in [own for own in self._waiting if self._known.issuperset(own.inputs)]:
            self._waiting.remove(component)
            self.steps.append(component)
            self._known.update(component.outputs)
        return len(self.steps) > count

    def _assign(self, variable: Expr, value: Expr) -> None:
        self.steps.append(Assignment(variable, value))
        self._known.add(variable)
        del self._open[variable]

    def _most_helpful(self) -> Expr:
        """One that no equation can give; or else an input of the component that lacks the fewest."""
        givable = {variable for equation in self.left for variable in equation.solved}
        lacks = [[own for own in c.inputs if own in self._open] for c in self._waiting]
        others = [own for own in self._open if own not in givable]
        return (others or min(lacks, key=len, default=list(self._open)))[0]


def _from_share(parameter: Parameter, share: Expr) -> Expr:
    if parameter.scale == "log":
        return parameter.low * call("exp", share * float(np.log(parameter.high / parameter.low)))
    return parameter.low + share * (parameter.high - parameter.low)


def _regular_row_sizes(
    space: ParameterSpace, plan: Plan, names: Sequence[str], texts: Sequence[str]
) -> Array:
    """Of the Jacobian, at an input where it is regular."""
    rng, best = np.random.default_rng(0), None
    for number, point in enumerate([space.centre, *sampling.random(space, TRIES - 1)]):
        shares = rng.random(len(names)) if number else np.array(plan.start)
        matrix = jacobian(plan, point, shares) if texts else np.zeros((0, len(names)))
        if not np.isfinite(matrix).all():
            continue
        sizes = np.abs(matrix).max(axis=1, initial=0)
        rows, values, columns = np.linalg.svd(matrix / np.c_[np.where(sizes > 0, sizes, 1)])
        rank = int((values > SINGULAR * values.max(initial=0)).sum())
        if rank == len(names) == len(texts):
            return sizes
        if best is None or rank > best[0]:
            best = rank, _involved(names, columns[rank:]), _involved(texts, rows.T[rank:])
    if best is None:
        raise NumericalError("The equations have no finite slope, or a component has no values.")
    faults = [f"The equations do not determine {best[1]}."] * bool(best[1])
    faults += [f"These equations repeat or contradict others: {best[2]}."] * bool(best[2])
    raise InputError(" ".join(faults))


def _involved(names: Sequence[str], null_vectors: Array) -> str:
    weights = np.linalg.norm(null_vectors, axis=0)
    return ", ".join(name for name, own in zip(names, weights, strict=True) if own > INVOLVED)
