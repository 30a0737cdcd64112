"""Measure how far the truth's own equations and outputs are from the sums of their terms.

For an affine problem that is round-off, which limits the truth solver as well. With EIM, it is the
interpolation's remainder. Either way it takes assemblies at unseen inputs, and no solve.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...core import sampling
from ...core.arrays import Array
from ...core.expressions import evaluate_at
from ...truth.newton import Equations
from ..run.context import Run
from .outputs import ProjectedFunctional
from .system import Allowance, SystemBuilder

EPSILON = float(np.finfo(float).eps)
# On the largest difference seen, which is of few samples.
SAFETY = 4.0
# Round-off is alike at all inputs. An interpolation's remainder is not, and takes more.
PROBES, PROBES_WITH_EIM = 12, 60
# Keeps these inputs apart from those of training and validation.
SEED_OFFSET = 104_729
# Interpolated Dirichlet data leaves a remainder that the residual does not show.
LEAST_REMAINDER = 1e-11


@dataclass(frozen=True, eq=False)
class Probes:
    """A row per input: a reduced solution, and the weights with which the terms add up to `equations`."""

    points: Array
    coefficients: Array
    thetas: Array
    load_thetas: Array
    equations: Equations


def unseen_points(run: Run, count: int = PROBES) -> Array:
    return sampling.random(run.space, count, run.settings.seed + SEED_OFFSET)


def steady_probes(primal: SystemBuilder) -> Probes:
    problem, run = primal.setting.problem, primal.setting.run
    points = unseen_points(run, PROBES if problem.is_exact else PROBES_WITH_EIM)
    thetas, load_thetas = (evaluate_at(t, points) for t in (problem.thetas, primal.load.thetas))
    coefficients = primal.evaluate(points, len(primal)).coefficients
    return Probes(points, coefficients, thetas, load_thetas, run.truth.equations)


def measure(
    primal: SystemBuilder, functionals: Mapping[int, ProjectedFunctional], probes: Probes
) -> tuple[Allowance, dict[int, float]]:
    """The allowance on the equations, and each functional's, relative to its size."""
    setting, problem, run = primal.setting, primal.setting.problem, primal.setting.run
    points, thetas, load_thetas = probes.points, probes.thetas, probes.load_thetas
    coefficients = np.nan_to_num(probes.coefficients, posinf=0, neginf=0)
    differences, exact = [], []
    for point, theta, load_theta, free in zip(
        points, thetas, load_thetas, coefficients @ primal.basis.vectors, strict=True
    ):
        solution = problem.whole(free, point)
        exact.append(run.truth.quantities.values(point, solution))
        own = theta @ primal.images(free) - load_theta @ primal.load.rows(problem.width)
        differences.append(
            problem.sign * probes.equations.residual(solution)[problem.is_free] - own
        )
    products = (coefficients[:, :, None] * thetas[:, None]).reshape(len(points), -1)
    magnitudes = np.abs(np.hstack([load_thetas, products]))
    ones, zeros = np.ones(len(setting.norms)), np.zeros(len(setting.norms))
    has_eim = primal.perturbation(0, Allowance(zeros, ones)).any()
    unit = Allowance(zeros, ones) if has_eim else Allowance(ones, zeros)
    ratios = np.array(
        [
            (
                norm.dual_norms(np.array(differences))
                / (magnitudes @ primal.perturbation(k, unit) + 1e-300)
            ).max()
            for k, norm in enumerate(setting.norms)
        ]
    )
    if has_eim:
        allowance = Allowance(
            SAFETY**2 * EPSILON * ones, np.maximum(SAFETY * ratios, LEAST_REMAINDER)
        )
    else:
        allowance = Allowance(SAFETY * np.maximum(ratios, EPSILON), zeros)
    # A sum over many like cells can gather its round-off all in one direction.
    least = EPSILON * (32 + run.discretisation.domain.cell_count / 64)
    noises = {}
    for index, functional in functionals.items():
        gaps = np.abs(functional.values(points, coefficients) - np.array(exact)[:, index])
        noises[index] = max(
            least, SAFETY * float((gaps / (functional.sizes(points, coefficients) + 1e-300)).max())
        )
    return allowance, noises
