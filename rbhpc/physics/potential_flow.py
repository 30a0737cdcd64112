"""Potential flow through a duct (Rozza, 2011, sections 7 and 8).

    -Δφ = 0,   velocity = -∇φ,   p + ρ |velocity|² / 2 = p_in + ρ U² / 2

The flow enters at the speed U, φ = 0 on the outlet, and all other walls let nothing through.
"""

from typing import Any

from ufl import dot, grad, sqrt

from ..core.errors import require
from ..problem.problem import Problem
from ..problem.settings import Table, validate
from .coefficients import Coefficient
from .settings import Degree, Names, Places, Settings


class PotentialFlow(Table):
    """`probes` are points of the mesh, in metres; they follow a moving domain."""

    inlet: Names = ["inlet"]
    outlet: Names = ["outlet"]
    speed: Coefficient = 1.0
    density: Coefficient = 1.0
    inlet_pressure: Coefficient = 0.0
    probes: Places = {}
    output_units: dict[str, str] = {}
    degree: Degree = 1


def define(problem: Problem) -> None:
    model = validate(PotentialFlow, problem.settings, ["settings"])
    settings = Settings(problem, model.output_units)
    speed = settings.value(model.speed, "m/s", "speed", above=0)
    density = settings.value(model.density, "kg/m^3", "density", above=0)
    inlet_pressure = settings.value(model.inlet_pressure, "Pa", "inlet_pressure")
    inlet = settings.faces(model.inlet, "inlet")
    settings.distinct(
        {key: settings.face_tags(getattr(model, key), key) for key in ("inlet", "outlet")}
    )
    phi, test = problem.field("phi", model.degree)
    problem.equation(dot(grad(phi), grad(test)) * problem.dx == speed * test * inlet)
    problem.dirichlet(phi, 0, model.outlet)

    velocity = -grad(phi)
    squared = sum(component**2 for component in velocity)
    coefficient = 1 - squared / speed**2
    pressure = inlet_pressure + density / 2 * (speed**2 - squared)
    for name, value in (("velocity", velocity), ("pressure", pressure), ("cp", coefficient)):
        problem.view(name, value)

    # By the weak form with φ as the test function, this is the integral of |∇φ|².
    energy = problem.integral(speed * phi * inlet)
    problem.output("kinetic_energy", density / 2 * energy)
    for name, place in model.probes.items():
        require(name.isidentifier(), f"Probe name '{name}' must be letters, digits and '_'.")
        for axis, component in zip("xyz", velocity, strict=False):
            settings.output(f"{name}_v{axis}", problem.at(component, place), "m/s")
        settings.output(f"{name}_p", problem.at(pressure, place), "Pa")
        problem.output(f"{name}_cp", problem.at(coefficient, place))
    settings.check_output_units()

    def speed_squared_bound(error: Any) -> Any:
        """The paper's (8.5). The reduced solution's energy never exceeds the truth's."""
        return error * (error + 2 * sqrt(abs(energy)))

    problem.field_bound("velocity_L2", lambda error: error)
    problem.field_bound("speed_squared_L1", speed_squared_bound)
    problem.field_bound("pressure_L1", lambda error: density / 2 * speed_squared_bound(error))
    problem.field_bound("cp_L1", lambda error: speed_squared_bound(error) / speed**2)
