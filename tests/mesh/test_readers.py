"""Each reader, against the exact current through a bar."""

import gzip
import itertools
import re
import shutil

import gmsh
import h5py
import meshio
import netCDF4
import numpy as np
import pytest
from support import bars
from support.bars import EXACT, current

import rbhpc
from rbhpc.mesh.formats.reading import read_file
from rbhpc.mesh.summary import summarise

pytestmark = pytest.mark.filterwarnings("ignore:The mesh")
NUMBERS = {"region": "1", "ground": 11, "feed": 12}
GROUPS = {"SaveGroupsOfElements": 1}
# In mm³ and mm².
MEASURES = {"copper": 2000, "ground": 50, "V_in": 50, "water": 400}


def measures(path, names=MEASURES):
    groups = summarise(read_file(path))["groups"]
    kept = (own for own in groups if own["name"] in names and own["kind"] != "point")
    return {own["name"]: own["measure"] for own in kept}


def partition():
    """With a surface that has the number of the volume, which the cuts must not join."""
    faces = gmsh.model.getEntitiesForPhysicalGroup(2, 13)
    gmsh.model.removePhysicalGroups([(2, 13)])
    gmsh.model.removePhysicalName("water")
    gmsh.model.addPhysicalGroup(2, faces, 1, "water")
    gmsh.model.mesh.partition(3)


@pytest.fixture(scope="module")
def bar(tmp_path_factory):
    """As meshio reads it from Gmsh."""
    return meshio.read(bars.save(tmp_path_factory.mktemp("bar") / "a.msh", MshFileVersion=2.2))


def labelled(bar, kind):
    return bar.cells_dict[kind], bar.cell_data_dict["gmsh:physical"][kind]


@pytest.mark.parametrize("build", [bars.solids, bars.mixed_solids])
@pytest.mark.parametrize("name", ["a.msh", "a.msh2", "a.med", "a.inp", "a.unv"])
def test_files_with_names_give_the_exact_current(tmp_path, name, build):
    if (name, build) == ("a.unv", bars.mixed_solids):
        # Gmsh writes no pyramid there.
        build, options = bars.solids, {"SubdivisionAlgorithm": 2}
    else:
        options = {}
    path = bars.save(tmp_path / name, build, **GROUPS, **options)
    assert current(path) == EXACT and measures(path) == pytest.approx(MEASURES)
    assert not any("touch" in note for note in read_file(path).notes)


@pytest.mark.parametrize("name", ["a.msh", "a.msh2", "a.med", "a.inp", "a.unv"])
def test_cells_of_second_order_keep_their_groups(tmp_path, name):
    options = {"ElementOrder": 2, "SecondOrderIncomplete": 1, "SubdivisionAlgorithm": 2}
    for own in (options, {"ElementOrder": 2}):
        path = bars.save(tmp_path / name, **GROUPS, **own)
        assert measures(path) == pytest.approx(MEASURES)
        assert read_file(path).bends is None


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize(
    ("edit", "options"),
    [
        (lambda: None, {"SaveParametric": 1}),
        (lambda: None, {"SaveTopology": 1}),
        (lambda: None, {"ElementOrder": 3, "SecondOrderIncomplete": 1}),
        (lambda: None, {"FirstNodeTag": 500, "FirstElementTag": 900}),
        (partition, {}),
        (partition, {"PartitionOldStyleMsh2": 0}),
        (partition, {"PartitionCreateGhostCells": 1}),
        (partition, {"PartitionCreatePhysicals": 0, "PartitionCreateTopology": 0}),
    ],
)
def test_every_way_to_save_msh_keeps_the_groups(tmp_path, edit, options, version, binary):
    path = bars.save(
        tmp_path / "a.msh", edit=edit, MshFileVersion=version, Binary=binary, **options
    )
    found = {own["name"]: own["measure"] for own in summarise(read_file(path))["groups"]}
    assert found == pytest.approx(MEASURES)


@pytest.mark.parametrize("version", [1, 2.2, 4.0, 4.1])
def test_groups_go_by_number_too(tmp_path, version):
    assert current(bars.save(tmp_path / "a.msh", MshFileVersion=version), **NUMBERS) == EXACT


def test_a_name_wins_over_a_number_and_med_has_no_numbers(tmp_path):
    def rename():
        gmsh.model.removePhysicalName("ground")
        gmsh.model.setPhysicalName(2, 11, "12")

    groups = read_file(bars.save(tmp_path / "a.msh", edit=rename)).groups
    assert groups.surface_tags(12) == groups.surface_tags(11) != groups.surface_tags("V_in")
    with pytest.raises(rbhpc.InputError, match="Unknown surface '2'"):
        read_file(bars.save(tmp_path / "a.med")).groups.surface_tags(2)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a.msh2", {"SaveAll": 1}, "Mesh.SaveAll"),
        ("a.unv", {"SaveGroupsOfElements": 0}, "Mesh.SaveGroupsOfElements"),
        ("a.inp", {"SaveGroupsOfElements": 0}, "Mesh.SaveGroupsOfElements"),
        ("a.bdf", {}, "Mesh.SaveElementTagType"),
    ],
)
def test_the_option_that_lost_the_groups_is_named(tmp_path, name, options, cause):
    with pytest.raises(rbhpc.InputError, match=cause):
        current(bars.save(tmp_path / name, **options))


def test_salomes_unv(tmp_path):
    path = bars.save(tmp_path / "a.unv", **GROUPS)
    text = path.read_text().replace("\n  2477\n", "\n  2467\n").replace("V_in", "V in é")
    units = "    -1\n   164\n         1  {}         2\n {} 1.0E+0 1.0E+0\n 2.7315E+2\n    -1\n"
    path.write_text(units.format("SI: Meter (newton)", "1.0E+0") + text)
    assert current(path, feed="V in é") == EXACT
    path.write_text(units.format("mm (milli newton)", "1.0D+03") + text)
    assert current(path, feed="V in é", unit="m") == EXACT


@pytest.mark.parametrize("name", ["a.unv", "a.inp"])
def test_sets_of_nodes_stand_for_their_faces(tmp_path, name):
    path = bars.save(tmp_path / name, SaveGroupsOfElements=-1000, SaveGroupsOfNodes=1)
    assert measures(path) == pytest.approx(MEASURES)


def test_med_groups_of_nodes_and_units(bar, tmp_path):
    family = np.select([bar.points[:, 0] == 0, bar.points[:, 0] == 40], [1, 2])
    cells = bar.cells_dict["tetra"]
    mesh = meshio.Mesh(
        bar.points,
        [("tetra", cells)],
        {"point_tags": family},
        {"cell_tags": [np.full(len(cells), -1)]},
    )
    mesh.point_tags, mesh.cell_tags = {1: ["ground"], 2: ["V_in"]}, {-1: ["copper"]}
    meshio.write(tmp_path / "a.med", mesh)
    with h5py.File(tmp_path / "a.med", "r+") as file:
        file["ENS_MAA/mesh"].attrs["UNI"] = np.bytes_("mm".ljust(16) * 3)
    assert current(tmp_path / "a.med", unit="m") == EXACT


def test_nastran_of_second_order_and_a_point_of_unv(tmp_path):
    path = bars.save(tmp_path / "a.bdf", SaveElementTagType=2, ElementOrder=2)
    assert measures(path, ["1", "12"]) == pytest.approx({"1": 2000, "12": 50}, rel=1e-5)

    def pin():
        gmsh.model.addPhysicalGroup(0, bars.at(0, (0, 0, 0), (0, 0, 0)), name="pin")

    mesh = read_file(bars.save(tmp_path / "a.unv", edit=pin, SaveGroupsOfNodes=1))
    assert mesh.nodes[mesh.marked[mesh.groups.point_tags("pin")[0]]].tolist() == [[[0, 0, 0]]]


@pytest.mark.parametrize("field_format", [0, 1, 2])
def test_nastran(tmp_path, field_format):
    path = tmp_path / "a.bdf"
    bars.save(path, bars.mixed_solids, SaveElementTagType=2, BdfFieldFormat=field_format)
    names = '$HMNAME PROP                  12"V_in" 4\n$ FEMAP Property 1 : copper\n'
    path.write_text(names + path.read_text())
    assert current(path, "copper", 11, "V_in") == pytest.approx(750, rel=1e-5)
    path.write_text("GRID,9999,7,0.,0.,0.\n" + path.read_text())
    with pytest.raises(rbhpc.InputError, match="local coordinate system"):
        read_file(path)


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.xdmf", "a.mesh"])
def test_files_that_meshio_wrote(bar, tmp_path, name):
    labels = {"gmsh:physical": bar.cell_data["gmsh:physical"]}
    meshio.write(tmp_path / name, meshio.Mesh(bar.points, bar.cells, cell_data=labels))
    assert current(tmp_path / name, **NUMBERS) == EXACT


def test_gmshs_vtk_and_arrays_of_any_name(bar, tmp_path):
    assert current(bars.save(tmp_path / "a.vtk", bars.mixed_solids), **NUMBERS) == EXACT
    labels = bar.cell_data["gmsh:physical"]
    data = {"zone": labels, "colour": [own * 0 for own in labels]}
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(bar.points, bar.cells, cell_data=data))
    assert current(tmp_path / "a.vtu", "zone_1", "zone_11", "zone_12") == EXACT


def test_prisms_and_pyramids_of_second_order(tmp_path):
    options = {"ElementOrder": 2, "SecondOrderIncomplete": 1, "SaveElementTagType": 2}
    path = bars.save(tmp_path / "a.bdf", bars.mixed_solids, **options)
    assert measures(path, ["1", "12"]) == pytest.approx({"1": 2000, "12": 50}, rel=1e-5)


def test_a_voxel_is_a_brick_and_pieces_are_refused(bar, tmp_path):
    corners = " ".join(f"{x} {y} {z}" for z in (0, 3) for y in (0, 2) for x in (0, 1))
    (tmp_path / "a.vtk").write_text(
        "# vtk DataFile Version 2.0\nvoxel\nASCII\nDATASET UNSTRUCTURED_GRID\n"
        f"POINTS 8 float\n{corners}\nCELLS 1 9\n8 0 1 2 3 4 5 6 7\nCELL_TYPES 1\n11\n"
        "CELL_DATA 1\nSCALARS zone int 1\nLOOKUP_TABLE default\n4\n"
    )
    assert measures(tmp_path / "a.vtk", ["4"]) == pytest.approx({"4": 6})
    meshio.write(path := tmp_path / "a.vtu", meshio.Mesh(bar.points, bar.cells), binary=False)
    path.write_text(re.sub("<Piece.*</Piece>", r"\g<0>\g<0>", path.read_text(), flags=re.DOTALL))
    with pytest.raises(rbhpc.InputError, match="2 pieces"):
        read_file(path)


def test_cells_that_meshio_skips_are_not_lost_in_silence(bar, tmp_path):
    path = tmp_path / "a.vtu"
    meshio.write(path, meshio.Mesh(bar.points, bar.cells), binary=False)
    path.write_text(re.sub(r'(Name="types".*>\s*)5', r"\g<1>6", path.read_text()))
    with pytest.raises(rbhpc.InputError, match="1 of its cells"):
        read_file(path)


def test_xdmf_of_mixed_cells_keeps_a_point(tmp_path):
    cells = [("vertex", [[3]]), ("line", [[0, 1]]), ("triangle", [[0, 1, 2], [0, 2, 3]])]
    corners = [[0.0, 0], [2, 0], [2, 1], [0, 1]]
    meshio.Mesh(corners, cells, cell_data={"region": [[5], [3], [1, 1]]}).write(tmp_path / "a.xdmf")
    groups = {own["name"]: own for own in summarise(read_file(tmp_path / "a.xdmf"))["groups"]}
    assert [groups[name]["measure"] for name in "13"] == pytest.approx([2, 2])
    assert groups["5"]["kind"] == "point" and list(groups["5"]["centre"]) == [0, 1]


def test_xdmf_as_fenics_keeps_it(bar, tmp_path):
    for name, kind in (("a.xdmf", "tetra"), ("a_facets.xdmf", "triangle")):
        rows, labels = labelled(bar, kind)
        meshio.write(
            tmp_path / name, meshio.Mesh(bar.points, [(kind, rows)], cell_data={"f": [labels]})
        )
    assert current(tmp_path / "a.xdmf", **NUMBERS) == EXACT
    # FEniCSx has one file, in which the grid of tags points to the mesh's geometry.
    grid = re.search("<Grid.*</Grid>", (tmp_path / "a_facets.xdmf").read_text(), re.DOTALL)[0]
    link = (
        '<xi:include xmlns:xi="https://www.w3.org/2001/XInclude" xpointer="xpointer(//Geometry)"/>'
    )
    grid = re.sub("<Geometry.*</Geometry>", link, grid, flags=re.DOTALL)
    both = (tmp_path / "a.xdmf").read_text().replace("</Domain>", f"{grid}</Domain>")
    (tmp_path / "b.xdmf").write_text(both)
    assert current(tmp_path / "b.xdmf", **NUMBERS) == EXACT
    (tmp_path / "a.h5").unlink()
    with pytest.raises(rbhpc.InputError, match=r"needs a\.h5"):
        read_file(tmp_path / "b.xdmf")


@pytest.mark.parametrize("arrange", [sorted, list])
def test_dolfin_xml_in_both_numberings_of_facets(bar, tmp_path, arrange):
    cells, labels = labelled(bar, "tetra")
    mesh = meshio.Mesh(bar.points, [("tetra", cells)], cell_data={"physical_region": [labels]})
    # meshio writes each label by its repr.
    with np.printoptions(legacy="1.25"):
        meshio.write(tmp_path / "a.xml", mesh)
    marked = {tuple(sorted(row)): n for row, n in zip(*labelled(bar, "triangle"), strict=True)}
    faces = (f for cell in np.sort(cells) for f in list(itertools.combinations(cell, 3))[::-1])
    faces = arrange(dict.fromkeys(faces))
    entries = (f'<entity index="{n}" value="{marked.get(f, 0)}"/>' for n, f in enumerate(faces))
    text = f'<dolfin><mesh_function type="uint" dim="2">{"".join(entries)}</mesh_function></dolfin>'
    (tmp_path / "a_facet_region.xml").write_text(text)
    numbering = '<mesh_function dim="0"><entity index="0" value="7"/></mesh_function>'
    data = f'<data><data_entry name="global vertex indices">{numbering}</data_entry></data></mesh>'
    (tmp_path / "a.xml").write_text((tmp_path / "a.xml").read_text().replace("</mesh>", data))
    assert not read_file(tmp_path / "a.xml").groups.points
    for path in list(tmp_path.iterdir()):
        path.with_suffix(".xml.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert current(tmp_path / "a.xml", **NUMBERS) == EXACT
    assert read_file(tmp_path / "a.xml.gz").fingerprint == read_file(tmp_path / "a.xml").fingerprint


def test_exodus_blocks_side_sets_and_node_sets(bar, tmp_path):
    cells = bar.cells_dict["tetra"]
    sets = {"ground": np.flatnonzero(bar.points[:, 0] == 0)}
    blocks = [("tetra", cells[:20]), ("tetra", cells[20:])]
    meshio.write(tmp_path / "a.exo", meshio.Mesh(bar.points, blocks, point_sets=sets))
    # By the format's manual, sides 1 to 4 of a tetrahedron lack its nodes 3, 1, 2 and 4.
    is_inside = bar.points[cells, 0] != 40
    elements = np.flatnonzero(is_inside.sum(axis=1) == 1)
    sides = np.array([2, 3, 1, 4])[is_inside[elements].argmax(axis=1)]
    with netCDF4.Dataset(tmp_path / "a.exo", "r+") as file:
        file["eb_prop1"][:] = [5, 6]
        for name, values in (("elem_ss1", elements + 1), ("side_ss1", sides), ("ss_prop1", [12])):
            file.createDimension(f"num_{name}", len(values))
            file.createVariable(name, "i4", f"num_{name}")[:] = values
        names = file.createVariable("ss_names", "S1", ("num_ss_prop1", "len_string"))
        names[0, :4] = list("V_in")
    assert (
        current(tmp_path / "a.exo", "5 6") == current(tmp_path / "a.exo", "5 6", feed=12) == EXACT
    )


def test_an_abaqus_assembly_with_surfaces(tmp_path):
    """The part lies along y, and its instance is shifted and turned to lie along x."""
    corners = [(0, 0, 0), (10, 0, 0), (10, 0, 5), (0, 0, 5)]
    nodes = [
        f"{4 * k + n + 1}, {x}., {20 * k}., {z}."
        for k in range(3)
        for n, (x, _, z) in enumerate(corners)
    ]
    (tmp_path / "nodes.inc").write_text("\n".join(["*Node", *nodes[:5], "*NODE", *nodes[5:]]))
    (tmp_path / "a.inp").write_text(
        """*Heading
*Part, name=Bar
*Include, input=nodes.inc
*Element, type=DC3D8E
1, 1, 4, 3, 2,
   5, 8, 7, 6
** A comment among the data.
2, 5, 8, 7, 6, 9, 12, 11, 10
*Elset, elset=copper, generate
1, 2
*End Part
*Assembly, name=Assembly
*Instance, name=Bar-1, part=Bar
-10., 0., 0.
0., 0., 0., 0., 0., 1., -90.
*End Instance
*Elset, elset=_feed_S2, internal,
  instance=Bar-1
2,
*Surface, type=ELEMENT, name="V in"
_feed_S2, S2
*Surface, name=ground
Bar-1.1, S1
*Surface, name=water
Bar-1.copper, S4
*End Assembly
"""
    )
    assert current(tmp_path / "a.inp", feed="V in") == EXACT
    centres = {g["name"]: g["centre"] for g in summarise(read_file(tmp_path / "a.inp"))["groups"]}
    assert list(centres) == ["copper", "V in", "ground", "water"]
    expected = [(20, 5, 2.5), (40, 5, 2.5), (0, 5, 2.5), (20, 5, 5)]
    assert np.allclose(list(centres.values()), expected)


@pytest.mark.parametrize("name", ["a.unv", "a.inp", "a.bdf"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_formats_that_went_through_windows(tmp_path, name, encoding):
    path = bars.save(tmp_path / name, **GROUPS)
    other = tmp_path / f"Ma barre{path.suffix.upper()}"
    other.write_bytes(path.read_text().replace("\n", " \r\n").encode(encoding))
    assert read_file(other).fingerprint == read_file(path).fingerprint


@pytest.mark.parametrize("suffix", "med unv inp bdf vtu vtk mesh xdmf exo xml step stl".split())
def test_a_file_of_another_kind_is_refused_and_not_run(tmp_path, suffix):
    (tmp_path / f"a.{suffix}").write_text(f'Printf("x") > "{tmp_path}/ran";\n')
    with pytest.raises(rbhpc.InputError, match=rf"a\.{suffix}"):
        read_file(tmp_path / f"a.{suffix}")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("suffix", ["step", "iges", "brep", "geo", "med", "unv", "vtk"])
def test_no_options_file_is_run(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    if suffix == "geo":
        shutil.copy(bars.save(tmp_path / "b.brep"), tmp_path / "part.brep")
        path.write_text('SetFactory("OpenCASCADE");\nMerge "part.brep";\n')
    else:
        with bars.model() as model:
            model.occ.addBox(0, 0, 0, 1, 1, 1)
            model.occ.synchronize()
            model.mesh.generate(3)
            gmsh.write(str(path))
    (tmp_path / f"a.{suffix}.opt").write_text(f'Printf("x") > "{tmp_path}/ran";\n')
    assert len(read_file(path).cells)
    if suffix == "geo":
        (tmp_path / "a.geo.opt").rename(tmp_path / "part.brep.opt")
        with pytest.raises(rbhpc.InputError, match=r"part\.brep\.opt as a script"):
            read_file(path)
    assert not (tmp_path / "ran").exists()
