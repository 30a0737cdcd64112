"""Functions that are polynomial on each cell and on each boundary facet, with no continuity.

A *piece* has in each cell a vector and a scalar, and on each facet a scalar. A solution is one as (∇u, u,
u), a load as (G, f, g) in ∫ G · ∇v + f v + ∮ g v, and a flux as (τ, div τ, -τ · n). Every energy is then a
weighted product of pieces, which is integrated exactly.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import firedrake
import numpy as np

from ....core.arrays import Array, Indices
from ....core.expressions import Expr, symbol
from ....problem.integrals import Integral, Rule
from ....problem.split import Entry, Term
from ....truth.algebra.matrices import LinearSolver, direct_options
from ....truth.assembly import Assembly
from ....truth.discretisation import Discretisation
from ....truth.layout import Layout

# Coefficients that agree to so many digits are one.
DIGITS = 12


class Pieces:
    """`mass` takes a piece to its *image*, so that the product of two is a plain dot product."""

    def __init__(self, discretisation: Discretisation, degree: int) -> None:
        self.discretisation, mesh = discretisation, discretisation.mesh
        self.dimension, self.degree = discretisation.domain.dimension, degree
        # Where a scalar stands among a cell's components, and the facet's among all slots.
        self.scalar, self.facet = self.dimension, self.dimension + 1
        cells = firedrake.VectorFunctionSpace(
            mesh, "DG", degree, dim=self.facet, variant="equispaced"
        )
        traces = firedrake.FunctionSpace(mesh, "HDiv Trace", degree, variant="equispaced")
        self.layout = Layout(discretisation.comm, {0: cells, 1: traces})
        self.dx, self.ds, self.dS = (
            measure(domain=mesh, degree=2 * degree)
            for measure in (firedrake.dx, firedrake.ds, firedrake.dS)
        )
        (u, s), (v, t) = (
            firedrake.TrialFunctions(self.layout.space),
            firedrake.TestFunctions(self.layout.space),
        )
        self._tests = v, t
        self.mass = discretisation.matrix(self.product(u, s) + s("+") * t("+") * self.dS)
        self._solver = LinearSolver(
            self.mass, direct_options("cholesky") | {"ksp_type": "preonly"}, "pieces"
        )
        w = firedrake.TrialFunction(discretisation.whole.space)
        self.of_solution = discretisation.matrix(
            self.product(firedrake.as_vector([*firedrake.grad(w), w]), w)
        )

    def product(self, cells: Any, facets: Any) -> Any:
        """The form of an image."""
        return firedrake.inner(cells, self._tests[0]) * self.dx + facets * self._tests[1] * self.ds

    def from_image(self, image: Array) -> Array:
        return self._solver.solve(image)

    def parts(self, piece: Array) -> tuple[Array, Array]:
        """Views, with a row for each node of the cells."""
        return piece[self.layout.slices[0]].reshape(-1, self.facet), piece[self.layout.slices[1]]

    def image_of(self, entries: Sequence[tuple[Entry, float, int]]) -> Array:
        """Of weights times numbers, each in its slot."""
        rules = {kind: Rule(kind, 2 * self.degree) for kind in ("cell", "exterior_facet")}
        integrals = [
            Integral(
                number * entry.weight * symbol("slot", slot), rules[entry.rule.kind], entry.tag
            )
            for entry, number, slot in entries
        ]
        if not integrals:
            return np.zeros(self.layout.size)
        form = self.discretisation.form(integrals, slot=[*self._tests[0], self._tests[1]])
        return self.layout.read(firedrake.assemble(form))

    def slot(self, entry: Entry, atom: int | None) -> int:
        if entry.rule.kind != "cell":
            return self.facet
        derivatives = () if atom is None else self.discretisation.statement.atoms[atom].derivatives
        return derivatives[0] if derivatives else self.scalar

    def load(self, term: Term) -> Array:
        """The piece of a term that is linear in the test function, or in the solution."""
        entries = [
            (e, x, self.slot(e, e.trial if e.test is None else e.test))
            for e, x in term.entries.items()
        ]
        return self.from_image(self.image_of(entries))

    def integral(self, term: Term) -> float:
        """Of a term with no atom. Its quadrature is made exact."""
        integrals = [
            own._replace(rule=Rule(own.rule.kind, self.degree)) for own in term.integrals()
        ]
        return Assembly(self.discretisation).number(integrals)()

    @cached_property
    def is_open(self) -> Array:
        """1 at the facets' nodes on the boundary without a Dirichlet condition, and 0 at all others."""
        tags = sorted({tag for own in self.discretisation.statement.dirichlet for tag in own.tags})
        rule, test = Rule("exterior_facet", 2 * self.degree), symbol("slot", 0)
        integrals = [Integral(test, rule, None), *(Integral(-test, rule, tag) for tag in tags)]
        image = firedrake.assemble(self.discretisation.form(integrals, slot=[self._tests[1]]))
        return self.parts(self.from_image(self.layout.read(image)))[1].round()


class Coefficients:
    """Nodes fall into classes with the same coefficients. By class and operator term, `cells` has a matrix
    between the slots, with K and c on its diagonal blocks, and `facets` has h. Closed facets have the class
    -1."""

    def __init__(self, pieces: Pieces, operator: Sequence[Term]) -> None:
        self._pieces, self.thetas = pieces, tuple[Expr, ...](term.theta for term in operator)
        by_cell, by_facet = [], []
        for term in operator:
            rows = []
            for row in range(pieces.facet + 1):
                own = [
                    (e, x, pieces.slot(e, e.trial))
                    for e, x in term.entries.items()
                    if pieces.slot(e, e.test) == row
                ]
                rows.append(pieces.parts(pieces.from_image(pieces.image_of(own))))
            by_cell.append(np.stack([cells for cells, _ in rows[:-1]], axis=1))
            by_facet.append(rows[-1][1])
        is_open = pieces.is_open > 0
        self.cells, self.cell_classes = self._classes(np.stack(by_cell, axis=1))
        self.facet_classes = np.full(len(is_open), -1)
        self.facets, self.facet_classes[is_open] = self._classes(np.column_stack(by_facet)[is_open])

    def weighted(self, piece: Array, cells: Array, facets: Array) -> Array:
        """A piece or an image, times a matrix for each class of cells and a number for each of facets."""
        own, outer = self._pieces.parts(piece)
        inner = np.einsum("nij,nj->ni", cells[self.cell_classes], own)
        return np.append(inner, np.append(facets, 0)[self.facet_classes] * outer)

    def _classes(self, values: Array) -> tuple[Array, Indices]:
        """The distinct rows on all ranks, and each row's place among them."""
        flat = values.reshape(len(values), int(np.prod(values.shape[1:])))
        scales = 10.0 ** (DIGITS - np.ceil(np.log10(np.abs(flat) + 1e-280) + 0.1))
        own, places = np.unique(np.round(flat * scales) / scales + 0.0, axis=0, return_inverse=True)
        shares = self._pieces.layout.comm.allgather(own)
        distinct, known = np.unique(np.vstack([own, *shares]), axis=0, return_inverse=True)
        return distinct.reshape(len(distinct), *values.shape[1:]), known.ravel()[places.ravel()]
