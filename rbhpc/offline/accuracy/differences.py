"""How the outputs at one input move with a richer discretisation, in space and in time."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from ufl import classes
from ufl.corealg.traversal import traverse_unique_terminals

from ...core.arrays import Array
from ...core.courses import Courses
from ...core.errors import NumericalError
from ...problem.statement import Statement
from ...truth.richer import memory
from ...truth.richer.halved import Halved
from ...truth.richer.local_errors import Raised
from ...truth.solver import Truth

# Of the richer truth. Beyond this, a solve takes minutes, and local problems stand in for it.
MAX_SOLVED_UNKNOWNS = 1_000_000
# One Jacobi step finds a half to a quarter of what the higher degree adds, on the shipped magnets.
LOCAL_FACTOR = 3.0
# Of the local errors' sizes, for what their sum hides by cancelling.
LOCAL_SHARE = 0.25
# In the cells' size, of an output's error at the corner of an L. Zooming looks for worse. A form that is
# tuned to its cells is taken to be of first order.
CORNER_ORDER = 4 / 3
_CELL_SIZES = (
    classes.CellDiameter,
    classes.MaxCellEdgeLength,
    classes.MinCellEdgeLength,
    classes.Circumradius,
    classes.CellVolume,
    classes.FacetArea,
)

# From an input to a row that is near its solution, or NaN.
Guess = Callable[[Array], Array]


class Differences(NamedTuple):
    """A row per time step, or one; a column per output. `space` and `time` are the two errors, with signs."""

    values: Array
    space: Array
    time: Array


def suits_higher_degree(statement: Statement) -> bool:
    """Not where the form is tuned to its cells, for a higher degree would share that error. Nor for edge
    elements in 3D, whose kernels take minutes to compile."""
    terminals = (item for given in statement.data for item in traverse_unique_terminals(given))
    return not (
        any(isinstance(item, _CELL_SIZES) for item in terminals)
        or any(atom.side and not statement.fields[atom.field].degree for atom in statement.atoms)
        or (statement.domain.dimension == 3 and any(field.conformity for field in statement.fields))
    )


class Richer:
    """`method` tells how its differences are found. It raises a NumericalError if they cannot be.

    At a singularity it does as well as cells that are `gain` times smaller (Babuška and Suri, 1987).
    """

    def __init__(self, truth: Truth, guess: Guess | None = None) -> None:
        if truth.purpose == "truth" and not truth.uses_multigrid:
            truth = truth.variant(truth.refinement, "comparison")
        self.truth, statement = truth, truth.statement
        self._guess = None if truth.is_linear or statement.time or statement.mode_count else guess
        self._cell_errors: dict[bytes, Array] = {}
        self._courses, self._raises = (
            Courses(statement.space, statement.time),
            suits_higher_degree(statement),
        )
        size = (1.0, 1) if self._raises else (2.0**statement.domain.dimension, 0)
        degree = max(1, *(field.degree for field in statement.fields))
        self.gain = (1 + 1 / degree) ** 2 if self._raises else 2.0
        self.unknowns = memory.unknowns(truth, *size)
        self.is_local = self.unknowns > MAX_SOLVED_UNKNOWNS or not memory.has_room(truth, *size)
        if self.is_local and (
            statement.time or statement.mode_count or not memory.has_room(truth, 1.0, 1, False)
        ):
            if not memory.has_room(truth, *size):
                raise NumericalError(
                    f"a richer discretisation, of {self.unknowns:,.0f} unknowns, does not fit in memory"
                )
            self.is_local = False
        method = "solves of a higher degree" if self._raises else "solves on halved cells"
        self.method = "local problems of a higher degree" if self.is_local else method
        self.method += ", and with halved steps" * bool(statement.time)

    @cached_property
    def raised(self) -> Raised:
        return Raised(self.truth)

    def solution(self, scenario: Array) -> Array:
        """The truth's own."""
        start = None if self._guess is None else self._guess(scenario)[0]
        is_known = start is not None and all(self.truth.comm.allgather(np.isfinite(start).all()))
        return self.truth.solve(scenario, start if is_known else None)

    def cell_errors(self, scenario: Array, solution: Array) -> Array:
        """Those of `Raised.local_errors`, which `differences` may have found already."""
        found = self._cell_errors.get(scenario.tobytes())
        self._cell_errors.clear()
        return self.raised.local_errors(scenario, solution).cells if found is None else found

    def differences(self, scenario: Array, in_time: bool = True) -> Differences:
        """A transient problem's scenario is taken at every time."""
        factor, truth = 1 / (1 - self.gain ** -(CORNER_ORDER if self._raises else 1)), self.truth
        if truth.stepping is not None:
            points = self._courses.histories(scenario)
            values = truth.outputs_along(points)
            space = factor * (self._rich.outputs_along(points) - values)
            return Differences(
                values, space, self._time_errors(points, values) if in_time else 0 * space
            )
        solution = self.solution(scenario)
        values = truth.quantities.outputs(scenario, solution)
        if self.is_local:
            local = self.raised.local_errors(scenario, solution)
            assert local.signed is not None and local.shift is not None
            self._cell_errors[scenario.tobytes()] = local.cells
            space = np.abs(
                local.shift + LOCAL_FACTOR * local.signed
            ) + LOCAL_SHARE * local.fields.sum(axis=1)
        else:
            is_near = self._raises and not truth.statement.mode_count
            rich = (
                self._rich.solve_near(scenario, self.raised.carried(solution))
                if is_near
                else self._rich.solve(scenario)
            )
            space = factor * (self._rich.quantities.outputs(scenario, rich) - values)
        return Differences(values[None], space[None], 0 * space[None])

    @cached_property
    def _rich(self) -> Truth:
        if self._raises:
            return self.raised.rich
        count = self.truth.discretisation.domain.cell_count
        return Halved(self.truth, np.ones(count, dtype=bool)).rich

    @cached_property
    def _with_halved_steps(self) -> Truth:
        refinement = self.truth.refinement
        return self.truth.variant(replace(refinement, substeps=2 * refinement.substeps))

    def _time_errors(self, points: Array, values: Array) -> Array:
        """By Richardson's extrapolation. Between the steps a signal is a straight line."""
        assert self.truth.stepping is not None
        finer = np.repeat(points, 2, axis=0)
        halved = self._with_halved_steps.outputs_along((finer[:-1] + finer[1:]) / 2)[1::2]
        return (halved - values) / (1 - 0.5**self.truth.stepping.grid.order)
