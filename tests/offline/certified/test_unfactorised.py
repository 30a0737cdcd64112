"""Bounds from multigrid, whose inexact solves must widen them and never break them."""

import itertools

import numpy as np
import pytest
from support.marks import soaked
from support.problems import halves_mesh
from support.processes import python
from support.unfactorised import (
    bracket,
    central_norm,
    check_against_firedrake,
    check_least_eigenvalue,
    cooled_pair,
)
from ufl import dot, grad

import rbhpc
from rbhpc.offline.certified import system
from rbhpc.truth import multigrid
from rbhpc.truth.unfactorised.solver import MultigridFailedError, MultigridSolver

PROBLEMS = {
    "plane": bracket,
    "contrast": lambda: bracket(stiffness=(1e4, 1e6)),
    "two fields": cooled_pair,
    "solid": lambda: bracket(3, 0.4),
}


@pytest.mark.parametrize("name", ["plane", "contrast", soaked("two fields"), soaked("solid")])
def test_patches_prove_half_of_the_least_eigenvalue_and_never_more_than_it(name):
    check_least_eigenvalue(PROBLEMS[name]())


def spoil(monkeypatch, change):
    """Of the solves that a bound rests on."""
    solve = MultigridSolver.solve

    def spoilt(self, load, share, known=0.0, weights=None):
        found = solve(self, load, share, known, weights)
        return found if weights is None else change(found)

    monkeypatch.setattr(MultigridSolver, "solve", spoilt)


def test_a_dual_norm_is_limited_from_above_whatever_the_solver_gives(monkeypatch):
    norm, dense, _ = central_norm(bracket())
    scales = np.diag(dense) ** 0.5
    modes = np.linalg.eigh(dense / scales / scales[:, None])[1]
    functionals = scales * modes.T[[0, 1, 20, -1]]
    exact = np.sqrt(np.einsum("ij,ji->i", functionals, np.linalg.solve(dense, functionals.T)))
    found = norm.dual_norms(functionals)
    assert (exact <= found).all() and (found <= 1.002 * exact).all()
    for share in (0, 0.5):
        spoil(monkeypatch, lambda solution, share=share: share * solution)
        assert (exact <= norm.dual_norms(functionals)).all()
        monkeypatch.undo()


@pytest.mark.parametrize(
    "settings", [{}, soaked({"anchors": 3}), soaked({"target": "energy"}), soaked({"basis": "pod"})]
)
def test_the_bounds_meet_the_tolerance_with_no_factorisation_of_the_matrix(monkeypatch, settings):
    monkeypatch.setattr("rbhpc.offline.certified.stability.norms.MatrixFamily", None)
    monkeypatch.setattr("rbhpc.offline.certified.setting.Factorisation", None)
    model, worst = check_against_firedrake(tolerance=1e-7, **settings)
    assert model.record["outcome"] == "tolerance" and not model.record["warnings"]
    assert worst < 1e-6


def test_solves_go_further_where_a_contrast_magnifies_their_leftovers(monkeypatch):
    def outcome():
        problem = rbhpc.Problem(halves_mesh(0.1))
        k = problem.parameter("k", 1e-4, 1e8, scale="log")
        h = problem.parameter("h", 1e-3, 1e3, scale="log")
        (u, v), dx = problem.field("u", degree=2), problem.dx
        problem.equation(k * dot(grad(u), grad(v)) * dx("b") + dot(grad(u), grad(v)) * dx("a"))
        problem.equation(h * u * v * problem.ds("top") - v * dx)
        problem.dirichlet(u, 0, "left")
        problem.output("mean", u * dx("b"))
        return rbhpc.reduce(problem, solver="multigrid", training_size=50).record["outcome"]

    assert outcome() == "tolerance"
    monkeypatch.setattr(system, "HARMLESS_CONTRAST", np.inf)
    assert outcome() == "saturated"


@pytest.mark.parametrize("share", [1, 0])
def test_the_bounds_cover_with_solves_of_one_digit_or_none(monkeypatch, share):
    """With none, the bounds fail if the leftovers are left out."""
    spoil(monkeypatch, lambda solution: share * solution)
    monkeypatch.setattr(system, "SNAPSHOT_SHARE", 0.1)
    monkeypatch.setattr(system, "DROP_RANGE", (0.1, 0.1))
    check_against_firedrake(max_size=3)


def test_factorisations_take_over_from_multigrid_that_fails_on_the_way(monkeypatch):
    calls = itertools.count()

    def fail_late(solution):
        if next(calls) > 8:
            raise MultigridFailedError
        return solution

    spoil(monkeypatch, fail_late)
    model, worst = check_against_firedrake(tolerance=1e-4)
    (warning,) = model.record["warnings"]
    assert "factorisations, for multigrid does not converge" in warning and worst < 1e-3
    assert len(model.record["history"]["primal"]) == model.reduction.primal.size


def test_what_needs_eigenvalues_is_factorised_and_says_so():
    model, _ = check_against_firedrake(stability="scm", max_size=2, anchors=1)
    assert "factorisations, for offline.stability is 'scm'" in model.record["warnings"][0]


def test_a_coarse_space_that_is_not_factorised_gives_a_quick_solver(monkeypatch):
    monkeypatch.setitem(multigrid.LARGE_SIZE, 2, 100)
    # It takes 15.
    monkeypatch.setattr("rbhpc.truth.unfactorised.solver.MAX_ITERATIONS", 25)
    model = rbhpc.reduce(
        bracket(size=0.025), solver="multigrid", max_size=1, dual=False, training_size=20
    )
    assert not any("factorisations" in own for own in model.record["warnings"])


@pytest.mark.parametrize("coarse_limit", [10**6, soaked(10)])
def test_two_ranks_prove_the_same_and_give_bounds(coarse_limit):
    script = f"""
        from support.unfactorised import bracket, check_against_firedrake, check_least_eigenvalue
        from rbhpc.truth import multigrid

        multigrid.LARGE_SIZE[2] = {coarse_limit}
        check_least_eigenvalue(bracket())
        model, _ = check_against_firedrake(max_size=2, dual=False)
        assert not any("factorisations" in own for own in model.record["warnings"])
    """
    python(script, ranks=2)
