"""Give a model its limits of validity, and tell how much of the box lies beyond them."""

from dataclasses import replace

from ..core import sampling
from ..core.parallel import on_root
from ..online.model import Model
from ..online.survey import SAMPLES, flagged_parts
from .run.context import Run


def with_validity(run: Run, model: Model) -> Model:
    validity = replace(run.statement.validity, frontier=run.truth.frontier)
    if not (validity.limits or validity.frontier):
        return model
    model = replace(model, validity=validity)
    if run.should_stop():
        # A thousand queries of a hardly compressed model would take too long.
        return model
    for message in on_root(
        run.comm, lambda: flagged_parts(model, sampling.sobol(model.space, SAMPLES))
    ):
        run.warn(message)
    return model
