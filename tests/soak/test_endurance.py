import random
import time
from collections import Counter

import numpy as np
import pytest
from support import forms, processes, random_flows, random_problems
from support.problems import against_truth, app
from support.processes import python, sets, start

import rbhpc
from rbhpc.core import sampling

pytestmark = pytest.mark.soak
KILLS_PER_RUN = 3
CASES = [
    ("nonlinear", "mesh.settings.cells=24", "offline.tolerance=1e-5"),
    ("ring", "mesh.settings.radial_cells=6", "offline.tolerance=1e-5"),
    ("fin", "mesh.settings.cells=3", "offline.tolerance=1e-5"),
    ("nonaffine", "mesh.settings.cells=12", "offline.tolerance=1e-4"),
    ("helmholtz", "offline.training_size=300", "offline.tolerance=1e-4"),
]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("case", CASES, ids=lambda case: case[0])
def test_thirty_kills_at_random_moments(tmp_path, case, seed):
    (name, *overrides), rng = case, random.Random(f"{case} {seed}")
    command = "offline", name, *sets(*overrides), "--resume"
    state, size = tmp_path / f"{name}.state.unfinished", 0
    for _ in range(KILLS_PER_RUN):
        process = start(["-m", "rbhpc", *command], rng.randint(1, 3), tmp_path)
        # Start-up takes most of a small run, so the clock starts when the state grows.
        for _ in range(rng.randint(1, 4)):
            while (
                process.poll() is None and (state.stat().st_size if state.exists() else 0) <= size
            ):
                time.sleep(0.002)
            size = state.stat().st_size
        time.sleep(rng.uniform(0, 0.03))
        assert process.poll() is None
        processes.kill_all(process)
    processes.rbhpc(*command, cwd=tmp_path, ranks=rng.randint(1, 3))
    model = rbhpc.load(tmp_path / f"{name}.h5")
    errors, stated, exact = against_truth(model, app(name, *overrides))
    assert model.record["outcome"] == "tolerance" and (errors <= stated).mean() >= 0.95
    scales = np.maximum(np.abs(exact), np.ptp(exact, axis=0))
    assert (errors <= model.record["settings"]["tolerance"] * scales).all()


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_memory_is_flat_over_500_truth_solves_on_two_ranks(solver):
    script = f"""
        import resource, rbhpc
        from rbhpc.core import sampling
        from support.problems import app
        truth, peaks = rbhpc.Truth(app("ring", "mesh.settings.radial_cells=6"), solver="{solver}"), []
        for point in sampling.random(truth.statement.space, 500):
            truth.evaluate(truth.statement.space.named(point))
            peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
        assert peaks[-1] - peaks[50] < 5000, peaks[::50]
    """
    assert python(script, ranks=2).returncode == 0


def test_ten_million_rows_stream_in_bounded_memory(root_model, tmp_path):
    rows = "".join(f"{a:.6f},1\n" for a in np.linspace(0.5, 4, 10**5))
    peaks = []
    for repeats in (5, 100):
        with (tmp_path / "in.csv").open("w") as file:
            file.writelines(["a,b\n", *[rows] * repeats])
        script = f"""
            import resource, subprocess, sys
            command = "online {root_model} --samples in.csv -o out{repeats}.csv".split()
            subprocess.run(["mpirun", "-n", "2", sys.executable, "-m", "rbhpc", *command], check=True)
            print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
        """
        peaks.append(int(python(script, cwd=tmp_path).stdout.split()[-1]))
    with (tmp_path / "out100.csv").open() as file:
        assert sum(1 for _ in file) == 10**7 + 1
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    ("judge", "count"),
    [(random_problems.judge, 500), (random_flows.judge, 60)],
    ids=["scalar", "flows"],
)
def test_random_problems_against_plain_firedrake(judge, count):
    """docs/errors.md quotes what this prints."""
    counts, failed = Counter(), []
    for seed in range(count):
        own = judge(seed)
        counts += own
        failed += [seed] * bool(own["bound", "missed"])
    print(sorted(counts.items()))
    assert not failed
    assert counts["estimate", "covered"] >= 19 * counts["estimate", "missed"]


@pytest.mark.parametrize("make", forms.FORMS, ids=lambda make: make.__name__)
def test_each_kind_of_form_gets_its_total_error_and_an_accuracy(make):
    problem, settings = make()[0], forms.SETTINGS | {"mesh_error": "estimate", "progress": False}
    first = rbhpc.reduce(problem, **settings)
    points = sampling.random(first.space, 20)
    largest = {name: own.total_error.max() for name, own in first.evaluate(points).items()}
    targets = {name: own / 3 + 1e-9 for name, own in largest.items() if np.isfinite(own)}
    assert targets or make is forms.stressed
    second = rbhpc.reduce(problem, accuracy=targets or 0.1, **settings).evaluate(points)
    for name, own in first.evaluate(points).items():
        if name in targets:
            gaps = np.abs(own.value - second[name].value)
            assert np.mean(gaps <= own.total_error + second[name].total_error) >= 0.95, name
            assert np.median(second[name].total_error) <= targets[name], name
