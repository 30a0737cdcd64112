"""Measure what interpolation leaves out of the truth's own equations and outputs.

That takes assemblies at unseen inputs, and no solve. So a model with EIM states estimates.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...core import sampling
from ...core.arrays import Array
from ...core.expressions import evaluate_at
from ...core.extremes import corners
from .outputs import ProjectedFunctional
from .system import SystemBuilder

# On the largest difference seen, which is of few samples.
SAFETY = 4.0
# The largest of sixty is passed by one input in sixty, before the safety factor. Remainders peak in corners.
PROBES, CORNERS = 60, 16
# Keeps these inputs apart from those of training and validation.
SEED_OFFSET = 104_729
# Interpolated Dirichlet data leaves a remainder that the residual does not show: ten times its tolerance.
LEAST_REMAINDER = 1e-11


def measure(
    primal: SystemBuilder, functionals: Mapping[int, ProjectedFunctional]
) -> tuple[Array, dict[int, float]]:
    """Per anchor, in units of an interpolated term's norm; and per functional, relative to its size."""
    setting, problem, run = primal.setting, primal.setting.problem, primal.setting.run
    if problem.is_exact:
        return np.zeros(len(setting.norms)), dict.fromkeys(functionals, 0.0)
    seed = run.settings.seed + SEED_OFFSET
    points = np.vstack(
        [sampling.random(run.space, PROBES, seed), corners(run.space, CORNERS, seed)]
    )
    thetas, load_thetas = (evaluate_at(t, points) for t in (problem.thetas, primal.load.thetas))
    evaluation = primal.on(setting.sample(points))
    coefficients = np.nan_to_num(evaluation.coefficients, posinf=0, neginf=0)
    evaluation = replace(evaluation, coefficients=coefficients)
    differences, exact = [], []
    for point, theta, load_theta, free in zip(
        points, thetas, load_thetas, coefficients @ primal.basis.vectors, strict=True
    ):
        solution = problem.whole(free, point)
        exact.append(run.truth.quantities.values(point, solution))
        own = theta @ primal.images(free) - load_theta @ primal.load.rows(problem.width)
        residual = problem.tested(run.truth.equations.residual(solution))
        differences.append(problem.sign * residual - own)
    magnitudes = np.abs(primal.usage(evaluation).weights())
    ratios = []
    for anchor, norm in enumerate(setting.norms):
        sizes = magnitudes @ primal.interpolated_norms(anchor)
        gaps = norm.dual_norms(np.array(differences))
        ratios.append((gaps[sizes > 0] / sizes[sizes > 0]).max(initial=0))
    shares = {}
    for index, functional in functionals.items():
        gaps = np.abs(functional.values(evaluation) - np.array(exact)[:, index])
        sizes = functional.sizes(evaluation) + 1e-300
        shares[index] = SAFETY * float((gaps / sizes).max())
    return np.maximum(SAFETY * np.array(ratios), LEAST_REMAINDER), shares
