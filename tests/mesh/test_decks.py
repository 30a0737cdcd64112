"""Sets of nodes, and what else Abaqus/CAE and CalculiX put into their files."""

import itertools

import numpy as np
import pytest
from ufl import dot, grad

import rbhpc
from rbhpc.mesh.formats.reading import read_file
from rbhpc.mesh.intake.conversion import convert
from rbhpc.mesh.intake.raw import TETRAHEDRON, RawMesh
from rbhpc.mesh.summary import summarise

pytestmark = pytest.mark.filterwarnings("ignore:The mesh")
PLACES = np.array(list(itertools.product(range(4), repeat=3))) / 3
X, Y, Z = PLACES.T
IS_WALL = (X % 1 == 0) | (Y % 1 == 0)


def cube():
    """The unit cube in 27 bricks. Those at x = 0 are the first nine."""
    numbers = np.arange(1, 65).reshape(4, 4, 4)
    lines = ["*Node", *(f"{n}, {x}, {y}, {z}" for n, (x, y, z) in enumerate(PLACES, 1))]
    lines.append("*Element, type=DC3D8")
    for n, (i, j, k) in enumerate(itertools.product(range(3), repeat=3), 1):
        brick = numbers[[i, i + 1, i + 1, i], [j, j, j + 1, j + 1], k : k + 2].T
        lines.append(", ".join(map(str, [n, *brick.ravel()])))
    return "\n".join(lines) + "\n"


def node_set(name, is_member):
    return f"*Nset, nset={name}\n" + "".join(f"{n},\n" for n in 1 + np.flatnonzero(is_member))


def deck(tmp_path, *texts):
    (tmp_path / "a.inp").write_text("".join(texts))
    return tmp_path / "a.inp"


def sizes(mesh):
    groups = summarise(mesh)["groups"]
    return pytest.approx({(own["kind"], own["name"]): own["measure"] for own in groups})


def test_a_picked_face_is_a_set_of_nodes_and_one_of_elements(tmp_path):
    elements = "*Elset, elset=Ground, generate\n1, 9\n*Elset, elset=All, generate\n1, 27\n"
    sets = node_set("Ground", X == 0), node_set("All", X < 2), node_set("_Picked, internal", X == 1)
    assert sizes(read_file(deck(tmp_path, cube(), elements, *sets))) == {
        ("region", "All"): 1,
        ("region", "Ground"): 1 / 3,
        **{("surface", name): 1 for name in ("Ground", "_Picked")},
        **{("point", name): 16 for name in ("Ground", "_Picked")},
    }


def test_the_walls_of_a_box_take_nothing_of_its_lid(tmp_path):
    bricks = read_file(deck(tmp_path, cube(), node_set("walls", IS_WALL)))
    raw = RawMesh.numbered(bricks.nodes)
    raw.add(TETRAHEDRON, bricks.cells)
    raw.add_node_set(np.flatnonzero(IS_WALL), "walls")
    for mesh in (bricks, convert(raw, None)):
        assert sizes(mesh) == {("surface", "walls"): 4, ("point", "walls"): 48}


@pytest.mark.parametrize("lacking", range(4))
def test_three_corners_of_a_quadrilateral_are_points(tmp_path, lacking):
    is_member = (X == 0) & (Y < 0.5) & (Z < 0.5)
    is_member[np.flatnonzero(is_member)[lacking]] = False
    assert sizes(read_file(deck(tmp_path, cube(), node_set("a", is_member)))) == {("point", "a"): 3}


def test_a_set_holds_a_cut_at_any_degree_and_takes_a_load_on_each_node(tmp_path):
    sets = (
        node_set("ground", X == 0),
        node_set("cut", np.isclose(X, 2 / 3)),
        node_set("end", X == 1),
    )
    problem = rbhpc.Problem(rbhpc.read_mesh(deck(tmp_path, cube(), *sets)))
    load, (u, v) = problem.parameter("load", 0, 1), problem.field("u", degree=2)
    problem.equation(dot(grad(u), grad(v)) * problem.dx - load * v * problem.dP("end"))
    problem.dirichlet(u, 0, "ground")
    problem.dirichlet(u, 1, "cut")
    problem.output("cut", problem.reaction(u, "cut"))
    assert rbhpc.Truth(problem).evaluate({"load": 1})["cut"] == pytest.approx(1.5 - 16)


def test_what_is_left_out_gets_a_note(tmp_path):
    others = """*Node
70, .1, 0, 0
*Nset, nset=tip
1, 70, 999
*Element, type=D, elset=pipes
50, 0, 70, 1
*Elset, elset=first
1, 50
*Coupling, constraint name=c, ref node=70, surface=s
"""
    mesh = read_file(deck(tmp_path, cube().rstrip() + ", 0, 0\n", others))
    assert sizes(mesh) == {("region", "first"): 1 / 27, ("point", "tip"): 1}
    for words in ("'tip' (1 of 3)", "network elements", "*COUPLING", "after the 8 nodes"):
        assert any(words in note for note in mesh.notes), words
    with pytest.raises(rbhpc.InputError, match="DC3D8 28 has not 8 nodes"):
        read_file(deck(tmp_path, cube(), "28, 1, 2, 3\n29, 1, 2, 3, 4, 5, 6, 7, 8\n"))
    with pytest.raises(rbhpc.InputError, match=r"\*PARAMETER"):
        read_file(deck(tmp_path, cube(), "*Node\n70, <length>, 0, 0\n"))


def test_instances_materials_and_combined_surfaces(tmp_path):
    def part(name, material):
        return f"""*Part, name={name}\n{cube()}*Elset, elset=Set-1, generate\n1, 27
*Solid Section, elset=Set-1, material={material}\n*End Part\n"""

    assembly = """*Instance, name=Coil-1, part=Coil\n*End Instance
*Instance, name=Yoke-1, part=Yoke\n2, 0, 0\n*End Instance
*Surface, name=a\nCoil-1.1, S1\n*Surface, name=b\nYoke-1.1, S1
*Surface, name=both, combine=UNION\na, b
"""
    mesh = read_file(deck(tmp_path, part("Coil", "Copper"), part("Yoke", "Steel"), assembly))
    ones = "Coil-1", "Yoke-1", "Coil-1.Set-1", "Yoke-1.Set-1", "Copper", "Steel"
    faces = {"a": 1 / 9, "b": 1 / 9, "both": 2 / 9}
    assert sizes(mesh) == {
        ("region", "Set-1"): 2,
        **{("region", name): 1 for name in ones},
        **{("surface", name): area for name, area in faces.items()},
    }
    assert mesh.groups.region_tags("Steel") == mesh.groups.region_tags("Yoke-1.Set-1")
    assert any("several instances" in note for note in mesh.notes)
