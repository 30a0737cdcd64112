"""Meshes as people save them."""

import re

import gmsh
import numpy as np
import pytest
from support.problems import app, halves

import rbhpc
from rbhpc.mesh import mesh_cache
from rbhpc.mesh.formats import reading

NAMES = {"a": "cuivre émaillé", "left": "inlet face"}


def save(path, dimension=3, edit=lambda: None, **options):
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        halves(0.4, dimension)
        for key in gmsh.model.getPhysicalGroups():
            if (name := gmsh.model.getPhysicalName(*key)) in NAMES:
                gmsh.model.removePhysicalName(name)
                gmsh.model.setPhysicalName(*key, NAMES[name])
        gmsh.model.mesh.generate(dimension)
        edit()
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


def summary(path):
    """Each group's elements by their centres, whatever the numbering."""
    mesh = reading.read_file(path, "m")

    def centres(elements, tags, wanted):
        return sorted(
            map(
                tuple,
                (mesh.nodes[elements[np.isin(tags, wanted)]].mean(axis=1).round(9) + 0).tolist(),
            )
        )

    found = {
        name: centres(mesh.cells, mesh.cell_tags, tags)
        for name, tags in mesh.groups.regions.items()
    }
    return len(mesh.nodes), found | {
        name: centres(mesh.facets, mesh.facet_tags, tags)
        for name, tags in mesh.groups.surfaces.items()
    }


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    found = summary(save(tmp_path_factory.mktemp("mesh") / "clean.msh"))
    assert set(NAMES.values()) < set(found[1]) and set(found[1]["top"]) < set(found[1]["boundary"])
    return found


def add_unused_node():
    gmsh.model.mesh.addNodes(0, gmsh.model.addDiscreteEntity(0), [99999], [9, 9, 9])


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize(
    "edit",
    [
        lambda: None,
        lambda: gmsh.model.mesh.setOrder(2),
        add_unused_node,
        lambda: gmsh.model.mesh.partition(3),
    ],
)
def test_every_msh_flavour_reads_alike(clean, tmp_path, version, binary, edit):
    assert (
        summary(save(tmp_path / "m.msh", edit=edit, MshFileVersion=version, Binary=binary)) == clean
    )


def test_ungrouped_elements_and_med_files_change_nothing(clean, tmp_path):
    assert summary(save(tmp_path / "all.msh", SaveAll=1)) == clean
    assert summary(save(tmp_path / "m.med")) == clean


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_a_mesh_that_went_through_windows(clean, tmp_path, version, encoding):
    path = save(tmp_path / "Ma bobine.MSH".lower(), MshFileVersion=version)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert summary(path) == clean


def test_groups_stay_apart_when_all_elementary_tags_are_zero(clean, tmp_path):
    path = save(tmp_path / "m.msh", MshFileVersion=2.2)
    head, elements = path.read_text().split("$Elements")
    path.write_text(
        head + "$Elements" + re.sub(r"^(\d+ \d+ 2 \d+) \d+", r"\1 0", elements, flags=re.MULTILINE)
    )
    assert summary(path) == clean


def test_geometry_files_are_meshed(tmp_path):
    script = 'SetFactory("OpenCASCADE"); Box(1) = {0,0,0, 10,20,30};\n'
    script += 'Physical Volume("bar") = {1}; Physical Surface("end") = {1};\n'
    (tmp_path / "bar.geo").write_text(script)
    mesh = reading.read_file(tmp_path / "bar.geo", "mm", size=5)
    assert np.ptp(mesh.nodes, axis=0) == pytest.approx([0.01, 0.02, 0.03]) and list(
        mesh.groups.surfaces
    ) == ["end"]
    step = reading.read_file(save(tmp_path / "cube.step"), "m", size=0.5)
    assert len(step.groups.pieces) == 1 and {"1", "2"} <= set(step.groups.regions)


def test_nothing_beside_or_inside_a_mesh_file_is_run(tmp_path):
    path, command = save(tmp_path / "m.msh"), f'SystemCall "touch {tmp_path}/ran";\n'
    (tmp_path / "m.msh.opt").write_text(command)
    reading.read_file(path, "m")
    path.write_text(command)
    with pytest.raises(rbhpc.InputError, match="MeshFormat"):
        reading.read_file(path, "m")
    assert not (tmp_path / "ran").exists()


def only_surfaces():
    gmsh.model.removePhysicalGroups(gmsh.model.getPhysicalGroups(3))


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_unusable_meshes_are_named(tmp_path, version):
    def refusal(path, message):
        with pytest.raises(rbhpc.InputError, match=message):
            reading.read_file(path, "m")

    refusal(
        save(tmp_path / "m.msh", edit=only_surfaces, MshFileVersion=version),
        "surfaces only.*gmsh -3",
    )
    path = save(tmp_path / "m.msh", MshFileVersion=version)
    text = path.read_text()
    path.write_text(text[: len(text) * 3 // 4])
    refusal(path, "truncated")
    path.write_text(
        re.sub(
            r"\$PhysicalNames\n(\d+)\n",
            lambda m: f'$PhysicalNames\n{int(m[1]) + 1}\n2 77 "void"\n',
            text,
        )
    )
    with pytest.raises(rbhpc.InputError, match="'void' is empty"):
        reading.read_file(path, "m").groups.surface_tags("VOID")


def test_a_conductor_with_no_path_to_an_electrode_is_named(tmp_path):
    (tmp_path / "two.geo").write_text(
        'SetFactory("OpenCASCADE"); Box(1) = {0,0,0, 1,1,1}; Box(2) = {2,0,0, 1,1,1};\n'
        'Physical Volume("omega") = {1, 2};\n'
        'Physical Surface("V0") = {1}; Physical Surface("V1") = {2};\n'
        'Physical Surface("inner") = {3}; Physical Surface("outer") = {9};\n'
    )
    with pytest.raises(
        rbhpc.InputError, match="conductor in region omega has no path to an electrode"
    ):
        app("ring", mesh=tmp_path / "two.geo")


def test_a_generated_mesh_is_made_once_even_if_its_cache_breaks(tmp_path, monkeypatch):
    monkeypatch.setenv("RBHPC_CACHE", str(tmp_path))
    made = []

    def make():
        made.append(reading.generate(halves, "m", "halves"))
        return made[-1]

    assert (
        len({mesh_cache.cached_mesh(make, "key").fingerprint for _ in range(2)}) == len(made) == 1
    )
    next(tmp_path.glob("meshes/*")).write_bytes(b"broken")
    assert mesh_cache.cached_mesh(make, "key").fingerprint == made[0].fingerprint
