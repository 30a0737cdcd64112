"""Meshes that are read in parallel, and questions that are answered where the cells are."""

import re
from dataclasses import replace

import h5py
import numpy as np
import pytest
from support import bars
from support.processes import python
from support.processes import rbhpc as command

import rbhpc
from rbhpc.mesh.bends import Bends
from rbhpc.mesh.formats.reading import read_file
from rbhpc.mesh.sources import write_converted

QUESTIONS = """
    import numpy as np, rbhpc
    from mpi4py import MPI
    from support.forms import sector
    from support.problems import halves, rod

    def answers(mesh):
        groups, dimension = mesh.groups, mesh.dimension
        outer = [t for own in groups.surfaces.values() for t in own if t not in groups.interior_tags]
        places = np.random.default_rng(1).uniform(0, 1, (8, dimension)) * mesh.extent
        return [
            [mesh.area(tags) for tags in groups.surfaces.values() if dimension > 1],
            [mesh.locate(own) if mesh.contains(own) else None for own in places],
            [mesh.facet_normals(tag) for tag in (None, *outer)],
            [sorted(mesh.cells_beside(None, own)) for own in (False, True)],
            mesh.shared_facets(groups.cell_tags[:1], groups.cell_tags[1:]),
            mesh.region_places(),
            mesh.fingerprint,
        ]

    for build in (rod, halves, lambda: halves(0.3, 3), sector):
        alone, shared = (
            rbhpc.read_mesh(build, comm=comm).for_degree(2) for comm in (MPI.COMM_SELF, MPI.COMM_WORLD)
        )
        np.testing.assert_equal(answers(shared), answers(alone))
        assert np.ptp(shared.comm.allgather(shared.mesh.cell_set.size)) <= 1
"""


@pytest.fixture(scope="module")
def bar(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bar")
    bars.save(folder / "bar.msh")
    command("mesh", "bar.msh", "--unit", "mm", "--convert", "bar.rbmesh", cwd=folder)
    return folder / "bar.msh", folder / "bar.rbmesh"


def test_three_ranks_answer_as_one_to_the_last_digit():
    assert python(QUESTIONS, ranks=3).returncode == 0


def test_inexact_quadrature_gives_the_same_solution_on_two_ranks():
    script = """
        import pytest, rbhpc
        from mpi4py import MPI
        from support.problems import halves
        from ufl import dot, exp, grad

        def mean(comm):
            problem = rbhpc.Problem(rbhpc.read_mesh(lambda: halves(0.4, 3), comm=comm))
            u, v = problem.field("u", degree=2)
            problem.dirichlet(u, 0, "left")
            problem.equation((exp(8 * problem.x[2]) * dot(grad(u), grad(v)) - v) * problem.dx)
            problem.output("mean", u * problem.dx)
            return rbhpc.Truth(problem).evaluate({})["mean"]

        assert mean(MPI.COMM_WORLD) == pytest.approx(mean(MPI.COMM_SELF), rel=1e-11)
    """
    assert python(script, ranks=2).returncode == 0


def test_a_converted_mesh_is_its_original(bar):
    original, converted = bar
    assert read_file(converted).fingerprint == read_file(original, "mm").fingerprint
    assert bars.current(converted) == pytest.approx(bars.current(original), rel=1e-12)
    with pytest.warns(UserWarning, match="converted from mm.*unit, cm, has no effect"):
        assert rbhpc.read_mesh(converted, "cm").extent == rbhpc.read_mesh(converted).extent


@pytest.mark.parametrize("is_shared", [True, False])
def test_no_rank_reads_all_of_a_converted_mesh(bar, tmp_path, is_shared):
    script = f"""
        import pytest, rbhpc
        from mpi4py import MPI
        from rbhpc.mesh import sources
        from ufl import dot, grad

        def refuse(*_):
            raise rbhpc.InputError("out of reach")

        sources.Converted.whole = property(refuse)
        if not {is_shared} and MPI.COMM_WORLD.rank:
            sources.Converted.__init__ = refuse
        problem = rbhpc.Problem(rbhpc.read_mesh({str(bar[1])!r}))
        k, (u, v) = problem.parameter("k", 1, 2), problem.field("u")
        problem.dirichlet(u, 0, "ground")
        problem.dirichlet(u, 1, "V_in")
        problem.equation((1 + k * u) * dot(grad(u), grad(v)) * problem.dx)
        problem.output("flow", problem.reaction(u, "V_in"))
        model = rbhpc.reduce(problem, "m.h5", tolerance=1e-3, training_size=20, validation_size=3)
        # By Kirchhoff's transform.
        low, high = (model.evaluate({{"k": k}})["flow"].value for k in (1, 2))
        assert high / low == pytest.approx(2 / 1.5, rel=1e-2)
    """
    assert python(script, ranks=2, cwd=tmp_path).returncode == 0


def test_damage_in_one_ranks_block_reaches_both(bar, tmp_path):
    path = tmp_path / "bad.rbmesh"
    path.write_bytes(bar[1].read_bytes())
    with h5py.File(path, "r+") as file:
        file["cells"][-1] = 10**6
    script = f"""
        import pytest, rbhpc
        with pytest.raises(rbhpc.InputError, match="bad.rbmesh. Its tables do not fit"):
            rbhpc.read_mesh({str(path)!r})
    """
    assert python(script, ranks=2).returncode == 0


def test_a_damaged_converted_mesh_is_refused_or_unchanged(bar, tmp_path):
    mesh, path, rng = read_file(bar[0], "mm"), tmp_path / "bar.rbmesh", np.random.default_rng(0)
    write_converted(mesh, path)
    content, refused = path.read_bytes(), 0
    for trial, place in enumerate(rng.integers(len(content), size=60)):
        damaged = bytearray(content[: place if trial % 6 == 0 else None])
        damaged[place : place + 1] = bytes([content[place] ^ 0x10])
        (own := tmp_path / f"{trial}.rbmesh").write_bytes(damaged)
        try:
            assert read_file(own).fingerprint == mesh.fingerprint
        except rbhpc.InputError as error:
            refused += 1
            assert re.search(f"{trial}.rbmesh.*damaged", str(error))
    assert refused >= 30


def test_every_table_of_a_converted_mesh_has_a_checksum(bar, tmp_path):
    mesh = read_file(bar[0], "mm")
    bends = Bends(mesh.cells[:1, :2], np.full((1, mesh.nodes.shape[1]), 1e-6))
    write_converted(replace(mesh, bends=bends, is_curved=True), path := tmp_path / "bar.rbmesh")
    with h5py.File(path) as file:
        assert "is_curved" in file and all(own.fletcher32 for own in file.values() if own.size)
    assert read_file(path).is_curved
