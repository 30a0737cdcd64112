"""Units, limits, split cells, loose solids and meshes from Firedrake."""

import itertools
import json
import runpy
import time

import firedrake
import gmsh
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import bars
from support.bars import EXACT, current
from support.problems import app
from support.processes import ROOT, python
from support.processes import rbhpc as command

import rbhpc
from rbhpc.cases.mesh_table import MeshTable
from rbhpc.mesh.formats.reading import generate, read_file
from rbhpc.mesh.intake import limits
from rbhpc.mesh.intake.conversion import convert
from rbhpc.mesh.intake.raw import HEXAHEDRON, PRISM, QUADRILATERAL, RawMesh
from rbhpc.mesh.mesh_data import MeshData
from rbhpc.mesh.summary import summarise
from rbhpc.mesh.topology import boundary_faces, measures

BAR = """SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 40, 10, 5};
Physical Volume("copper") = {1}; Physical Surface("ground") = {1}; Physical Surface("V_in") = {2};
"""
CUBE = """Point(1) = {0, 0, 0, lc}; Extrude {1, 0, 0} { Point{1}; } Extrude {0, 1, 0} { Curve{1}; }
Extrude {0, 0, 1} { Surface{5}; }
"""
STEP_GROUPS = {"region": "1 2", "ground": 1, "feed": 7}


def geo(tmp_path, text):
    (tmp_path / "a.geo").write_text(text)
    return tmp_path / "a.geo"


def test_a_step_file_decides_its_unit(tmp_path):
    path = bars.save(tmp_path / "a.step")
    assert current(path, **STEP_GROUPS, unit="m") == current(path, **STEP_GROUPS) == EXACT
    with pytest.warns(UserWarning, match="states its own length unit"):
        assert current(path, **STEP_GROUPS, unit="in") == EXACT
    sized = [read_file(path, unit, size) for unit, size in ((None, 4), ("mm", 4), ("m", 0.004))]
    assert len({mesh.fingerprint for mesh in sized}) == 1
    path.write_text(path.read_text().replace(".MILLI.,.METRE.", ".CENTI.,.METRE."))
    assert np.ptp(read_file(path).nodes, axis=0) == pytest.approx([0.4, 0.1, 0.05])


def test_a_size_may_have_a_unit():
    def size(text, **keys):
        return MeshTable(size=text, **keys).size

    assert size("1 cm", file="a.STEP") == size("0.01 m", file="a.geo", unit="mm") == 10
    assert size("10 mm", file="a.brep") == 0.01
    for text, cause in (("1 V", "no length"), ("1 mm", "needs mesh.unit")):
        with pytest.raises(ValueError, match=cause):
            size(text, file="a.geo" if text == "1 mm" else "a.stp")


def test_the_faces_of_an_iges_file_are_sewn_into_a_solid(tmp_path):
    with bars.model() as model:
        model.occ.addBox(0, 0, 0, 40, 10, 5)
        model.occ.synchronize()
        gmsh.write(str(tmp_path / "a.igs"))
    groups = summarise(read_file(tmp_path / "a.igs"))["groups"]
    ends = [own["name"] for own in groups if own["measure"] == pytest.approx(50e-6)]
    assert current(tmp_path / "a.igs", "1", *ends, unit="m") == EXACT


@pytest.mark.parametrize("unit", ["m", "mm"])
def test_a_scaling_factor_is_applied_once(tmp_path, unit):
    assert current(geo(tmp_path, BAR + "Mesh.ScalingFactor = 0.001;\n"), unit=unit) == EXACT


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_a_script_finds_its_neighbours_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "bar.inc").write_text(BAR)
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.geo").write_bytes('// é\r\nInclude "../bar.inc";\r\n'.encode(encoding))
    assert list(read_file(tmp_path / "in/a.geo").groups.regions) == ["copper"]


def test_a_script_that_meshes_itself_and_exits(tmp_path):
    mesh = read_file(geo(tmp_path, BAR + "Mesh 3; PartitionMesh 2;\nExit;\nnonsense"), size=1)
    assert list(mesh.groups.surfaces) == ["V_in", "ground"] and "no effect" in mesh.notes[0]


@pytest.mark.parametrize(
    ("text", "size"),
    [
        (BAR, 1e-3),
        (BAR, 1e-300),
        (BAR + "Mesh.MeshSizeMax = 1; Mesh.MeshSizeFactor = 1e-3;\n", None),
        ("lc = 1;" + CUBE, 1e-4),
        ("lc = 1e-4;" + CUBE, None),
    ],
)
def test_too_small_a_size_is_refused_at_once(tmp_path, text, size):
    start = time.process_time()
    with pytest.raises(rbhpc.InputError, match=r"would give about .* cells\. The limit is"):
        read_file(geo(tmp_path, text), size=size)
    assert time.process_time() - start < 5


@pytest.mark.parametrize("kernel", ["OpenCASCADE", "Built-in"])
def test_a_thin_body_in_a_large_box_is_not_refused(tmp_path, monkeypatch, kernel):
    rod = CUBE.replace("{0, 0, 1}", "{30, 30, 30}")
    path = geo(
        tmp_path, f'SetFactory("{kernel}"); lc = 1;' + rod.replace("Surface{5}", "Surface{:}")
    )
    plain = read_file(path)
    monkeypatch.setattr(limits, "MAX_CELLS", 20_000)
    assert len(read_file(path).cells) == pytest.approx(len(plain.cells), rel=0.1)


@pytest.mark.parametrize(
    ("name", "setting"),
    [
        ("fin", "settings.cells=100000"),
        ("elasticity", "settings.cells=1000"),
        ("nonlinear", "settings.cells=1000000"),
        ("ring", "settings.height=1e9"),
        ("helix", "settings.turns=1e12"),
        ("bitter", "size=1e-3"),
        ("bend", "size=1e-7"),
    ],
)
def test_huge_settings_of_generators_are_refused(name, setting):
    with pytest.raises(rbhpc.InputError, match="The limit is"):
        app(name, f"mesh.{setting}")


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("square", {"cells": 3}),
        ("fin", {"cells": 1}),
        ("beam", {"cells": 2}),
        ("ring", {"radial_cells": 3, "height": 15}),
        ("helix", {"turns": 2, "resolution": 2}),
    ],
)
def test_generators_know_their_size(name, settings):
    script = runpy.run_path(str(ROOT / "meshes" / f"{name}.py"))
    mesh = generate(lambda: script["build"](**settings), None, name)
    assert script["cell_count"](**settings) == pytest.approx(len(mesh.cells), rel=0.02)
    assert not mesh.notes


@given(st.integers(0, 2**32), st.sampled_from([0, 0.1, 0.2]))
def test_split_cells_fill_the_body_and_fit_each_other(seed, distortion):
    """A block of 3 x 3 x 3, numbered at random, with some columns of prisms and of collapsed bricks."""
    random = np.random.default_rng(seed)
    places = np.array(list(itertools.product(range(4), repeat=3)), dtype=float)
    places += distortion * random.uniform(-1, 1, places.shape) * (places % 3 > 0)
    tags, kinds = random.permutation(64), random.integers(3, size=(3, 3))
    raw, grid = RawMesh(tags, places), tags.reshape(4, 4, 4)
    for i, j, k in itertools.product(range(3), repeat=3):
        brick = grid[[i, i + 1, i + 1, i], [j, j, j + 1, j + 1], k : k + 2].T
        halves = [[0, 1, 2, 2], [0, 2, 3, 3]]
        for own in [[0, 1, 2, 3]] if kinds[i, j] == 0 else halves:
            shape, corners = (PRISM, own[:3]) if kinds[i, j] == 1 else (HEXAHEDRON, own)
            for name in ("a", "b"):
                raw.add(shape, [brick[:, corners].ravel()], name)
    mesh = convert(raw, None)
    assert measures(mesh.nodes, mesh.cells).sum() == pytest.approx(27)
    assert measures(mesh.nodes, boundary_faces(mesh.cells)[0]).sum() == pytest.approx(54)
    assert all("split into tetrahedra" in note for note in mesh.notes) and mesh.notes


@pytest.mark.parametrize("first", range(8))
def test_a_brick_with_two_faces_in_one_plane_gives_no_flat_cell(first):
    base = [(0, 0), (1, 0), (2, 0), (1, 1)]
    raw = RawMesh(np.roll(range(8), first), np.array([(*xy, z) for z in (0, 1) for xy in base]))
    for name in ("a", "b"):
        raw.add(HEXAHEDRON, [raw.node_tags], name)
    mesh = convert(raw, None)
    volumes = measures(mesh.nodes, mesh.cells)
    assert volumes.sum() == pytest.approx(1) and volumes.min() > 0.01


@pytest.mark.parametrize("turn", range(4))
def test_a_dart_is_cut_inside_and_a_bow_tie_is_refused(turn):
    def mesh(corners):
        raw = RawMesh.numbered(np.roll(corners, turn, axis=0))
        raw.add(QUADRILATERAL, [range(4)])
        return convert(raw, None)

    dart = mesh([(0, 0), (4, 0), (1, 1), (0, 4)])
    assert measures(dart.nodes, dart.cells).sum() == pytest.approx(4)
    with pytest.raises(rbhpc.InputError, match="tangled"):
        mesh([(0, 0), (4, 0), (0, 3), (5, 4)])


def test_solids_that_share_no_nodes_are_found(tmp_path):
    path = bars.save(tmp_path / "a.msh", lambda: bars.solids(is_fused=False))
    with pytest.warns(
        UserWarning, match=r"'copper', from \(0.02, 0, 0\) to \(0.02, 0.01, 0.005\).*Coh"
    ):
        rbhpc.read_mesh(path, "mm")


@pytest.mark.parametrize(
    ("shapes", "is_touching"),
    [
        ("Box(1) = {0,0,0, 1,1,1}; Box(2) = {1,.4,.4, .1,.1,.1};", True),
        ("Box(1) = {0,0,0, 1,1,1}; Box(2) = {1.001,0,0, 1,1,1};", False),
        ("Rectangle(1) = {0,0,0, 1,1}; Rectangle(2) = {1,.3,0, 1,1};", True),
        ("Box(1) = {0,0,0, 4,4,4}; Box(2) = {1.8,1.8,1.8, .4,.4,.4};", True),
        ("Rectangle(1) = {0,0,0, 9,9}; Disk(2) = {4,4,0, 1};", True),
        (
            "Box(3) = {-2,-2,0, 4,4,1}; Cylinder(2) = {0,0,0, 0,0,1, 1};"
            "BooleanDifference(1) = {Volume{3}; Delete;}{Volume{2};};"
            "Rotate {{0,0,1}, {0,0,0}, .1} { Duplicata { Volume{2}; } } Delete { Volume{2}; }",
            True,
        ),
    ],
)
def test_contacts_need_no_matching_nodes_and_a_gap_is_none(tmp_path, shapes, is_touching):
    mesh = read_file(geo(tmp_path, f'SetFactory("OpenCASCADE"); {shapes}'), size=0.5)
    assert any("without sharing nodes" in note for note in mesh.notes) == is_touching


@pytest.mark.parametrize("suffix", ["geo", "msh", "msh2"])
def test_periodic_pairs_get_a_note(tmp_path, suffix):
    path = geo(tmp_path, BAR + "Periodic Surface {2} = {1} Translate {40, 0, 0};\n")
    if suffix != "geo":
        with bars.model():
            gmsh.open(str(path))
            gmsh.model.mesh.generate(3)
            gmsh.write(str(path := tmp_path / f"a.{suffix}"))
    with pytest.warns(UserWarning, match=r"periodic pairs \(surfaces 1 and 2\)"):
        assert current(path) == EXACT


@pytest.mark.filterwarnings("ignore:The mesh")
def test_meshes_from_firedrake():
    for hexahedral in (False, True):
        box = firedrake.BoxMesh(3, 2, 2, 40, 10, 5, hexahedral=hexahedral)
        assert current(box, "", 1, 2) == EXACT
    plate = firedrake.RectangleMesh(3, 2, 1, 1, quadrilateral=True)
    plate.coordinates.dat.data[:, 0] *= 3
    left = firedrake.Function(firedrake.FunctionSpace(plate, "DG", 0))
    left.interpolate(firedrake.conditional(firedrake.SpatialCoordinate(plate)[0] < 1, 1, 0))
    plate.mark_entities(left, 7)
    mesh = rbhpc.read_mesh(plate)
    assert firedrake.assemble(1 * rbhpc.Problem(mesh).dx(7)) == pytest.approx(1)
    assert mesh.area(mesh.groups.surface_tags(3)) == pytest.approx(3)
    with pytest.raises(rbhpc.InputError, match="periodic"):
        rbhpc.read_mesh(firedrake.PeriodicUnitSquareMesh(3, 3))


def test_a_stored_mesh_keeps_its_numbers_and_an_old_record_loads(tmp_path):
    mesh = read_file(geo(tmp_path, BAR + 'Physical Point("pin", 7) = {1};\n'))
    again = MeshData.from_arrays(arrays := mesh.to_arrays())
    (tag,) = again.groups.point_tags(7)
    assert again.marked[tag].tolist() == mesh.marked[tag].tolist()
    groups = json.loads(arrays["groups"].tobytes())
    old = {key: groups[key] for key in ("regions", "surfaces", "interior_tags", "pieces")}
    arrays = {key: array for key, array in arrays.items() if "marked" not in key}
    arrays["groups"] = np.frombuffer(json.dumps(old).encode(), "u1")
    assert MeshData.from_arrays(arrays).fingerprint == mesh.fingerprint


def test_the_mesh_command(tmp_path):
    path = bars.save(tmp_path / "a.msh", bars.mixed_solids)
    printed = command("mesh", path, "--unit", "mm", "-o", tmp_path / "a.png").stdout
    assert "0.04 x 0.01 x 0.005 m" in printed and "Note: Its pyramids are split" in printed
    row = next(line for line in printed.split("\n") if line.startswith("V_in")).split()
    assert row[1:4] == ["12", "surface,", "boundary"] and row[5:7] == ["5e-05", "m^2"]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_two_ranks_read_what_one_does(tmp_path):
    serial = rbhpc.read_mesh(firedrake.BoxMesh(3, 2, 2, 40, 10, 5)).fingerprint
    bars.save(tmp_path / "loose.msh", lambda: bars.solids(is_fused=False))
    geo(tmp_path, BAR + "Mesh.MeshSizeMax = 1e-3;\n")
    script = f"""
        import firedrake, pytest, rbhpc
        from support.bars import EXACT, current

        box = firedrake.BoxMesh(3, 2, 2, 40, 10, 5)
        assert current(box, "", 1, 2) == EXACT and rbhpc.read_mesh(box).fingerprint == {serial!r}
        with pytest.warns(UserWarning, match="without sharing nodes"):
            rbhpc.read_mesh("loose.msh")
        with pytest.raises(rbhpc.InputError, match="The limit is"):
            rbhpc.read_mesh("a.geo")
    """
    assert python(script, ranks=2, cwd=tmp_path).returncode == 0
