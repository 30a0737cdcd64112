import copy

import firedrake
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.bounds import Checked
from support.dense import skewed
from support.problems import halves_mesh
from ufl import as_vector, div, dot, grad, inner, sqrt

import rbhpc
from rbhpc.core.expressions import evaluate_at
from rbhpc.online.machine.program import INSTRUCTION_SETS

QUICK = {"count": 30, "training_size": 150}


def random_problem(rng):
    """Random cellwise data and random ranges in one form, which compiles once."""
    problem = rbhpc.Problem(halves_mesh(0.25))
    cells = firedrake.FunctionSpace(problem.mesh, "DG", 0)

    def data(low, high, share=1.0):
        values = rng.uniform(low, high, cells.dim()) * (rng.random(cells.dim()) < share)
        return firedrake.Function(cells, val=values)

    k = problem.parameter("k", 10 ** rng.uniform(-2, 0), 10 ** rng.uniform(0.1, 2), scale="log")
    c, g = problem.parameter("c", rng.choice([-0.1, 0.01]), 5), problem.parameter("g", -1, 1)
    (u, v), dx = problem.field("u"), problem.dx
    scale, drift = 10 ** rng.uniform(-6, 6), rng.choice([0, 0.1])
    diffusion = (data(scale / 2, scale) + k * data(0, scale, 0.5)) * dot(grad(u), grad(v))
    lower = c * data(0, scale, 0.7) * u * v + data(-drift * scale, drift * scale) * u.dx(0) * v
    source = data(-scale, scale)
    problem.equation((diffusion + lower) * dx == source * v * dx)
    problem.dirichlet(
        u,
        g
        * firedrake.Function(firedrake.FunctionSpace(problem.mesh, "CG", 1)).assign(
            rng.choice([0, 300])
        ),
        "left",
    )
    work, flux = problem.integral(source * u * dx), problem.reaction(u, "left")
    problem.output("work", work)
    problem.output("flux", flux)
    problem.output(
        "mixed", sqrt(1 + problem.at(u.dx(1) + k * u, (0.7, 0.4)) ** 2) - work * flux / scale**2
    )
    return problem


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_no_bound_is_violated_on_random_affine_problems(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    options = {
        "target": rng.choice(["output", "energy"]),
        "relative": rng.random() < 0.5,
        "anchors": rng.integers(1, 3),
    }
    options = {
        key: value.item() if hasattr(value, "item") else value for key, value in options.items()
    }
    checked = Checked(
        random_problem(rng),
        tmp_path_factory.mktemp("random"),
        tolerance=0,
        max_size=40,
        **QUICK,
        **options,
    )
    assert checked.assert_no_violation().model.error_kinds == ("bound",) * 3


@pytest.mark.parametrize(
    "options",
    [{"basis": "pod", "pod_size": 40}, {"target": "energy", "relative": False}, {"dual": False}],
)
def test_each_way_to_a_basis_meets_its_tolerance(tmp_path, options):
    checked = Checked(skewed(), tmp_path, tolerance=1e-4, **QUICK, **options).assert_no_violation()
    stated = checked.stated[checked.sizes[-1]]
    assert checked.model.record["outcome"] == "tolerance"
    assert np.median(stated["energy" if "target" in options else "mean"]) < 1e-4
    assert (checked.model.reduction.full_size[1] == 0) == ("dual" in options)


def test_a_users_sample_gives_exact_answers_there(tmp_path):
    (tmp_path / "sample.csv").write_text("k,shear,c\n1,0,0\n4,0.5,-1\n")
    model = rbhpc.reduce(
        skewed(), basis="sample", sample_file=str(tmp_path / "sample.csv"), training_size=50
    )
    errors = model.evaluate(
        {"k": [1, 4, 2], "shear": [0, 0.5, -0.3], "c": [0, -1, 1]}
    ).field_errors["energy"]
    assert model.reduction.primal.size == 2 and errors[:2].max() < 1e-7 < 1e-3 < errors[2]


def test_a_missing_boundary_condition_is_suggested():
    problem = rbhpc.Problem(halves_mesh())
    k, (u, v) = problem.parameter("k", 1, 2), problem.field("u")
    problem.equation(k * dot(grad(u), grad(v)) * problem.dx == v * problem.dx)
    problem.output("mean", u * problem.dx)
    with pytest.raises(rbhpc.RbhpcError, match="boundary conditions"):
        rbhpc.reduce(problem, training_size=20)


@pytest.fixture(scope="module")
def model():
    return rbhpc.reduce(skewed(), tolerance=1e-8, anchors=2, training_size=200)


@pytest.mark.parametrize("instruction_set", INSTRUCTION_SETS)
def test_the_kernel_agrees_with_numpy(model, monkeypatch, instruction_set):
    monkeypatch.setenv("RBHPC_SIMD", instruction_set)
    # A program keeps the instruction set with which it first ran.
    model = copy.copy(model)
    points, small = rbhpc.core.sampling.random(model.space, 21), model.truncated((5, 3)).reduction
    (functional,), result = small.quantities, model.evaluate(points, size=(5, 3))
    for point, value in zip(points, result["mean"].value, strict=True):
        thetas, dual = evaluate_at(small.thetas, point), functional.bound
        primal, adjoint = (
            np.linalg.solve(
                np.tensordot(thetas, s.matrices, 1), evaluate_at(s.load_thetas, point) @ s.loads
            )
            for s in (small.primal, dual.system)
        )
        residual = (
            evaluate_at(small.primal.load_thetas, point) @ dual.loads
            - np.tensordot(thetas, dual.matrices, 1) @ primal
        )
        assert value == pytest.approx(
            evaluate_at(functional.thetas, point) @ functional.values @ primal + residual @ adjoint,
            rel=1e-12,
        )
    singly = [model.evaluate(point, size=(5, 3))["mean"].error for point in points]
    assert singly == result["mean"].error.tolist()


def test_a_tolerance_takes_the_cheapest_size_for_each_query(model):
    points = rbhpc.core.sampling.random(model.space, 50)
    result = model.evaluate(points, tolerance=1e-5)
    ladder = [*model.reduction.ladder(), model.reduction.full_size]
    errors = np.array([model.evaluate(points, size=size)["mean"].error for size in ladder])
    assert [ladder[first] for first in (errors <= 1e-5).argmax(axis=0)] == list(
        zip(*result.size, strict=True)
    )
    assert not result.status.any() and len(set(result.size[0])) > 1
    with pytest.warns(rbhpc.FlaggedQueryWarning, match="no size"):
        unmet = model.evaluate({"k": 1, "shear": 0, "c": 0}, tolerance=1e-20)
    assert unmet.status == rbhpc.Status.TOLERANCE_NOT_MET and np.isfinite(unmet["mean"].value)
    with pytest.raises(rbhpc.InputError, match="largest size"):
        model.evaluate(points, size=999)


def test_an_output_without_a_bound_leaves_the_others_theirs(tmp_path):
    problem = rbhpc.Problem(halves_mesh(0.25))
    k, (u, v) = problem.parameter("k", 0.1, 10, scale="log"), problem.field("u")
    problem.equation(
        dot(grad(u), grad(v)) * problem.dx("a") + (k * dot(grad(u), grad(v)) - v) * problem.dx("b")
    )
    problem.dirichlet(u, 0, "left", "top")
    problem.output("peak", problem.maximum(u))
    problem.output("mean", u * problem.dx)
    checked = Checked(problem, tmp_path, **QUICK).assert_no_violation()
    assert (
        rbhpc.load(tmp_path / "model.h5").error_kinds
        == checked.model.error_kinds
        == ("estimate", "bound")
    )
    with pytest.raises(rbhpc.InputError, match="'peak' has no bound"):
        rbhpc.reduce(problem, method="certified")


def test_stokes_flow_gets_bounds(tmp_path):
    problem = rbhpc.Problem(halves_mesh(0.3))
    nu = problem.parameter("nu", 0.8, 1.25)
    (u, v), (p, q), y = problem.field("u", 2, shape=2), problem.field("p"), problem.x[1]
    problem.equation(
        nu * inner(grad(u), grad(v)) * problem.dx("a") + inner(grad(u), grad(v)) * problem.dx("b")
    )
    problem.equation(-(p * div(v) + q * div(u)) * problem.dx)
    problem.dirichlet(u, as_vector([y * (1 - y), 0]), "left")
    problem.dirichlet(u, 0, "top", "bottom")
    problem.output("pressure", p * problem.ds("left"))
    checked = Checked(problem, tmp_path, scm_tolerance=0.75, **QUICK)
    assert checked.model.error_kinds == ("bound",)
    size = checked.sizes[-1]
    assert (checked.errors[size]["pressure"] <= checked.stated[size]["pressure"]).all()
    assert checked.stated[size]["pressure"].max() < 1e-4
