"""A copper bar of 40 x 10 x 5 mm as Gmsh saves it, and the current through any mesh of it."""

from contextlib import contextmanager

import gmsh
import pytest
from ufl import dot, grad

import rbhpc

# σ V A / L, which linear elements give exactly on any conforming mesh.
EXACT = pytest.approx(6e7 * 0.01 * 50e-6 / 0.04, rel=1e-7)


@contextmanager
def model():
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield gmsh.model
    finally:
        gmsh.finalize()


def at(dimension, low, high):
    box = [x - 0.1 for x in low] + [x + 0.1 for x in high]
    return [tag for _, tag in gmsh.model.getEntitiesInBoundingBox(*box, dimension)]


def solids(is_fused=True):
    for x in (0, 20):
        gmsh.model.occ.addBox(x, 0, 0, 20, 10, 5)
    if is_fused:
        gmsh.model.occ.removeAllDuplicates()
    gmsh.model.occ.synchronize()


def mixed_solids():
    """Along x: tetrahedra, with pyramids on their side of some hexahedra; and prisms beside those."""
    geo = gmsh.model.geo
    edge = geo.extrude([(0, geo.addPoint(20, 0, 0))], 0, 0, 5, [2])[1]
    far, quadrilaterals, *_ = geo.extrude([edge], 0, 5, 0, [2], recombine=True)
    triangles = geo.extrude([far], 0, 5, 0, [2])[1]
    geo.extrude([quadrilaterals, triangles], 20, 0, 0, [3], recombine=True)
    geo.extrude([quadrilaterals, triangles], -20, 0, 0)
    geo.synchronize()


def save(path, build=solids, edit=lambda: None, **options):
    """With the groups `copper` (1), `ground` (11), `V_in` (12) and `water` (13)."""
    with model():
        build()
        gmsh.model.addPhysicalGroup(3, at(3, (0, 0, 0), (40, 10, 5)), 1, "copper")
        gmsh.model.addPhysicalGroup(2, at(2, (0, 0, 0), (0, 10, 5)), 11, "ground")
        gmsh.model.addPhysicalGroup(2, at(2, (40, 0, 0), (40, 10, 5)), 12, "V_in")
        gmsh.model.addPhysicalGroup(2, at(2, (0, 0, 5), (40, 10, 5)), 13, "water")
        gmsh.option.setNumber("Mesh.MeshSizeMax", 8)
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(3)
        edit()
        gmsh.write(str(path))
    return path


def current(source, region="copper", ground="ground", feed="V_in", unit="mm"):
    """At 10 mV."""
    problem = rbhpc.Problem(rbhpc.read_mesh(source, unit))
    sigma, (u, v) = problem.parameter("sigma", 1e7, 1e8), problem.field("u")
    groups = problem.domain.groups
    assert not region or list(groups.region_tags(*region.split())) == groups.cell_tags
    problem.equation(sigma * dot(grad(u), grad(v)) * problem.dx)
    problem.dirichlet(u, 0, ground)
    problem.dirichlet(u, 0.01, feed)
    problem.output("current", problem.reaction(u, feed))
    return rbhpc.Truth(problem).evaluate({"sigma": 6e7})["current"]
