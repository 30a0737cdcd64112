"""Hold a linear model's error statements against the truth, at every basis size."""

import numpy as np

import rbhpc
from rbhpc.cases.stored_model import StoredModel
from rbhpc.core import sampling
from rbhpc.truth.solution_norm import fixed_norm


class Checked:
    """`errors[size][name]` and `stated[size][name]` cover outputs and field norms. Serial only."""

    def __init__(self, problem, folder, count=200, **settings):
        self.model = model = rbhpc.reduce(problem, folder / "model.h5", overwrite=True, **settings)
        self.stored = stored = StoredModel(folder / "model.h5", problem)
        truth, self.points = stored.truth, sampling.random(model.space, count, seed=2024)
        self.solutions = np.array([truth.solve(point) for point in self.points])
        self.exact = np.array(
            [
                truth.quantities.outputs(*pair)
                for pair in zip(self.points, self.solutions, strict=True)
            ]
        )
        self.reduction = getattr(model.reduction, "certified", model.reduction)
        self.sizes = range(1, self.reduction.primal.size + 1)
        self.results = {size: model.evaluate(self.points, size=size) for size in self.sizes}
        self.errors, self.stated = {}, {}
        for size, result in self.results.items():
            assert not result.status.any()
            self.errors[size] = {
                name: abs(result[name].value - self.exact[:, i]) for i, name in enumerate(result)
            }
            self.stated[size] = {name: result[name].error for name in result} | result.field_errors
        self._add_field_errors()

    def reduced_solutions(self, size):
        weights = self.model.compiled.truncated(size).states(self.points)[
            :, len(self.model.outputs) :
        ]
        basis = [
            np.concatenate(list(parts.values()))
            for parts in self.stored.vectors[: weights.shape[1]]
        ]
        return weights @ basis

    def operator(self, point):
        truth = self.stored.truth
        truth.discretisation.set_point(point)
        return truth.equations.jacobian(self.solutions[0])

    def _add_field_errors(self):
        truth = self.stored.truth
        differences = np.array(
            [self.solutions - self.reduced_solutions(size) for size in self.sizes]
        )
        differences *= truth.constraints.is_free

        def norms(matrix, rows):
            return np.sqrt(np.abs((rows * matrix.apply(rows)).sum(axis=-1)))

        fixed = fixed_norm(truth, self.reduction.norm)
        found = {"X": norms(fixed, differences)}
        if self.reduction.is_coercive:
            found["energy"] = np.transpose(
                [norms(self.operator(p), differences[:, i]) for i, p in enumerate(self.points)]
            )
        for row, size in enumerate(self.sizes):
            self.errors[size] |= {name: values[row] for name, values in found.items()}

    def assert_no_violation(self):
        for size, result in self.results.items():
            for name, errors in self.errors[size].items():
                assert (errors <= self.stated[size][name]).all(), (name, size)
                assert np.isfinite(self.stated[size][name]).all(), (name, size)
            for exact, answer in zip(self.exact.T, result.values(), strict=True):
                assert ((answer.lower <= exact) & (exact <= answer.upper)).all(), size
        return self

    def effectivities(self, name, size=None):
        size = size or self.sizes[-1]
        return self.stated[size][name] / (self.errors[size][name] + 1e-300)
