"""What each basis must reach, so that the outputs or the field meet the tolerance."""

import numpy as np

from ...core.arrays import Array
from ...core.derivatives import derivative
from ...core.expressions import Expr, bind, evaluate, evaluate_at, symbol
from ...online.reductions.linear.functionals import Compliance
from ..scales import OutputScales
from .outputs import Functional
from .setting import Sample
from .sums import Sum
from .system import SystemBuilder

# Of the largest solution. It only acts where a solution all but vanishes.
LEAST_SHARE_OF_SIZE = 1e-6


class Targets:
    """Scores on a sample, to be compared with the tolerance.

    A primal-dual bound is a product P · D. Each factor is asked to shrink by the same ratio from
    its value for an empty basis, P₀ or D₀.
    """

    def __init__(self, primal: SystemBuilder, functionals: dict[int, Functional]) -> None:
        self._primal, self._functionals, self._run = primal, functionals, primal.setting.run
        self._scales: dict[int, OutputScales] = {}

    def primal(self, sample: Sample) -> Array:
        if self._run.settings.target == "energy":
            return self._field_score(self._primal, sample)
        bounds, scores = self._primal.on(sample).bounds, [np.zeros(len(sample.points))]
        for index, weight in self.weights(sample).items():
            functional = self._functionals[index]
            if functional.compliance is not None:
                ratio = self.ratio(sample, functional.compliance, functional.terms.vectors)
                scores.append(weight * bounds**2 * ratio)
            elif functional.dual is not None:
                start = self._primal.on(sample, 0).bounds
                shrinkage = bounds / (start + 1e-300) if self._run.settings.dual else 1.0
                other = shrinkage * functional.dual.on(sample, 0).bounds
                scores.append(weight * bounds * (other + bounds * functional.curvatures(sample)))
        return np.max(scores, axis=0)

    def dual(self, index: int, sample: Sample) -> Array:
        builder = self._functionals[index].dual
        assert builder is not None
        if self._run.settings.target == "energy":
            return self._field_score(builder, sample)
        bounds = builder.on(sample).bounds
        shrinkage = bounds / (builder.on(sample, 0).bounds + 1e-300)
        return self.weights(sample)[index] * bounds * shrinkage * self._primal.on(sample, 0).bounds

    def weights(self, sample: Sample) -> dict[int, Array]:
        """Per quantity: what a unit of its error adds to the worst output's relative error."""
        values, slopes = self.linearised_outputs(sample)
        shares = np.sum([slope.any(axis=0) for slope in slopes.values()], axis=0)
        shares = shares / self._output_scales().at(values)
        return {index: (slope * shares).max(axis=1) for index, slope in slopes.items()}

    def linearised_outputs(self, sample: Sample) -> tuple[Array, dict[int, Array]]:
        """The outputs, and the size of their slope by each quantity that has an error."""
        known, evaluation = bind("parameter", sample.points.T), self._primal.on(sample)
        for index, functional in self._functionals.items():
            functional.follow()
            known[symbol("quantity", index)] = functional.values(evaluation)

        def table(expressions: list[Expr]) -> Array:
            return np.column_stack(
                [np.broadcast_to(evaluate(e, known), len(sample.points)) for e in expressions]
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

    def ratio(self, sample: Sample, compliance: Compliance, vectors: Sum) -> Array:
        """|c| in ℓ = c f."""
        loads = evaluate_at(self._primal.load.thetas, sample.points) @ compliance.loads
        own = evaluate_at(vectors.thetas, sample.points) @ compliance.functionals
        return np.linalg.norm(own, axis=1) / (np.linalg.norm(loads, axis=1) + 1e-300)

    def _output_scales(self) -> OutputScales:
        """From the training set, whatever the sample."""
        if (size := len(self._primal)) not in self._scales:
            values = self.linearised_outputs(self._primal.setting.training)[0]
            is_solved = np.isfinite(values).all(axis=1)
            solved = values[is_solved] if is_solved.any() else np.ones_like(values)
            self._scales[size] = OutputScales.in_run(self._run, solved)
        return self._scales[size]

    def _field_score(self, builder: SystemBuilder, sample: Sample) -> Array:
        """The energy bound; for a problem that is not coercive, the one in the X norm."""
        evaluation = builder.on(sample)
        bounds, sizes = evaluation.bounds, np.linalg.norm(evaluation.coefficients, axis=1)
        if builder.setting.certificate.is_coercive:
            loads = (
                builder.load.weights(sample.points, builder.given(sample))
                @ builder.projected_loads()
            )
            sizes = np.sqrt(np.abs((loads * evaluation.coefficients).sum(axis=1)))
        else:
            # A saddle point's multipliers have the error of the others, times the weight.
            bounds = bounds / np.sqrt(sample.constants) * np.hypot(1, sample.constraint_weights)
        if not self._run.settings.relative:
            return bounds
        # Where the lift is all of the solution, what is left has no size to compare with.
        return bounds / (sizes + LEAST_SHARE_OF_SIZE * np.nanmax(sizes) + 1e-300)
