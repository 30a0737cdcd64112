"""The current rises to I in `ramp` seconds. After 8 seconds, h falls to the share `cooling_left`."""

from ufl import conditional, min_value

from rbhpc import Problem
from rbhpc.physics import electrothermal

DROP_TIME = 8


def define(problem: Problem) -> None:
    settings, parameter = problem.settings, problem.parameter_in
    t = problem.time(settings["time"]["end"], settings["time"]["steps"])
    settings["currents"] = {"V1": parameter("I", "A") * min_value(t / parameter("ramp", "s"), 1)}
    share = conditional(t > DROP_TIME, parameter("cooling_left", "1"), 1)
    h = parameter("h", "W/(m^2 K)") * share
    settings["cooling"] = [channel | {"h": h} for channel in settings["cooling"]]
    electrothermal.define(problem)
