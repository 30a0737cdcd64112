"""The stability bounds of a parabolic problem, whose operator need not be coercive by itself."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.errors import InputError
from ....problem.proofs.dependencies import probe_points
from ....truth.algebra.families import MatrixFamily, local_rows
from ....truth.algebra.rounding import SingularError
from ....truth.algebra.spectra import Pencil
from ....truth.solution_norm import ENERGY_AT_CENTRE
from ...run.context import Run
from ..affine import AffineProblem
from .choice import MAX_CORNERS, certify
from .closed_forms import DoesNotApplyError, min_theta
from .norms import Certificate, Norms, NotCoerciveError

# The shift σ, times the end time. The bound then grows by e^σt, 1.65 at most, and 2 σ Δt stays under 1.
SHIFT = 0.5


class NoParabolicBoundError(InputError):
    """The problem is fine, but a hypothesis of the bound fails."""


class Certificates(NamedTuple):
    """`operator` is for a + `shift` · m. `decays` bound its anchors' norms from below, in the mass norm."""

    operator: Certificate
    mass: Certificate
    shift: float
    decays: Array


def certify_in_time(run: Run, problem: AffineProblem, mass: AffineProblem) -> Certificates:
    assert run.statement.time is not None
    _need(problem.is_exact, "a coefficient is interpolated")
    norms = Norms(run, mass, ENERGY_AT_CENTRE)
    is_positive = mass.is_symmetric and norms.pencil.count_below(norms.fixed, 0.0) == 0
    _need(is_positive, "the mass form is not symmetric and positive")
    try:
        # The outputs' dual norms are taken in one mass norm, that of the centre.
        of_mass = min_theta(run.variant(anchors=1), mass, norms)
    except (DoesNotApplyError, SingularError) as error:
        raise NoParabolicBoundError("the mass form is not coercive") from error
    shift = SHIFT / run.statement.time.end
    # A user's own bound is for the operator as it is.
    is_shifted = not run.statement.stability and not _decays(run, shifted(problem, mass, -shift))
    for own in [shift] if is_shifted else [0.0] if run.statement.stability else [0.0, shift]:
        operator = shifted(problem, mass, own)
        try:
            found = certify(run, operator, coercive_only=True)
        except (NotCoerciveError, SingularError):
            continue
        if found.is_coercive and found.stability.method != "interpolated" and operator.sign > 0:
            return Certificates(found, of_mass, own, _slowest_rates(run, found, of_mass))
    raise NoParabolicBoundError("the operator has no lower bound of its coercivity")


def _slowest_rates(run: Run, operator: Certificate, mass: Certificate) -> Array:
    family = MatrixFamily(
        run.comm, [local_rows(mass.anchor_norms[0].matrix.petsc), *operator.norms.family.members]
    )
    unit = np.eye(len(family.members))[0]
    return np.array(
        [1 / Pencil(family, np.append(0, weights)).radius(unit) for weights in operator.anchors]
    )


def _decays(run: Run, lowered: AffineProblem) -> bool:
    """Whether solutions fade faster than the shift, in some corners. It only picks the sharper bound."""
    norms = Norms(run, lowered, ENERGY_AT_CENTRE)
    points = probe_points(run.space, 0, MAX_CORNERS)
    return all(norms.pencil.count_below(norms.energy(point), 0.0) == 0 for point in points)


def shifted(problem: AffineProblem, mass: AffineProblem, shift: float) -> AffineProblem:
    """With `shift` times the mass form added to its operator."""
    added = [replace(term, theta=shift * term.theta) for term in mass.operator if shift]
    return problem.with_operator(problem.operator + added)


def _need(condition: object, what: str) -> None:
    if not condition:
        raise NoParabolicBoundError(what)
