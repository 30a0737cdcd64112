"""A linear or quadratic quantity offline: is it compliant, and what does the online stage need of it."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.expressions import evaluate_at, symbol, total
from ...core.parallel import on_root
from ...online.reductions.linear.functionals import (
    COMPLIANCE_TOLERANCE,
    Compliance,
    Curvature,
    Dual,
    LinearFunctional,
)
from ...online.reductions.linear.system import LinearSystem
from ...truth.algebra.families import MatrixFamily
from ...truth.algebra.rounding import ROUNDING, UNIT
from ...truth.algebra.spectra import Pencil
from .riesz import Norm
from .setting import Sample
from .stability.norms import Norms
from .stability.term_structure import is_semidefinite_form
from .sums import AffineFunctional, Square, Sum
from .system import Evaluation, SystemBuilder


class ProjectedFunctional:
    """A functional on the primal basis, as that is when it is asked."""

    def __init__(self, primal: SystemBuilder, terms: AffineFunctional) -> None:
        self._primal, self.terms = primal, terms
        self._dot = primal.setting.problem.dot

    @property
    def _vectors(self) -> Array:
        return self.terms.vectors.rows(self._primal.setting.problem.width)

    def given(self, evaluation: Evaluation) -> Array:
        """The weights c_i θ_t of its quadratic terms; see `Curvature`."""
        points = evaluation.sample.points
        thetas = evaluate_at([square.theta for square in self.terms.squares], points)
        return (evaluation.coefficients[:, :, None] * thetas[:, None]).reshape(len(points), -1)

    def values(self, evaluation: Evaluation) -> Array:
        """Without the dual correction."""
        points, constants = evaluation.sample.points, self.terms.constants
        rows = self.terms.vectors.weights(points, self.given(evaluation)) @ self._value_table()
        fixed = evaluate_at(constants.thetas, points) @ constants.parts
        return (rows * evaluation.coefficients).sum(axis=-1) + fixed

    def sizes(self, evaluation: Evaluation) -> Array:
        """What the values would be if nothing cancelled."""
        points, constants = evaluation.sample.points, self.terms.constants
        rows = (
            np.abs(self.terms.vectors.weights(points, self.given(evaluation))) @ self._size_table()
        )
        fixed = np.abs(evaluate_at(constants.thetas, points)) @ constants.sizes
        return (rows * np.abs(evaluation.coefficients)).sum(axis=-1) + fixed

    def dual_norms(self, norms: Sequence[Norm]) -> Array:
        return np.array([norm.dual_norms(self._vectors) for norm in norms])

    def online_fields(self, remainder: float) -> dict[str, Any]:
        """What steady and transient models both store of it. `remainder` is relative to its size."""
        vectors, constants, width = self.terms.vectors, self.terms.constants, self._vectors.shape[1]
        noises = np.add(constants.errors, remainder * np.array(constants.sizes)).tolist()
        summing = self._primal.setting.problem.summing + UNIT * (
            len(self._primal) + len(self._vectors)
        )
        errors = vectors.error_rows(width) + summing * np.abs(self._vectors)
        return {
            "constant": total(map(operator.mul, constants.thetas, constants.parts)),
            "constant_noise": total(map(operator.mul, map(abs, constants.thetas), noises)),
            "thetas": tuple(vectors.thetas),
            "values": self._value_table(),
            "noise": self._on_magnitudes(errors) + remainder * self._size_table(),
        }

    def _value_table(self) -> Array:
        """A quadratic term is half of its derivative."""
        shares = [0.5 if "given" in theta.kinds else 1.0 for theta in self.terms.vectors.thetas]
        return np.c_[shares] * self._dot(self._vectors, self._primal.basis.vectors)

    def _size_table(self) -> Array:
        return self._on_magnitudes(self.terms.vectors.size_rows(self._vectors.shape[1]))

    def _on_magnitudes(self, rows: Array) -> Array:
        return self._dot(rows, np.abs(self._primal.basis.vectors))


class Functional(ProjectedFunctional):
    """It has a `compliance`, or a `dual` system, or neither if it does not depend on the solution."""

    def __init__(self, primal: SystemBuilder, index: int, terms: AffineFunctional) -> None:
        super().__init__(primal, terms)
        setting = primal.setting
        self.compliance, self.dual, self._followed = None, None, 0
        is_positive = setting.problem.is_symmetric and setting.certificate.is_coercive
        if len(self._vectors) and is_positive and primal.load.thetas and not terms.squares:
            self.compliance = self._find_compliance()
        if self.compliance is None and (len(self._vectors) or terms.squares):
            given = (lambda sample: self.given(primal.on(sample))) if terms.squares else None
            self.dual = SystemBuilder(setting, f"dual{index}", terms.vectors, True, given=given)
        self._spectra = spectra(
            setting.certificate.norms, setting.certificate.anchors, terms.squares
        )

    def follow(self) -> None:
        """Give it the derivative of its quadratic terms at each new primal function."""
        problem, vectors, new = self._primal.setting.problem, self._primal.basis.vectors, Sum()
        for vector in map(problem.whole, vectors[self._followed :] if self.terms.squares else ()):
            for square in self.terms.squares:
                number = self._followed * len(self.terms.squares) + len(new.thetas)
                image = 2 * problem.tested(square.matrix.apply(vector))
                size = 2 * problem.tested_sizes(square.magnitudes.apply(np.abs(vector)))
                new.add(symbol("given", number), image, size, ROUNDING * size, False)
        if new.thetas and self.dual is not None:
            self.terms.vectors, self._followed = self.terms.vectors + new, len(vectors)
            self.dual.add_loads(new)

    def curvatures(self, sample: Sample) -> Array:
        """What its quadratic terms may add, per unit of the primal's squared bound."""
        thetas = evaluate_at([square.theta for square in self.terms.squares], sample.points)
        sizes = np.abs(self._spectra).max(axis=0)[:, np.nan_to_num(sample.anchors).astype(int)]
        return (np.abs(thetas) * sizes.T).sum(axis=1) / sample.constants.clip(min=1e-300)

    def reduced(self, dual: LinearSystem | None, remainder: float) -> LinearFunctional:
        """`remainder` is what interpolation leaves of the functional."""
        primal = self._primal
        bound: Compliance | Dual | None = None
        if self.compliance is not None:
            round_off = primal.tested_round_off(primal.basis.vectors)
            bound = replace(self.compliance, round_off=round_off)
        elif self.dual is not None and dual is not None:
            tests = self.dual.basis.vectors
            bound = Dual(dual, *primal.tested_on(tests), primal.tested_round_off(tests))
        thetas = tuple(square.theta for square in self.terms.squares)
        return LinearFunctional(
            **self.online_fields(remainder),
            dual_norms=self.dual_norms(primal.setting.norms),
            bound=bound,
            curvature=Curvature(thetas, len(primal), *self._spectra) if thetas else None,
        )

    def _find_compliance(self) -> Compliance | None:
        run, load = self._primal.setting.run, self._primal.load
        # Each unknown in its own scale, in which lengths are above every anchor's dual norms.
        weights = np.max([norm.weights for norm in self._primal.setting.norms], axis=0)
        rows = np.vstack([load.rows(self._vectors.shape[1]), self._vectors]) * weights
        # A QR factorisation of the ranks' own ones gives coordinates that are exact to round-off.
        triangles = run.comm.gather(np.linalg.qr(rows.T, mode="r"))
        coordinates = on_root(
            run.comm, lambda: np.transpose(np.linalg.qr(np.vstack(triangles), mode="r"))
        )
        compliance = Compliance(coordinates[: len(load.thetas)], coordinates[len(load.thetas) :])
        loads = evaluate_at(load.thetas, run.training) @ compliance.loads
        own = evaluate_at(self.terms.vectors.thetas, run.training) @ compliance.functionals
        squares = (loads**2).sum(axis=1)
        ratios = (loads * own).sum(axis=1) / np.where(squares > 0, squares, 1)
        defects = np.linalg.norm(own - ratios[:, None] * loads, axis=1) * (squares > 0)
        is_parallel = (defects <= COMPLIANCE_TOLERANCE / 10 * np.linalg.norm(own, axis=1)).all()
        return compliance if run.comm.bcast(is_parallel) else None


def spectra(norms: Norms, anchors: Array, squares: Sequence[Square]) -> Array:
    """The lower and the upper limit of each quadratic term, in each anchor's norm."""
    found = np.zeros((2, len(squares), len(anchors)))
    if not squares:
        return found
    family = MatrixFamily(
        norms.family.comm, [*(own.rows for own in squares), *norms.family.members]
    )
    for anchor, weights in enumerate(anchors):
        pencil = Pencil(family, np.pad(weights, (len(squares), 0)))
        for index, square in enumerate(squares):
            radius = pencil.radius(np.eye(len(family.members))[index])
            for side, sign in enumerate((-1, 1)):
                is_zero = is_semidefinite_form(square.source, -sign)
                found[side, index, anchor] = 0 if is_zero else sign * radius
    return found
