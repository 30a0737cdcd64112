"""Problems whose bounds need more than a coercivity constant and a linear output."""

import numpy as np
from ufl import as_vector, div, dot, grad, inner, pi, tan

import rbhpc

from .problems import halves_mesh


def impedance(high=12, size=0.1):
    """A wave that leaves through one side: well posed at every wavenumber, and far from coercive."""
    problem = rbhpc.Problem(halves_mesh(size))
    k, (p, q) = problem.parameter("k", 1, high), problem.field("p", shape=2)
    problem.equation((inner(grad(p), grad(q)) - k * k * dot(p, q)) * problem.dx)
    problem.equation(k * (p[0] * q[1] - p[1] * q[0]) * problem.ds("right"))
    problem.equation(-problem.x[1] * q[0] * problem.ds("left"))
    problem.output("real", p[0] * problem.ds("left"))
    problem.output("power", k * dot(p, p) * problem.ds("right"))
    return problem


def flow(problem, nu=1.0, convection=0.0, sign=-1):
    (u, v), (p, q) = problem.field("u", 2, shape=2), problem.field("p")
    momentum = nu * inner(grad(u), grad(v)) - p * div(v)
    if convection != 0:
        momentum += convection * dot(grad(u) * u, v)
    problem.equation((momentum + sign * q * div(u)) * problem.dx)
    return u, v, p


def driven_cavity(reynolds=(5, 40), size=0.25):
    problem = rbhpc.Problem(halves_mesh(size))
    u, _, p = flow(problem, 1 / problem.parameter("Re", *reynolds), 1.0)
    x = problem.x[0]
    problem.dirichlet(u, as_vector([4 * x * (1 - x), 0]), "top")
    problem.dirichlet(u, 0, "left", "right", "bottom")
    problem.zero_mean(p)
    problem.output("force", problem.reaction(u[0], "top"))
    problem.output("backflow", problem.at(u[0], (0.5, 0.5)))
    problem.output("energy", dot(u, u) / 2 * problem.dx)
    return problem


def branching(size=0.25):
    """Stokes flow from a slanted branch into a pipe that is closed at one end. Six parameters shape it."""
    problem = rbhpc.Problem(rbhpc.OutlineMesher())
    t, width, below, above, reach = (problem.parameter(name, 0.5, 1.5) for name in "tDLSH")
    rise = reach * tan(problem.parameter("theta", 0, pi / 6))
    outlines = {
        "branch": [
            "wall",
            (0, t),
            (-reach, t + rise),
            "inlet",
            (-reach, rise),
            "wall",
            (0, 0),
            None,
        ],
        "closed": ["wall", (width, t), (width, t + above), (0, t + above), (0, t), None],
        "junction": [(0, 0), (width, 0), "wall", (width, t), None, (0, t)],
        "pipe": ["wall", (0, 0), "outlet", (0, -below), "wall", (width, -below), (width, 0), None],
    }
    problem.outline(outlines, size=size)
    u, v, p = flow(problem)
    problem.equation(-v[0] * problem.ds("inlet"))
    problem.dirichlet(u, 0, "wall")
    problem.output("flow", -u[1] * problem.ds("outlet"))
    problem.output("pressure", p * problem.dx("closed"))
    return problem


def blocks(side, cells=6):
    """A square of side × side blocks, each with its own conductivity."""

    def draw():
        import gmsh

        occ = gmsh.model.occ
        parts = [
            (2, occ.addRectangle(*np.divide(at, side), 0, 1 / side, 1 / side))
            for at in np.ndindex(side, side)
        ]
        occ.fragment(parts[:1], parts[1:])
        occ.synchronize()
        for _, tag in gmsh.model.getEntities(2):
            gmsh.model.addPhysicalGroup(2, [tag], name=f"block{tag}")
        edges = gmsh.model.getBoundary(gmsh.model.getEntities(2), oriented=False)
        gmsh.model.addPhysicalGroup(1, [tag for _, tag in edges], name="edge")
        gmsh.option.setNumber("Mesh.MeshSizeMax", 1 / (side * cells))

    problem = rbhpc.Problem(rbhpc.read_mesh(draw))
    u, v = problem.field("u")
    for number in range(1, side**2 + 1):
        k = problem.parameter(f"k{number}", 0.1, 1)
        problem.equation(k * dot(grad(u), grad(v)) * problem.dx(f"block{number}"))
    problem.equation(-v * problem.dx)
    problem.dirichlet(u, 0, "edge")
    problem.output("mean", u * problem.dx)
    return problem


def heated(scheme, drift=0.0, steps=20):
    """An operator that is constant in time, under signals in the load and in the Dirichlet data."""
    problem = rbhpc.Problem(halves_mesh(0.2))
    t, k = problem.time(4, steps, scheme), problem.parameter("k", 0.5, 2)
    power, wall = problem.signal("power", 0, 2), problem.signal("wall", -1, 1)
    (u, v), dx = problem.field("u", initial=problem.x[1]), problem.dx
    problem.mass(u * v * dx)
    problem.equation(
        k * dot(grad(u), grad(v)) * dx("a") + (dot(grad(u), grad(v)) - power * v) * dx("b")
    )
    if drift:
        problem.equation(drift * u.dx(0) * v * dx)
    problem.dirichlet(u, wall, "left")
    problem.output("mean", u * dx("b"))
    problem.output(
        "flux", problem.reaction(u, "left") + problem.integral(t * u * problem.ds("top"))
    )
    return problem


def check_bounds(problem, path, resume=False, **settings):
    """Against the truth, on any number of ranks. Gives the model and what `verify` finds."""
    model = rbhpc.reduce(
        problem, path, resume=resume, progress=False, training_size=100, **settings
    )
    study = rbhpc.verify(path, problem, samples=6)
    found = study["outputs"] | study["field_errors"]
    assert not study["flagged"] and not model.record["warnings"]
    assert all(own["error_kind"] == "bound" and not own["violations"] for own in found.values()), (
        found
    )
    return model, found
