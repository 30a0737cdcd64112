"""Time steps of the finite element equations. `core.timegrid` gives the scheme."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from ..core.arrays import Array
from ..core.courses import Courses
from ..core.errors import require
from ..problem.structure import fields_with_mass
from .assembly import Assembly
from .constraints.whole import Constraints
from .discretisation import Discretisation
from .equations import Equations

# Takes a point, a start and a load, and gives the solution of a step's equations.
Solve = Callable[[Array, Array, Array], Array]


class Stepping:
    """`equations` are those of a step: the residual, and the mass form over w Δt."""

    def __init__(self, discretisation: Discretisation, constraints: Constraints) -> None:
        statement, layout = discretisation.statement, discretisation.whole
        assert statement.time is not None
        self._discretisation, self._constraints = discretisation, constraints
        self.grid = statement.time
        self.equations = Equations(discretisation, constraints, statement.inertia)
        self._inertia = Assembly(discretisation, self.equations.state).vector(
            statement.inertia, layout
        )
        self._has_mass = np.zeros(layout.size, dtype=bool)
        for field in fields_with_mass(statement):
            self._has_mass[layout.slices[field]] = True
        self._is_scalar = np.zeros(layout.size, dtype=bool)
        for field in layout.scalars:
            self._is_scalar[layout.slices[field]] = True
        self._latest: tuple[bytes, list[Array]] = b"", []

    def inertia(self, point: Array, vector: Array) -> Array:
        self._discretisation.set_point(point)
        self.equations.state.write(vector)
        return self._inertia()

    def mass_norm(self, point: Array, vector: Array) -> float:
        square = self._discretisation.dot(vector, self.inertia(point, vector)) / self.grid.rate
        return abs(float(square)) ** 0.5

    def initial(self, point: Array) -> Array:
        """At time zero. A field without mass only needs a start for Newton's method."""
        constraints, point = self._constraints, self.grid.after(point, 0)
        given = self._discretisation.initial_values(point)
        given = self.equations.with_integrals(given, point) * (self._has_mass | self._is_scalar)
        return np.where(
            self._has_mass,
            constraints.impose(given, point),
            constraints.impose_smoothly(given, point),
        )

    def march(self, points: Array, solution: Array, solve: Solve) -> Iterator[Array]:
        """The solutions at `points[1:]`, from the one at `points[0]`."""
        weight, impose = self.grid.weight, self._constraints.impose_smoothly
        for old, new in itertools.pairwise(points):
            end = impose(solution, new)
            if weight == 1:
                solution = solve(new, end, self.inertia(old, solution))
            else:
                middle, change = old + weight * (new - old), weight * (end - solution)
                start = solution + change if self.grid.blends_boundary else impose(solution, middle)
                found = solve(middle, start, self.inertia(old, start - change))
                solution = end + (found - start) / weight
            yield solution

    def solutions(self, scenario: Array, solve: Solve) -> list[Array]:
        """From time zero to the scenario's. The latest history is kept, and continued."""
        courses, count = (
            Courses(self._discretisation.statement.space, self.grid),
            self.grid.count(scenario),
        )
        require(count > 0, f"The first time with a solution is {self.grid.step:g}.")
        key = courses.identity(scenario).tobytes()
        points = courses.inputs(courses.after(scenario, range(count + 1)))
        if self._latest[0] != key:
            self._latest = key, [self.initial(points[0])]
        known = self._latest[1]
        known += self.march(points[len(known) - 1 :], known[-1], solve)
        return known[: count + 1]
