"""Values that this project did not compute."""

import math

import numpy as np
from scipy.special import spherical_jn

# Schäfer and Turek (1996), case 2D-1, to the digits of later computations.
CYLINDER = {"drag": 5.57953523, "lift": 0.01061895, "pressure_drop": 0.11752017}
# On the L of three unit squares: Laplace's first eigenvalue, and Maxwell's first five (Dauge's benchmark).
L_MEMBRANE = 9.63972384402
L_MAXWELL = (1.47562182408, 3.53403136678, math.pi**2, math.pi**2, 11.3894793979)
# By hp finite elements on the exact geometry, at input A with V_D = 0.04.
BITTER = {"mean_T": 302.837083, "max_T": 307.19597, "current": 3331.1993}
# The same for the fin's T_root, with every k = 1.5 and Bi = 0.1; and for the helix's sector, at the box's
# centre.
FIN = 1.53676851
HELIX = {"mean_T": 338.690, "max_T": 374.45}


def eddy_ball(frequency, sigma, radius=0.01, outer=0.02, field=0.01):
    """A = f(r) sin θ about the axis, with f = c j1(k r) in the ball and a r + b / r² around it."""
    omega = 2 * math.pi * frequency
    k = np.sqrt(-1j * omega * 4e-7 * math.pi * sigma)
    conditions = [
        [spherical_jn(1, k * radius), -radius, -(radius**-2)],
        [k * spherical_jn(1, k * radius, derivative=True), -1, 2 * radius**-3],
        [0, outer, outer**-2],
    ]
    c = np.linalg.solve(conditions, [0, 0, field * outer / 2])[0]
    x, w = np.polynomial.legendre.leggauss(40)
    r = radius * (1 + x) / 2
    square = radius / 2 * w @ abs(c * spherical_jn(1, k * r) * r) ** 2
    return {
        "loss": sigma * omega**2 / 2 * 8 * math.pi / 3 * square,
        "field": abs(2 * c * spherical_jn(1, k * radius) / radius),
    }
