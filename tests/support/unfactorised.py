"""Bounds from multigrid, against dense eigenvalues and plain Firedrake. It runs on any number of ranks."""

from unittest.mock import patch

import firedrake
import numpy as np
import scipy.linalg
import scipy.sparse
from ufl import div, dot, grad, inner, sym

import rbhpc
from rbhpc.core import sampling
from rbhpc.offline.certified.affine import AffineProblem
from rbhpc.offline.certified.stability.unfactorised import certify_without_factors
from rbhpc.offline.run.context import Run
from rbhpc.offline.settings import OfflineSettings
from rbhpc.truth.unfactorised import patches
from rbhpc.truth.unfactorised.springs import is_proved_above

from .problems import halves_mesh


def _strain_energy(u, v):
    return inner(sym(grad(u)), sym(grad(v))) + div(u) * div(v)


def bracket(dimension=2, size=0.2, stiffness=(0.1, 10)):
    """Quadratic elasticity of two materials, held by whole nodes and by one component."""
    problem = rbhpc.Problem(halves_mesh(size, dimension))
    young, pull = problem.parameter("E", *stiffness, scale="log"), problem.parameter("pull", -1, 1)
    (u, v), dx, ds = problem.field("u", degree=2, shape=dimension), problem.dx, problem.ds
    problem.equation(_strain_energy(u, v) * dx("a") + young * _strain_energy(u, v) * dx("b"))
    problem.equation(-(pull * v[0] + v[1]) * ds("top"))
    problem.dirichlet(u, 0, "left")
    problem.dirichlet(u[0], 0, "bottom")
    problem.output("work", (pull * u[0] + u[1]) * ds("top"))
    problem.output("sag", u[1] * dx("b"))
    return problem


def plain_bracket(problem, points):
    """The outputs of `bracket`, a row per point, from Firedrake's direct solver."""
    domain = rbhpc.Truth(problem).discretisation.domain
    space = firedrake.VectorFunctionSpace(domain.mesh, "CG", 2)
    u, v, w = (
        firedrake.TrialFunction(space),
        firedrake.TestFunction(space),
        firedrake.Function(space),
    )
    young, pull, dx, ds = firedrake.Constant(1), firedrake.Constant(1), problem.dx, problem.ds
    held = [
        firedrake.DirichletBC(own, 0, ds(name).subdomain_id())
        for own, name in ((space, "left"), (space.sub(0), "bottom"))
    ]
    form = _strain_energy(u, v) * dx("a") + young * _strain_energy(u, v) * dx("b")
    solver = firedrake.LinearVariationalSolver(
        firedrake.LinearVariationalProblem(form, (pull * v[0] + v[1]) * ds("top"), w, held)
    )
    rows = []
    for point in points:
        young.assign(point[0]), pull.assign(point[1])
        solver.solve()
        outputs = (pull * w[0] + w[1]) * ds("top"), w[1] * dx("b")
        rows.append([firedrake.assemble(own) for own in outputs])
    return np.array(rows)


def cooled_pair():
    """Two coupled fields, one of them on half the mesh. Nothing holds them but a Robin term."""
    problem = rbhpc.Problem(halves_mesh(0.12))
    h, dx = problem.parameter("h", 1e-3, 1e-1, scale="log"), problem.dx
    (u, v), (p, q) = problem.field("u"), problem.field("p", degree=2, on="b")
    problem.equation((dot(grad(u), grad(v)) - v) * dx + h * u * v * problem.ds("left"))
    problem.equation((1e4 * dot(grad(p), grad(q)) + (u - p) * (v - q)) * dx("b"))
    problem.output("mean", p * dx("b"))
    return problem


def small_patches():
    return patch.object(patches, "PATCH_UNKNOWNS", 40)


def central_norm(problem):
    """With its matrix, dense and whole; and a function that tries the proof at any limit."""
    run = Run(rbhpc.Truth(problem, solver="multigrid"), OfflineSettings(training_size=20), None)
    run.truth.require_anchored(run.space.centre)
    affine = AffineProblem(run)
    with small_patches():
        (norm,) = certify_without_factors(run, affine).anchor_norms
        cut = patches.Patches(run.discretisation, affine.is_free, ())
    rows = affine.constraints.free_block(run.truth.equations.matrix)
    dense = scipy.sparse.vstack(run.comm.allgather(rows)).toarray()
    integrals = [own for term in affine.operator for own in term.source.integrals(term.theta)]
    assert run.comm.allreduce(len(list(cut.shares(integrals)))) > 6
    return norm, dense, lambda limit: is_proved_above(run.comm, cut.shares(integrals), limit)


def check_least_eigenvalue(problem):
    norm, dense, is_proved = central_norm(problem)
    diagonal = np.diag(dense)
    (least,) = scipy.linalg.eigvalsh(dense, np.diag(diagonal), subset_by_index=(0, 0))
    proved = (norm.widening / np.concatenate(norm.comm.allgather(norm.weights))) ** 2 / diagonal
    assert (0.2 * least < proved).all() and (proved < least).all()
    assert is_proved(0.5 * least)
    assert not any(is_proved(factor * least) for factor in (1.001, 3, 1e4))


def check_against_firedrake(**settings):
    """At every basis size. Gives the model, and the largest relative bound with all of it."""
    problem = bracket()
    with small_patches():
        model = rbhpc.reduce(
            problem, solver="multigrid", progress=False, training_size=50, **settings
        )
    points = sampling.random(model.space, 8, seed=3)
    exact = plain_bracket(problem, points)
    for size in (*range(1, model.reduction.primal.size), None):
        result = model.evaluate(points, size=size)
        for answer, values in zip(result.values(), exact.T, strict=True):
            assert answer.error_kind == "bound" and np.isfinite(answer.error).all()
            assert ((answer.lower <= values) & (values <= answer.upper)).all(), size
    return model, max(own.error.max() / abs(own.value).max() for own in result.values())
