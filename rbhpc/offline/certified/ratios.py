"""Stability bounds that need no eigenproblem on the mesh: min-theta, and sub-domain tensors."""

from collections import defaultdict
from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.expressions import ONE, Expr, evaluate_at
from ...core.parallel import on_root
from ...online.reductions.stability import RatioBound, TensorBlocks
from ...truth.algebra.spectra import COUNTING_MARGIN
from ..run.context import Run
from . import anchors
from .affine import AffineProblem
from .norms import Certificate, Norms

# Each adds a triangular factor to the file, and Riesz solves to every step.
DEFAULT_ANCHORS = 4
# By default, anchors are added until continuity is within this factor of coercivity everywhere.
GOOD_RATIO = 2.0
# Singular values of a tensor's terms, each of size one, under this are round-off.
RANK_TOLERANCE = 1e-13
# The largest with eigenvalues in closed form.
MAX_ORDER = 3

# A symmetric matrix per term of the operator.
Block = Array


class DoesNotApplyError(InputError):
    pass


def min_theta(run: Run, problem: AffineProblem, norms: Norms) -> Certificate:
    """Every term must be semidefinite, with a θ of the same sign throughout the training set."""
    thetas = evaluate_at(problem.thetas, run.training)
    scales, blocks = np.abs(thetas).max(axis=0), []
    for index, (theta, values) in enumerate(zip(problem.thetas, thetas.T, strict=True)):

        def is_semidefinite(sign: float, index: int = index) -> bool:
            return norms.pencil.lies_above(
                sign * scales[index] * norms.term(index), -COUNTING_MARGIN
            )

        sign, name = np.sign(values[np.argmax(np.abs(values))]), run.statement.describe(theta, 50)
        is_signed = (sign * values > 0).all()
        if not is_semidefinite(sign):
            raise DoesNotApplyError(f"the term with θ = {name} is not semidefinite")
        if is_signed:
            blocks.append(sign * np.eye(len(scales))[index][:, None, None])
        elif not is_semidefinite(-sign):
            where = run.space.describe(run.training[np.argmin(sign * values)])
            raise DoesNotApplyError(f"θ = {name} vanishes or changes sign at {where}")
    return _certificate(
        run, problem, norms, "min-theta", blocks, 2 * COUNTING_MARGIN / (scales + 1e-300)
    )


def tensor(run: Run, problem: AffineProblem, norms: Norms) -> Certificate:
    """On each sub-domain, the form must be a constant positive tensor between the same few atoms."""
    entries = defaultdict(list)
    for index, term in enumerate(problem.operator):
        if term.source.coefficient or not all(
            _is_mask(entry.weight) for entry in term.source.entries
        ):
            raise DoesNotApplyError("a coefficient varies within a sub-domain")
        for entry, number in term.source.entries.items():
            entries[entry.rule, entry.tag, entry.weight].append(
                (index, entry.test or 0, entry.trial or 0, number)
            )
    blocks = []
    for listed in entries.values():
        matrices = np.zeros((len(problem.operator), *[len(run.statement.atoms)] * 2))
        for index, test, trial, number in listed:
            matrices[index, test, trial] += number / 2
            matrices[index, trial, test] += number / 2
        count, labels = connected_components(np.abs(matrices).sum(axis=0) > 0)
        blocks += [_on_its_range(matrices[:, labels == k][:, :, labels == k]) for k in range(count)]
    blocks = [block for block in blocks if block.size]
    if max(block.shape[1] for block in blocks) > MAX_ORDER:
        raise DoesNotApplyError(f"a sub-domain's tensor couples more than {MAX_ORDER} derivatives")
    return _certificate(run, problem, norms, "tensor", blocks, np.zeros(len(problem.operator)))


def _is_mask(weight: Expr) -> bool:
    if weight.operation == "multiply":
        return all(map(_is_mask, weight.arguments))
    return weight == ONE or weight.operation in ("less", "less_equal", "equal")


def _on_its_range(block: Block) -> Block:
    """Leave out what no term feels, such as the rotations in elasticity."""
    scaled = block / (np.abs(block).max(axis=(1, 2), keepdims=True) + 1e-300)
    _, values, directions = np.linalg.svd(np.concatenate(scaled))
    basis = directions[values > RANK_TOLERANCE * values[0]]
    return block if len(basis) == block.shape[1] else basis @ block @ basis.T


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

    points = on_root(run.comm, lambda: _choose_anchors(run, problem, bound))
    ratios = _extremes(problem, bound(points[:1], np.ones(1)), points)[0][0]
    return Certificate(
        bound(points, ratios), True, norms, np.array([norms.energy(p) for p in points]), ratios
    )


def _choose_anchors(
    run: Run, problem: AffineProblem, bound: Callable[[Array, Array], RatioBound]
) -> Array:
    candidates, judges = anchors.candidates_and_judges(run.space.centre, run.training)
    count = run.settings.anchors
    if count == 1:
        return candidates[:1]
    lows, highs = _extremes(problem, bound(candidates, np.ones(len(candidates))), judges)
    distances = np.log(highs / np.maximum(lows, 1e-30 * highs))
    return candidates[
        anchors.choose(distances, count or DEFAULT_ANCHORS, 1e-6 if count else np.log(GOOD_RATIO))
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
