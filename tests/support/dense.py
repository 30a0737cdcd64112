"""The SCM against dense eigenvalues. It runs on any number of ranks."""

import numpy as np
import scipy.linalg
import scipy.sparse
from ufl import dot, grad

import rbhpc
from rbhpc.core import sampling
from rbhpc.core.expressions import evaluate_at
from rbhpc.offline.certified.affine import AffineProblem
from rbhpc.offline.certified.stability import scm
from rbhpc.offline.certified.stability.inf_sup import natural_scm
from rbhpc.offline.certified.stability.norms import Norms
from rbhpc.offline.reduce import open_workspace
from rbhpc.offline.run.context import Run
from rbhpc.offline.settings import OfflineSettings
from rbhpc.truth.solution_norm import ENERGY_AT_CENTRE

from .problems import halves_mesh


def skewed(reaction=(-1, 2)):
    """Sub-domain terms, Dirichlet rows, advection, and two θ that change sign."""
    problem = rbhpc.Problem(halves_mesh(0.2))
    k, shear = problem.parameter("k", 0.5, 5, scale="log"), problem.parameter("shear", -0.6, 0.6)
    c, (u, v), dx = problem.parameter("c", *reaction), problem.field("u"), problem.dx
    problem.equation(k * dot(grad(u), grad(v)) * dx("a") + dot(grad(u), grad(v)) * dx("b"))
    problem.equation(shear * (u.dx(0) * v.dx(1) + u.dx(1) * v.dx(0) + u.dx(1) * v / 4) * dx("b"))
    problem.equation(c * u * v * dx("a") - v * dx)
    problem.dirichlet(u, 0, "left")
    problem.output("mean", u * dx("b"))
    return problem


def check_scm(is_coercive):
    truth = rbhpc.Truth(skewed() if is_coercive else wavy())
    with open_workspace(truth.comm, None, False, False) as workspace:
        run = Run(
            truth,
            OfflineSettings(training_size=200, scm_tolerance=0.5),
            workspace and workspace.journal,
        )
        problem = AffineProblem(run)
        if is_coercive:
            certificate, (trainer,) = scm.coercive_scm(
                run, problem, Norms(run, problem, ENERGY_AT_CENTRE)
            )
        else:
            certificate = natural_scm(run, problem, may_give_up=False)
        norms = certificate.norms

    def dense(members):
        return np.array(
            [scipy.sparse.vstack(truth.comm.allgather(rows)).toarray() for rows in members]
        )

    operators = dense(term.rows for term in problem.operator)
    root = np.linalg.cholesky(np.tensordot(norms.fixed, dense(norms.family.members), 1))
    points = sampling.random(run.space, 60, seed=5)
    exact = []
    for thetas in evaluate_at(problem.thetas, points):
        scaled = np.linalg.solve(root, np.linalg.solve(root, np.tensordot(thetas, operators, 1)).T)
        exact.append(
            np.linalg.eigvalsh(scaled + scaled.T)[0] / 2
            if is_coercive
            else scipy.linalg.svdvals(scaled)[-1]
        )
    lower = problem.run_bound(certificate.stability.write, points)[1]
    upper = trainer.bounds(points)[1] if is_coercive else np.array(exact)
    assert (lower <= exact).all() and (exact <= upper * (1 + 1e-12)).all()
    assert (lower > 0.3 * upper).all()


def wavy():
    problem = rbhpc.Problem(halves_mesh(0.2))
    k2, drift = problem.parameter("k2", 4.5, 8), problem.parameter("drift", -0.3, 0.3)
    u, v = problem.field("u")
    problem.equation(
        (dot(grad(u), grad(v)) - k2 * u * v - v) * problem.dx
        + drift * u.dx(0) * v * problem.dx("b")
    )
    problem.dirichlet(u, 0, "left")
    problem.output("mean", u * problem.dx("b"))
    return problem


def reacting(low, high):
    """The least eigenvalue of the Laplacian is π²/4, so c = -2.47 is singular."""
    problem = rbhpc.Problem(halves_mesh(0.2))
    c, (u, v) = problem.parameter("c", low, high), problem.field("u")
    problem.equation(v * problem.dx == (dot(grad(u), grad(v)) + c * u * v) * problem.dx)
    problem.dirichlet(u, 0, "left")
    problem.output("mean", u * problem.dx)
    return problem, c, u, v
