"""Curved cells, judged by areas and volumes that are known."""

import math

import firedrake
import gmsh
import pytest
from support import published
from support.problems import INPUT_A, app
from support.processes import python, rbhpc_json
from ufl import dot, grad

import rbhpc


def ball(dimension=2, size=0.4):
    occ = gmsh.model.occ
    body = occ.addDisk(0, 0, 0, 1, 1) if dimension == 2 else occ.addSphere(0, 0, 0, 1)
    occ.synchronize()
    gmsh.model.addPhysicalGroup(dimension, [body], name="body")
    gmsh.model.addPhysicalGroup(dimension - 1, [1], name="rim")
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)


def measured(mesh, degree, rim="rim"):
    problem = rbhpc.Problem(mesh)
    u, v = problem.field("u", degree)
    problem.equation((dot(grad(u), grad(v)) - problem.parameter("f", 0, 1) * v) * problem.dx)
    problem.dirichlet(u, 0, rim)
    problem.output("size", 1 * problem.dx), problem.output("total", u * problem.dx)
    return rbhpc.Truth(problem).evaluate({"f": 1})


def saved(path, dimension, order, **options):
    gmsh.initialize()
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        ball(dimension)
        for name, value in ({"ElementOrder": order, "SaveGroupsOfElements": 1} | options).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(dimension), gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


def test_a_generator_curves_its_cells_for_a_higher_degree():
    mesh = rbhpc.read_mesh(ball)
    assert measured(mesh, 2) == pytest.approx({"size": math.pi, "total": math.pi / 8}, rel=1e-3)
    straight = measured(mesh, 1)["size"]
    assert straight < 0.99 * math.pi
    assert measured(rbhpc.read_mesh(ball, curved=False), 2)["size"] == pytest.approx(straight)
    assert measured(rbhpc.read_mesh(ball, curved=True), 1)["size"] == pytest.approx(
        math.pi, rel=1e-4
    )


@pytest.mark.parametrize(
    ("suffix", "dimension", "order", "options"),
    [
        *((suffix, 3, 2, {}) for suffix in ("msh", "med", "unv", "inp", "bdf", "vtk")),
        ("msh", 2, 2, {"MshFileVersion": 2.2}),
        ("msh", 2, 2, {"RecombineAll": 1}),
        ("msh", 2, 3, {}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(split|order)")
def test_a_file_of_higher_order_keeps_its_shape(tmp_path, suffix, dimension, order, options):
    mesh = rbhpc.read_mesh(saved(tmp_path / f"ball.{suffix}", dimension, order, **options))
    size = firedrake.assemble(1 * firedrake.dx(domain=mesh.for_degree(1).host, degree=4))
    assert size == pytest.approx(math.pi * (1 if dimension == 2 else 4 / 3), rel=5e-4)


def test_the_mesh_command_measures_the_curved_shape(tmp_path):
    summary = rbhpc_json("mesh", saved(tmp_path / "disc.msh", 2, 2))
    measures = {group["name"]: group["measure"] for group in summary["groups"]}
    assert summary["is_curved"] and summary["curved_edges"] == summary["groups"][-1]["elements"]
    assert measures == pytest.approx({"body": math.pi, "rim": 2 * math.pi}, rel=1e-4)


def test_a_cell_that_would_fold_is_bent_less():
    def sliver():
        geo = gmsh.model.geo
        a, b, top, centre = (
            geo.addPoint(x, y, 0, 9) for x, y in ((-1, 0), (1, 0), (0, 0.45), (0, -1))
        )
        sides = [geo.addCircleArc(a, centre, b), geo.addLine(b, top), geo.addLine(top, a)]
        for side in sides:
            geo.mesh.setTransfiniteCurve(side, 2)
        geo.mesh.setTransfiniteSurface(face := geo.addPlaneSurface([geo.addCurveLoop(sides)]))
        geo.synchronize()
        gmsh.model.addPhysicalGroup(2, [face], name="body")
        gmsh.model.addPhysicalGroup(1, sides[:1], name="rim")

    with pytest.warns(UserWarning, match="1 of its cells would fold"):
        assert 0.1 < measured(rbhpc.read_mesh(sliver), 2)["size"] < 0.45


def test_curved_cells_in_3d_on_two_ranks():
    script = """
        import math, pytest, rbhpc
        from mesh.test_curved import ball, measured

        found = measured(rbhpc.read_mesh(lambda: ball(3)), 2)
        assert found == pytest.approx({"size": 4 * math.pi / 3, "total": 4 * math.pi / 45}, rel=3e-3)
    """
    assert python(script, ranks=2).returncode == 0


@pytest.mark.soak
def test_the_bitter_plate_reaches_the_pdes_mean_temperature():
    found = rbhpc.Truth(app("bitter", "settings.degree=2")).evaluate(INPUT_A | {"V_D": 0.04})
    assert found["mean_T"] == pytest.approx(published.BITTER["mean_T"], abs=1e-3)
