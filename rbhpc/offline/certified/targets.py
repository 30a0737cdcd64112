"""What each basis must reach, so that the outputs or the field meet the tolerance."""

import numpy as np

from ...core.arrays import Array
from ...core.derivatives import derivative
from ...core.expressions import Expr, bind, evaluate, evaluate_at, symbol
from ...online.reductions.linear.functionals import Compliance
from ..scales import OutputScales
from .outputs import Functional
from .sums import Sum
from .system import Evaluation, SystemBuilder

# Of the largest solution. It only acts where a solution all but vanishes.
LEAST_SHARE_OF_SIZE = 1e-6


class Targets:
    """Scores on the training set, to be compared with the tolerance.

    A primal-dual bound is a product P · D. Each factor is asked to shrink by the same ratio from
    its value for an empty basis, P₀ or D₀.
    """

    def __init__(self, primal: SystemBuilder, functionals: dict[int, Functional]) -> None:
        self._primal, self._functionals, self._run = primal, functionals, primal.setting.run

    def primal(self, evaluation: Evaluation) -> Array:
        if self._run.settings.target == "energy":
            return self._field_score(self._primal, evaluation)
        scores, start = [np.zeros(len(evaluation.bounds))], self._primal.on_training(0).bounds
        for index, weight in self.weights().items():
            functional = self._functionals[index]
            if functional.compliance is not None:
                scores.append(
                    weight
                    * evaluation.bounds**2
                    * self.ratio(functional.compliance, functional.terms.vectors)
                )
            elif functional.dual is not None:
                shrinkage = evaluation.bounds / (start + 1e-300) if self._run.settings.dual else 1.0
                scores.append(
                    weight * evaluation.bounds * shrinkage * functional.dual.on_training(0).bounds
                )
        return np.max(scores, axis=0)

    def dual(self, index: int, evaluation: Evaluation) -> Array:
        builder = self._functionals[index].dual
        assert builder is not None
        if self._run.settings.target == "energy":
            return self._field_score(builder, evaluation)
        shrinkage = evaluation.bounds / (builder.on_training(0).bounds + 1e-300)
        return (
            self.weights()[index]
            * evaluation.bounds
            * shrinkage
            * self._primal.on_training(0).bounds
        )

    def weights(self) -> dict[int, Array]:
        """Per quantity: what a unit of its error adds to the worst output's relative error."""
        values, slopes = self.linearised_outputs()
        is_solved = np.isfinite(values).all(axis=1)
        scales = OutputScales.in_run(
            self._run, values[is_solved] if is_solved.any() else np.ones_like(values)
        )
        shares = np.sum([slope.any(axis=0) for slope in slopes.values()], axis=0) / scales.at(
            values
        )
        return {index: (slope * shares).max(axis=1) for index, slope in slopes.items()}

    def linearised_outputs(self) -> tuple[Array, dict[int, Array]]:
        """The outputs, and the size of their slope by each quantity that has an error."""
        training, coefficients = self._run.training, self._primal.on_training().coefficients
        known = bind("parameter", training.T)
        known |= {
            symbol("quantity", i): f.values(training, coefficients)
            for i, f in self._functionals.items()
        }

        def table(expressions: list[Expr]) -> Array:
            return np.column_stack(
                [np.broadcast_to(evaluate(e, known), len(training)) for e in expressions]
            )

        outputs = [output.expression for output in self._run.outputs]
        slopes = {
            index: np.abs(
                table([derivative(output, symbol("quantity", index)) for output in outputs])
            )
            for index, functional in self._functionals.items()
            if functional.terms.vectors.thetas
        }
        return table(outputs), slopes

    def ratio(self, compliance: Compliance, vectors: Sum) -> Array:
        """|c| in ℓ = c f."""
        loads = evaluate_at(self._primal.load.thetas, self._run.training) @ compliance.loads
        own = evaluate_at(vectors.thetas, self._run.training) @ compliance.functionals
        return np.linalg.norm(own, axis=1) / (np.linalg.norm(loads, axis=1) + 1e-300)

    def _field_score(self, builder: SystemBuilder, evaluation: Evaluation) -> Array:
        """The energy bound; for a problem that is not coercive, the one in the X norm."""
        setting, coefficients = builder.setting, evaluation.coefficients
        bounds, sizes = evaluation.bounds, np.linalg.norm(coefficients, axis=1)
        if setting.certificate.is_coercive:
            loads = evaluate_at(builder.load.thetas, self._run.training) @ builder.projected_loads()
            sizes = np.sqrt(np.abs((loads * coefficients).sum(axis=1)))
        else:
            bounds = bounds / np.sqrt(evaluation.constants)
        if not self._run.settings.relative:
            return bounds
        # Where the lift is all of the solution, what is left has no size to compare with.
        return bounds / (sizes + LEAST_SHARE_OF_SIZE * np.nanmax(sizes) + 1e-300)
