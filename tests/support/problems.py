"""Small meshes and problems."""

from functools import cache

import numpy as np
import pytest
from ufl import dot, grad, sin

import rbhpc
from rbhpc.cases.building import build_problem
from rbhpc.cases.case_file import load_case
from rbhpc.core import sampling

from .processes import ROOT

INPUT_A = {"sigma0": 5.8e7, "alpha": 3.6e-3, "L": 2.47e-8, "h": 8e4, "T_w": 293.0}


def real_mesh(suffix):
    path = ROOT.parent / "shared" / "meshes" / f"bitter_stl_be02{suffix}.msh"
    if not path.exists():
        pytest.skip("the LNCMI meshes of the Feel++ Consortium are not in ../shared/meshes")
    return path


def app(name, *overrides, mesh=None):
    return build_problem(load_case(name, overrides, mesh))


def halves(size=0.15, dimension=2):
    """The unit square or cube, cut at x = 0.5 into the regions `a` and `b`."""
    import gmsh

    occ = gmsh.model.occ
    add = occ.addRectangle if dimension == 2 else lambda *box: occ.addBox(*box, 1)
    parts = [(dimension, add(x, 0, 0, 0.5, 1)) for x in (0, 0.5)]
    occ.fragment(parts[:1], parts[1:])
    occ.synchronize()

    def group(name, dim, *tests):
        entities = gmsh.model.getEntities(dim)
        chosen = [
            t for _, t in entities if any(test(*occ.getCenterOfMass(dim, t)) for test in tests)
        ]
        gmsh.model.addPhysicalGroup(dim, chosen, name=name)

    sides = {
        "left": lambda x, y, z: x < 1e-6,
        "right": lambda x, y, z: x > 1 - 1e-6,
        "bottom": lambda x, y, z: y < 1e-6,
        "top": lambda x, y, z: y > 1 - 1e-6,
    }
    group("a", dimension, lambda x, y, z: x < 0.5)
    group("b", dimension, lambda x, y, z: x > 0.5)
    for name, test in sides.items():
        group(name, dimension - 1, test)
    group("boundary", dimension - 1, *sides.values())
    group("cut", dimension - 1, lambda x, y, z: abs(x - 0.5) < 1e-6)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)


@cache
def halves_mesh(size=0.15, dimension=2):
    return rbhpc.read_mesh(lambda: halves(size, dimension))


def rod(cells=8):
    """The unit interval, with the ends `base` and `tip`."""
    import gmsh

    geo = gmsh.model.geo
    ends = [geo.addPoint(x, 0, 0, 1 / cells) for x in (0, 1)]
    line = geo.addLine(*ends)
    geo.synchronize()
    gmsh.model.addPhysicalGroup(1, [line], name="rod")
    for point, name in zip(ends, ("base", "tip"), strict=True):
        gmsh.model.addPhysicalGroup(0, [point], name=name)


def radiating_rod():
    """u is linear, so its value at the tip solves k (1 - u) = u⁴."""
    problem = rbhpc.Problem(rbhpc.read_mesh(rod))
    k, (u, v) = problem.parameter("k", 0.5, 4), problem.field("u")
    problem.equation(k * u.dx(0) * v.dx(0) * problem.dx + u**4 * v * problem.ds("tip"))
    problem.dirichlet(u, 1, "base")
    problem.output("tip", problem.at(u, 1.0))
    return problem


def against_truth(model, problem, count=20, seed=123, statuses=(rbhpc.Status.OK,)):
    """True errors and stated errors at unseen inputs: a row per input, a column per output."""
    truth = rbhpc.Truth(problem)
    points = sampling.random(model.space, count, seed)
    exact = np.array([list(truth.evaluate(model.space.named(point)).values()) for point in points])
    result = model.evaluate(points)
    assert np.isin(result.status, statuses).all()
    values = np.column_stack([answer.value for answer in result.values()])
    return (
        np.abs(values - exact),
        np.column_stack([answer.error for answer in result.values()]),
        exact,
    )


def warming(scheme, sink=0):
    """Signals in the load, the operator and the Dirichlet data; initial data that does not meet it."""
    problem = rbhpc.Problem(halves_mesh(0.2))
    t = problem.time(1, 12, scheme)
    c, start = problem.parameter("c", 0.5, 2), problem.parameter("start", -1, 1)
    k, g = problem.signal("k", 0.3, 3), problem.signal("g", -1, 2)
    (x, y), dx = problem.x, problem.dx
    u, v = problem.field("u", initial=start * y + x**2)
    problem.mass(c * u * v * dx("a") + u * v * dx("b"))
    problem.equation(k * dot(grad(u), grad(v)) * dx("a") + dot(grad(u), grad(v)) * dx("b"))
    problem.equation((u.dx(0) / 2 + sink * u**3 - g * sin(3 * t)) * v * dx)
    problem.dirichlet(u, g * y + t, "left")
    problem.output("mean", u * dx("b"))
    problem.output("flux", problem.reaction(u, "left") * (1 + t))
    return problem
