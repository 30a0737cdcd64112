import os
import subprocess

import numpy as np
import pytest
from support import processes
from support.problems import against_truth, app, halves_mesh
from support.processes import ROOT, python, sets

import rbhpc
from rbhpc.core.tables import LINES_PER_BLOCK

SMALL = "mesh.settings.cells=16"
QUICK = sets(SMALL, "offline.training_size=300", "offline.validation_size=6")


def edited_app(folder, first_lines):
    processes.rbhpc("new", "nonlinear", folder)
    script = folder / "problem.py"
    script.write_text(
        "import os, time\nrank = int(os.environ['OMPI_COMM_WORLD_RANK'])\n"
        + first_lines
        + "\n"
        + script.read_text()
    )
    return folder


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        ("if rank == 1: open('absent.txt')", 2, "Error on rank 1: "),
        (
            "import rbhpc.offline.bases.orthonormal as b\nif rank == 1: b.OrthonormalBasis.extend = None",
            1,
            "Error on rank 1: 'NoneType'",
        ),
    ],
)
def test_an_error_on_one_rank_ends_all_with_one_message(tmp_path, fault, status, message):
    done = processes.rbhpc(
        "offline",
        edited_app(tmp_path / "case", fault),
        *QUICK,
        cwd=tmp_path,
        ranks=2,
        status=status,
    )
    assert done.stderr.count(message) == done.stderr.count("Error on rank") == 1


def test_a_rank_may_start_late_on_a_cold_compile_cache(tmp_path):
    caches = {
        name: str(tmp_path / name)
        for name in ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR")
    }
    case = edited_app(tmp_path / "case", "time.sleep(4 * rank)")
    late = processes.rbhpc_json(
        "truth", case, *sets(SMALL), "--mu=mu1=1", "--mu=mu2=2", ranks=2, env=caches
    )
    assert late["outputs"]["mean_u"]["value"] == pytest.approx(
        rbhpc.Truth(app("nonlinear", SMALL)).evaluate({"mu1": 1, "mu2": 2})["mean_u"]
    )
    assert any((tmp_path / "PYOP2_CACHE_DIR").iterdir())


def test_a_rank_that_owns_nothing_of_a_group_does_no_harm():
    script = """
        import rbhpc
        from ufl import dot, grad, sin
        from support.problems import against_truth
        problem = rbhpc.Problem(rbhpc.OutlineMesher())
        a = problem.parameter("a", 0.5, 2)
        tip = [(0, 0), (1, 0), (1, 1), (0, 1), "left"]
        problem.outline({"tip": tip, "rest": [(1, 0), (9, 0), "right", (9, 1), None, (1, 1)]}, size=0.4)
        u, v = problem.field("u")
        losses = a * u**3 * v * problem.dx("tip") + u**4 * v * problem.ds("left")
        problem.equation(dot(grad(u), grad(v)) * problem.dx + losses)
        problem.dirichlet(u, 1 + sin(a * problem.x[1]), "right")
        problem.output("peak", problem.maximum(u, "tip") + problem.at(u, (0.5, 0.5)))
        problem.output("flux", problem.reaction(u, "right"))
        owned = problem.domain.mesh.cell_subset(problem.domain.groups.region_tags("tip")[0]).size
        assert 0 in problem.domain.comm.allgather(owned)
        model = rbhpc.reduce(problem, training_size=50, validation_size=3)
        errors, _, exact = against_truth(model, problem, 5)
        assert (errors < 1e-5 * abs(exact)).all()
    """
    assert python(script, ranks=2).returncode == 0


def test_a_diverging_solve_is_recorded_with_its_input():
    problem = rbhpc.Problem(halves_mesh(0.3))
    load, (u, v) = problem.parameter("load", -1e-3, 4), problem.field("u", initial=1)
    problem.equation(
        (u.dx(0) * v.dx(0) + u.dx(1) * v.dx(1) + (u**2 - load * (1 + 0 * problem.x[0])) * v)
        * problem.dx
    )
    problem.output("mean", u * problem.dx)
    model = rbhpc.reduce(problem, training_size=20, validation_size=3)
    assert [failure["mu"] for failure in model.record["failures"]] == [{"load": -1e-3}]
    assert model.evaluate({"load": 2.25})["mean"].value == pytest.approx(1.5)


@pytest.mark.parametrize(("name", "ranks"), [("nonlinear", 4), ("nonaffine", 2)])
def test_groups_solve_side_by_side(tmp_path, name, ranks):
    processes.rbhpc("offline", name, *QUICK, "--groups", 2, "-o", tmp_path / "m.h5", ranks=ranks)
    model = rbhpc.load(tmp_path / "m.h5")
    errors, stated, exact = against_truth(model, app(name, SMALL))
    assert (model.record["groups"], model.record["outcome"]) == (2, "tolerance")
    assert errors.max() < 1e-5 * np.ptp(exact) and (errors <= stated).mean() >= 0.95


def test_an_error_in_the_leading_group_reaches_the_others(tmp_path):
    arguments = (
        "offline",
        "nonlinear",
        *QUICK,
        *sets("offline.training_file=absent.csv"),
        "--groups=2",
    )
    done = processes.rbhpc(*arguments, cwd=tmp_path, ranks=2, status=2)
    assert done.stderr.count("Error: Cannot read") == 1 and "on rank" not in done.stderr


def test_ranks_share_a_table_and_keep_its_order(root_model, tmp_path):
    rows = np.column_stack(
        [np.linspace(0.1, 4, 2 * LINES_PER_BLOCK + 7), np.ones(2 * LINES_PER_BLOCK + 7)]
    )
    rows[LINES_PER_BLOCK + 5, 0] = 9
    np.savetxt(tmp_path / "in.csv", rows, delimiter=",", header="a,b", comments="")
    query = "online", root_model, "--samples", "in.csv", "-o", "out.csv"
    done = processes.rbhpc(*query, cwd=tmp_path, ranks=2, status=2)
    assert done.stderr.count(f"line {LINES_PER_BLOCK + 7}: a = 9 is outside") == 1
    found = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)
    assert np.array_equal(found[:, :2], rows)
    assert np.array_equal(
        found[:, 2], rbhpc.load(root_model).compiled.evaluate(rows)["root"].value, equal_nan=True
    )

    before = (tmp_path / "out.csv").read_bytes()
    with (tmp_path / "in.csv").open("a") as file:
        file.write('1.5,"1,000"\n' * LINES_PER_BLOCK)
    done = processes.rbhpc(*query, cwd=tmp_path, ranks=2, status=2)
    assert (
        done.stderr.count("thousands separator.") == 1
        and (tmp_path / "out.csv").read_bytes() == before
    )


@pytest.mark.parametrize(
    ("template", "submitter"), [("offline.slurm", "scontrol"), ("offline.pbs", "qsub")]
)
def test_a_template_requeues_a_run_that_stopped_and_no_other(tmp_path, template, submitter):
    """With stand-ins for the scheduler's commands and for rbhpc."""
    commands = {
        submitter: "touch requeued",
        "mpirun": 'shift 2; "$@"',
        "rbhpc": 'echo "$@" >> calls; echo "{\\"outcome\\": \\"$OUTCOME\\"}"; exit $STATUS',
    }
    for name, body in commands.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "nodes").write_text("a\na\n")
    variables = {
        "SLURM_NTASKS": "2",
        "SLURM_JOB_ID": "1",
        "PBS_O_WORKDIR": ".",
        "PBS_NODEFILE": "nodes",
        "CASE": "my case",
        "MODEL": "m.h5",
    }
    variables["PATH"] = f"{tmp_path}:{os.environ['PATH']}"
    ends = ("tolerance", 0, False), ("stopped", 0, True), ("stopped", 1, False), ("", 75, True)
    for outcome, status, is_requeued in ends:
        (tmp_path / "requeued").unlink(missing_ok=True)
        done = subprocess.run(
            ["bash", ROOT / "scripts/cluster" / template, "my case", "m.h5"],
            cwd=tmp_path,
            env=variables | {"OUTCOME": outcome, "STATUS": str(status)},
            check=False,
            timeout=20,
        )
        assert (done.returncode, (tmp_path / "requeued").exists()) == (status, is_requeued)
    assert "offline my case -o m.h5 --resume" in (tmp_path / "calls").read_text()
