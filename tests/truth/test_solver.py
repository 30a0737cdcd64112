import numpy as np
import pytest
from support.problems import halves_mesh
from ufl import as_vector, asin, dot, exp, grad, inner, ln, sym

import rbhpc


def test_a_polynomial_solution_and_its_reaction_are_exact():
    problem = rbhpc.Problem(halves_mesh())
    k, (u, v), x = problem.parameter("k", 1, 3), problem.field("u", 3), problem.x[0]
    exact = k * x**3
    problem.equation(dot(grad(u), grad(v)) * problem.dx == -6 * k * x * v * problem.dx)
    problem.dirichlet(u, exact, "left", "right")
    problem.output("distance", (u - exact) ** 2 * problem.dx)
    problem.output("flux", problem.reaction(u, "right"))
    problem.output("range_in_b", problem.maximum(u, "b") - problem.minimum(u, "b"))
    outputs = rbhpc.Truth(problem).evaluate({"k": 2})
    assert outputs == pytest.approx({"distance": 0, "flux": 6, "range_in_b": 1.75}, abs=1e-11)


def test_following_the_branch_reaches_what_a_cold_start_may_not():
    """From u = 0, Newton on u³ - 2u + 2 = 0 runs into a local minimum of the residual."""
    problem = rbhpc.Problem(halves_mesh())
    load = problem.parameter("load", 2, 30)
    u, v = problem.field("u", initial=(2 - load) / 8)
    problem.equation((dot(grad(u), grad(v)) + (u**3 - 2 * u + load) * v) * problem.dx)
    problem.output("mean", u * problem.dx)
    truth = rbhpc.Truth(problem, progress=True)
    assert truth.evaluate({"load": 2.0})["mean"] == pytest.approx(np.roots([1, 0, -2, 2])[0].real)


def test_continuation_reaches_what_a_cold_start_cannot(capsys):
    """At a load of 2 the start is outside the logarithm's domain."""
    problem = rbhpc.Problem(halves_mesh())
    load = problem.parameter("load", 2, 6)
    u, v = problem.field("u", initial=load - 3)
    problem.equation((dot(grad(u), grad(v)) + (ln(u) - load / 4) * v) * problem.dx)
    problem.output("mean", u * problem.dx)
    found = rbhpc.Truth(problem, progress=True).from_cold(np.array([2.0]))
    assert found.solution == pytest.approx(np.exp(0.5))
    assert "continuation" in capsys.readouterr().err


def test_an_input_without_a_solution_is_named_and_does_no_harm():
    problem = rbhpc.Problem(halves_mesh())
    load, (u, v) = problem.parameter("load", -1, 1e4), problem.field("u")
    problem.equation((dot(grad(u), grad(v)) + (exp(u) - load) * v) * problem.dx)
    problem.output("mean", u * problem.dx)
    truth = rbhpc.Truth(problem)
    with pytest.raises(rbhpc.NumericalError, match="failed at load=-1"):
        truth.evaluate({"load": -1.0})
    assert truth.evaluate({"load": 2000.0})["mean"] == pytest.approx(np.log(2000))


def test_multigrid_solves_elasticity_like_the_direct_solver():
    problem = rbhpc.Problem(halves_mesh(0.15, 3))
    load, (u, v) = problem.parameter("load", 1, 2), problem.field("u", shape=3)
    problem.equation(inner(sym(grad(u)), grad(v)) * problem.dx == load * v[1] * problem.ds("right"))
    problem.dirichlet(u, as_vector([0, 0, 0]), "left")
    problem.output("force", problem.reaction(u[1], "left"))
    problem.output("tip", problem.maximum(u[1]))
    multigrid = rbhpc.Truth(problem, solver="multigrid")
    found = multigrid.evaluate({"load": 1.5})
    assert multigrid.uses_multigrid
    assert found == pytest.approx(rbhpc.Truth(problem).evaluate({"load": 1.5}), rel=1e-9)
    assert found["force"] == pytest.approx(-1.5)


def test_a_preconditioner_is_kept_for_a_near_input_and_given_up_for_a_far_one():
    """u³ + k (u - 2) = 0 has the root 1 at k = 1; the mass term outweighs diffusion where k is large."""
    problem = rbhpc.Problem(halves_mesh(0.03))
    k, (u, v) = problem.parameter("k", 0.5, 1e6, scale="log"), problem.field("u", initial=1.5)
    problem.equation((dot(grad(u), grad(v)) + (u**3 + k * (u - 2)) * v) * problem.dx)
    problem.output("top", problem.maximum(u))
    truth, ages = rbhpc.Truth(problem, solver="multigrid"), []
    noise = 1e-3 * np.random.default_rng(0).random(truth.discretisation.whole.size)
    for value in (1e6, 0.9e6, 1.0):
        root = max(np.roots([1, 0, value, -2 * value]), key=lambda x: -abs(x.imag)).real
        assert truth.solve(np.array([value]), root + noise) == pytest.approx(root, rel=1e-10)
        ages.append(
            truth.newton._preconditioner.is_old and not truth.newton._preconditioner._is_worn
        )
    assert truth.uses_multigrid and ages == [False, True, False]


def test_a_near_start_needs_no_new_jacobian_and_a_far_one_gets_newton(monkeypatch):
    problem = rbhpc.Problem(halves_mesh(0.03))
    k, (u, v) = problem.parameter("k", 1e-2, 1e4, scale="log"), problem.field("u", initial=1)
    problem.equation((k * (1 + u**2) * dot(grad(u), grad(v)) + (u - 3) * v) * problem.dx)
    problem.dirichlet(u, 1, "left")
    problem.output("mean", u * problem.dx)
    truth, direct = (rbhpc.Truth(problem, solver=own) for own in ("multigrid", "direct"))
    start, assembled, jacobian = truth.solve(np.array([1.0])), [], truth.equations.jacobian
    monkeypatch.setattr(truth.equations, "jacobian", lambda x: assembled.append(x) or jacobian(x))
    for value, is_near in ((1.05, True), (0.97, True), (0.02, False)):
        found, exact = truth.solve(np.array([value]), start, 1e-8), direct.solve(np.array([value]))
        assert np.linalg.norm(found - exact) < 1e-8 * np.linalg.norm(exact)
        assert is_near == (not assembled)


def test_a_singular_problem_is_told_so():
    problem = rbhpc.Problem(halves_mesh())
    u, v = problem.field("u")
    problem.equation(dot(grad(u), grad(v)) * problem.dx == v * problem.dx)
    problem.output("mean", u * problem.dx)
    with pytest.raises(rbhpc.NumericalError, match="boundary conditions"):
        rbhpc.Truth(problem).evaluate({})


def test_a_derivative_that_is_not_finite_is_not_blamed_on_the_boundary():
    problem = rbhpc.Problem(halves_mesh())
    u, v = problem.field("u")
    problem.equation((dot(grad(u), grad(v)) + asin(1 - u) * v) * problem.dx)
    problem.output("mean", u * problem.dx)
    with pytest.raises(rbhpc.NumericalError, match=r"no finite derivative.*`initial`"):
        rbhpc.Truth(problem).evaluate({})
