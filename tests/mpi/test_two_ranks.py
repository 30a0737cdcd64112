"""Models that two ranks make, against the truth on one."""

import numpy as np
import pytest
from support.problems import against_truth, app, radiating_rod, warming
from support.processes import python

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
