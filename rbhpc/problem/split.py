"""The split of a form into terms θ(μ) · g(x, μ, u, ∇u) · (a form with neither μ nor nonlinearity)."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ..core.errors import require
from ..core.expressions import ONE, ZERO, Expr, evaluate_at, product, symbol, total
from .integrals import Integral, Rule
from .monomials import Expander, Factors, Monomial, multiply_factors, nature
from .proofs.dependencies import dependencies, probe_points
from .proofs.identities import vanishes
from .statement import Statement

Key = TypeVar("Key", bound=Hashable)

# Products of the same numbers in another order differ by a few units in the last place.
ROUND_OFF = 1e-14
# The same, for numbers that went through a map's linear algebra.
NOISE = 1e-12


class Entry(NamedTuple):
    """weight(x) · (an atom of the solution, or 1) · (an atom of the test function, or 1)"""

    rule: Rule
    tag: int | None
    trial: int | None
    test: int | None
    weight: Expr

    @property
    def integrand(self) -> Expr:
        atoms = (("state", self.trial), ("test", self.test))
        return product(
            [self.weight, *(symbol(kind, atom) for kind, atom in atoms if atom is not None)]
        )


class Coefficient(NamedTuple):
    """What is interpolated: an expression at the points of a quadrature rule."""

    expression: Expr
    rule: Rule


@dataclass(frozen=True, eq=False)
class Term:
    """θ · g · Σ number · entry. Either every entry has a trial atom, or none has."""

    theta: Expr
    coefficient: Coefficient | None
    entries: dict[Entry, float]

    @property
    def has_trial(self) -> bool:
        return next(iter(self.entries)).trial is not None

    @property
    def has_test(self) -> bool:
        return next(iter(self.entries)).test is not None

    @property
    def is_nonlinear(self) -> bool:
        return self.coefficient is not None and "state" in self.coefficient.expression.kinds

    def integrals(self, factor: Expr = ONE) -> list[Integral]:
        """The form without θ and g, times `factor`."""
        parts = defaultdict(list)
        for entry, number in self.entries.items():
            parts[entry.rule, entry.tag].append(number * entry.integrand)
        return [Integral(factor * total(values), *where) for where, values in parts.items()]

    def integrals_with_cell_numbers(
        self, factor: Expr
    ) -> tuple[list[Integral], dict[int, list[float]]]:
        """The same form, with "number" symbols in its cell integrals, and their values by cell tag.

        The many terms of a mapped problem then share a few compiled kernels.
        """
        parts = self.partition(lambda entry: entry.rule.kind == "cell" and entry.tag is not None)
        entries = parts[True].entries if True in parts else {}
        shapes = sorted(
            {(e.rule, e.integrand) for e in entries}, key=lambda item: (item[0], item[1].key)
        )
        table: dict[int, list[float]] = defaultdict(lambda: [0.0] * len(shapes))
        for entry, number in entries.items():
            table[entry.tag or 0][shapes.index((entry.rule, entry.integrand))] = number
        sums = defaultdict(list)
        for index, (rule, integrand) in enumerate(shapes):
            sums[rule].append(symbol("number", index) * integrand)
        integrals = [Integral(factor * total(values), rule, None) for rule, values in sums.items()]
        return integrals + (parts[False].integrals(factor) if False in parts else []), table

    def partition(self, key: Callable[[Entry], Key]) -> dict[Key, "Term"]:
        parts: dict[Key, dict[Entry, float]] = defaultdict(dict)
        for entry, number in self.entries.items():
            parts[key(entry)][entry] = number
        return {name: replace(self, entries=entries) for name, entries in parts.items()}


def split(statement: Statement, integrals: Iterable[Integral], is_tested: bool) -> list[Term]:
    """The terms of a residual (`is_tested`) or of a functional, with like terms merged."""
    expander = Expander(statement)
    sums: dict[tuple[Expr, Coefficient | None, bool], dict[Entry, list[float]]] = {}
    pull_back = statement.pull_back
    for integrand, rule, tag in pull_back.specialise(integrals) if pull_back else integrals:
        for monomial in expander.expand(integrand):
            theta, mixed, weight, trial, test = _separate(monomial, expander)
            if (test is not None) != is_tested or not math.isfinite(monomial.number):
                text = statement.describe(monomial.number * multiply_factors(monomial.factors))
                require(math.isfinite(monomial.number), f"This term is not finite: {text}")
                require(
                    is_tested, f"An output cannot hold a test function, as this term does: {text}"
                )
                require(
                    False, f"Every term of an equation needs a test function. This has none: {text}"
                )
            coefficient = None if mixed == ONE else Coefficient(mixed, rule)
            entries = sums.setdefault((theta, coefficient, trial is not None), defaultdict(list))
            entries[Entry(rule, tag, trial, test, weight)].append(monomial.number)
    terms = []
    for (theta, coefficient, _), parts in sums.items():
        kept = {entry: sum(numbers) for entry, numbers in parts.items() if not _cancel(numbers)}
        if kept:
            terms.append(Term(theta, coefficient, kept))
    terms = _merge_like_forms(terms)
    return _merge_like_forms(_merge_like_thetas(statement, terms)) if pull_back else terms


def separate_function(statement: Statement, function: Expr) -> list[tuple[Expr, Expr]] | None:
    """Pairs with function(x, μ) = Σ θ(μ) w(x), or None if it does not separate."""
    expander = Expander(statement)
    weights = defaultdict(list)
    for monomial in expander.expand(function):
        theta, mixed, weight, _, _ = _separate(monomial, expander)
        if mixed != ONE:
            return None
        weights[theta].append(monomial.number * weight)
    return [(theta, total(parts)) for theta, parts in weights.items()]


def separate_vector(
    statement: Statement, vector: Sequence[Expr]
) -> list[tuple[Expr, list[Expr]]] | None:
    """The same for each of its components, with vectors that are zero in the others."""
    found = []
    for index, function in enumerate(vector):
        if (pairs := separate_function(statement, function)) is None:
            return None
        found += [
            (theta, [w if own == index else ZERO for own in range(len(vector))])
            for theta, w in pairs
        ]
    return found


def _separate(
    monomial: Monomial, expander: Expander
) -> tuple[Expr, Expr, Expr, int | None, int | None]:
    """θ, g, the weight, the trial atom and the test atom."""
    groups: dict[str, Factors] = defaultdict(dict)
    for base, power in monomial.factors.items():
        groups[nature(base)][base] = power
    states = groups["state"]
    trial = max((s for s in states if states[s] > 0), key=expander.derivative_order, default=None)
    if trial is not None:
        states[trial] -= 1
    test = next(iter(groups["test"]), None)
    return (
        multiply_factors(groups["parameter"]),
        multiply_factors(groups["mixed"] | states),
        multiply_factors(groups["data"]),
        None if trial is None else trial.index,
        None if test is None else test.index,
    )


def _cancel(numbers: list[float], noise: float = ROUND_OFF) -> bool:
    return abs(sum(numbers)) <= noise * max(map(abs, numbers))


def _merge_like_thetas(statement: Statement, terms: list[Term]) -> list[Term]:
    """A map's θ are long trees, of which many are zero, equal or combinations of others."""
    terms = _without_noise(statement, terms)
    kinds = defaultdict(list)
    for term in terms:
        kinds[term.coefficient, term.has_trial].append(term)
    merged = []
    for group in kinds.values():
        found = dependencies(statement.space, [term.theta for term in group])
        parts: dict[int, dict[Entry, list[float]]] = defaultdict(lambda: defaultdict(list))
        for index, term in enumerate(group):
            for target, weight in found.get(index, {index: 1.0}).items():
                for entry, number in term.entries.items():
                    parts[target][entry].append(weight * number)
        for index in sorted(parts):
            kept = {
                entry: sum(numbers)
                for entry, numbers in parts[index].items()
                if not _cancel(numbers, NOISE)
            }
            merged += [replace(group[index], entries=kept)] if kept else []
    return merged


def _without_noise(statement: Statement, terms: list[Term]) -> list[Term]:
    """Without the terms whose θ is a sum that cancels, such as the shear of a rotation."""
    points = probe_points(statement.space)

    def is_noise(theta: Expr) -> bool:
        parts = [theta]
        while any(part.operation == "add" for part in parts):
            parts = [
                p for part in parts for p in (part.arguments if part.operation == "add" else [part])
            ]
        values = evaluate_at(parts, points)
        is_small = np.abs(values.sum(axis=1)).max() <= NOISE * np.abs(values).max()
        return is_small and vanishes(statement.space, [(1, part) for part in parts])

    return [term for term in terms if not is_noise(term.theta)]


def _merge_like_forms(terms: list[Term]) -> list[Term]:
    merged: list[Term] = []
    for term in terms:
        for index, other in enumerate(merged):
            ratio = _ratio(term, other)
            if ratio is not None:
                merged[index] = replace(other, theta=other.theta + ratio * term.theta)
                break
        else:
            merged.append(term)
    return merged


def _ratio(term: Term, other: Term) -> float | None:
    """The number by which the form of `term` is a multiple of the other's, if there is one."""
    if term.coefficient != other.coefficient or term.entries.keys() != other.entries.keys():
        return None
    ratios = [number / other.entries[entry] for entry, number in term.entries.items()]
    return ratios[0] if all(_cancel([ratio, -ratios[0]]) for ratio in ratios) else None
