"""Creeping flow of unit viscosity in a parallelogram of unit height, driven by its lid."""

from ufl import as_vector, div, grad, inner

from rbhpc import Problem


def define(problem: Problem) -> None:
    width, lean = problem.parameter("width"), problem.parameter("lean")
    x, y = problem.x
    problem.move([width * x + lean * y, y])
    u, v = problem.field("u", degree=2, shape=2)
    p, q = problem.field("p")

    problem.equation((inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * problem.dx)
    # The lid's speed falls to zero at its ends, so that the force on it is finite.
    along = (x - lean) / width
    problem.dirichlet(u, as_vector([4 * along * (1 - along), 0]), "top")
    problem.dirichlet(u, 0, "left", "right", "bottom")
    problem.zero_mean(p)

    problem.output("lid_force", problem.reaction(u[0], "top"))
    problem.output("backflow", -problem.at(u[0], (0.5, 0.5)))
    problem.output("wall_pressure", p * problem.ds("right"))
