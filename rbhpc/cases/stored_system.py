"""A saved system together with its components' problems, whose truths it couples."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, NumericalError, known_name, require
from ..core.expressions import Expr, bind, evaluate
from ..core.parallel import Comm
from ..online.coupled.plan import Assignment, Step
from ..online.coupled.reduction import CoupledReduction, jacobian
from ..online.model import Model
from ..online.reductions.interface import Size
from ..online.results import FlaggedQueryWarning
from ..online.storage.model_file import load
from ..problem.problem import Problem
from ..systems.part_files import part_files
from .stored_model import StoredModel

# Of the unknowns' ranges: the step that ends the iteration, and the least that a truth's own noise may leave.
SETTLED, NOISE = 1e-12, 1e-7
# With rough models, this share of their shortcut's tolerance ends it. What that step leaves is two digits
# smaller still, and far under the models' errors.
ROUGH_SHARE = 0.3
# Each step gains as many digits as the models' slopes have, which is one at the least.
MAX_STEPS = 12


class StoredSystem:
    """`problems` go by component, for those that a script made. One serves all that share its model."""

    def __init__(
        self,
        model: Model,
        path: Path,
        problems: Mapping[str, Problem] | None = None,
        comm: Comm = None,
    ) -> None:
        assert isinstance(model.reduction, CoupledReduction)
        self.model, self.reduction, self._plan = model, model.reduction, model.reduction.plan
        owners = {own.name: own.part for own in self._plan.components}
        given = {owners[known_name("component", n, owners)]: p for n, p in (problems or {}).items()}
        stored, files = dict[int, StoredModel](), part_files(model, path)
        for name, part in owners.items():
            if part not in stored:
                if (file := files[part]) is None:
                    raise InputError(
                        f"This needs the file of {name}, which was joined without one."
                    )
                stored[part] = own = StoredModel(file, given.get(part), comm)
                require(
                    own.model.record.get("id") == model.record["parts"][part]["id"],
                    f"{own.path} has been built again since {path} was. Join them again.",
                )
        self.components = {name: stored[part] for name, part in owners.items()}
        self.comm = next(iter(stored.values())).truth.comm

    def solve(self, point: Array) -> tuple[Array, dict[str, Array], list[str]]:
        """The outputs, each component's inputs and the truths' doubts, with the equations met by the truths.

        The models give the start and the Jacobian, neither of which changes the root.
        """
        plan, unknowns = self._plan, self._settled(point)
        known, doubts = self._values(list(plan.steps), point, unknowns)
        outputs = np.array([evaluate(own.expression, known) for own in self.model.outputs])
        inputs = {c.name: np.array([known[own] for own in c.inputs]) for c in plan.components}
        return outputs, inputs, doubts

    def _settled(self, point: Array) -> Array:
        plan, last = self._plan, np.inf
        unknowns, looped = self.reduction.solved(point)[0], plan.needed_for(plan.residuals)[0]
        if not len(unknowns):
            return unknowns
        shortcut = self.reduction.shortcut
        settled = ROUGH_SHARE * shortcut.tolerance if shortcut else SETTLED
        for _ in range(MAX_STEPS if np.isfinite(unknowns).all() else 0):
            known = self._values(looped, point, unknowns)[0]
            residuals = [evaluate(own, known) for own in plan.residuals]
            step = self.comm.bcast(np.linalg.solve(jacobian(plan, point, unknowns), residuals))
            unknowns, size = unknowns - step, np.abs(step).max()
            if size <= settled or NOISE >= size > last / 2:
                return unknowns
            last = size
        raise NumericalError(f"At {self.model.space.describe(point)}, the truths do not settle.")

    def _values(
        self, steps: list[Step], point: Array, unknowns: Array
    ) -> tuple[dict[Expr, float], list[str]]:
        known, doubts = bind("parameter", point) | bind("unknown", unknowns), []
        for step in steps:
            if isinstance(step, Assignment):
                known[step.variable] = float(evaluate(step.value, known))
                continue
            truth, inputs = (
                self.components[step.name].truth,
                np.array([known[v] for v in step.inputs]),
            )
            values = truth.quantities.outputs(inputs, truth.solve(inputs))
            known.update(zip(step.outputs, values.tolist(), strict=True))
            doubts += [f"In {step.name}: {truth.branch.doubt}"] if truth.branch.doubt else []
        return known, doubts


def open_stored(
    path: Path,
    source: Problem | Mapping[str, Problem] | str | None,
    comm: Comm,
    size: int | Size | None = None,
) -> StoredModel | StoredSystem:
    """Whichever the file holds."""
    with warnings.catch_warnings(action="ignore", category=FlaggedQueryWarning):
        model = load(path, comm)
    if not model.is_system:
        if isinstance(source, Mapping):
            raise InputError(f"{path} is no system, and has one problem.")
        return StoredModel(path, source, comm, size)
    if not isinstance(source, Mapping | None):
        raise InputError(
            f"{path} is a system. Its problems go by component, and it takes no --case."
        )
    return StoredSystem(model if size is None else model.truncated(size), path, source, comm)
