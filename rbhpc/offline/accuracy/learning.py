"""Learn a function of the inputs that lies just above the size of an error, from a few samples of it.

It is a sparse polynomial, for the error or for its logarithm, times one of a few units. Of those, and of
their numbers of terms, cross-validation takes the tightest, and gives it a margin.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, Indices
from ...core.expressions import ONE, ZERO, Expr, call, evaluate_at, product, total
from ...core.parameters import Parameter, ParameterSpace
from ...online.reductions.predictor import scaled_parameters

# Each costs a query two instructions or so. This many keep the cost under a tenth of a small model's.
MAX_TERMS = 16
# Of the monomials to choose from. The degree is the highest, up to 3, that stays within it.
MAX_CANDIDATES = 300
# An error rises and decays over a history, so the time takes higher powers.
TIME_DEGREE = 4
# For each further degree. Among many candidates and few samples, a high one fits by chance.
PREFERENCE = 0.8
FOLDS = 10
# Of the samples, each predicted without itself, that the margin covers. Under fifty, that is all.
COVERED = 0.98
# Of the median error. Where one passes through zero, its logarithm would steer the fit.
LEAST_SHARE = 0.1
# Of a candidate's length. What is left of it beside the terms so far is then round-off.
INDEPENDENT = 1e-6
# Of a unit's largest value. One that gets smaller is zero there but for round-off, as a voltage without a
# current is, and its error's share of it means nothing.
VANISHED = 1e-10

# A function, and its values at the samples.
Unit = tuple[Expr, Array]


class Learner:
    """For samples at `points`. Those of one group, a history, are left out together."""

    def __init__(
        self, space: ParameterSpace, time: int | None, points: Array, groups: Indices
    ) -> None:
        self._points = points
        self._plain, self._logarithmic = (
            _Regression(list(_monomials(space, time, is_log)), points, groups)
            for is_log in (False, True)
        )

    def above(self, errors: Array, units: Sequence[Unit]) -> Expr:
        if not errors.any():
            return ZERO
        sizes, found = _sizes(errors), []
        usable = (own for own in units if own[1].min() > VANISHED * own[1].max())
        for unit, scales in [(ONE, np.ones(len(errors))), *usable]:
            logarithms = np.log(sizes / scales)
            guesses = self._logarithmic.guesses(logarithms)
            margins = _margins(logarithms - guesses)
            width, count, margin = _tightest(guesses + margins - logarithms, margins)
            found.append(
                (width, unit * call("exp", self._logarithmic.fit(logarithms, count) + margin))
            )
            found.append(self._signed(errors / scales, logarithms, unit))
        return min(found, key=lambda item: item[0])[1]

    def _signed(self, errors: Array, logarithms: Array, unit: Expr) -> tuple[float, Expr]:
        """The margin is relative, but where the error is below its median."""
        usual = float(np.exp(np.median(logarithms)))
        weights = 1 / (np.abs(errors) + usual)
        guesses = self._plain.guesses(errors, weights)
        sizes = np.abs(guesses)
        margins = _margins(np.abs(errors - guesses) / (sizes + usual))
        width, count, margin = _tightest(
            np.log(sizes + margins * (sizes + usual) + 1e-300) - logarithms, margins
        )
        return width, unit * (
            (1 + margin) * abs(self._plain.fit(errors, count, weights)) + margin * usual
        )

    def envelope(self, errors: Array) -> Unit:
        """The common size of some columns of errors. One that changes its sign is smooth beside it."""
        shares = errors / (np.sqrt(np.mean(errors**2, axis=0)) + 1e-300)
        sizes = np.linalg.norm(shares, axis=1)
        function = (
            call("exp", self._logarithmic.best(np.log(_sizes(sizes)))) if sizes.any() else ONE
        )
        return function, evaluate_at([function], self._points)[:, 0]

    def trend(self, values: Array) -> Expr:
        return self._plain.best(values)


class _Regression:
    """Least squares on more and more monomials: the constant, and then each time the one that gains most."""

    def __init__(
        self, candidates: Sequence[tuple[Expr, int]], points: Array, groups: Indices
    ) -> None:
        self._monomials, degrees = zip(*candidates, strict=True)
        self._table, self._preferences = (
            evaluate_at(self._monomials, points),
            PREFERENCE ** np.array(degrees),
        )
        self._folds = np.unique(groups, return_inverse=True)[1] % FOLDS

    def guesses(self, targets: Array, weights: Array | float = 1.0) -> Array:
        """Row k has each sample's guess by k + 1 terms, which were chosen and fitted without its fold."""
        guesses = np.zeros((max(1, min(MAX_TERMS, len(targets) * 2 // 3)), len(targets)))
        for is_out in np.equal.outer(np.unique(self._folds), self._folds):
            for row, (chosen, factors) in enumerate(
                self._fits(~is_out * weights, targets, len(guesses))
            ):
                guesses[row:, is_out] = self._table[is_out][:, chosen] @ factors
        return guesses

    def fit(self, targets: Array, count: int, weights: Array | float = 1.0) -> Expr:
        *_, (chosen, factors) = self._fits(weights * np.ones(len(targets)), targets, count)
        return total(
            float(x) * self._monomials[index] for index, x in zip(chosen, factors, strict=True)
        )

    def best(self, targets: Array) -> Expr:
        return self.fit(
            targets, 1 + int(np.linalg.norm(self.guesses(targets) - targets, axis=1).argmin())
        )

    def _fits(
        self, weights: Array, targets: Array, count: int
    ) -> Iterator[tuple[list[int], Array]]:
        table, targets = weights[:, None] * self._table, weights * targets
        rest, lengths, chosen = table.copy(), np.linalg.norm(table, axis=0), [0]
        while True:
            yield list(chosen), np.linalg.lstsq(table[:, chosen], targets)[0]
            direction = rest[:, chosen[-1]] / np.linalg.norm(rest[:, chosen[-1]])
            rest -= np.outer(direction, direction @ rest)
            left = np.linalg.norm(rest, axis=0)
            gains = (
                self._preferences
                * np.abs(targets @ rest)
                / np.where(left > INDEPENDENT * lengths, left, np.inf)
            )
            if len(chosen) == count or not gains.any():
                return
            chosen.append(int(gains.argmax()))


def _sizes(errors: Array) -> Array:
    return np.abs(errors).clip(min=LEAST_SHARE * np.median(np.abs(errors[errors != 0])))


def _margins(misses: Array) -> Array:
    return np.quantile(misses, COVERED, axis=1, method="higher", keepdims=True).clip(min=0)


def _tightest(excesses: Array, margins: Array) -> tuple[float, int, float]:
    """The least mean excess, with its number of terms and its margin."""
    widths = excesses.mean(axis=1)
    best = int(widths.argmin())
    return widths[best], best + 1, float(margins[best, 0])


def _monomials(space: ParameterSpace, time: int | None, is_log: bool) -> Iterator[tuple[Expr, int]]:
    """With their degrees. In a logarithm, powers of a positive parameter and decays in time are linear."""

    def scaled(parameters: Iterable[Parameter]) -> list[Expr]:
        return scaled_parameters(ParameterSpace(tuple(parameters)))

    logarithms = scaled(
        replace(own, scale="log") if own.low > 0 else own for own in space.parameters
    )
    variables, clocks = list(logarithms) if is_log else scaled(space.parameters), [ONE]
    if time is not None:
        del variables[time]
        clocks += [
            scaled(space.parameters)[time] + 1,
            *(logarithms[time] ** (n + 1) for n in range(TIME_DEGREE)),
        ]
    count = 0
    for degree in range(4):
        factors = itertools.combinations_with_replacement(variables, degree)
        listed = list(itertools.islice(factors, max(MAX_CANDIDATES, len(variables)) + 1))
        if degree > 1 and (count := count + len(listed)) > MAX_CANDIDATES:
            return
        for own, clock in itertools.product(listed, clocks[: TIME_DEGREE + 2 - degree]):
            yield product([clock, *own]), degree
