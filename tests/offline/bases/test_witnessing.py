"""A coefficient that takes a shape which training never saw must show in the error."""

import math

import numpy as np
import pytest
from support.problems import rod
from support.processes import python
from ufl import exp, max_value

import rbhpc


def loaded(source, names, method, cells=40):
    """The mean of -u'' = source, with u = 0 at both ends, is that of the source times x (1 - x) / 2."""
    problem = rbhpc.Problem(rbhpc.read_mesh(lambda: rod(cells)))
    (u, v), inputs = problem.field("u", 2), [problem.parameter(name, 0, 1) for name in names]
    problem.equation((u.dx(0) * v.dx(0) - source(inputs, problem.x[0]) * v) * problem.dx)
    problem.dirichlet(u, 0, "base", "tip"), problem.output("mean", u * problem.dx)
    settings = {"training_size": 200, "tolerance": 1e-4, "mesh_error": "none"}
    return rbhpc.reduce(problem, progress=False, method=method, **settings)


def mean(source):
    x = (np.arange(4000) + 0.5) / 4000
    return np.mean(source(x) * x * (1 - x) / 2)


@pytest.mark.parametrize("method", ["auto", "estimate"])
def test_an_onset_near_full_load(method):
    model = loaded(lambda q, x: 1 + 10 * max_value(sum(q) - 5 - x, 0), "abcdef", method)
    for load in (0.88, 0.92, 0.96):
        answer = model.evaluate(np.full(6, load))["mean"]
        exact = mean(lambda x, load=load: 1 + 10 * np.maximum(6 * load - 5 - x, 0))
        assert abs(answer.value - exact) <= answer.error + 1e-5
    assert model.evaluate(np.full(6, 0.5))["mean"].error < 1e-6


def check_an_onset_in_a_few_cells():
    """Only the box's last corner has it in training, and few places drawn at random lie in it."""

    def source(load, x, greater):
        return 1 + 1e9 * greater(load * x - 0.998, 0)

    model = loaded(lambda q, x: source(math.prod(q), x, max_value), "abc", "auto", cells=2000)
    for load in (0.9985, 0.999, 0.9995):
        answer = model.evaluate({"a": load, "b": 1, "c": 1})["mean"]
        exact = mean(lambda x, load=load: source(load, x, np.maximum))
        assert abs(answer.value - exact) <= answer.error


@pytest.mark.filterwarnings("ignore::rbhpc.FlaggedQueryWarning")
def test_an_onset_in_a_few_cells():
    check_an_onset_in_a_few_cells()
    script = (
        "from offline.bases import test_witnessing; test_witnessing.check_an_onset_in_a_few_cells()"
    )
    assert python(script, ranks=2).returncode == 0


def check_a_narrow_peak(width):
    model = loaded(lambda q, x: 1 + 100 * exp(-(((q[0] - 0.37) / width - 4 * x) ** 2)), "a", "auto")
    answer = model.evaluate({"a": 0.37 + 2 * width})["mean"]
    assert abs(answer.value - mean(lambda x: 1 + 100 * np.exp(-((2 - 4 * x) ** 2)))) <= answer.error


@pytest.mark.filterwarnings("ignore::rbhpc.FlaggedQueryWarning")
def test_a_narrow_peak_in_a_parameter():
    check_a_narrow_peak(5e-5)
    script = (
        "from offline.bases.test_witnessing import check_a_narrow_peak; check_a_narrow_peak(5e-4)"
    )
    assert python(script, ranks=2).returncode == 0
