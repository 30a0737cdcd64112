"""curl curl A + i ω μ0 σ A = 0 for the vector potential, with that of a uniform field held far out."""

import math

from ufl import as_vector, curl, inner

from rbhpc import Problem

MU0, FIELD, RADIUS = 4e-7 * math.pi, 0.01, 0.01
# Air leaves the gradients in A open. This fixes them, and changes the field by as little.
GAUGE = 1e-5 / RADIUS**2


def define(problem: Problem) -> None:
    omega = 2 * math.pi * problem.parameter_in("frequency", "Hz")
    sigma, dx, (x, y, _) = problem.parameter_in("sigma", "S/m"), problem.dx, problem.x
    A, v = problem.field("A", degree=2, family="N1curl", complex=True)

    problem.equation((inner(curl(A), curl(v)) + GAUGE * inner(A, v)) * dx)
    problem.equation(1j * omega * MU0 * sigma * inner(A, v) * dx("ball"))
    problem.dirichlet(A, FIELD / 2 * as_vector([-y, x, 0]), "outer")
    problem.dirichlet(A, 0, "meridians")

    # The mesh has an eighth of the ball.
    problem.output("loss", 8 * sigma * omega**2 / 2 * inner(A, A) * dx("ball"), "W")
    flux, volume = (problem.integral(part * dx("ball")) for part in (curl(A)[2], 1))
    problem.output("field", abs(flux) / volume, "T")
