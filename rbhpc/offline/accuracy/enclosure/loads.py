"""The problem's load and each quantity, as sums of pieces that act on functions without Dirichlet values."""

from collections import defaultdict

import numpy as np

from ....core.arrays import Array
from ....core.expressions import ZERO, Expr, total
from ....core.parallel import global_max
from ....problem.statement import Reaction
from ....truth.solver import Truth
from .pieces import Coefficients, Pieces
from .recognition import Diffusion, demand

Sum = list[tuple[Expr, Array]]
# Of the largest Dirichlet value: what two conditions may differ by where they meet.
SAME_VALUE = 1e-12


class Loads:
    """Row p of `pieces`, times `thetas[p]`, is a term of load `owners[p]`.

    `offsets` are as in an `Enclosure`.
    """

    def __init__(
        self,
        truth: Truth,
        diffusion: Diffusion,
        pieces: Pieces,
        coefficients: Coefficients,
        sign: float,
    ) -> None:
        """The coefficients are those of `sign` times the residual."""
        self._truth, self._pieces, self._coefficients = truth, pieces, coefficients
        lift = [(theta, self._piece(vector)) for theta, vector in self._lifts(diffusion).items()]
        source = [(-sign * term.theta, pieces.load(term)) for term in diffusion.load]
        sums, self.offsets = (
            [source + [(-theta, own) for theta, own in self._applied(lift)]],
            list[Expr](),
        )
        for index, quantity in enumerate(truth.statement.quantities):
            if isinstance(quantity, Reaction):
                test = [(sign + ZERO, self._piece(self._indicator(quantity)))]
                functional, offset = self._applied(test), -self._product(source, test)
            else:
                terms = diffusion.functionals[index]
                functional = [(term.theta, pieces.load(term)) for term in terms if term.has_trial]
                offset = total(
                    term.theta * pieces.integral(term) for term in terms if not term.has_trial
                )
            sums.append(functional)
            self.offsets.append(offset + self._product(functional, lift))
        listed = [(owner, *term) for owner, own in enumerate(sums) for term in own]
        demand(listed, "a load or an output that holds the solution")
        self.owners, self.thetas, rows = zip(*listed, strict=True)
        self.pieces = np.array(rows)

    def weights(self, thetas: Array) -> Array:
        """A row for each load, from the values of the `thetas`."""
        return np.equal.outer(range(1 + len(self.offsets)), self.owners) * thetas

    def _piece(self, vector: Array) -> Array:
        return self._pieces.from_image(self._pieces.of_solution.apply(vector))

    def _applied(self, functions: Sum) -> Sum:
        """The loads a(function, ·)."""
        own, comm = self._coefficients, self._truth.comm
        terms = [
            (theta * factor, own.weighted(piece, own.cells[:, term], own.facets[:, term]))
            for factor, piece in functions
            for term, theta in enumerate(own.thetas)
        ]
        return [term for term in terms if any(comm.allgather(term[1].any()))]

    def _product(self, loads: Sum, functions: Sum) -> Expr:
        dot, mass = self._truth.discretisation.dot, self._pieces.mass
        return total(
            a * b * float(dot(load, mass.apply(own))) for a, load in loads for b, own in functions
        )

    def _lifts(self, diffusion: Diffusion) -> dict[Expr, Array]:
        """By θ. Where two conditions meet they must agree, or the exact solution has no finite energy."""
        constraints, discretisation = self._truth.constraints.fields[0], self._truth.discretisation
        wanted: dict[Expr, Array] = defaultdict(
            lambda: np.zeros((len(diffusion.walls), constraints.layout.size))
        )
        is_on = np.zeros((len(diffusion.walls), constraints.layout.size), dtype=bool)
        for index, (condition, pairs) in enumerate(diffusion.walls):
            is_on[index, constraints.boundary_dofs(0, condition.tags)] = True
            for theta, function in pairs:
                wanted[theta][index] += discretisation.interpolated(0, [function]) * is_on[index]
        lifts = {
            theta: values.sum(axis=0) / is_on.sum(axis=0).clip(min=1)
            for theta, values in wanted.items()
        }
        for theta, values in wanted.items():
            misses = [
                np.abs(own).max(initial=0) for own in (is_on * (values - lifts[theta]), values)
            ]
            miss, size = global_max(constraints.comm, misses)
            demand(
                miss <= SAME_VALUE * size, "Dirichlet values that agree where two conditions meet"
            )
        return {theta: constraints.extend(vector) for theta, vector in lifts.items()}

    def _indicator(self, reaction: Reaction) -> Array:
        constraints = self._truth.constraints.fields[0]
        others = tuple(
            {tag for own in constraints.conditions for tag in own.tags} - set(reaction.tags)
        )
        indicator = np.zeros(constraints.layout.size)
        indicator[constraints.boundary_dofs(0, reaction.tags)] = 1
        is_touched = bool(others) and indicator[constraints.boundary_dofs(0, others)].any()
        demand(
            not any(constraints.comm.allgather(is_touched)),
            "a reaction's surface to touch no other one with a Dirichlet condition",
        )
        return constraints.extend(indicator)
