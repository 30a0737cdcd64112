import pickle

import numpy as np
import pytest
from support.synthetic import SPACE, random_model, square_root_model

import rbhpc
from rbhpc.core import sampling
from rbhpc.core.parameters import ParameterSpace
from rbhpc.online.machine.builder import Builder
from rbhpc.online.reductions.predictor import Predictor


def test_scalars_give_floats_and_arrays_broadcast():
    model = square_root_model()
    answer = model.evaluate({"a": 4, "b": 1.5})["root"]
    assert (answer.value, answer.error, answer.error_kind) == (pytest.approx(3), 1e-9, "estimate")
    assert type(answer.value) is float
    grid = model.evaluate({"a": [[1], [4]], "b": np.array([0.5, 1, 2], dtype=np.float32)})
    np.testing.assert_allclose(grid["root"].value, [[0.5, 1, 2], [1, 2, 4]])
    assert model.evaluate({"a": [], "b": 1})["root"].value.shape == (0,)


def test_every_method_takes_names_or_an_array_and_flags_alike():
    model, points = square_root_model(), np.array([[[4, 1.5], [1, 2]]])
    readers = [
        (lambda mu: model.evaluate(mu)["root"].value, [[3, 2]]),
        (lambda mu: model.values(mu)["root"], [[3, 2]]),
        (lambda mu: model.gradient(mu)["root"]["b"], [[2, 1]]),
    ]
    for read, expected in readers:
        np.testing.assert_allclose(read(points), expected)
        np.testing.assert_allclose(read({"a": points[..., 0], "b": points[..., 1]}), expected)
        assert type(read([4, 1.5])) is float and read(np.zeros((0, 2))).shape == (0,)
        with pytest.raises(rbhpc.InputError, match="a = 5 is outside"):
            read([5, 1])
        with pytest.warns(rbhpc.FlaggedQueryWarning, match="1 outside"):
            assert np.isnan(read([[5, 1], [4, 1]])).tolist() == [True, False]
        with pytest.raises(rbhpc.InputError, match="last axis has 2 numbers: a, b"):
            read([1, 2, 3])


def test_a_single_query_without_an_answer_is_refused():
    with pytest.raises(rbhpc.InputError, match=r"a = 5 is outside \[-1, 4\]"):
        square_root_model().evaluate({"a": 5, "b": 1})
    with pytest.raises(rbhpc.NumericalError, match=r"a=-0\.5"):
        square_root_model().evaluate({"a": -0.5, "b": 1})


def test_flagged_queries_leave_their_batch_untouched():
    model, values = square_root_model(), [2.0, 5.0, -0.5, 0.01, np.nan, 3.0, np.inf, 1.0, 4.0]
    with pytest.warns(rbhpc.FlaggedQueryWarning, match="3 outside.*1 the reduced solve failed"):
        result = model.evaluate({"a": values, "b": 1})
    assert result.status.tolist() == [0, 1, 2, 0, 1, 0, 1, 0, 0]
    for a, value, error, status in zip(
        values, result["root"].value, result["root"].error, result.status, strict=True
    ):
        if status:
            assert np.isnan(value) and error == np.inf
        else:
            assert value == model.evaluate({"a": a, "b": 1})["root"].value


def test_threads_change_nothing():
    model, points = random_model(1), sampling.random(SPACE, 9001)
    assert np.array_equal(
        model.evaluate(points, threads=1).rows, model.evaluate(points, threads=3).rows
    )


def test_a_used_model_can_go_to_another_process():
    model = square_root_model()
    expected = model.evaluate({"a": 2, "b": 1})["root"]
    assert pickle.loads(pickle.dumps(model)).evaluate({"a": 2, "b": 1})["root"] == expected


def test_a_costlier_predictor_is_taken_only_if_it_is_accurate_enough():
    space = ParameterSpace(tuple(rbhpc.Parameter(f"p{i}", -1, 1) for i in range(6)))
    points = sampling.random(space, 1000)
    quartic = np.outer(points[:, :4].prod(axis=1), np.ones(12))
    degrees = [
        Predictor.fit(space, points, solutions, 1e-6).degree
        for solutions in (quartic, quartic[:, :3], np.abs(quartic))
    ]
    assert degrees == [4, 3, 3]


def test_the_predictor_reproduces_polynomials():
    points = sampling.random(SPACE, 100)
    exact = np.column_stack([points[:, 0] ** 2 * np.log(points[:, 1]), 1 + points[:, 0]])
    code = Builder(2)
    Predictor.fit(SPACE, points, exact).write(code, code.scope(), SPACE, out := code.new(2))
    np.testing.assert_allclose(code.finish([out]).run(points).T, exact, atol=1e-10)
