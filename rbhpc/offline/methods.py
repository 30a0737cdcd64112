"""Give each output a bound where one can be had, and an estimate otherwise."""

from dataclasses import replace

from ..core.errors import NumericalError, require
from ..online.reductions.combined import CombinedReduction
from ..online.reductions.linear.certified import CertifiedReduction
from ..online.reductions.nonlinear.estimated import EstimatedReduction
from ..problem.structure import multiplier_fields, why_no_bound
from .certified.modal import reduce_modal
from .certified.parabolic import reduce_parabolic
from .certified.reduce import reduce_with_bounds
from .certified.stability.mass_shift import NoParabolicBoundError
from .estimated.reduce import reduce_with_estimate
from .nearby.products import why_no_proof
from .nearby.reduce import reduce_with_proof
from .product import Product
from .run.context import Run


def reduce_by_best_method(run: Run) -> Product:
    if run.statement.mode_count:
        return reduce_modal(run)
    outputs, method = run.outputs, run.settings.method
    if not run.truth.is_linear and (proved := _with_proof(run)):
        return proved
    reasons = [
        why_no_bound(run.statement, run.truth.terms, output.expression) for output in outputs
    ]
    for output, reason in zip(outputs, reasons, strict=True):
        require(
            not reason or method != "certified", f"Output '{output.name}' has no bound: {reason}."
        )
        if reason and run.truth.is_linear and method == "auto":
            run.progress.note(f"Output '{output.name}' gets an estimate: {reason}.")
    if method == "estimate" or all(reasons) or (run.statement.time and any(reasons)):
        return reduce_with_estimate(run)
    if run.statement.time:
        try:
            return reduce_parabolic(run)
        except NoParabolicBoundError as reason:
            require(method == "auto", f"The outputs have no bound: {reason}.")
            run.progress.note(f"The outputs get estimates: {reason}.")
            return reduce_with_estimate(run)
    run.outputs = tuple(
        output for output, reason in zip(outputs, reasons, strict=True) if not reason
    )
    certified = reduce_with_bounds(run)
    if not any(reasons):
        return certified
    run.outputs = tuple(output for output, reason in zip(outputs, reasons, strict=True) if reason)
    estimated = reduce_with_estimate(run)
    first, second = certified.model.reduction, estimated.model.reduction
    assert isinstance(first, CertifiedReduction) and isinstance(second, EstimatedReduction)
    reduction = CombinedReduction(first, second, tuple(not reason for reason in reasons))
    return Product(
        replace(certified.model, outputs=outputs, reduction=reduction),
        certified.vectors,
        estimated.outcome if certified.outcome == "tolerance" else certified.outcome,
        certified.validation | estimated.validation,
    )


def _with_proof(run: Run) -> Product | None:
    """It takes minutes, so `auto` tries it for flows alone, whose estimates have the most to miss."""
    method = run.settings.method
    if method == "estimate" or (method == "auto" and not _has_pressure(run)):
        return None
    if (reason := why_no_proof(run)) is None:
        try:
            return reduce_with_proof(run)
        except NumericalError as error:
            reason = f"no solution can be proved ({str(error).rstrip('.')})"
    require(method == "auto", f"Output '{run.outputs[0].name}' has no bound: {reason}.")
    run.progress.note(f"The outputs get estimates: {reason}.")
    return None


def _has_pressure(run: Run) -> bool:
    multipliers = multiplier_fields(run.statement, run.truth.terms)
    return any(not run.statement.fields[field].is_scalar for field in multipliers)
