"""Magnets with closed forms. Their dimensions and values are those that LNCMI's helices have."""

import math
from functools import cache

import gmsh
import numpy as np
import pytest
from rbhpc.meshes import insert
from rbhpc.meshes._grid import rectangles

import rbhpc
from rbhpc import Parameter
from rbhpc.physics import electrothermal
from rbhpc.physics.magnet import water

from .processes import ROOT

T0, ALPHA, SIGMA0, K = 293.0, 3.6e-3, 53e6, 380.0
HALF_WALL = 2.45e-3
MU0 = 4e-7 * math.pi


def lncmi_file(name):
    path = ROOT.parent / "shared" / "magnets" / "geometry" / f"{name}.yaml"
    if not path.exists():
        pytest.skip("python_magnetgeo's files of HL-31 are not in ../shared/magnets/geometry")
    return path


def magnet(mesh, parameters=None, **settings):
    problem = rbhpc.Problem(mesh, parameters, settings)
    problem.fields = electrothermal.define(problem)
    return problem


def solve(mesh, **settings):
    return rbhpc.Truth(magnet(mesh, **settings)).evaluate({})


def orders(errors):
    return np.log2(np.abs(errors[:-1]) / np.abs(errors[1:]))


def block(radii, edges, across, along):
    """The region `H1`, with the sides `C0` and `C1` and the ends `bottom` and `top`. In metres."""
    tubes = [(radii, (edges[0], edges[-1]), edges)]
    return rbhpc.read_mesh(lambda: insert.build(tubes, across, along))


def wall(cells, j=None):
    """The current `j` crosses a wall of unit height, so its density is the same at any temperature."""
    return magnet(
        block((0, 2 * HALF_WALL), [0, 1], cells, 1),
        {
            "j": j or Parameter("j", 1e8, 8e8, "A"),
            "h": Parameter("h", 6e4, 1e5),
            "T_w": Parameter("T_w", 10, 30, "degC", nominal=T0 - 273.15),
        },
        materials={"H1": {"sigma0": SIGMA0, "alpha": ALPHA, "k": K}},
        electrodes={"C0": 0},
        currents={"C1": "j"},
        cooling={"faces": ["C0", "C1"]},
    )


def wall_rise(j, h):
    m = j * math.sqrt(ALPHA / (K * SIGMA0))
    return (1 / (np.cos(m * HALF_WALL) - K * m / h * np.sin(m * HALF_WALL)) - 1) / ALPHA


def heated_channel(cells):
    """A foil that gives 1.5 MW/m at 293 K to 8,360 W/K of water, through 12,750 W/(m K), over 0.2 m."""
    thickness = 2e-5
    return magnet(
        block((0, thickness), [0, 0.2], 1, cells),
        {"I": Parameter("I", 1e4, 4e4, nominal=math.sqrt(1.5e6 * SIGMA0 * thickness))},
        materials={"H1": {"sigma0": SIGMA0, "alpha": ALPHA, "k": 2000}},
        electrodes={"bottom": 0},
        currents={"top": "I"},
        circuits={
            "main": {"flow": 8360 / water.capacity(T0), "T_in": T0, "outlet_pressure": "100 bar"}
        },
        channels={
            "c": {"faces": "C1", "direction": "+y", "section": 1e-4, "diameter": 2e-3, "h": 12750}
        },
        extra_outputs=["energy_balance"],
    )


@cache
def coil_in_air(size):
    """The coil 0.05 < r < 0.15, |z| < 0.1, in air that reaches to 3.2 m."""

    def build():
        far = [0.2, 0.3, 0.5, 0.9, 1.7, 3.2]
        columns, rows = [0, 0.05, 0.15, *far], [*(-z for z in far[::-1]), -0.1, 0.1, *far]
        middles = rectangles(columns, rows, 1, lambda i, j: "H1" if (i, j) == (1, 6) else "air")
        for _, curve in gmsh.model.getEntities(1):
            gmsh.model.mesh.setTransfiniteCurve(curve, 1 + size)
        gmsh.model.addPhysicalGroup(1, [c for c, (r, _) in middles.items() if r > 0], name="far")
        for name, box in (("C0", (0.05, -0.1, 0.05, 0.1)), ("bottom", (0.05, -0.1, 0.15, -0.1))):
            ends = np.array([*box[:2], 0, *box[2:], 0]) + np.repeat([-1e-3, 1e-3], 3)
            curves = gmsh.model.getEntitiesInBoundingBox(*ends, 1)
            gmsh.model.addPhysicalGroup(1, [tag for _, tag in curves], name=name)

    return rbhpc.read_mesh(build)


def by_loops(r, z, is_bitter):
    """Br and Bz of that coil with j = 1e8, or 1e8 at its bore. It uses no elliptic integral."""
    from scipy.integrate import quad

    def ring(radius, angle):
        """Along z, the integral is elementary."""
        flat = radius**2 + r**2 - 2 * radius * r * np.cos(angle)
        ends = z + 0.1, z - 0.1
        low, high = (1 / np.sqrt(flat + end**2) for end in ends)
        axial = (radius - r * np.cos(angle)) / flat * (ends[0] * low - ends[1] * high)
        return (0.05 if is_bitter else radius) * np.array([np.cos(angle) * (high - low), axial])

    def part(axis):
        def over_radii(angle):
            return quad(
                lambda a: ring(a, angle)[axis], 0.05, 0.15, points=[min(max(r, 0.05), 0.15)]
            )[0]

        return 1e8 * MU0 / (2 * math.pi) * quad(over_radii, 0, math.pi)[0]

    return np.array([part(0), part(1)])
