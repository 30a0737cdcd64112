"""python_magnetgeo's files, and the meshes that follow from them."""

import math

import numpy as np
import pytest
from support.magnets import lncmi_file

from rbhpc import InputError
from rbhpc.cases.building import _mesh_maker
from rbhpc.cases.case_file import load_case
from rbhpc.mesh.topology import measures

HELIX = """!<Helix>
name: bobine n°1
r: [20, 25]
z: [-30, 25]
cutwidth: 5e-1
dble: true
odd: false
modelaxi: !<ModelAxi>
  h: 17
  pitch: [20, 14]
  turns: [1, 1.0]
"""
INSERT = "!<Insert>\nhelices: [a, b]\nrings: [ab]\ninnerbore: 19\nouterbore: 32\n"


def case(folder, *overrides, encoding="utf-8", **files):
    for name, text in files.items():
        (folder / f"{name}.yaml").write_text(text, encoding)
    (folder / "case.toml").write_text('geometry.file = "a.yaml"\nmesh.generator = "helix"\n')
    return load_case(folder, overrides)


def volumes(whole):
    sizes = measures(whole.nodes, whole.cells)
    return {
        name: sizes[np.isin(whole.cell_tags, tags)].sum()
        for name, tags in whole.groups.regions.items()
    }


def test_a_tube_has_its_cuts_and_glue_fills_them(tmp_path):
    ring = math.pi * (25**2 - 20**2) * 1e-9
    glued = _mesh_maker(case(tmp_path, "mesh.settings.glue=true", a=HELIX))().whole
    assert volumes(glued) == pytest.approx({"omega": ring * 53, "glue": ring * 2}, rel=0.01)
    assert set(glued.groups.surfaces) == {"V0", "V1", "inner", "outer"}
    bare = _mesh_maker(case(tmp_path, "geometry.file=" + str(tmp_path / "a.yaml")))().whole
    cut = bare.facets[np.isin(bare.facet_tags, bare.groups.surfaces["cut"])]
    assert measures(bare.nodes, cut).sum() == pytest.approx(8 * ring * 1e3, rel=0.02)


def test_an_insert_gives_windings_and_channels(tmp_path):
    files = {
        "i": INSERT,
        "a": HELIX,
        "b": HELIX.replace("[20, 25]", "[26, 31]").replace("\n", "\r\n"),
    }
    overrides = f"geometry.file={tmp_path / 'i.yaml'}", "mesh.generator=insert"
    with pytest.warns(UserWarning, match="leaves out its rings"):
        found = case(tmp_path, *overrides, encoding="utf-16", **files)
    assert volumes(_mesh_maker(found)().whole) == pytest.approx({"H1": 275e-6, "H2": 275e-6})
    settings = found.geometry.with_magnet({"circuits": {}, "channels": {"c1": {"direction": "+z"}}})
    assert settings["windings"]["H2"] == {
        "z": pytest.approx([-0.017, 0.003, 0.017]),
        "turns": [1, 1],
        "cut": 1e-3,
    }
    middle = settings["channels"]["C1"]
    assert [middle[key] for key in ("direction", "diameter", "section")] == [
        "+z",
        2e-3,
        pytest.approx(math.pi * 51e-6),
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bobine n°1", "!!python/object/apply:os.getcwd []", "no tag of python_magnetgeo"),
        ("!<Helix>", "!<Ring>", "holds no !<Helix> or !<Insert>"),
        ("5e-1", "0,5", "cutwidth holds '0,5'"),
        ("odd: false", "odd: false\nodd: true", "a.yaml, line 8: the key 'odd' comes twice"),
        ("odd: false", "odd: false\nmodel3d: {with_shapes: true}", "plain cuts only"),
        ("h: 17", "h: 18", "a.yaml: its turns and pitches reach to 17, but h is 18"),
        ("[20, 25]", "[20, 25", "not valid YAML"),
        ("cutwidth", "cutwidht", "has no cutwidth"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*leaves out")
def test_a_bad_file_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        case(tmp_path, a=HELIX.replace(old, new))


@pytest.mark.filterwarnings("ignore:.*leaves out")
def test_the_app_has_the_published_insert():
    own, published = (
        load_case("hl31-axi", more).geometry
        for more in ((), [f"geometry.file={lncmi_file('HL-31')}"])
    )
    assert own.bores == published.bores
    for ours, theirs in zip(own.helices, published.helices, strict=True):
        rows = [[*h.r, *h.z, h.cuts * h.cut_width, *h.section_turns] for h in (ours, theirs)]
        assert rows[0] == pytest.approx(rows[1], rel=1e-5)
        assert ours.right_handed == theirs.right_handed
