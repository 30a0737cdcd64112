"""Vectors that some ranks write and others read, against the function that they stand for."""

import pytest
from support.processes import python

from rbhpc.offline.run.journal import Journal

SCRIPT = """
    from pathlib import Path

    import numpy as np, pytest, rbhpc
    from mpi4py import MPI
    from rbhpc.offline.run import stored_vectors
    from rbhpc.offline.run.journal import Journal
    from rbhpc.truth.stored_order.numbering import Numberings
    from support.problems import halves_mesh

    comm, stored_vectors.BLOCK = MPI.COMM_WORLD, 37
    problem = rbhpc.Problem(halves_mesh())
    (u, v), (c, d) = problem.field("u", 2, shape=2), problem.unknown("c")
    problem.equation((u[0] * v[0] + u[1] * v[1] + (c - 1) * d) * problem.dx)
    problem.output("c", c * problem.dx)
    discretisation = rbhpc.Truth(problem).discretisation
    vector = np.append(np.sin(9 * discretisation.node_coordinates(0)), [7.0] * (comm.rank == 0))
    numberings = Numberings(discretisation)
    journal = None if comm.rank else Journal.open(Path("j"), writable=True)
    def put(name):
        stored_vectors.put_vectors(comm, journal, name, numberings, numberings.stored(vector))
    def get(name):
        return numberings.restored(stored_vectors.get_vectors(comm, journal, name, numberings))
"""


def test_three_ranks_read_what_two_wrote_even_without_sight_of_the_file(tmp_path):
    writing = """
    put("seen")
    assert all(len(own.span) < 0.8 * own.size for own in numberings.fields[:1])
    if comm.rank:
        import os
        os.mkdir("elsewhere"), os.chdir("elsewhere"), Path("j").write_bytes(bytes(10**6))
    put("unseen")
    assert get("unseen") == pytest.approx(vector, abs=1e-14)
    """
    python(SCRIPT + writing, ranks=2, cwd=tmp_path)
    assert not any((tmp_path / "elsewhere" / "j").read_bytes())
    reading = """
    for name in ("seen", "unseen"):
        assert get(name) == pytest.approx(vector, abs=1e-14)
    if journal:
        with open("j", "r+b") as file:
            file.seek(journal.get("seen")["0"][-1, 2]), file.write(b"wrong")
    comm.Barrier()
    with pytest.raises(rbhpc.InputError, match="corrupt at its record 'seen'"):
        get("seen")
    """
    python(SCRIPT + reading, ranks=3, cwd=tmp_path)


@pytest.mark.parametrize("spare", [0, 5000])
def test_room_that_no_record_follows_is_taken_back(tmp_path, spare):
    journal = Journal.open(tmp_path / "j", writable=True)
    journal.put("first", {})
    before = (tmp_path / "j").stat().st_size
    assert journal.reserve(spare, 4096).start == 4096
    again = Journal.open(tmp_path / "j", writable=True)
    again.put("other", {})
    assert "first" in again and (tmp_path / "j").stat().st_size == 2 * before - len(
        "rbhpc state 2\n"
    )
