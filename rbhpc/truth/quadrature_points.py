"""The quadrature points at which coefficients are interpolated."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import finat.ufl
import firedrake
import numpy as np
from firedrake.assemble import get_assembler

from ..core.arrays import Array, Indices
from ..core.expressions import Expr, bind, evaluate, symbol, symbols, total
from ..problem.integrals import UNINTEGRATED, Integral, Rule
from ..problem.to_ufl import expression_to_ufl
from .assembly import Assembly
from .discretisation import Discretisation
from .layout import State

# NumPy works through this many points at a time, so that temporaries stay in the cache.
POINTS_PER_CHUNK = 32_768


def tie_breaker(dimension: int) -> Expr:
    """A function of position that orders points in the same way on any number of ranks."""
    irrational = (1.0, 0.6180339887498949, 0.4142135623730951)
    return total(irrational[axis] * symbol("data", axis) for axis in range(dimension))


class QuadraturePoints:
    """The points of a rule in some tagged cells or facets.

    Values are found by assembly against a quadrature space, whose basis functions are the
    indicators of the points. That serves cells and facets alike, and matches the truth's own rule.
    """

    def __init__(
        self, discretisation: Discretisation, rule: Rule, tags: Iterable[int | None]
    ) -> None:
        self.discretisation, self._rule = discretisation, rule
        mesh, tags = discretisation.mesh, set(tags)
        self._measure = firedrake.Measure(
            rule.kind,
            domain=mesh,
            subdomain_id="everywhere" if None in tags else tuple(sorted(filter(None, tags))),
            metadata=rule.metadata,
        )
        family = "Quadrature" if rule.kind == "cell" else "Boundary Quadrature"
        element = finat.ufl.FiniteElement(
            family, mesh.ufl_cell(), rule.degree, quad_scheme=rule.scheme
        )
        if rule.kind != "cell" and discretisation.domain.dimension == 1:
            # The facets are the vertices, and Firedrake cannot compile a quadrature space on those.
            element = finat.ufl.FiniteElement("DG", mesh.ufl_cell(), 1, variant="equispaced")
        self._space = firedrake.FunctionSpace(mesh, element)
        self._function = firedrake.Function(self._space)
        # One array serves both, for it is large: `factor` holds only until the next sample.
        self._integrals = firedrake.Cofunction(self._space.dual(), val=self._function.dat)
        self.factor = self._one_sided(self._function)
        self.state = State(discretisation.whole)
        weights = self._integrator(1.0)().copy()
        self._used: Indices | slice = slice(None) if weights.all() else np.flatnonzero(weights)
        self.weights = weights[self._used]
        self.size = len(self.weights)
        self.has_positive_weights = all(
            discretisation.comm.allgather(bool((self.weights > 0).all()))
        )
        self._data: dict[Expr, Array] = {}
        self._probe_assemblers: dict[Expr, Callable[[], Array]] = {}

    @cached_property
    def positions(self) -> Array:
        return self.sampler(tie_breaker(self.discretisation.domain.dimension))()

    def data(self, item: Expr) -> Array:
        if item not in self._data:
            self._data[item] = self.sampler(item)()
        return self._data[item]

    def cell_numbers(self, of_cells: Any) -> Indices:
        """The value at each point of a function of whole numbers; between two cells, the lesser."""
        if self._rule.kind == "interior_facet":
            of_cells = firedrake.min_value(of_cells("+"), of_cells("-"))
        return (self._integrator(of_cells)()[self._used] / self.weights).round().astype(np.intp)

    def load(self, values: Array) -> None:
        """Give `factor`, which forms may use, these values at the points."""
        self._function.dat.data_wo[self._used] = values

    def sampler(self, expression: Expr) -> Callable[[], Array]:
        """Evaluates an expression at the points, for `state` and the current parameters."""
        leaf = self.discretisation.leaf(self.state.parts)
        integrate = self._integrator(expression_to_ufl(expression, leaf))
        return lambda: integrate()[self._used] / self.weights

    def probe(self, index: int | None, item: Expr) -> tuple[Indices, Array]:
        """A state symbol at one point, as a sparse row for its field's own vectors.

        The rank that owns the point passes its index, and the others None.
        """
        discretisation = self.discretisation
        layout = discretisation.single[discretisation.statement.atoms[item.index].field]
        if layout.scalars:
            return np.arange(layout.size), np.ones(layout.size)
        if item not in self._probe_assemblers:
            atom = discretisation.leaf(layout.parts(firedrake.TestFunction(layout.space)))(item)
            assembler = get_assembler(self.factor * atom * self._measure)
            target = firedrake.Cofunction(layout.space.dual())
            self._probe_assemblers[item] = lambda: layout.read(assembler.assemble(tensor=target))
        values = self._function.dat.data_wo
        values[:] = 0
        if index is not None:
            values[index if isinstance(self._used, slice) else self._used[index]] = (
                1 / self.weights[index]
            )
        row = self._probe_assemblers[item]()
        return np.flatnonzero(row), row[row != 0]

    def _integrator(self, integrand: Any) -> Callable[[], Array]:
        test = self._one_sided(firedrake.TestFunction(self._space))
        assembler = get_assembler(integrand * test * self._measure)
        return lambda: assembler.assemble(tensor=self._integrals).dat.data_ro

    def _one_sided(self, function: Any) -> Any:
        return function("+") if self._rule.kind == "interior_facet" else function


class SinglePoint:
    """Stands for the quadrature points of a coefficient in scalar unknowns alone. Rank 0 has the point."""

    has_positive_weights = True

    def __init__(self, discretisation: Discretisation) -> None:
        self.discretisation, self.state = discretisation, State(discretisation.whole)
        self.factor, self.size = firedrake.Constant(0.0), int(discretisation.comm.rank == 0)
        self.positions = np.zeros(self.size)

    def data(self, item: Expr) -> Array:
        raise ValueError("a single point has no place")

    def load(self, values: Array) -> None:
        self.factor.assign(self.discretisation.comm.bcast(values)[0])

    def sampler(self, expression: Expr) -> Callable[[], Array]:
        number = Assembly(self.discretisation, self.state).number(
            [Integral(expression, UNINTEGRATED, None)]
        )
        return lambda: np.full(self.size, number())

    def probe(self, index: int | None, item: Expr) -> tuple[Indices, Array]:
        return np.arange(self.size), np.ones(self.size)


Points = QuadraturePoints | SinglePoint


class SampledCoefficient:
    def __init__(self, points: Points, expression: Expr) -> None:
        self.points, self.expression = points, expression
        self.state_symbols = symbols(expression, "state")
        self.data = {item: points.data(item) for item in symbols(expression, "data")}
        self._sample = points.sampler(expression) if self.state_symbols else None

    def values(self, point: Array, solution: Array | None = None) -> Array:
        """The coefficient at the points. It needs `solution` only if it depends on it."""
        points = self.points
        if self._sample is not None:
            assert solution is not None
            points.discretisation.set_point(point)
            points.state.write(solution)
            return self._sample()
        result = np.empty(points.size)
        for start in range(0, points.size, POINTS_PER_CHUNK):
            chunk = slice(start, start + POINTS_PER_CHUNK)
            known = bind("parameter", point) | {
                item: values[chunk] for item, values in self.data.items()
            }
            result[chunk] = evaluate(self.expression, known)
        return result
