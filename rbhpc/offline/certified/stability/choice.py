"""Choose the stability bound of a linear problem: the cheapest whose hypotheses hold."""

from functools import partial

import numpy as np

from ....core.arrays import Array
from ....core.errors import InputError, NumericalError, require
from ....core.expressions import evaluate_at
from ....online.reductions.linear.stability import ExpressionBound, InterpolatedConstant
from ....online.reductions.predictor import Predictor
from ....problem.proofs.dependencies import probe_points
from ....problem.structure import multiplier_fields
from ....truth.algebra.rounding import SingularError
from ....truth.algebra.spectra import COUNTING_MARGIN
from ....truth.solution_norm import ENERGY_AT_CENTRE, SOBOLEV, USERS
from ...run.context import Run, point_name
from ...run.journal import Record
from ..affine import AffineProblem
from .brezzi import brezzi
from .closed_forms import DoesNotApplyError, min_theta, tensor
from .inf_sup import natural_scm, resonance_check
from .natural_scm import GivenUpError
from .norms import Certificate, Norms, NotCoerciveError
from .scm import coercive_scm, share_without_bound

# Each costs an eigenproblem. These fit a quadratic in three parameters.
SAMPLES_INSIDE = 16
# All the corners, up to four parameters.
MAX_CORNERS = 16
# Room for the fit between its samples. Validation widens the estimate if this falls short.
INTERPOLATION_SAFETY = 1.25
# Bounds with a few flagged queries beat estimates. Beyond this, every sweep would meet one.
MAX_SHARE_WITHOUT_BOUND = 0.005


def certify(run: Run, problem: AffineProblem, coercive_only: bool = False) -> Certificate:
    method, claim = run.settings.stability, run.statement.stability
    require(
        claim or method != "user",
        "offline.stability is 'user', but problem.stability(...) is not called.",
    )
    energy = _energy_norms(run, problem)
    if claim and method in ("auto", "user"):
        norms = Norms(run, problem, USERS) if claim.norm else energy or Norms(run, problem, SOBOLEV)
        return _check_claim(run, problem, norms)
    if method == "auto" and any(term.source.coefficient for term in problem.operator):
        method = "interpolated"
    try:
        if energy is None:
            raise NotCoerciveError(run, run.space.centre)
        if method != "inf-sup":
            return _coercive(run, problem, energy, method)
    except NotCoerciveError as error:
        # A symmetric problem that loses its coercivity passes through a singular matrix.
        if (
            coercive_only
            or method in ("min-theta", "tensor", "scm")
            or (energy and problem.is_symmetric)
        ):
            raise
        run.progress.note(f"{error} Using the inf-sup constant.")
    return _not_coercive(run, problem, method)


def _energy_norms(run: Run, problem: AffineProblem) -> Norms | None:
    """Those of a problem that is coercive at the centre of its box, perhaps after a change of sign."""
    norms = Norms(run, problem, ENERGY_AT_CENTRE)
    negative = norms.pencil.count_below(norms.fixed, 0.0)
    if negative == norms.family.size:
        problem.negate()
        return Norms(run, problem, ENERGY_AT_CENTRE)
    return norms if negative == 0 else None


def _coercive(run: Run, problem: AffineProblem, norms: Norms, method: str) -> Certificate:
    if method == "interpolated":
        return _interpolate(run, problem, norms, is_coercive=True)
    for name, attempt in (("min-theta", min_theta), ("tensor", tensor)):
        if method in ("auto", name):
            try:
                return attempt(run, problem, norms)
            except DoesNotApplyError as reason:
                require(method == "auto", f"The {name} bound does not apply: {reason}.")
                run.progress.note(f"No {name} bound: {reason}.")
    return coercive_scm(run, problem, norms)[0]


def _not_coercive(run: Run, problem: AffineProblem, method: str) -> Certificate:
    if method in ("auto", "inf-sup"):
        try:
            found = _saddle_point(run, problem) if method == "auto" else None
            found = found or natural_scm(run, problem, may_give_up=method == "auto")
            share = share_without_bound(run, problem, found.stability)
            if method == "inf-sup" or run.is_stopped or share <= MAX_SHARE_WITHOUT_BOUND:
                return found
            reason = f"it leaves {100 * share:.2g} % of the box without a bound"
        except GivenUpError as error:
            reason = str(error)
        run.warn(
            f"The inf-sup SCM is given up, for {reason}. The errors are estimates. "
            "A smaller box, or a larger offline.max_scm_size, may give bounds."
        )
    return _interpolate(run, problem, Norms(run, problem, SOBOLEV), is_coercive=False)


def _saddle_point(run: Run, problem: AffineProblem) -> Certificate | None:
    if not multiplier_fields(run.statement, [term.source for term in problem.operator]):
        return None
    try:
        return brezzi(run, problem, partial(certify, coercive_only=True))
    except (DoesNotApplyError, NotCoerciveError, SingularError) as error:
        reason = (
            error
            if isinstance(error, DoesNotApplyError)
            else "the block without multipliers is not coercive"
        )
        run.progress.note(f"No Brezzi bound: {reason}.")
        return None


def _sample_points(run: Run) -> Array:
    return probe_points(run.space, SAMPLES_INSIDE, MAX_CORNERS)


def _check_claim(run: Run, problem: AffineProblem, norms: Norms) -> Certificate:
    assert run.statement.stability is not None
    bound, points = ExpressionBound(run.statement.stability.bound), _sample_points(run)
    require(
        norms.pencil.count_below(norms.fixed, 0.0) == 0,
        "The norm of the stability bound is not positive.",
    )
    claims = evaluate_at([bound.expression], points)[:, 0] * (1 - COUNTING_MARGIN)
    pairs = [(point, claim) for point, claim in zip(points, claims, strict=True) if claim > 0]
    require(pairs, "The stability bound is not positive anywhere that it was tried.")
    if all(norms.pencil.lies_above(norms.energy(point), claim) for point, claim in pairs):
        return Certificate.in_fixed_norm(bound, True, norms)
    for point, claim in pairs:
        weights = norms.singular_weights(evaluate_at(problem.thetas, point))
        if norms.singular_pencil.count_below(weights, claim) != norms.family.size:
            raise InputError(
                f"The stability bound is wrong at {run.space.describe(point)}: it claims {claim:.6g}, "
                f"and the constant is {norms.singular_pencil.least_positive(weights).value:.6g}."
            )
    return Certificate.in_fixed_norm(bound, False, norms)


def _interpolate(run: Run, problem: AffineProblem, norms: Norms, is_coercive: bool) -> Certificate:
    check = None if is_coercive else resonance_check(run, problem, norms)

    def inf_sup(point: Array) -> float:
        try:
            weights = norms.singular_weights(evaluate_at(problem.thetas, point))
            return norms.singular_pencil.least_positive(weights).value
        except NumericalError as error:
            raise NumericalError(f"At {run.space.describe(point)}: {error}") from None

    def constant(point: Array) -> Record:
        if check is not None:
            check(point)
        value = norms.pencil.least(norms.energy(point)).value if is_coercive else inf_sup(point)
        if value <= 0:
            raise NotCoerciveError(run, point)
        return {"value": np.array(value)}

    points = _sample_points(run)
    run.progress.note(f"Interpolating the stability constant between {len(points)} inputs.")
    names = (f"constant/{is_coercive}/{point_name(point)}" for point in points)
    values = np.array(
        [
            run.remembered(n, partial(constant, p))["value"]
            for n, p in zip(names, points, strict=True)
        ]
    )
    fit = Predictor.fit(run.space, points, np.log(values)[:, None])
    excess = (problem.run_bound(InterpolatedConstant(fit).write, points)[1] / values).max()
    weights = fit.weights.copy()
    weights[0] -= np.log(INTERPOLATION_SAFETY * excess)
    return Certificate.in_fixed_norm(
        InterpolatedConstant(Predictor(fit.degree, weights)), is_coercive, norms
    )
