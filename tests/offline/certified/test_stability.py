import numpy as np
import pytest
from support.bounds import Checked
from support.dense import check_scm, reacting, skewed, wavy
from support.processes import python
from ufl import dot, grad

import rbhpc
from rbhpc.core import sampling
from rbhpc.truth.algebra import spectra

QUICK = {"count": 40, "training_size": 200, "max_size": 8}


@pytest.mark.parametrize("is_coercive", [True, False])
def test_the_scm_encloses_dense_eigenvalues(is_coercive):
    check_scm(is_coercive)


def test_the_scm_encloses_dense_eigenvalues_on_two_ranks():
    script = (
        "from support.dense import check_scm; check_scm(True); check_scm(False); print('checked')"
    )
    assert python(script, ranks=2).stdout.count("checked") == 2


def test_an_eigensolver_that_misses_the_extreme_cannot_spoil_a_limit(monkeypatch):
    from mpi4py import MPI
    from scipy import sparse

    from rbhpc.truth.algebra.families import MatrixFamily

    members = [
        sparse.csr_array(sparse.diags(values)) for values in (np.arange(1.0, 21), np.ones(20))
    ]
    monkeypatch.setattr(spectra, "_eigenvector", lambda *_: np.eye(20)[4])
    least = spectra.Pencil(MatrixFamily(MPI.COMM_SELF, members), np.array([0.0, 1])).least(
        np.array([1.0, 0])
    )
    assert least.value == 5 and least.limit < 1


@pytest.mark.parametrize(
    ("settings", "method", "kind"),
    [
        ({}, "SCM", "bound"),
        ({"anchors": 3}, "SCM", "bound"),
        ({"stability": "interpolated"}, "interpolated", "estimate"),
    ],
)
def test_a_theta_that_changes_sign_rules_out_min_theta(tmp_path, settings, method, kind):
    checked = Checked(skewed(), tmp_path, **QUICK, **settings).assert_no_violation()
    assert (checked.reduction.stability.method, checked.model.error_kinds) == (method, (kind,))
    assert checked.reduction.stability.anchor_count == settings.get("anchors", 1)


def test_min_theta_is_refused_where_its_hypotheses_fail():
    with pytest.raises(rbhpc.InputError, match=r"min-theta bound does not apply: .*θ = (shear|c)"):
        rbhpc.reduce(skewed(), stability="min-theta")


def test_a_problem_that_loses_coercivity_is_told_where():
    with pytest.raises(rbhpc.InputError, match=r"not coercive at c=-(2\.[5-9]|3)"):
        rbhpc.reduce(reacting(-3, 5)[0])
    with pytest.raises(rbhpc.InputError, match=r"not coercive at k2=6\.25"):
        rbhpc.reduce(wavy(), stability="scm")
    with pytest.raises(rbhpc.InputError, match=r"singular between the centre of its box and c="):
        rbhpc.reduce(reacting(-8, -1)[0])


def test_a_users_bound_is_used_and_checked(tmp_path):
    def claimed(slope):
        problem, c, u, v = reacting(-2, 0)
        problem.stability(1 + slope * c, norm=dot(grad(u), grad(v)) * problem.dx)
        return problem

    checked = Checked(claimed(4 / np.pi**2), tmp_path, **QUICK).assert_no_violation()
    assert (
        checked.reduction.stability.method == "user's expression" and checked.reduction.is_coercive
    )
    with pytest.raises(rbhpc.InputError, match="stability bound is wrong at c=-1"):
        rbhpc.reduce(claimed(0.1))


def test_a_lower_bound_that_is_not_positive_gives_an_infinite_error():
    problem, c, u, v = reacting(-2, 0)
    problem.stability(1 + c, norm=dot(grad(u), grad(v)) * problem.dx)
    result = rbhpc.reduce(problem, training_size=50).evaluate({"c": [-1.5, -1, -0.5]})
    assert (
        np.isinf(result["mean"].error).tolist()
        == np.isinf(result.field_errors["X"]).tolist()
        == [True, True, False]
    )
    assert result.status.tolist() == [rbhpc.Status.ERROR_UNKNOWN] * 2 + [rbhpc.Status.OK]


@pytest.mark.parametrize("make", [wavy, lambda: skewed((-2, 2))])
def test_an_scm_that_trained_on_three_inputs_is_enriched_at_fresh_ones(make):
    model = rbhpc.reduce(make(), training_size=3, max_size=2)
    result = model.evaluate(sampling.random(model.space, 5000, seed=1))
    assert model.error_kinds == ("bound",) and not result.status.any()
    bound = model.reduction.stability
    assert sum(len(own.rows) for own in getattr(bound, "cells", None) or bound.constraints) > 4


def test_a_matrix_that_is_not_positive_is_reported_and_does_no_harm():
    from mpi4py import MPI
    from scipy import sparse

    from rbhpc.truth.algebra.families import Factorisation, MatrixFamily

    ones = sparse.csr_array(np.ones((200, 200)) + np.eye(200))
    solver = Factorisation(MatrixFamily(MPI.COMM_SELF, [ones]), "positive")
    assert not solver.at(np.zeros(1)).is_regular
    assert solver.at(np.ones(1)).solve(np.ones(200)) == pytest.approx(1 / 201)
