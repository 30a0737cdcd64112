import itertools
import os
import random
import signal
import subprocess
import time

import numpy as np
import pytest
from support import processes
from support.dense import skewed
from support.problems import against_truth, app
from support.processes import finish, sets, start

import rbhpc
from rbhpc.offline.reduce import open_workspace, run_offline
from rbhpc.offline.run.journal import Journal, WriteLock
from rbhpc.offline.run.stages import Stages
from rbhpc.offline.settings import OfflineSettings

SMALL = "mesh.settings.cells=16"
CASE = "nonlinear", *sets(SMALL, "offline.training_size=300", "offline.validation_size=5")
QUICK = {"training_size": 100, "validation_size": 3}


def wait_for_rows(process, count):
    while count and (line := process.stderr.readline()):
        count -= line.split()[1:2] != [] and line.split()[1].isdecimal() and line.startswith(" ")


def test_kills_on_changing_rank_counts_lose_only_the_step_in_flight(tmp_path):
    """tests/soak does the same thirty times."""
    rng, state = random.Random(0), tmp_path / "nonlinear.state.unfinished"
    for ranks, rows in ((2, 3), (1, 7), (3, 11)):
        process = start(["-m", "rbhpc", "offline", *CASE, "--resume"], ranks, tmp_path)
        wait_for_rows(process, rows)
        time.sleep(rng.uniform(0, 0.05))
        processes.kill_all(process)
        assert Journal.open(state).get(f"greedy/{rows - 1}")["points"].shape == (1, 2)
    processes.rbhpc("offline", *CASE, "--resume", cwd=tmp_path, ranks=2)
    model = rbhpc.load(tmp_path / "nonlinear.h5")
    assert model.record["reused_solves"] >= 11 and model.record["outcome"] == "tolerance"
    errors, _, exact = against_truth(model, app("nonlinear", SMALL))
    assert errors.max() < 1e-5 * np.ptp(exact)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["nonlinear.h5", "nonlinear.state"]


@pytest.mark.parametrize(
    ("how", "ranks"), [(signal.SIGTERM, 1), (signal.SIGUSR1, 2), ("--walltime=1", 1)]
)
def test_a_run_that_is_told_to_stop_leaves_a_usable_model(tmp_path, how, ranks):
    endless = sets("offline.tolerance=0", "offline.max_size=500")
    process = start(
        ["-m", "rbhpc", "offline", *CASE, *endless, *[how] * isinstance(how, str)], ranks, tmp_path
    )
    if not isinstance(how, str):
        wait_for_rows(process, 4)
        process.send_signal(how)
    assert "Wrote" in finish(process).stdout
    model = rbhpc.load(tmp_path / "nonlinear.h5")
    # After a single solve, the errors are infinite.
    status = rbhpc.Status.ERROR_UNKNOWN if model.record["truth_solves"] == 1 else rbhpc.Status.OK
    errors, stated, _ = against_truth(model, app("nonlinear", SMALL), statuses=[status])
    assert model.record["outcome"] == "stopped" and (errors <= stated).mean() >= 0.95


@pytest.mark.parametrize("snapshots", [2, 5, 12, 19])
def test_the_estimate_covers_wherever_a_run_is_stopped(snapshots):
    problem, calls = app("nonlinear", SMALL), itertools.count(1)
    truth, settings = rbhpc.Truth(problem), OfflineSettings(tolerance=0, training_size=300)
    with open_workspace(truth.comm, None, False, False) as workspace:
        model = run_offline(truth, settings, workspace, wants_stop=lambda: next(calls) >= snapshots)
    errors, stated, _ = against_truth(model, problem, 40)
    assert model.record["truth_solves"] == snapshots and (errors <= stated).mean() >= 0.95


@pytest.mark.parametrize(
    "make",
    [skewed, lambda: app("nonaffine", "mesh.settings.cells=8"), lambda: app("nonlinear", SMALL)],
)
def test_a_tighter_tolerance_enriches_and_repeats_nothing(tmp_path, make, monkeypatch):
    problem, path = make(), tmp_path / "m.h5"
    loose = rbhpc.reduce(problem, path, tolerance=1e-2, **QUICK)
    monkeypatch.setattr("rbhpc.truth.algebra.spectra._eigenvector", None)
    with monkeypatch.context() as patch:
        patch.setattr("rbhpc.offline.bases.interpolation.Interpolant.learn", None)
        again = rbhpc.reduce(problem, path, resume=True, tolerance=1e-2, **QUICK)
    assert (
        again.record["reused_solves"]
        == again.record["truth_solves"]
        == loose.record["truth_solves"]
    )
    tight = rbhpc.reduce(problem, path, resume=True, tolerance=1e-6, **QUICK)
    assert (
        tight.record["truth_solves"] > tight.record["reused_solves"] >= loose.record["truth_solves"]
    )
    assert (
        against_truth(tight, problem, 5)[0].max() < against_truth(loose, problem, 5)[0].max() / 10
    )


def test_a_model_is_neither_overwritten_unasked_nor_resumed_as_another(tmp_path):
    path, settings = tmp_path / "m.h5", QUICK | {"max_size": 2}
    rbhpc.reduce(app("ring", "mesh.settings.radial_cells=2"), path, **settings)
    before = [file.read_bytes() for file in sorted(tmp_path.iterdir())]
    with pytest.raises(rbhpc.InputError, match=r"exists\. Pass --resume"):
        rbhpc.reduce(app("ring", "mesh.settings.radial_cells=2"), path, **settings)
    for change, message in (
        ("mesh.settings.radial_cells=3", "the mesh"),
        ("settings.materials.omega.T0=300", "the equations"),
        ("parameters.h=[5e4,9e4]", "the parameter box"),
    ):
        with pytest.raises(rbhpc.InputError, match=f"has changed: {message}[^;]*$"):
            rbhpc.reduce(
                app("ring", "mesh.settings.radial_cells=2", change), path, resume=True, **settings
            )
    assert [file.read_bytes() for file in sorted(tmp_path.iterdir())] == before


def test_two_jobs_cannot_write_one_model(tmp_path):
    lock = WriteLock(tmp_path / "nonlinear.h5")
    assert (
        "Another job"
        in processes.rbhpc("offline", *CASE, "--overwrite", cwd=tmp_path, ranks=2, status=2).stderr
    )
    lock.release()


def test_a_full_disk_leaves_the_last_good_state(tmp_path, monkeypatch):
    problem, path = app("nonlinear", SMALL), tmp_path / "m.h5"
    old, solves, solve = rbhpc.reduce(problem, path, max_size=2, **QUICK), [], rbhpc.Truth.solve

    def fills_up(descriptor):
        if len(solves) > 5:
            os.ftruncate(descriptor, os.fstat(descriptor).st_size - 10)
            raise OSError(28, os.strerror(28))

    with (
        monkeypatch.context() as patch,
        pytest.raises(rbhpc.InputError, match=r"No space left.*--resume"),
    ):
        patch.setattr("os.fsync", fills_up)
        patch.setattr(rbhpc.Truth, "solve", lambda *given: solves.append(1) or solve(*given))
        rbhpc.reduce(problem, path, overwrite=True, **QUICK)
    assert (
        rbhpc.load(path).record["id"] == old.record["id"]
        and rbhpc.verify(path, problem, samples=1)["samples"] == 1
    )
    assert rbhpc.reduce(problem, path, resume=True, **QUICK).record["reused_solves"] == 5


def test_a_journal_cut_at_any_byte_keeps_its_whole_records(tmp_path):
    journal, ends = Journal.open(tmp_path / "j", writable=True), []
    for index in range(3):
        journal.put(f"step/{index}", {"value": np.array(index)})
        ends.append((tmp_path / "j").stat().st_size)
    content = (tmp_path / "j").read_bytes()
    for length in range(0, len(content), 7):
        (tmp_path / "cut").write_bytes(content[:length])
        cut = Journal.open(tmp_path / "cut", writable=True)
        assert [f"step/{index}" in cut for index in range(3)] == [end <= length for end in ends]
        cut.put("next", {"value": np.array(9)})
        cut.close()
        assert Journal.open(tmp_path / "cut").get("next")["value"] == 9


def test_a_stop_during_compression_leaves_a_model_that_covers_and_resumes(tmp_path):
    problem, stages, path = app("nonlinear", SMALL), Stages(), tmp_path / "m.h5"
    truth, settings = rbhpc.Truth(problem), OfflineSettings(training_size=300)
    with open_workspace(truth.comm, path, False, False) as workspace:
        model = run_offline(
            truth, settings, workspace, None, lambda: "compression" in stages.seconds, stages
        )
    errors, stated, _ = against_truth(model, problem, 40)
    assert model.record["outcome"] == "stopped" and (errors <= stated).mean() >= 0.95
    resumed = rbhpc.reduce(problem, path, resume=True, training_size=300).record
    assert resumed["outcome"] == "tolerance" and resumed["reused_solves"] == resumed["truth_solves"]


def test_a_stop_while_the_mesh_s_error_is_measured_counts_as_one(tmp_path):
    problem, stages, path = app("nonlinear", SMALL), Stages(), tmp_path / "m.h5"
    truth, given = rbhpc.Truth(problem), {"mesh_error": "estimate", "tolerance": 1e-3, **QUICK}
    with open_workspace(truth.comm, path, False, False) as workspace:
        model = run_offline(
            truth,
            OfflineSettings(**given),
            workspace,
            None,
            lambda: "mesh error" in stages._open,
            stages,
        )
    assert (model.record["outcome"], model.record["mesh_error"]) == ("stopped", {})
    assert model.record["warnings"][-1] == "The run was stopped early. Go on with --resume."
    resumed = rbhpc.reduce(problem, path, resume=True, **given).record
    assert resumed["outcome"] == "tolerance" and resumed["mesh_error"]


@pytest.mark.soak
def test_a_signal_to_every_process_of_the_job_spares_the_compiler(tmp_path):
    cold = {"PYOP2_CACHE_DIR": str(tmp_path / "kernels")}
    process = start(["-m", "rbhpc", "offline", *CASE], 1, tmp_path, cold)
    compilers = ["pgrep", "--session", str(process.pid), "-x", "cc1"]
    while subprocess.run(compilers, check=False, capture_output=True).returncode:
        assert process.poll() is None
    os.killpg(process.pid, signal.SIGTERM)
    assert "Wrote" in finish(process).stdout


def test_a_stop_within_a_long_reduced_solve_reaches_both_ranks():
    code = f"""
        import rbhpc
        from rbhpc.offline.estimated import solutions
        from rbhpc.offline.reduce import open_workspace, run_offline
        from rbhpc.offline.run.stages import Stages
        from rbhpc.offline.settings import OfflineSettings
        from support.problems import app

        solutions.COST_BETWEEN_CHECKS = 1
        truth, stages = rbhpc.Truth(app("nonlinear", "{SMALL}")), Stages()
        settings = OfflineSettings(mesh_error="none", tolerance=1e-3, **{QUICK})

        def wants_stop():
            return truth.comm.rank == 0 and stages._open[-1] == "compression"

        with open_workspace(truth.comm, None, False, False) as workspace:
            model = run_offline(truth, settings, workspace, None, wants_stop, stages)
        assert model.record["outcome"] == "stopped"
        assert model.evaluate(model.space.centre).status == 0
    """
    processes.python(code, ranks=2)
