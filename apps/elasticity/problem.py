"""Linear elasticity of a beam whose root is steel, and whose other two parts vary."""

from ufl import Identity, as_vector, dot, grad, inner, sym, tr

from rbhpc import Problem

TIP_AREA = 0.04


def define(problem: Problem) -> None:
    parameter, dx, tip = problem.parameter_in, problem.dx, problem.ds("tip")
    u, v = problem.field("u", degree=2, shape=3)
    materials = {
        "root": (2.1e11, 0.3),
        "middle": (parameter("E_middle", "Pa"), parameter("nu_middle", "1")),
        "end": (parameter("E_end", "Pa"), 0.33),
    }

    strain = sym(grad(u))
    for region, (young, nu) in materials.items():
        stress = young / (1 + nu) * (strain + nu / (1 - 2 * nu) * tr(strain) * Identity(3))
        problem.equation(inner(stress, grad(v)) * dx(region))
    traction = as_vector([parameter("pull", "N"), 0, parameter("shear", "N")]) / TIP_AREA
    problem.equation(-dot(traction, v) * tip)
    problem.dirichlet(u, 0, "clamped")

    problem.output("work", dot(traction, u) * tip, "J")
    problem.output("stretch", u[0] / TIP_AREA * tip, "m")
    problem.output("deflection", u[2] / TIP_AREA * tip, "m")
