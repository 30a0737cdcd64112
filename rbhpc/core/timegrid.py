"""The time grid of a transient problem, in which the time is one of the parameters."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .errors import InputError, known_name, require, unknown_name
from .parameters import ParameterSpace

Scheme = Literal["euler", "crank-nicolson"]

TIME = "t"
# The longest loop that the kernel runs.
MAX_STEPS = 1000
_WEIGHTS = {"euler": 1.0, "crank-nicolson": 0.5}


@dataclass(frozen=True)
class TimeGrid:
    """`column` is the time's place among the parameters, and `signals` those of the ones that may vary.

    Each step solves m(y - u_old, v) / (w Δt) + F(y; v) = 0, with the parameters of the time
    t_old + w Δt, and takes u_new = u_old + (y - u_old) / w. With w = 1 that is implicit Euler, and
    with w = ½ it is Crank-Nicolson in its midpoint form. The Dirichlet values of y are those that give
    u_new its own. Models of format 1 lack `blends_boundary`: their y takes the data of its own time.
    """

    column: int
    end: float
    steps: int
    scheme: Scheme = "euler"
    signals: tuple[int, ...] = ()
    blends_boundary: bool = False

    def __post_init__(self) -> None:
        require(0 < self.end < math.inf, f"The end time must be positive, unlike {self.end}.")
        require(
            isinstance(self.steps, int) and 2 <= self.steps <= MAX_STEPS,
            f"The number of time steps must be from 2 to {MAX_STEPS}, unlike {self.steps}.",
        )
        if self.scheme not in _WEIGHTS:
            raise unknown_name("time scheme", self.scheme, _WEIGHTS)

    @property
    def step(self) -> float:
        return self.end / self.steps

    @property
    def weight(self) -> float:
        return _WEIGHTS[self.scheme]

    @property
    def order(self) -> int:
        return 1 if self.scheme == "euler" else 2

    @property
    def rate(self) -> float:
        """1 / (w Δt)"""
        return 1 / (self.weight * self.step)

    @property
    def times(self) -> Array:
        """Those that have an answer: all but zero."""
        return self.step * np.arange(1, self.steps + 1)

    def divided(self, parts: int) -> "TimeGrid":
        """With each step cut into so many. The truth may take more steps than a model can."""
        finer = copy.copy(self)
        vars(finer)["steps"] = self.steps * parts
        return finer

    def count(self, point: Array) -> int:
        """The number of steps to the grid time that is nearest to the point's."""
        return max(math.ceil(point[self.column] * (1 / self.step) - 0.5), 0)

    def after(self, point: Array, count: ArrayLike) -> Array:
        """The point at the time of so many steps. An array of counts gives a row for each."""
        points = np.zeros((*np.shape(count), 1)) + point
        points[..., self.column] = self.step * np.asarray(count)
        return points

    def history(
        self, space: ParameterSpace, mu: Mapping[str, ArrayLike], signals: Mapping[str, ArrayLike]
    ) -> Array:
        """The points at every time from zero on, along the last axis but one."""
        names = [space.names[column] for column in self.signals]

        def numbers(name: str, given: ArrayLike) -> Array:
            return space.parameters[space.index(name)].numbers(given)

        values = {name: numbers(name, value)[..., None] for name, value in mu.items()}
        for name, signal in signals.items():
            require(
                np.shape(signal)[-1:] == (self.steps + 1,),
                f"Signal '{name}' needs {self.steps + 1} values: at time 0 and after each step.",
            )
            name = known_name("signal", name, names)
            require(name not in values, f"'{name}' is given both as a value and as a signal.")
            values[name] = numbers(name, signal)
        if TIME in values:
            raise InputError(f"A whole history takes no value of '{TIME}'.")
        return space.points(values | {TIME: self.step * np.arange(self.steps + 1)})
