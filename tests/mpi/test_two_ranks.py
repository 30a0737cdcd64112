"""Models that two ranks make, against the truth on one."""

import numpy as np
import pytest
from support.problems import against_truth, app, radiating_rod, warming
from support.processes import ROOT, python

import rbhpc

DRIVEN_RING = (
    "mesh.settings.radial_cells=3",
    "settings.electrodes={V0=0}",
    'settings.currents.V1="I"',
    "parameters.V_D=0",
    "parameters.I=[4e3,1e4]",
    'settings.extra_outputs=["hot_spot"]',
    "settings.magnetic_field.axis=[0,0,0.002]",
)
PROBLEMS = {
    "driven_ring": lambda: app("ring", *DRIVEN_RING),
    "nonlinear_history": lambda: warming("crank-nicolson", sink=2),
    "rod": radiating_rod,
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_two_ranks_make_a_model_that_agrees_with_one(tmp_path, name):
    script = f"""
        import runpy, rbhpc
        problem = runpy.run_path({__file__!r})["PROBLEMS"][{name!r}]()
        model = rbhpc.reduce(problem, "m.h5", tolerance=1e-3, training_size=60, validation_size=3)
        truth = rbhpc.Truth(problem)
        outputs = truth.evaluate(model.space.centre)
        if truth.comm.rank == 0:
            print(*outputs.values())
    """
    printed = python(script, ranks=2, cwd=tmp_path).stdout
    model, problem = rbhpc.load(tmp_path / "m.h5"), PROBLEMS[name]()
    serial = rbhpc.Truth(problem).evaluate(model.space.centre)
    assert list(map(float, printed.split())) == pytest.approx(list(serial.values()), 1e-8, 1e-12)
    errors, stated, exact = against_truth(model, problem, 10)
    is_smooth = [not output.startswith(("hot", "Bx", "By")) for output in model.output_names]
    assert (errors.max(axis=0) <= 1e-2 * np.ptp(exact, axis=0))[is_smooth].all()
    assert model.record["ranks"] == 2 and (errors <= stated).mean() >= 0.8


def test_failures_reach_both_ranks_and_leave_them_in_step(tmp_path):
    script = """
        import pytest, rbhpc, rbhpc.mesh.formats.reading
        from support.problems import halves, radiating_rod
        from ufl import asin, dot, grad

        def without_boundary_condition(source):
            problem = rbhpc.Problem(rbhpc.read_mesh(halves))
            k, (u, v) = problem.parameter("k", 1, 2), problem.field("u")
            problem.equation((k * dot(grad(u), grad(v)) + source(u) * v) * problem.dx)
            problem.output("mean", u * problem.dx)
            return problem

        with pytest.raises(rbhpc.RbhpcError, match="boundary conditions"):
            rbhpc.reduce(without_boundary_condition(lambda u: 1), training_size=20)
        with pytest.raises(rbhpc.NumericalError, match="no finite derivative"):
            rbhpc.Truth(without_boundary_condition(lambda u: asin(1 - u))).evaluate({"k": 1})
        with pytest.MonkeyPatch.context() as patch:
            # Only rank 0 generates.
            patch.setattr(rbhpc.mesh.formats.reading, "convert", lambda *_: 1 / 0)
            with pytest.raises((ZeroDivisionError, RuntimeError), match="division by zero"):
                rbhpc.read_mesh(halves)

        problem = radiating_rod()
        model = rbhpc.reduce(problem, training_size=50, validation_size=3)
        assert rbhpc.verify(model, problem, samples=2)["outputs"]["tip"]["max_error"] < 1e-6
    """
    assert python(script, ranks=2, cwd=tmp_path).returncode == 0


def test_round_off_covers_and_shifts_hold_on_two_ranks():
    script = f"""
        import runpy, pytest
        tests = runpy.run_path({str(ROOT / "tests/offline/test_against_firedrake.py")!r})
        tests["test_bounds_hold_at_any_contrast"](15)
        tests["test_an_insulated_body_gets_bounds_in_time"]("euler")
        with pytest.MonkeyPatch.context() as patch:
            tests["test_a_peak_that_no_kept_node_has_is_in_the_error"](patch)
    """
    assert python(script, ranks=2).returncode == 0


@pytest.mark.parametrize("groups", [1, 2])
def test_a_fork_is_told_by_whichever_rank_meets_it(groups):
    script = f"""
        import firedrake, rbhpc
        from support.problems import rod

        team = firedrake.Ensemble(firedrake.COMM_WORLD, 2 // {groups})
        problem = rbhpc.Problem(rbhpc.read_mesh(lambda: rod(4), comm=team.comm))
        load, (u, v) = problem.parameter("load", -4, 4), problem.field("u", initial=-2)
        problem.equation((100 * u.dx(0) * v.dx(0) + (u**3 + (2 - load) * u) * v) * problem.dx)
        problem.output("sum", problem.integral(u * problem.dx) + load)
        settings = dict(training_size=30, validation_size=3, max_size=6)
        assert "singular Jacobian" in rbhpc.reduce(problem, ensemble=team, **settings).caveats[0]
    """
    assert python(script, ranks=2).returncode == 0


def test_a_given_function_is_known_again_on_other_ranks(tmp_path):
    script = """
        import firedrake, pytest, rbhpc
        from support.problems import halves_mesh
        from ufl import dot, grad, sin

        problem = rbhpc.Problem(halves_mesh(0.2))
        source = firedrake.Function(firedrake.FunctionSpace(problem.mesh, "CG", 1))
        source.interpolate(sin(5 * problem.x[0]) + problem.x[1])
        k, (u, v) = problem.parameter("k", 1, 2), problem.field("u")
        problem.equation((k * dot(grad(u), grad(v)) + (u - source) * v) * problem.dx)
        problem.output("edge", u * problem.ds("left"))
        record = rbhpc.reduce(problem, "m.h5", resume=True, training_size=20).record
        print(record["reused_solves"] == record["truth_solves"])
        source.dat.data[:1] += 1e-4 * (source.comm.rank == source.comm.size - 1)
        with pytest.raises(rbhpc.InputError, match="the given functions"):
            rbhpc.reduce(problem, "m.h5", resume=True, training_size=20)
    """
    assert python(script, cwd=tmp_path).stdout.split() == ["False"]
    assert python(script, ranks=2, cwd=tmp_path).stdout.count("True") == 2


def test_multigrid_is_as_quick_across_periodic_and_floating_surfaces():
    script = """
        import pytest, rbhpc, rbhpc.meshes.square
        from firedrake.petsc import PETSc
        from ufl import dot, grad, pi, sin

        PETSc.Options()["ksp_max_it"] = 12
        problem = rbhpc.Problem(rbhpc.read_mesh(lambda: rbhpc.meshes.square.build(48)))
        (u, v), k = problem.field("u", 2), problem.parameter("k", 1, 2)
        load = sin(2 * pi * problem.x[0]) * v * problem.dx + v * problem.ds("top")
        problem.equation(k * dot(grad(u), grad(v)) * problem.dx == load)
        problem.periodic(u, "left", "right"), problem.floating(u, "top")
        problem.dirichlet(u, 0, "bottom")
        problem.output("top", u * problem.ds("top"))
        truth = rbhpc.Truth(problem, solver="multigrid")
        assert truth.evaluate({"k": 2})["top"] == pytest.approx(0.5, rel=1e-8)
        assert truth.uses_multigrid
    """
    assert python(script, ranks=2).returncode == 0


def test_multigrid_splits_two_fields_of_higher_degree():
    script = """
        import pytest, rbhpc
        from support.problems import INPUT_A, app

        problem = app("ring", "mesh.settings.radial_cells=2", "settings.degree=2")
        truths = [rbhpc.Truth(problem, solver=name) for name in ("multigrid", "direct")]
        first, second = (own.evaluate(INPUT_A | {"V_D": 0.1}) for own in truths)
        assert truths[0].uses_multigrid and first == pytest.approx(second, rel=1e-8)
    """
    assert python(script, ranks=2).returncode == 0
