"""Problems with conditions and loads on points, curves and interior faces, and their exact values."""

import gmsh
import pytest
from ufl import as_vector, dot, grad

import rbhpc

from .problems import halves


def marked(dimension):
    """The halves of a square or a cube, with its corners `origin` and `far`, and the cube's edges."""

    def build():
        halves(0.35, dimension)
        for name, place in (("origin", 0), ("far", 1)):
            box = [place * (axis < dimension) + side for side in (-0.01, 0.01) for axis in range(3)]
            ((_, point),) = gmsh.model.getEntitiesInBoundingBox(*box, 0)
            gmsh.model.addPhysicalGroup(0, [point], name=name)
        if dimension == 3:
            ((_, edge),) = gmsh.model.getEntitiesInBoundingBox(-0.1, -0.1, -0.1, 0.1, 0.1, 1.1, 1)
            gmsh.model.addPhysicalGroup(1, [edge], name="hinge")

    return rbhpc.read_mesh(build)


def check_point_load_and_pin():
    """Whatever the mesh, the pin takes the whole load, and the energy is the load's work."""
    problem = rbhpc.Problem(marked(2))
    load, (u, v) = problem.parameter("load", 1, 3), problem.field("u", 2, shape=2)
    problem.equation(sum(dot(grad(u[i]), grad(v[i])) for i in range(2)) * problem.dx)
    problem.equation(-dot(as_vector([load, 0]), v) * problem.dP("far"))
    problem.dirichlet(u, as_vector([0, 5]), "origin")
    problem.output("held", problem.reaction(u[0], "origin"))
    problem.output("energy", dot(grad(u[0]), grad(u[0])) * problem.dx)
    problem.output("tip", problem.at(u[0], (1, 1)))
    problem.output("cube", u[0] ** 3 * problem.dP("far", "origin"))
    problem.output("other", problem.at(u[1], (0.3, 0.6)))
    found = rbhpc.Truth(problem).evaluate({"load": 2})
    tip = found["tip"]
    assert tip > 1 and found == pytest.approx(
        {"held": -2, "energy": 2 * tip, "tip": tip, "cube": tip**3, "other": 5}
    )


def check_curve_and_interior_face():
    problem = rbhpc.Problem(marked(3))
    k, (u, v), (w, z) = problem.parameter("k", 1, 3), problem.field("u"), problem.field("w", 2)
    problem.equation((k * dot(grad(u), grad(v)) + dot(grad(w), grad(z))) * problem.dx)
    problem.dirichlet(u, 0, "left", "right")
    problem.dirichlet(u, 1, "cut")
    problem.dirichlet(w, problem.x[2] ** 2, "hinge")
    problem.output("flux", problem.reaction(u, "cut"))
    for index, height in enumerate((0.1, 0.45, 0.9)):
        problem.output(f"w{index}", problem.at(w, (0, 0, height)) / height**2)
    found = rbhpc.Truth(problem).evaluate({"k": 2})
    assert found == pytest.approx({"flux": 8, "w0": 1, "w1": 1, "w2": 1})
