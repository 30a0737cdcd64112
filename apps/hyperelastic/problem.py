"""A compressible neo-Hookean strip in plane strain, clamped at one end, with a dead load on the other."""

from ufl import Identity, derivative, det, grad, inner, ln

from rbhpc import Problem


def define(problem: Problem) -> None:
    shear, lame, load = map(problem.parameter, ("shear_modulus", "lame", "load"))
    u, v = problem.field("u", degree=2, shape=2)

    stretch = Identity(2) + grad(u)
    swelling = ln(det(stretch))
    density = shear / 2 * (inner(stretch, stretch) - 2) - shear * swelling + lame / 2 * swelling**2
    problem.equation(derivative(density * problem.dx + load * u[1] * problem.ds("tip"), u, v))
    problem.dirichlet(u, 0, "root")

    problem.output("sag", -u[1] * problem.ds("tip"))
    problem.output("retreat", -u[0] * problem.ds("tip"))
