"""The electro-thermal model, with V_D across each sector, so that the box suits any number of turns."""

from rbhpc import Problem
from rbhpc.physics import electrothermal

PITCH, THICKNESS, SECTORS_PER_TURN = 4.83889e-3, 4.61889e-3, 12


def define(problem: Problem) -> None:
    sectors = round(SECTORS_PER_TURN * (problem.domain.extent[2] - THICKNESS) / PITCH)
    voltage = sectors * problem.parameter_in("V_D", "V")
    problem.settings["electrodes"] = {"V0": 0, "V1": voltage}
    electrothermal.define(problem)
