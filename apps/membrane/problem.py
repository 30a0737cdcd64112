"""-div(k grad u) = λ u, with u = 0 on the edge, and k = 1 but in one arm."""

from ufl import dot, grad

from rbhpc import Problem


def define(problem: Problem) -> None:
    u, v = problem.field("u", degree=2)
    tension, dx = dot(grad(u), grad(v)), problem.dx
    stiffness = problem.parameter("k") * tension * dx("arm") + tension * dx("rest")
    problem.dirichlet(u, 0, "edge")
    for number, value in enumerate(problem.eigenvalues(stiffness, u * v * dx, 3), 1):
        problem.output(f"lambda_{number}", value)
