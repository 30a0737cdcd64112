"""Grepl's nonlinear benchmark in rbhpc, and in pyMOR with EI and a restricted operator."""

from typing import Any

import firedrake
import numpy as np
from pymor import basic
from pymor.operators.interface import Operator
from pymor.solvers.newton import NewtonSolver
from scipy import sparse
from ufl import dot, dx, grad, pi, sin

import rbhpc
from rbhpc.cases.building import build_problem
from rbhpc.cases.case_file import load_case
from rbhpc.core import sampling
from rbhpc.core.arrays import Array

from .measure import BATCH, Figures, Work, batch, best_microseconds

# The rule of degree 2 on a triangle: the shape functions' values at its three points.
SHAPES = np.full((3, 3), 1 / 6) + np.eye(3) / 2


class Sink(Operator):
    """u ↦ tests · g(values · u): the values of u at the quadrature points, weighted and tested."""

    linear = False

    def __init__(self, tests: Any, values: Any, solver: Any = None) -> None:
        self.tests, self.values, self.solver = tests, values, solver
        self.range = basic.NumpyVectorSpace(tests.shape[0])
        self.source = basic.NumpyVectorSpace(values.shape[1])
        self.parameters_own = {"mu": 2}

    def apply(self, vectors: Any, mu: Any = None) -> Any:
        (a, b), u = mu["mu"], self.values @ vectors.to_numpy()
        return self.range.make_array(self.tests @ (a * np.expm1(b * u) / b))

    def jacobian(self, vector: Any, mu: Any = None) -> Any:
        a, b = mu["mu"]
        slopes = a * np.exp(b * (self.values @ vector.to_numpy()))
        return basic.NumpyMatrixOperator(self.tests @ (self.values * slopes))

    def restricted(self, dofs: Any) -> tuple["Sink", Any]:
        tests = self.tests[dofs]
        points = np.unique(tests.indices)
        sources = np.unique(self.values[points].indices)
        return Sink(tests[:, points].toarray(), self.values[points][:, sources].toarray()), sources


def beside_pymor() -> Figures:
    basic.set_log_levels({"pymor": "ERROR"})
    problem = build_problem(load_case("nonlinear"))
    model = rbhpc.reduce(problem, progress=False, tolerance=1e-5, mesh_error="none")
    points, truth = sampling.random(model.space, 30, seed=1), rbhpc.Truth(problem)
    exact = np.array([truth.evaluate(model.space.named(point))["mean_u"] for point in points])
    error = np.abs(model.values(points)["mean_u"] - exact).max()

    full, sink = _pymor_model(problem.mesh)
    inputs = [full.parameters.parse({"mu": point}) for point in points]
    assert abs(full.output(inputs[0]).item() - exact[0]) < error / 100, "the two truths differ"
    snapshots, sinks = full.solution_space.empty(), full.solution_space.empty()
    for point in sampling.grid(model.space, 9):
        snapshots.append(full.solve(mu := full.parameters.parse({"mu": point})))
        sinks.append(sink.apply(snapshots[-1], mu))
    modes, (dofs, collateral, _) = basic.pod(snapshots, rtol=1e-9)[0], basic.ei_greedy(sinks)
    # pyMOR gets the smallest sizes that are as accurate as rbhpc's model.
    for size in range(4, len(modes)):
        count = 3 * size // 2
        interpolated = basic.EmpiricalInterpolatedOperator(
            sink, dofs[:count], collateral[:count], triangular=True
        )
        operator = full.operator.with_(operators=[full.operator.operators[0], interpolated])
        reduced = basic.StationaryRBReductor(full.with_(operator=operator), modes[:size]).reduce()
        reduced = reduced.with_(operator=reduced.operator.with_(solver=NewtonSolver(rtol=1e-4)))
        if np.abs([reduced.output(mu).item() for mu in inputs] - exact).max() <= error:
            break
    many = sampling.random(model.space, BATCH)
    theirs, ours, checked = best_microseconds(
        Work(lambda: [reduced.output(mu) for mu in inputs], len(inputs)),
        Work(lambda: model.values(many, threads=1), BATCH),
        batch(model),
    )
    yield (
        f"`nonlinear` at a worst error of {error:.0e}, batch",
        f"{ours:.1f} µs; pyMOR (N = {size}, M = {count}) {theirs:,.0f} µs; {theirs / ours:,.0f} times",
    )
    yield (
        "the same with our estimates, which pyMOR's model lacks",
        f"{checked:.1f} µs; {theirs / checked:,.0f} times",
    )


def _pymor_model(mesh: Any) -> tuple[Any, Sink]:
    space = firedrake.FunctionSpace(mesh, "P", 1)
    u, v = firedrake.TrialFunction(space), firedrake.TestFunction(space)
    x, y = firedrake.SpatialCoordinate(mesh)
    free = np.setdiff1d(np.arange(space.dim()), space.boundary_nodes("on_boundary"))

    def vector(form: Any) -> Array:
        return firedrake.assemble(form).dat.data_ro[free]

    stiffness = firedrake.assemble(dot(grad(u), grad(v)) * dx).petscmat.getValuesCSR()[::-1]
    cells = space.cell_node_list
    corners = mesh.coordinates.dat.data_ro[mesh.coordinates.function_space().cell_node_list]
    weights = np.repeat(np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 6, 3)
    places = np.repeat(np.arange(cells.size), 3), np.repeat(cells, 3, axis=0).ravel()
    values = sparse.csr_array((np.tile(SHAPES.ravel(), len(cells)), places))[:, free]
    sink = Sink(sparse.csr_array(values.T * weights), values)
    laplacian = basic.NumpyMatrixOperator(sparse.csr_matrix(stiffness)[free][:, free].tocsc())
    load = vector(100 * sin(2 * pi * x) * sin(2 * pi * y) * v * dx(degree=2))
    full = basic.StationaryModel(
        basic.LincombOperator([laplacian, sink], [1, 1], solver=NewtonSolver(rtol=1e-10)),
        basic.NumpyMatrixOperator(load[:, None]),
        basic.NumpyMatrixOperator(vector(v * dx)[None]),
    )
    return full, sink
