"""A wall of three heated layers, joined from one model of a layer, against the wall in one piece."""

import json

import meshio
import numpy as np
import pytest
from mpi4py import MPI
from support import processes

import rbhpc
from rbhpc.cases.case_file import load_case
from rbhpc.cases.stored_model import StoredModel
from rbhpc.cases.stored_system import open_stored
from rbhpc.cases.system_building import reduce_system
from rbhpc.core import sampling

LAYER = """
from ufl import dot, grad

def define(problem):
    k, heat = problem.parameter("k", 0.5, 4), problem.parameter("heat", 0, 10)
    (T, v), dx = problem.field("T", 2), problem.dx
    problem.equation((k * dot(grad(T), grad(v)) - heat * v) * dx)
    for side in ("left", "right"):
        problem.dirichlet(T, problem.parameter(f"T_{side}", 0, 30), side)
        problem.output(f"into_{side}", problem.reaction(T, side))
    problem.output("mean", T * dx)
"""
WALL = """
parameters = { k = [1, 4], heat = [0, 5] }
offline.mesh_error = "none"
[system]
equations = [
    "a.T_left = 10", "a.T_right = b.T_left", "b.T_right = c.T_left", "c.T_right = 2",
    "a.into_right + b.into_left = 0", "b.into_right + c.into_left = 0",
    "a.k = 1", "b.k = k", "c.k = 2", "a.heat = heat", "b.heat = heat", "c.heat = heat",
]
outputs = { flux = "a.into_left", middle = "b.mean" }
[system.components]
a = "layer.toml"
b = { case = "layer.toml", shift = [1, 0] }
c = { case = "layer.toml", shift = ["200 cm", 0], set = "mesh.settings.cells=2" }
"""


def in_one_piece(k, heat, x):
    """The flux that enters, and the temperature at x."""
    places = np.linspace(0, 3, 30_001)
    middles = (places[1:] + places[:-1]) / 2
    steps = 1e-4 / np.array([1, k, 2])[middles.astype(int)]
    flux = (8 - heat * middles @ steps) / steps.sum()
    drops = np.cumsum(np.append(0, (flux + heat * middles) * steps))
    return flux, np.interp(x, places, 10 - drops)


def write(folder, wall=WALL):
    (folder / "problem.py").write_text(LAYER)
    (folder / "layer.toml").write_text(
        'mesh = { generator = "square", settings = { cells = 3 } }\n'
        "offline = { training_size = 50 }\n"
    )
    (folder / "wall.toml").write_text(wall)


def test_a_wall_is_built_on_two_groups_and_again_where_it_changes(tmp_path):
    def identities():
        files = sorted((tmp_path / "wall.components").glob("*.h5"))
        return {path.stem: rbhpc.load(path).record["id"] for path in files}

    write(tmp_path)
    processes.rbhpc("offline", "wall.toml", "--groups", 2, ranks=2, cwd=tmp_path)
    model, before = rbhpc.load(tmp_path / "wall.h5"), identities()
    assert list(before) == ["a", "c"]
    for k, heat in sampling.random(model.space, 5):
        flux, inside = in_one_piece(k, heat, [1, 1.5, 2])
        expected = {"flux": flux, "middle": inside @ [1, 4, 1] / 6}
        assert model.values([k, heat]) == pytest.approx(expected, abs=1e-7)

    write(tmp_path, WALL.replace("cells=2", "cells=4"))
    script = """
        import rbhpc
        from rbhpc.cli import fields, offline
        from pathlib import Path

        offline.command("wall.toml", resume=True)
        fields.command("wall.h5", ["k=3", "heat=4"], Path("wall.vtu"), with_truth=True)
        study = rbhpc.verify("wall.h5", samples=2)
        assert not study["flagged"] and not study["truth_failures"]
        assert all(own["max_error"] < 1e-8 and not own["violations"] for own in study["outputs"].values())
    """
    assert processes.python(script, ranks=2, cwd=tmp_path).returncode == 0
    after = identities()
    assert after["a"] == before["a"] and after["c"] != before["c"]
    drawn = meshio.read(tmp_path / "wall.vtu")
    exact = in_one_piece(3, 4, drawn.points[:, 0])[1]
    assert drawn.points[:, 0].max() == pytest.approx(3)
    for name in ("T", "T_truth"):
        assert drawn.point_data[name].ravel() == pytest.approx(exact, abs=1e-6)
    with pytest.raises(rbhpc.InputError, match=r"is a system\. Give it one of the components"):
        StoredModel(tmp_path / "wall.h5")
    best = processes.rbhpc("optimise", "wall.h5", "--maximise", "middle", "--json", cwd=tmp_path)
    assert json.loads(best.stdout)["mu"] == pytest.approx({"k": 1, "heat": 5})


def test_a_stopped_system_says_so_until_it_is_resumed(tmp_path):
    class StopOnceBegun:
        def __init__(self, component):
            self.pattern = f"wall.components/{component}.state*"

        def __call__(self):
            return any(tmp_path.glob(self.pattern))

        def listen(self):
            pass

        def time_used(self):
            return 0.0

    def built(stop):
        case, path = load_case(tmp_path / "wall.toml"), tmp_path / "wall.h5"
        return reduce_system(case, path, MPI.COMM_WORLD, None, stop, True, False).record

    write(tmp_path, WALL.replace('"none"', '"estimate"'))
    with pytest.raises(rbhpc.NumericalError, match="stopped before c") as raised:
        built(StopOnceBegun("a"))
    assert raised.value.exit_status == 75
    record = built(StopOnceBegun("c"))
    assert record["outcome"] == "stopped" and "stopped in c." in record["warnings"][-1]
    assert "outcome" not in built(StopOnceBegun("none"))


def test_mpirun_passes_on_that_a_system_is_to_be_resumed(tmp_path):
    write(tmp_path)
    words = "offline", "wall.toml", "--groups", 2, "--walltime", 0
    done = processes.rbhpc(*words, ranks=2, cwd=tmp_path, status=75)
    assert "Go on with --resume" in done.stderr and not (tmp_path / "wall.h5").exists()


@pytest.mark.parametrize(
    ("wall", "message"),
    [
        (WALL.replace("cells=2", "cels=2"), "Component c: --set mesh.settings.cels=2"),
        (WALL.replace('a = "layer.toml"', 'a = "wall.toml"'), "Component a: It is a system itself"),
        ("mesh.size = 1" + WALL, "line 1: mesh: this belongs in a component's case"),
    ],
    ids=["in one group", "itself", "a mesh"],
)
def test_a_bad_system_is_named_on_every_rank(tmp_path, wall, message):
    write(tmp_path, wall)
    ranks = 1 + ("--set" in message)
    done = processes.rbhpc(
        "offline", "wall.toml", "--groups", ranks, ranks=ranks, cwd=tmp_path, status=2
    )
    assert message in done.stderr and not (tmp_path / "wall.h5").exists()


def test_a_system_tells_no_path_outside_its_folder_and_still_finds_its_parts(tmp_path):
    write(tmp_path)
    for name in ("private", "public"):
        (tmp_path / name).mkdir()
    processes.rbhpc(
        "offline",
        "layer.toml",
        "-o",
        "private/layer.h5",
        "--set",
        "offline.mesh_error=none",
        cwd=tmp_path,
    )
    system, path = rbhpc.System(), tmp_path / "public" / "one.h5"
    system.parameter("k", 1, 2)
    system.component("a", tmp_path / "private" / "layer.h5")
    for text in ("a.k = k", "a.heat = 0", "a.T_left = 3", "a.T_right = 1"):
        system.equation(text)
    system.output("flux", "a.into_left")
    assert "private" not in json.dumps(system.join(path).record)
    assert "private" not in json.dumps(rbhpc.load(path).record)
    assert open_stored(path, None, None).solve(np.array([1.5]))[0] == pytest.approx([3])
