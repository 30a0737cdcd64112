"""The inf-sup constant of a whole operator."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ....core.arrays import Array
from ....core.errors import InputError
from ....core.expressions import evaluate_at
from ....truth.algebra.natural_norms import Operator
from ....truth.solution_norm import SOBOLEV
from ...run.context import Run
from ..affine import AffineProblem
from .balance import balanced_norm, sobolev_ratio
from .natural_scm import NaturalScm
from .norms import Certificate, Norms, fixed_rows


def natural_scm(run: Run, problem: AffineProblem, may_give_up: bool) -> Certificate:
    cost = partial(evaluate_at, problem.thetas)
    product = balanced_norm(run, problem, problem.family, cost(run.space.centre))
    norms, terms = Norms(run, problem, SOBOLEV, product), [term.rows for term in problem.operator]
    operator = Operator(run.comm, terms, norms.pencil.product, np.ones(problem.width, dtype=bool))
    check = resonance_check(run, problem, norms)
    bound = NaturalScm(
        run, "operator", problem.thetas, operator, cost, check, may_give_up
    ).trained()
    ratio = sobolev_ratio(run, fixed_rows(run, problem, SOBOLEV), product)
    return Certificate(bound, False, norms, norms.fixed[None], np.array([ratio]))


def resonance_check(run: Run, problem: AffineProblem, norms: Norms) -> Callable[[Array], None]:
    """Refuses an input that a singular one parts from the centre, where a count can tell that."""

    def negative_count(point: Array) -> int | None:
        return norms.pencil.count_below(norms.energy(point), 0.0) if problem.is_symmetric else None

    def check(point: Array) -> None:
        if negative_count(point) != at_centre:
            raise InputError(
                f"The problem is singular between the centre of its box and {run.space.describe(point)}: an "
                "eigenvalue changes sign, as at a resonance. Choose a box on one side of it."
            )

    at_centre = negative_count(run.space.centre)
    return check
