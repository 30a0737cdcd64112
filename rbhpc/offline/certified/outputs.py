"""A linear quantity offline: is it compliant, and what does the online stage need of it."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.expressions import evaluate_at, total
from ...core.parallel import on_root
from ...online.reductions.linear.functionals import (
    COMPLIANCE_TOLERANCE,
    Compliance,
    Dual,
    LinearFunctional,
)
from ...truth.algebra.rounding import UNIT
from .riesz import Norm
from .sums import AffineFunctional
from .system import SystemBuilder


class ProjectedFunctional:
    """A functional on the primal basis, as that is when it is asked."""

    def __init__(self, primal: SystemBuilder, terms: AffineFunctional) -> None:
        self._primal, self.terms = primal, terms
        self._vectors = terms.vectors.rows(primal.setting.problem.width)
        self._dot = primal.setting.problem.dot

    def values(self, points: Array, coefficients: Array) -> Array:
        """Without the dual correction."""
        vectors, constants = self.terms.vectors, self.terms.constants
        rows = evaluate_at(vectors.thetas, points) @ self._dot(
            self._vectors, self._primal.basis.vectors
        )
        return (rows * coefficients).sum(axis=-1) + evaluate_at(
            constants.thetas, points
        ) @ constants.parts

    def sizes(self, points: Array, coefficients: Array) -> Array:
        """What the values would be if nothing cancelled."""
        vectors, constants = self.terms.vectors, self.terms.constants
        rows = np.abs(evaluate_at(vectors.thetas, points)) @ self._size_table()
        return (rows * np.abs(coefficients)).sum(axis=-1) + np.abs(
            evaluate_at(constants.thetas, points)
        ) @ constants.sizes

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
            "values": self._dot(self._vectors, self._primal.basis.vectors),
            "noise": self._on_magnitudes(errors) + remainder * self._size_table(),
        }

    def _size_table(self) -> Array:
        return self._on_magnitudes(self.terms.vectors.size_rows(self._vectors.shape[1]))

    def _on_magnitudes(self, rows: Array) -> Array:
        return self._dot(rows, np.abs(self._primal.basis.vectors))


class Functional(ProjectedFunctional):
    """It has a `compliance`, or a `dual` system, or neither if it does not depend on the solution."""

    def __init__(self, primal: SystemBuilder, index: int, terms: AffineFunctional) -> None:
        super().__init__(primal, terms)
        setting = primal.setting
        self.compliance, self.dual = None, None
        if len(self._vectors):
            is_positive = setting.problem.is_symmetric and setting.certificate.is_coercive
            if is_positive and primal.load.thetas:
                self.compliance = self._find_compliance()
            if self.compliance is None:
                self.dual = SystemBuilder(setting, f"dual{index}", terms.vectors, is_dual=True)

    def reduced(self, remainders: Array, remainder: float) -> LinearFunctional:
        """What interpolation leaves is given for the equations, per anchor, and for the functional."""
        primal, problem = self._primal, self._primal.setting.problem
        bound: Compliance | Dual | None = None
        if self.compliance is not None:
            bound = replace(
                self.compliance, round_off=primal.tested_round_off(primal.basis.vectors)
            )
        elif self.dual is not None:
            tests, trials = self.dual.basis.vectors, list(map(problem.whole, primal.basis.vectors))
            matrices = []
            for term in problem.operator:
                images = np.reshape(
                    [problem.image(term.careful, v)[0] for v in trials],
                    (len(trials), problem.width),
                )
                matrices.append(self._dot(tests, images))
            loads = self._dot(primal.load.rows(problem.width), tests)
            round_off = primal.tested_round_off(tests)
            bound = Dual(self.dual.system(remainders), np.array(matrices), loads, round_off)
        dual_norms = self.dual_norms(primal.setting.norms)
        return LinearFunctional(**self.online_fields(remainder), dual_norms=dual_norms, bound=bound)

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
