"""Formulas for the size of an error."""

import numpy as np
import pytest

from rbhpc.core.expressions import bind, evaluate, symbol
from rbhpc.core.parameters import Parameter, ParameterSpace
from rbhpc.offline.accuracy.learning import Learner


@pytest.mark.parametrize("round_off", [0.0, 1e-30])
def test_round_off_without_a_load_is_no_relative_error(round_off):
    space = ParameterSpace((Parameter("load", 0, 1),))
    loads = np.append([0, 0], np.linspace(0.2, 1, 8))
    scatter = np.random.default_rng(0).uniform(0.7, 1.3, len(loads))
    values, errors = 400 * loads + round_off, 0.05 * loads**3 * scatter - 2 * round_off
    learner = Learner(space, None, loads[:, None], np.arange(len(loads)))
    formula = learner.above(errors, [(abs(symbol("value", 0)), values)])
    stated = evaluate(formula, bind("parameter", [0.9]) | bind("value", [360.0]))
    assert 1 <= stated / (0.05 * 0.9**3) < 10
