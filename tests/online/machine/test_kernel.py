"""The compiled kernel against NumPy, on every instruction set here; and the interpreter."""

import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from support import oracle
from support.engines import use_engine
from support.processes import ROOT
from support.synthetic import SPACE, random_model, random_system

from rbhpc import InputError, load
from rbhpc.core import sampling
from rbhpc.core.expressions import OPERATIONS, bind, call, evaluate, symbol
from rbhpc.online.machine.builder import Builder
from rbhpc.online.machine.engines.interpreter import Interpreter
from rbhpc.online.machine.program import INSTRUCTION_SETS, Program
from rbhpc.online.reductions.nonlinear.newton import SystemCode

with_fixture = settings(
    suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=25
)


@pytest.fixture(params=[*INSTRUCTION_SETS, "numpy"], autouse=True)
def instruction_set(request, monkeypatch):
    if request.param == "numpy":
        use_engine(monkeypatch, Interpreter())
    monkeypatch.setenv("RBHPC_SIMD", request.param)
    return request.param


@pytest.mark.parametrize("name", ["bessel_j", "bessel_y"])
def test_bessel_functions_of_whole_orders_match_scipy(name):
    inputs, code = np.geomspace(1e-2, 50, 60)[:, None], Builder(1)
    trees = [call(name, order, symbol("parameter", 0)) for order in (-1, 0, 1, 7)]
    results = code.finish([code.expressions(trees, code.scope())]).run(inputs)
    for tree, row in zip(trees, results, strict=True):
        np.testing.assert_allclose(row, evaluate(tree, bind("parameter", inputs.T)), 1e-12, 1e-15)


def test_every_operation_matches_numpy():
    rng = np.random.default_rng(0)
    special = rng.choice([0.0, 1.0, -2.0, np.inf, -np.inf, np.nan, 800.0, -800.0, 1e-300], (400, 3))
    inputs = np.concatenate([rng.normal(size=(101, 3)), 200 * rng.normal(size=(100, 3)), special])
    arguments = [symbol("parameter", index) for index in range(3)]
    trees = [
        call(name, *arguments[:count])
        for name, (count, _) in OPERATIONS.items()
        if "bessel" not in name
    ]
    trees += [arguments[0] ** power for power in (-3, 2, 5, 0.5, 20)]
    code = Builder(3)
    results = code.finish([code.expressions(trees, code.scope())]).run(inputs)
    for tree, row in zip(trees, results, strict=True):
        expected = evaluate(tree, bind("parameter", inputs.T))
        is_comparable = np.isfinite(inputs[:, 0]) | (tree.operation != "power")
        np.testing.assert_allclose(
            row[is_comparable], expected[is_comparable], 2e-15, 1e-307, err_msg=str(tree)
        )


@with_fixture
@given(
    size=st.integers(1, 23),
    columns=st.integers(1, 3),
    seed=st.integers(0, 999),
    is_positive=st.booleans(),
)
def test_solves_match_lapack(size, columns, seed, is_positive):
    systems = np.random.default_rng(seed).normal(size=(11, size, size + columns))
    systems[::2, 0, 0] *= size == 1
    if is_positive:
        systems[..., :size] = systems @ systems.swapaxes(1, 2)
    code = Builder(systems[0].size)
    program = code.finish([code.solve(code.inputs.reshape(systems[0].shape), is_positive)])
    # The last system goes alone, which takes the code for a single query.
    parts = [program.run(rows).T for rows in np.split(systems.reshape(11, -1), [10])]
    solutions = np.vstack(parts).reshape(11, size, columns)
    residuals = systems[:, :, :size] @ solutions - systems[:, :, size:]
    assert np.abs(residuals).max() < 1e-12 * np.abs(solutions).max()


@with_fixture
@example(shape=(16, 20, 32))
@example(shape=(37, 37, 37))
@given(shape=st.tuples(*[st.integers(1, 37)] * 3))
def test_contractions_match_numpy(shape):
    rng, (rows, inner, columns) = np.random.default_rng(1), shape
    left, right = rng.normal(size=(rows, inner)), rng.normal(size=(inner, columns))
    tables = rng.normal(size=(inner, rows, columns))
    code = Builder(left.size + right.size)
    a = code.inputs[: left.size].reshape(left.shape)
    b = code.inputs[left.size :].reshape(right.shape)
    results = [
        code.matmul(a, b),
        code.matmul(a, b[:, 0]),
        code.combine(a[0], tables),
        code.combine(a.T, tables),
    ]
    expected = [
        left @ right,
        left @ right[:, 0],
        np.tensordot(left[0], tables, 1),
        np.einsum("ik,kij->ij", left, tables),
    ]
    for count in (1, 2):
        found = code.finish(results).run(np.tile(np.append(left, right), (count, 1)))[:, 0]
        np.testing.assert_allclose(found, np.concatenate([e.ravel() for e in expected]), atol=1e-13)


@pytest.mark.parametrize("seed", range(5))
def test_the_reduced_jacobian_is_exact(seed):
    system = random_system(seed)
    point, coefficients = SPACE.centre, np.random.default_rng(seed).normal(size=system.size)
    code = Builder(2)
    own = SystemCode(code, code.scope(), system)
    code.copy(code.constant(coefficients), own.coefficients)
    found = code.finish([own.linearised().augmented]).run(point[None]).reshape(system.size, -1)
    np.testing.assert_allclose(
        found[:, -1], oracle.residual(system, point, coefficients), atol=1e-13
    )
    np.testing.assert_allclose(
        found[:, :-1], oracle.jacobian(system, point, coefficients), atol=1e-13
    )


@pytest.mark.parametrize("seed", range(3))
def test_models_match_the_oracle(seed):
    model, points = random_model(seed), sampling.random(SPACE, 11, seed)
    system = model.reduction.system
    expected = [oracle.outputs(model, system, point, np.zeros(system.size)) for point in points]
    result = model.evaluate(points)
    np.testing.assert_allclose(
        np.column_stack([a.value for a in result.values()]), expected, atol=1e-12
    )


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests" / "fixtures").glob("*.h5")), ids=lambda p: p.stem
)
def test_a_single_query_is_answered_as_in_a_batch(path):
    model = load(path)
    points = sampling.random(model.space, 5)
    singly = np.transpose([model.evaluate(point).rows for point in points])
    np.testing.assert_allclose(singly, model.evaluate(points).rows, rtol=1e-6, atol=1e-13)


def test_a_damaged_program_is_refused_or_runs_inside_its_memory(instruction_set):
    """Under AddressSanitizer, as scripts/fuzz runs it, this proves the second half too."""
    good, rng, refused = random_model(0).compiled.program, np.random.default_rng(0), 0
    rounds = 30 if instruction_set == "numpy" else 500
    for _ in range(rounds):
        code = good.code.copy()
        for _ in range(3):
            code[rng.integers(len(code)), rng.integers(code.shape[1])] = rng.choice(
                [-1, 0, 1, 3, 7, 1000, 2**31 - 1]
            )
        try:
            program = Program(code, good.data, good.results, 2, good.slot_count)
            for count in (1, 3):
                assert program.run(np.tile(SPACE.centre, (count, 1))).shape == (
                    len(good.results),
                    count,
                )
        except InputError:
            refused += 1
    assert rounds / 10 < refused < rounds
