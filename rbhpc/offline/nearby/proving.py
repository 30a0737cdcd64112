"""The tables of a `Proof`: what the bases do not change once, and the rest for each reduced system."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ...core.arrays import Array, Indices, Mask
from ...core.errors import NumericalError
from ...core.expressions import ZERO, Expr, evaluate_at, symbol, total
from ...core.parallel import global_sum, on_root
from ...online.reductions.linear.residual import ResidualNorm
from ...online.reductions.linear.stability import NaturalNormBound
from ...online.reductions.nonlinear.nearby import Proof
from ...problem.statement import Reaction
from ...truth.algebra.families import MatrixFamily, distributed, local_rows
from ...truth.algebra.matrices import Matrix
from ...truth.algebra.natural_norms import NaturalNorm, Operator
from ...truth.algebra.rounding import ROUNDING
from ...truth.assembly import Assembly
from ...truth.layout import State
from ...truth.solution_norm import SOBOLEV
from ..certified.affine import AffineProblem
from ..certified.outputs import spectra
from ..certified.riesz import RieszFactor
from ..certified.stability.balance import balanced_norm, sobolev_ratio
from ..certified.stability.natural_scm import GivenUpError, NaturalScm
from ..certified.stability.norms import Norms, fixed_rows
from ..run.context import Run
from .inexact_rules import curving_excess
from .products import Embeddings, as_integrals, factor_fields, parted, product_norm

# Of the inf-sup constant at the centre: what the modes that the SCM leaves out may take from it.
TAIL_SHARE = 0.01
# Of the residual's usual norm: what the factor may leave out of each of thousands of columns.
SPARED_SHARE = 1e-4
# Riesz directions this small, relatively, are round-off.
DROP = 1e-13
# Of the solution's norm: what the projections of the outputs and the truth's own Newton iteration may miss.
ROUND_OFF = 1e-11


@dataclass(frozen=True, eq=False)
class States:
    """A reduced system's whole `vectors`, each with its field. `weights` has a row per training input."""

    vectors: Array
    fields: Indices
    is_lift: Mask
    weights: Array

    def symbols(self, is_own: Mask) -> tuple[Expr, ...]:
        return tuple(symbol("given", index) for index in np.flatnonzero(is_own).tolist())

    def sum_of_sizes(self, is_own: Mask, norms: Array) -> Expr:
        return total(
            abs(s) * norm for s, norm in zip(self.symbols(is_own), norms.tolist(), strict=True)
        )


class Prover:
    def __init__(self, run: Run, central: Array) -> None:
        """`central` is the solution at the centre of the box."""
        self._run, (linear, self._products) = run, parted(run.statement, run.truth.terms)
        self.problem = problem = AffineProblem(run, linear)
        self._state = State(problem.layout)
        assembly = Assembly(run.discretisation, self._state)
        self._assemblers = [
            assembly.matrix(as_integrals(own), problem.layout, problem.layout)
            for own in self._products
        ]
        self._thetas = tuple(own.theta for own in self._products)
        members = [
            *(term.rows for term in problem.operator),
            *map(problem.constraints.free_block, self._derivatives(central)),
        ]
        weights = evaluate_at(problem.thetas + self._thetas, run.space.centre)
        product = balanced_norm(run, problem, family := MatrixFamily(run.comm, members), weights)
        self._norms = Norms(run, problem, SOBOLEV, product)
        self._norm, self._central = (
            self._norms.norm(self._norms.fixed),
            local_rows(family.matrix(weights).petsc),
        )
        self._ratio = sobolev_ratio(run, fixed_rows(run, problem, SOBOLEV), product)
        self._embeddings, self._curving = (
            Embeddings(run, problem, product),
            curving_excess(run.discretisation.domain),
        )
        if not np.isfinite(self._curving):
            raise NumericalError("A cell is curved too much.")
        self._lipschitz = self._product_norms(self._embeddings.of_space)
        self._factor_fields = factor_fields(run.statement, self._products)
        self._modes = np.zeros((0, problem.width))
        self._inf_sup: NaturalNormBound | None = None

    def train(self, states: States, weights_at: Callable[[Array], Array]) -> None:
        """The SCM, for the Jacobian at the lifts and at the main modes of a system's solutions."""
        run, problem = self._run, self.problem
        is_factor = np.isin(states.fields, self._factor_fields)
        found = cache(lambda: self._main_modes(states, is_factor & ~states.is_lift))
        count = int(
            run.remembered("nearby/modes", lambda: {"count": np.array(len(found()))})["count"]
        )
        modes = [
            run.remembered_solve(
                f"nearby/modes@{k}", partial(lambda k: problem.whole(found()[k]), k)
            )
            for k in range(count)
        ]
        self._modes = np.reshape(modes, (count, problem.layout.size))[:, problem.is_free]
        terms = [term.rows for term in problem.operator]
        for vector in (*states.vectors[is_factor & states.is_lift], *modes):
            terms += map(problem.constraints.free_block, self._derivatives(vector))
        leading = self._leading(states)[0]

        def cost(points: Array) -> Array:
            shares = np.nan_to_num(weights_at(points))[:, is_factor] @ leading
            products = shares[:, :, None] * evaluate_at(self._thetas, points)[:, None]
            return np.hstack(
                [evaluate_at(problem.thetas, points), products.reshape(len(points), -1)]
            )

        operator = Operator(
            run.comm, terms, self._norms.pencil.product, np.ones(problem.width, dtype=bool)
        )
        trainer = NaturalScm(run, "Jacobian", problem.thetas + self._thetas, operator, cost)
        try:
            self._inf_sup = trainer.trained()
        except GivenUpError:
            self._inf_sup = trainer.bound()

    def proof(self, states: States, usual_residual: float) -> Proof:
        assert self._inf_sup is not None
        problem, is_factor = self.problem, np.isin(states.fields, self._factor_fields)
        return Proof(
            tuple(problem.load.thetas),
            states.symbols(~states.is_lift),
            problem.thetas,
            states.symbols(is_factor),
            self._thetas,
            self._residual_norm(states, is_factor, SPARED_SHARE * usual_residual),
            *self._leading(states),
            self._inf_sup,
            self._lipschitz,
            tuple(
                self._radius(states, index) for index in range(len(self._run.statement.quantities))
            ),
            self._ratio,
        )

    def residual_at(self, point: Array, solution: Array) -> float:
        self._run.discretisation.set_point(point)
        residual = self.problem.tested(self._run.truth.equations.residual(solution))
        return float(self._norm.dual_norms(residual[None])[0])

    def _residual_norm(self, states: States, is_factor: Mask, spared: float) -> ResidualNorm:
        problem, width = self.problem, self.problem.width
        factor, load = RieszFactor(self._norm, width, DROP), problem.load
        factor.extend(-load.rows(width), load.size_rows(width), load.error_rows(width))
        linear, products = (
            np.abs(evaluate_at(own, self._run.training)).max(axis=0)
            for own in (problem.thetas, self._thetas)
        )
        reach = np.abs(states.weights).max(axis=0) + 1e-300
        for vector, most in zip(
            states.vectors[~states.is_lift], reach[~states.is_lift], strict=True
        ):
            linear_images, errors = zip(
                *(problem.image(term.careful, vector) for term in problem.operator), strict=True
            )
            free = vector[problem.is_free]
            sizes = np.array([problem.image_sizes(term, free) for term in problem.operator])
            factor.extend(
                np.array(linear_images), sizes, np.array(errors), spared / (most * linear + 1e-300)
            )
        vectors, reach = states.vectors[is_factor], reach[is_factor]
        for count, vector in enumerate(vectors, 1):
            # A square is half of its derivative.
            others = vectors[:count] * np.c_[np.append(np.ones(count - 1), 0.5)]
            for matrix, most in zip(self._derivatives(vector), products, strict=True):
                magnitudes = distributed(self._run.comm, abs(local_rows(matrix.petsc)))
                images = np.array(list(map(problem.tested, matrix.apply(others))))
                sizes = np.array(list(map(problem.tested_sizes, magnitudes.apply(np.abs(others)))))
                factor.extend(
                    images,
                    sizes,
                    ROUNDING * sizes,
                    spared / (most * reach[count - 1] * reach[:count] + 1e-300),
                )
        return factor.reduced(problem.weighing)

    def _radius(self, states: States, index: int) -> Expr:
        """From a quantity's derivative at the reduced solution, and the norm of its quadratic terms."""
        problem, quantity = self.problem, self._run.statement.quantities[index]
        if (own := problem.functionals.get(index)) is None:
            return ZERO
        is_free, norms = ~states.is_lift, self._norm.dual_norms
        pairs = zip(
            own.vectors.thetas, norms(own.vectors.rows(problem.width)).tolist(), strict=True
        )
        slope, bend = total(abs(theta) * norm for theta, norm in pairs), ZERO
        sizes = np.abs(spectra(self._norms, self._norms.fixed[None], own.squares)).max(axis=0)
        for square, (size,) in zip(own.squares, sizes.tolist(), strict=True):
            images = np.array(
                list(map(problem.tested, square.matrix.apply(states.vectors[is_free])))
            )
            slope += 2 * abs(square.theta) * states.sum_of_sizes(is_free, norms(images))
            bend += abs(square.theta) * size
        if isinstance(quantity, Reaction):
            test = problem.padded(
                quantity.field, self._run.truth.quantities.reaction_test(index, quantity.field)
            )
            is_factor = np.isin(states.fields, self._factor_fields)
            found = np.array(
                [
                    [problem.tested(m.apply_transpose(test)) for m in self._derivatives(v)]
                    for v in states.vectors[is_factor]
                ]
            )
            for theta, rows in zip(self._thetas, found.swapaxes(0, 1), strict=True):
                slope += abs(theta) * states.sum_of_sizes(is_factor, norms(rows))
            bend += self._product_norms(self._embeddings.of_function(test))
        rows = states.vectors[:, problem.is_free]
        lengths = np.sqrt(np.abs(np.diagonal(self._products_of(rows, rows))))
        distance = symbol("error", 0) + ROUND_OFF * states.sum_of_sizes(
            np.ones(len(rows), dtype=bool), lengths
        )
        return (slope + bend * distance) * distance

    def _derivatives(self, vector: Array) -> list[Matrix]:
        """Of each product, at a vector. They last until the next call."""
        self._state.write(vector)
        return [assemble() for assemble in self._assemblers]

    def _product_norms(self, tests: Callable[[int], Array]) -> Expr:
        statement, trials = self._run.statement, self._embeddings.of_space
        return self._curving * total(
            abs(own.theta) * product_norm(statement, own, trials, tests) for own in self._products
        )

    def _products_of(self, left: Array, right: Array) -> Array:
        return global_sum(self._run.comm, left @ self._norm.matrix.apply(right).T)

    def _main_modes(self, states: States, is_own: Mask) -> Array:
        """Orthonormal. The others change the Jacobian by a small share of its constant at the centre."""
        run, is_all = self._run, np.ones(self.problem.width, dtype=bool)
        operator = Operator(run.comm, [self._central], self._norms.pencil.product, is_all)
        constant = NaturalNorm(
            operator, np.ones(1), np.array([operator.size(np.ones(1))])
        ).inf_sup()
        allowed = TAIL_SHARE * constant / (2 * evaluate_at([self._lipschitz], run.training).max())
        rows = states.vectors[is_own][:, self.problem.is_free]
        gram = self._products_of(rows, rows)

        def combinations() -> Array:
            root = np.linalg.cholesky(gram)
            directions = np.linalg.svd(
                coordinates := states.weights[:, is_own] @ root, full_matrices=False
            )[2]
            tails = np.cumsum((coordinates @ directions.T)[:, ::-1] ** 2, axis=1).max(axis=0)
            return np.linalg.solve(root.T, directions[: (tails > allowed**2).sum()].T).T

        return on_root(run.comm, combinations) @ rows

    def _leading(self, states: States) -> tuple[Array, Array]:
        """The `leading` and the `rest` of a `Proof`."""
        is_factor = np.isin(states.fields, self._factor_fields)
        is_lift = states.is_lift[is_factor]
        rows = states.vectors[is_factor][:, self.problem.is_free] * np.c_[~is_lift]
        shares = self._products_of(rows, self._modes)
        rests = rows - shares @ self._modes
        # Each row's round-off goes by its own length. A lift has none, and its weight may be far the largest.
        sizes = np.sqrt(np.abs(np.diagonal(self._products_of(rows, rows))))
        rests /= np.c_[np.where(sizes > 0, sizes, 1)]
        gram = self._products_of(rests, rests)
        values, directions = on_root(self._run.comm, lambda: np.linalg.eigh(gram))
        lengths = np.sqrt(values.clip(min=0) + ROUND_OFF * values.max(initial=1))
        leading = np.hstack([np.eye(len(rows))[:, is_lift], shares])
        return leading, np.c_[sizes] * directions * lengths
