"""Fluxes in equilibrium with a load, by the mixed method of Raviart and Thomas; and their energy's terms."""

from collections import defaultdict

import firedrake
import numpy as np

from ....core.arrays import Array
from ....core.expressions import ZERO, Expr, evaluate_at, total
from ....problem.geometry.maps import cofactors, determinant
from ....truth.algebra.matrices import LinearSolver, direct_options
from ....truth.layout import Layout
from .pieces import Coefficients, Pieces
from .recognition import demand

# Each gives the model up to seven matrices.
MAX_CLASSES = 200


class Compliances:
    """The inverses of K, c and h. Where c or h is zero, a flux must balance the load exactly instead.

    `terms` has the tables that `Coefficients.weighted` takes, by their θ. `positives` must be so.
    """

    def __init__(self, coefficients: Coefficients) -> None:
        cells, facets, size = (
            coefficients.cells,
            coefficients.facets,
            coefficients.cells.shape[-1] - 1,
        )
        demand(
            len(cells) + len(facets) <= MAX_CLASSES,
            f"at most {MAX_CLASSES} different materials and surfaces",
        )

        def summed(numbers: Array) -> Expr:
            return total(
                float(x) * theta for x, theta in zip(numbers, coefficients.thetas, strict=True) if x
            )

        self.positives: list[Expr] = []
        self.terms: dict[Expr, tuple[Array, Array]] = defaultdict(
            lambda: (np.zeros(cells[:, 0].shape), np.zeros(len(facets)))
        )
        for index, table in enumerate(cells):
            matrix = [
                [summed(table[:, min(i, j), max(i, j)]) for j in range(size)] for i in range(size)
            ]
            self.positives += [
                determinant([row[:n] for row in matrix[:n]]) for n in range(1, size + 1)
            ]
            for i, row in enumerate(cofactors(matrix)):
                for j, factor in enumerate(row):
                    is_diagonal = not any(
                        table[:, a, b].any() for a in range(size) for b in range(a)
                    )
                    if factor != ZERO:
                        self.terms[
                            1 / matrix[i][i] if is_diagonal else factor / determinant(matrix)
                        ][0][index, i, j] = 1
            if (reaction := summed(table[:, size, size])) != ZERO:
                self.positives.append(reaction)
                self.terms[1 / reaction][0][index, size, size] = 1
        for index, numbers in enumerate(facets):
            if (transfer := summed(numbers)) != ZERO:
                self.positives.append(transfer)
                self.terms[1 / transfer][1][index] = 1


class Fluxes:
    """The flux is K ∇w - G, for the solution w of a load (G, f, g).

    It has traces of w as further unknowns.
    """

    def __init__(self, pieces: Pieces, coefficients: Coefficients) -> None:
        self._pieces, self._coefficients = pieces, coefficients
        discretisation, degree, size = pieces.discretisation, pieces.degree, pieces.dimension
        mesh, normal = discretisation.mesh, firedrake.FacetNormal(discretisation.mesh)
        elements = ("RT", degree), ("DG", degree - 1), ("HDiv Trace", degree - 1)
        self._layout = Layout(
            discretisation.comm,
            {n: firedrake.FunctionSpace(mesh, *own) for n, own in enumerate(elements)},
        )
        cells, traces = pieces.layout.spaces.values()
        self._inverse = firedrake.Function(
            firedrake.TensorFunctionSpace(mesh, "DG", 0, shape=(size + 1,) * 2)
        )
        self._transfer, is_open = firedrake.Function(traces), firedrake.Function(traces)
        is_open.dat.data_wo[:] = pieces.is_open
        owned = mesh.cell_set.size
        self._cells = self._inverse.function_space().cell_node_list[:owned, 0]
        self._classes = coefficients.cell_classes[cells.cell_node_list[:owned, 0]]
        (flux, w, trace), (test, q, m) = (
            own(self._layout.space) for own in (firedrake.TrialFunctions, firedrake.TestFunctions)
        )
        inverse, reaction = (
            firedrake.as_tensor([[self._inverse[i, j] for j in range(size)] for i in range(size)]),
            self._inverse[size, size],
        )
        div, dot = firedrake.div, firedrake.dot
        self._form = (
            (dot(inverse * flux, test) + w * div(test) + (div(flux) - reaction * w) * q) * pieces.dx
            - is_open
            * (trace * dot(test, normal) + (dot(flux, normal) + self._transfer * trace) * m)
            * pieces.ds
            + (1 - is_open) * trace * m * pieces.ds
            + trace("+") * m("+") * pieces.dS
        )
        self._load = firedrake.Function(pieces.layout.space)
        given, outer = firedrake.split(self._load)
        gradient_load = firedrake.as_vector([given[i] for i in range(size)])
        self._right = (
            -(dot(inverse * gradient_load, test) + given[size] * q) * pieces.dx
            - is_open * outer * m * pieces.ds
        )
        self._image = discretisation.matrix(
            pieces.product(firedrake.as_vector([*flux, div(flux)]), -dot(flux, normal))
        )

    def rests(self, point: Array, loads: Array) -> Array:
        """For each load, the piece whose complementary energy is least: the load plus its flux."""
        pieces, size, layout = self._pieces, self._pieces.dimension, self._layout
        thetas = evaluate_at(self._coefficients.thetas, point)
        tables = np.einsum("q,cqij->cij", thetas, self._coefficients.cells)
        tables[:, :size, :size] = np.linalg.inv(tables[:, :size, :size])
        self._inverse.dat.data_wo[self._cells] = tables[self._classes]
        self._transfer.dat.data_wo[:] = np.append(self._coefficients.facets @ thetas, 0)[
            self._coefficients.facet_classes
        ]
        # Refinement makes each equation hold to round-off, whatever the scales of the others.
        options = direct_options() | {"ksp_type": "preonly", "mat_mumps_icntl_10": -2}
        solver, rests = LinearSolver(pieces.discretisation.matrix(self._form), options, "flux"), []
        for load in loads:
            pieces.layout.write(self._load, load)
            flux = solver.solve(layout.read(firedrake.assemble(self._right)))
            rests.append(load + pieces.from_image(self._image.apply(flux)))
        return np.reshape(rests, np.shape(loads))
