"""The errors of whole fields, and the statistics of errors."""

from typing import Any

import numpy as np

from ...cases.stored_model import StoredModel
from ...core.arrays import Array, Mask
from ...online.reductions.combined import CombinedReduction
from ...online.reductions.linear.certified import CertifiedReduction
from ...online.reductions.linear.parabolic import ParabolicReduction
from ...online.reductions.linear.saddle import BrezziBound
from ...online.reductions.nonlinear.estimated import EstimatedReduction
from ...online.reductions.nonlinear.nearby import ProvedReduction
from ...online.results import Result
from ...problem.statement import multiplier_name
from ...truth.algebra.matrices import Matrix
from ...truth.norms import field_product, norm
from ...truth.solution_norm import ENERGY_AT_CENTRE, SOBOLEV, fixed_norm


def statistics(errors: Array, stated: Array) -> dict[str, Any]:
    effectivities = stated[errors > 0] / errors[errors > 0]
    summaries: dict[str, Any] = {"min": np.min, "median": np.median, "max": np.max}
    return {
        "max_error": float(errors.max()) if len(errors) else None,
        "max_stated_error": float(stated.max()) if len(errors) else None,
        "violations": int((errors > stated).sum()),
    } | {
        f"effectivity_{name}": float(summary(effectivities)) if len(effectivities) else None
        for name, summary in summaries.items()
    }


class FieldErrors:
    NORMS = {"L2": (0.0, 1.0), "H1": (1.0, 1.0)}

    def __init__(self, stored: StoredModel) -> None:
        self._stored, self._discretisation = stored, stored.truth.discretisation
        self._whole = WholeErrors(stored)
        self._products = [
            [field_product(self._discretisation, field, weights) for weights in self.NORMS.values()]
            for field in self._discretisation.whole.slices
        ]
        # Indexed by input, field, norm, and then the error or the solution.
        self._norms: list[Any] = []
        self._whole_errors: list[dict[str, float]] = []

    def measure(self, scenario: Array, solution: Array) -> None:
        discretisation, point = self._discretisation, scenario[: len(self._stored.model.space)]
        difference = solution - self._stored.reconstruct(scenario)
        self._whole_errors.append(self._whole(point, difference))
        self._norms.append(
            [
                [
                    [norm(discretisation, p, v[where]) for v in (difference, solution)]
                    for p in self._products[field]
                ]
                for field, where in discretisation.whole.slices.items()
            ]
        )

    def against_stated(self, result: Result, is_answered: Mask) -> dict[str, Any]:
        found = {}
        for name in self._whole_errors[0]:
            errors = np.array([row[name] for row in self._whole_errors])
            summary = statistics(errors[is_answered], result.field_errors[name][is_answered])
            found[name] = {"error_kind": self._whole.kind} | summary
        return found

    def by_field(self, is_answered: Mask) -> dict[str, dict[str, float]]:
        """Without the multipliers of `zero_mean`: as a rule they are round-off, and no user's field."""
        fields = self._discretisation.statement.fields
        multipliers = {
            multiplier_name(own.name, at) for own in fields for at in np.ndindex(own.shape)
        }
        norms = np.array(self._norms)[is_answered]
        errors = norms[..., 0].max(axis=0, initial=0)
        relative = (norms[..., 0] / np.where(norms[..., 1] > 0, norms[..., 1], 1)).max(
            axis=0, initial=0
        )
        return {
            field.name: {
                f"max_{kind}{name}_error": float(values[row, column])
                for kind, values in (("", errors), ("relative_", relative))
                for column, name in enumerate(self.NORMS)
            }
            for row, field in enumerate(fields)
            if field.name not in multipliers
        }


class WholeErrors:
    """The true errors that a model's `field_errors` speak of."""

    def __init__(self, stored: StoredModel) -> None:
        self._truth, reduction = stored.truth, stored.model.reduction
        part = reduction.certified if isinstance(reduction, CombinedReduction) else reduction
        self.kind, self._is_coercive, self._product = "estimate", False, None
        self._apart: tuple[str, ...] = ()
        if isinstance(part, CertifiedReduction):
            self.kind, self._is_coercive = part.error_kind, part.is_coercive
            self._product = fixed_norm(self._truth, part.norm)
            if isinstance(part.stability, BrezziBound):
                self._apart = part.stability.fields + part.stability.multipliers
        elif isinstance(part, ParabolicReduction):
            self.kind = "bound"
        elif isinstance(part, ProvedReduction):
            self.kind, self._product = "bound", fixed_norm(self._truth, SOBOLEV)
        elif isinstance(part, EstimatedReduction) and part.monotone is not None:
            self._product = fixed_norm(self._truth, ENERGY_AT_CENTRE)

    def __call__(self, point: Array, difference: Array) -> dict[str, float]:
        # Round-off in the Dirichlet values is no error of the model.
        difference = self._truth.constraints.homogeneous(difference)
        if self._truth.stepping and self.kind == "bound":
            return {"mass": self._truth.stepping.mass_norm(point, difference)}
        if self._product is None:
            return {}
        discretisation = self._truth.discretisation
        errors = {"X": norm(discretisation, self._product, difference)}
        for field, where in zip(
            self._truth.statement.fields, discretisation.whole.slices.values(), strict=True
        ):
            if field.name in self._apart:
                part = np.zeros_like(difference)
                part[where] = difference[where]
                errors[f"X_{field.name}"] = norm(discretisation, self._product, part)
        if self._is_coercive:
            errors["energy"] = norm(
                discretisation, self._operator(point), difference * self._truth.constraints.is_free
            )
        return errors

    def _operator(self, point: Array) -> Matrix:
        self._truth.discretisation.set_point(point)
        return self._truth.equations.jacobian(np.zeros(self._truth.discretisation.whole.size))
