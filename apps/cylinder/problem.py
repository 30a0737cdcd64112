"""Case 2D-1 of Schäfer and Turek (1996), with its viscosity and its peak inflow as parameters."""

from ufl import as_vector, div, dot, grad, inner

from rbhpc import Problem

HEIGHT, DIAMETER = 0.41, 0.1
FRONT, BACK = (0.15, 0.2), (0.25, 0.2)


def define(problem: Problem) -> None:
    nu, peak = problem.parameter_in("nu", "m^2/s"), problem.parameter_in("U", "m/s")
    u, v = problem.field("u", degree=2, shape=2)
    p, q = problem.field("p")

    momentum = nu * inner(grad(u), grad(v)) + dot(grad(u) * u, v) - p * div(v)
    problem.equation((momentum - q * div(u)) * problem.dx)
    y = problem.x[1] / HEIGHT
    problem.dirichlet(u, as_vector([4 * peak * y * (1 - y), 0]), "inlet")
    problem.dirichlet(u, 0, "walls", "cylinder")

    # A reaction is the force on the fluid.
    scale = -2 / ((2 * peak / 3) ** 2 * DIAMETER)
    problem.output("drag", scale * problem.reaction(u[0], "cylinder"))
    problem.output("lift", scale * problem.reaction(u[1], "cylinder"))
    problem.output("pressure_drop", problem.at(p, FRONT) - problem.at(p, BACK), "m^2/s^2")
