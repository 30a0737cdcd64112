"""Stability bounds that need no eigenproblem on the mesh: min-theta, and sub-domain tensors."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from ....core.arrays import Array
from ....core.errors import InputError
from ....core.expressions import evaluate_at
from ....core.parallel import on_root
from ....online.reductions.linear.stability import RatioBound, TensorBlocks
from ....truth.algebra.spectra import COUNTING_MARGIN
from ...run.context import Run
from ..affine import AffineProblem
from . import anchors
from .norms import Certificate, Norms
from .term_structure import Block, is_semidefinite_form, tensor_blocks

# Each adds a triangular factor to the file, and Riesz solves to every step.
DEFAULT_ANCHORS = 4
# By default, anchors are added until continuity is within this factor of coercivity everywhere.
GOOD_RATIO = 2.0
# And while each narrows that factor by this much, on the geometric mean. Less does not pay for it.
LEAST_GAIN = 1.05
# The largest with eigenvalues in closed form.
MAX_ORDER = 3


class DoesNotApplyError(InputError):
    pass


def min_theta(run: Run, problem: AffineProblem, norms: Norms) -> Certificate:
    """Every term must be semidefinite. Where a θ leaves its sign in training, a query has no bound."""
    thetas = evaluate_at(problem.thetas, run.training)
    scales, blocks, defects = np.abs(thetas).max(axis=0), [], np.zeros(len(problem.operator))

    def is_semidefinite(index: int, sign: float) -> bool:
        """By the term's structure, or else by counting, which leaves a defect."""
        if is_semidefinite_form(problem.operator[index].source, sign):
            return True
        if not norms.is_factorised:
            return False
        weights = sign * scales[index] * norms.term(index)
        margin = COUNTING_MARGIN + norms.pencil.miscount(weights, 0.0)
        defects[index] = 2 * margin / (scales[index] + 1e-300)
        return norms.pencil.lies_above(weights, -margin)

    for index, (theta, values) in enumerate(zip(problem.thetas, thetas.T, strict=True)):
        sign, name = np.sign(values[np.argmax(np.abs(values))]), run.statement.describe(theta, 50)
        if not is_semidefinite(index, sign):
            how = "" if norms.is_factorised else " by its structure, as if it depends on position"
            raise DoesNotApplyError(f"the term with θ = {name} is not semidefinite{how}")
        if (sign * values > 0).all():
            blocks.append(sign * np.eye(len(scales))[index][:, None, None])
        elif not sign or not is_semidefinite(index, -sign):
            where = run.space.describe(run.training[np.argmin(sign * values)])
            raise DoesNotApplyError(f"θ = {name} vanishes or changes sign at {where}")
    return _certificate(run, problem, norms, "min-theta", blocks, defects)


def tensor(run: Run, problem: AffineProblem, norms: Norms) -> Certificate:
    """On each sub-domain, the form must be a constant positive tensor between the same few atoms."""
    blocks = tensor_blocks([term.source for term in problem.operator])
    if blocks is None:
        raise DoesNotApplyError("a coefficient varies within a sub-domain")
    if max(block.shape[1] for block in blocks) > MAX_ORDER:
        raise DoesNotApplyError(f"a sub-domain's tensor couples more than {MAX_ORDER} derivatives")
    return _certificate(run, problem, norms, "tensor", blocks, np.zeros(len(problem.operator)))


def _certificate(
    run: Run,
    problem: AffineProblem,
    norms: Norms,
    method: Literal["min-theta", "tensor"],
    blocks: list[Block],
    defects: Array,
) -> Certificate:
    """`defects` are relative to the X norm."""
    training = np.vstack([run.space.centre, run.training])
    thetas = evaluate_at(problem.thetas, training)
    for block in blocks:
        least = np.linalg.eigvalsh(np.tensordot(thetas, block, 1))[:, 0]
        if least.min() <= 0:
            where = run.space.describe(training[np.argmin(least)])
            raise DoesNotApplyError(f"a sub-domain's tensor is not positive at {where}")

    def bound(points: Array, ratios: Array) -> RatioBound:
        stacked = _stack(blocks, evaluate_at(problem.thetas, points))
        return RatioBound(method, stacked, np.outer(defects, 1 / ratios))

    def ratios(points: Array) -> Array:
        return _extremes(problem, bound(training[:1], np.ones(1)), points)[0][0]

    def anchored_at(points: Array) -> RatioBound:
        return bound(points, ratios(points))

    points = norms.usable_anchors(on_root(run.comm, lambda: _choose_anchors(run, problem, bound)))
    weights = np.array([norms.energy(point) for point in points])
    return Certificate(anchored_at(points), True, norms, weights, ratios(points), anchored_at)


def _choose_anchors(
    run: Run, problem: AffineProblem, bound: Callable[[Array, Array], RatioBound]
) -> Array:
    candidates, judges = anchors.candidates_and_judges(run.space.centre, run.training)
    count = run.settings.anchors
    if count == 1:
        return candidates[:1]
    lows, highs = _extremes(problem, bound(candidates, np.ones(len(candidates))), judges)
    distances = np.log(highs / np.maximum(lows, 1e-30 * highs))
    if count:
        return candidates[anchors.choose(distances, count, 1e-6)]
    return candidates[
        anchors.choose(distances, DEFAULT_ANCHORS, np.log(GOOD_RATIO), np.log(LEAST_GAIN))
    ]


def _extremes(problem: AffineProblem, bound: RatioBound, points: Array) -> list[Array]:
    return np.split(problem.run_bound(bound.extremes, points), 2)


def _stack(blocks: list[Block], anchor_thetas: Array) -> tuple[TensorBlocks, ...]:
    stacked = []
    for order in sorted({block.shape[1] for block in blocks}):
        group = np.stack([block for block in blocks if block.shape[1] == order], axis=1)
        rows, columns = np.triu_indices(order)
        units = np.zeros((len(rows), order, order))
        units[range(len(rows)), rows, columns] = units[range(len(rows)), columns, rows] = 1
        inverses = np.linalg.inv(np.linalg.cholesky(np.tensordot(anchor_thetas, group, 1)))
        whitened = np.einsum("kgia,mab,kgjb->mgijk", inverses, units, inverses, optimize=True)
        stacked.append(TensorBlocks(group[..., rows, columns], whitened[:, :, rows, columns]))
    return tuple(stacked)
