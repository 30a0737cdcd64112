"""Recognise a saddle point, and bound its three constants: see `BrezziBound`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ....core.arrays import Array, Mask
from ....core.expressions import Expr, evaluate_at
from ....core.parallel import global_sum
from ....online.reductions.linear.saddle import BrezziBound, Gauge
from ....online.reductions.linear.stability import RatioBound, ScmBound
from ....problem.split import ROUND_OFF, Entry, Term
from ....problem.statement import Statement
from ....problem.structure import entry_fields, multiplier_fields
from ....truth.algebra.families import (
    LazyMatrix,
    LocalRows,
    distributed,
    free_block,
    masked,
    transposed,
)
from ....truth.algebra.natural_norms import Operator
from ....truth.algebra.rounding import ROUNDING
from ....truth.solution_norm import SOBOLEV
from ...run.context import Run
from ..affine import AffineProblem, OperatorTerm
from ..riesz import FactorisedNorm
from .balance import sobolev_ratio
from .closed_forms import DoesNotApplyError
from .natural_scm import NaturalScm
from .norms import Certificate, Norms, fixed_rows

# Of a zero mean's own term. An enclosed flow leaves round-off, and an open one far more.
MOST_LEAK = 1e-3

Coercive = Callable[[Run, AffineProblem], Certificate]


def brezzi(run: Run, problem: AffineProblem, coercive: Coercive) -> Certificate:
    """`coercive` certifies the block without multipliers. Raises `DoesNotApplyError`, with the reason."""
    statement, comm, sources = run.statement, run.comm, [term.source for term in problem.operator]
    multipliers, gauge = _roles(statement, sources)
    fields = [f for f in range(len(statement.fields)) if f not in multipliers and f != gauge]
    is_own, is_multiplier = (np.isin(problem.field_of, own) for own in (fields, multipliers))
    block = problem.with_operator(_restricted(run, problem, fields, is_own))
    found = coercive(run.variant(anchors=1, stability="auto"), block)
    if not isinstance(found.stability, RatioBound | ScmBound):
        raise DoesNotApplyError("the block without multipliers has no bound of its coercivity")
    sobolev, centre = fixed_rows(run, problem, SOBOLEV), run.space.centre
    energy = (
        block.sign
        * problem.sign
        * _sum(evaluate_at(problem.thetas, centre), problem.symmetric_parts)
    )
    energy = masked(transposed(comm, masked(energy, is_own)), is_own)
    acting = [
        t
        for t in problem.operator
        if any(entry_fields(statement, e)[1] in multipliers for e in t.source.entries)
    ]
    thetas = tuple(term.theta for term in acting)
    terms = [transposed(comm, masked(term.transpose, is_multiplier)) for term in acting]
    weights = np.where(is_own, 0.0, 1.0)
    if gauge is not None:
        plain = Norms(run, problem, SOBOLEV, energy + masked(sobolev, weights))
        central, is_gauge = _sum(evaluate_at(thetas, centre), terms), problem.field_of == gauge
        sizes = [
            Operator(comm, [masked(central, own)], plain.pencil.product, is_multiplier).size(
                np.ones(1)
            )
            for own in (is_gauge, is_own)
        ]
        # The mean then counts as much as the divergence does.
        weights[is_gauge] = scale = float(
            run.remembered("gauge", lambda: {"scale": np.array((sizes[0] / sizes[1]) ** 2)})[
                "scale"
            ]
        )
    norms = Norms(run, problem, SOBOLEV, energy + masked(sobolev, weights))
    operator = Operator(comm, terms, norms.pencil.product, is_multiplier)
    of_gauge = None if gauge is None else _gauge(run, problem, operator, gauge, thetas)
    trainer = NaturalScm(run, "constraints", thetas, operator, partial(evaluate_at, thetas))
    is_closed_form = block.is_symmetric and isinstance(found.stability, RatioBound)
    names = [tuple(statement.fields[f].name for f in own) for own in (fields, multipliers)]
    bound = BrezziBound(
        block.thetas,
        found.stability,
        block.is_symmetric,
        None if is_closed_form else _continuities(block, found.norms),
        thetas,
        trainer.trained(),
        names[0],
        names[1],
        of_gauge,
    )
    ratio = sobolev_ratio(run, masked(sobolev, is_own), energy + masked(sobolev, ~is_own))
    ratio = ratio if gauge is None else min(ratio, scale)
    return Certificate(
        bound, False, norms, norms.fixed[None], np.array([ratio]), None, is_multiplier
    )


def _roles(statement: Statement, terms: list[Term]) -> tuple[list[int], int | None]:
    """The multipliers, and the one scalar that may hold the mean of one of them."""
    lone = multiplier_fields(statement, terms)
    pairs = {entry_fields(statement, entry) for term in terms for entry in term.entries}
    gauges = [
        f
        for f in lone
        if statement.fields[f].is_scalar and any((f, other) in pairs for other in lone)
    ]
    multipliers = [f for f in lone if f not in gauges]
    partners = {field for pair in pairs if set(pair) & set(gauges) for field in pair}
    if len(partners) > 2 or any(set(pair) <= set(multipliers) for pair in pairs):
        raise DoesNotApplyError("its multipliers act on each other")
    if not multipliers or len(lone) == len(statement.fields):
        raise DoesNotApplyError("every field is a multiplier")
    # The sign of an equation is free, so a zero mean has one of its own.
    for field in lone:
        own = [
            (t, e)
            for t in terms
            for e in t.entries
            if _owner(statement, e, gauges, multipliers) == field
        ]
        if not any(all(_is_mirrored(*item, sign) for item in own) for sign in (1, -1)):
            name = statement.fields[field].name
            raise DoesNotApplyError(f"the equation of '{name}' is not the transpose of its terms")
    return multipliers, next(iter(gauges), None)


def _owner(
    statement: Statement, entry: Entry, gauges: list[int], multipliers: list[int]
) -> int | None:
    return next((f for f in (*gauges, *multipliers) if f in entry_fields(statement, entry)), None)


def _is_mirrored(term: Term, entry: Entry, sign: int) -> bool:
    number, other = (
        term.entries[entry],
        term.entries.get(entry._replace(trial=entry.test, test=entry.trial), 0.0),
    )
    return abs(number - sign * other) <= ROUND_OFF * abs(number)


def _restricted(
    run: Run, problem: AffineProblem, fields: list[int], is_own: Mask
) -> list[OperatorTerm]:
    """The terms between these fields, on their unknowns alone."""
    found = []
    for term in problem.operator:
        parts = term.source.partition(
            lambda entry: set(entry_fields(run.statement, entry)) <= set(fields)
        )
        if True in parts:
            block = LazyMatrix(run.comm, partial(free_block, term.matrix, is_own))
            found.append(replace(term, block=block, source=parts[True]))
    return found


def _continuities(block: AffineProblem, norms: Norms) -> Array:
    units = np.eye(len(block.operator))
    return np.array([norms.singular_pencil.radius(norms.singular_weights(own)) for own in units])


def _gauge(
    run: Run, problem: AffineProblem, operator: Operator, gauge: int, thetas: tuple[Expr, ...]
) -> Gauge:
    product, is_gauge = operator.product, problem.field_of == gauge
    touched = sum(np.abs(term.apply_transpose(is_gauge * 1.0)) for term in operator.matrices)
    fields = np.concatenate(run.comm.allgather(problem.field_of[np.flatnonzero(touched)[:1]]))
    constant = np.isin(problem.field_of, fields) * 1.0
    constant /= (global_sum(run.comm, constant @ product.matrix.apply(constant)) or 1.0) ** 0.5
    images = np.array([term.apply(constant) for term in operator.matrices])
    means = global_sum(run.comm, images[:, is_gauge] @ product.diagonal[is_gauge] ** -0.5)
    images[:, is_gauge] = 0
    noise = ROUNDING * np.array(
        [distributed(run.comm, abs(own)).apply(constant) for own in operator.terms]
    )
    norm = FactorisedNorm(product)
    found = Gauge(means, norm.dual_norms(images) + norm.worst_norms(noise))
    central = evaluate_at(thetas, run.space.centre)
    if not np.abs(central) @ found.leaks < MOST_LEAK * abs(central @ means):
        raise DoesNotApplyError(
            "a constant multiplier acts on the other fields, though its mean is held"
        )
    return found


def _sum(weights: Array, members: list[LocalRows]) -> LocalRows:
    return sum(weight * own for weight, own in zip(weights, members, strict=True))
