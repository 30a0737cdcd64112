"""The offline stage for linear problems: stability, primal basis, dual bases, allowances."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core import sampling
from ...core.arrays import Array
from ...core.extremes import extremes
from ...core.parallel import on_root
from ...online.model import Model
from ...online.reductions.linear.certified import CertifiedReduction, dual_label, outputs_using
from ...online.reductions.linear.system import LinearSystem
from ...truth.norms import LARGE_SIZE
from ...truth.solver import DIRECT_FALLBACK_FACTOR
from ...truth.unfactorised.solver import MultigridFailedError
from ..greedy import Outcome
from ..product import Product, validation_record
from ..run.context import VALIDATION_SEED_OFFSET, Run
from . import interpolation_remainders as remainders
from .affine import AffineProblem
from .condensation import Usage, condensed
from .costs import cost_tables
from .growth import Measure, grow, weighted_scores
from .outputs import Functional
from .setting import Setting
from .stability.choice import certify
from .stability.scm import share_without_bound
from .stability.unfactorised import certify_without_factors, warn_of_factors
from .system import SystemBuilder
from .targets import Targets

# On the worst shortfall seen: errors have long tails, and samples are few.
VALIDATION_SAFETY = 2.0


def reduce_with_bounds(run: Run) -> Product:
    with run.stages.measure("assembly"):
        run.truth.require_anchored(run.space.centre)
        problem = AffineProblem(run)
    run.progress.note(
        f"Affine terms: {len(problem.operator)} in the operator, {len(problem.load.thetas)} in the load."
    )
    earlier = set(run.history)
    try:
        return _reduce(run, problem, may_iterate=True)
    except MultigridFailedError:
        limit = DIRECT_FALLBACK_FACTOR * LARGE_SIZE[run.statement.domain.dimension]
        if problem.layout.global_size > limit:
            raise
    warn_of_factors(run, "multigrid does not converge")
    # The steps so far are replayed from the journal.
    for stage in set(run.history) - earlier:
        del run.history[stage]
    return _reduce(run, problem, may_iterate=False)


def _reduce(run: Run, problem: AffineProblem, may_iterate: bool) -> Product:
    with run.stages.measure("stability"):
        certificate = certify_without_factors(run, problem) if may_iterate else None
        certificate = certificate or certify(run, problem)
    stability = certificate.stability
    run.progress.note(f"Stability: {stability.method}. Anchor norms: {stability.anchor_count}.")
    primal = SystemBuilder(Setting(run, problem, certificate), "primal", problem.load)
    functionals = {
        index: Functional(primal, index, terms) for index, terms in problem.functionals.items()
    }
    targets = Targets(primal, functionals)
    outcomes = [_grow_fully(primal, targets.primal, "primal")]
    duals = {index: item.dual for index, item in functionals.items() if item.dual is not None}
    for functional in functionals.values():
        functional.follow()
    for number, (index, dual) in enumerate(duals.items() if run.settings.dual else (), 1):
        served = ", ".join(outputs_using(index, (*run.outputs, *run.statement.field_bounds)))
        run.progress.note(f"A dual basis for {served}.")
        outcomes.append(_grow_fully(dual, partial(targets.dual, index), dual_label(number)))
    if share := share_without_bound(run, problem, stability):
        run.warn(
            f"The stability bound is not positive at {100 * share:.2g} % of the inputs tried, as where "
            "the problem is nearly singular or its contrast is past double precision. Such "
            "queries get an infinite error, and the status ERROR_UNKNOWN."
        )
    of_equations, of_functionals = remainders.measure(primal, functionals)
    with run.stages.measure("compression"):
        system = _finished(primal, targets.primal, of_equations)
        systems = {
            i: _finished(own, partial(targets.dual, i), of_equations) for i, own in duals.items()
        }
    quantities = {
        i: own.reduced(systems.get(i), of_functionals[i]) for i, own in functionals.items()
    }
    costs, rungs = cost_tables(primal, functionals, targets)
    is_bound = problem.is_exact and stability.method != "interpolated"
    reduction = CertifiedReduction(
        problem.thetas,
        stability,
        certificate.is_coercive,
        certificate.norms.name,
        certificate.norm_ratios,
        problem.lift_weights,
        system,
        tuple(quantities.get(index) for index in range(len(run.statement.quantities))),
        run.statement.field_bounds if certificate.is_coercive else (),
        "bound" if is_bound else "estimate",
        costs=costs,
        rungs=rungs,
    )
    model = Model(run.space, run.outputs, reduction)
    validation: dict[str, Any] = {}
    if not is_bound:
        model, validation = _validate(run, model, reduction)
    vectors = problem.stored_vectors(primal.basis.vectors)
    outcome: Outcome = next((item for item in outcomes if item != "tolerance"), "tolerance")
    return Product(model, vectors, "stopped" if run.is_stopped else outcome, validation)


def _grow_fully(builder: SystemBuilder, measure: Measure, label: str) -> Outcome:
    """Its Riesz representers, a few times its own size, then make room for the next basis's."""
    outcome = grow(builder, measure, label)
    for factor in builder.factors:
        factor.close()
    return outcome


def _finished(builder: SystemBuilder, measure: Measure, remainders: Array) -> LinearSystem:
    system, run, sample = builder.system(remainders), builder.setting.run, builder.setting.training
    if not len(builder):
        return system
    evaluation, scores = builder.on(sample), weighted_scores(run, measure, sample)
    used = (sample.constants > 0) & np.isfinite(scores * evaluation.residuals)
    usage, weights = Usage(*(own[used] for own in builder.usage(evaluation))), None
    if builder.setting.certificate.constraint_rows is not None:
        weights = sample.constraint_weights[used]
    return on_root(run.comm, lambda: condensed(system, usage, scores[used], weights))


def _validate(
    run: Run, model: Model, reduction: CertifiedReduction
) -> tuple[Model, dict[str, Any]]:
    """Measure an estimate's coverage on unseen truth solves, and widen it if it falls short."""
    points = sampling.random(
        run.space, run.settings.validation_size, run.settings.seed + VALIDATION_SEED_OFFSET
    )
    sought = on_root(
        run.comm, lambda: extremes(run.space, model.compiled.values, run.training, points[:0])
    )
    points = np.vstack([points, sought])
    run.progress.note(f"Validating on {len(points)} unseen inputs.")
    solved = (run.snapshots(batch, [None] * len(batch)) for batch in run.batches(points))
    unseen = [(item.point, item.outputs) for items in solved for item in items if item]
    record = on_root(run.comm, lambda: validation_record(model, unseen))
    pairs = record.get("pairs", {})
    ratios = {
        name: np.divide(pair["errors"], np.add(pair["stated"], 1e-300))
        for name, pair in pairs.items()
    }
    shortfall = max((float(values.max(initial=0)) for values in ratios.values()), default=0.0)
    if shortfall > 1:
        model = replace(model, reduction=replace(reduction, safety=VALIDATION_SAFETY * shortfall))
    return model, record | {
        "coverage": {name: float((values <= 1).mean()) for name, values in ratios.items()}
    }
