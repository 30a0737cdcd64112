import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest
from support.processes import ROOT, python, rbhpc, rbhpc_json
from support.synthetic import formula_model

from rbhpc import load, save
from rbhpc.core.tables import LINES_PER_BLOCK


@pytest.fixture
def folder(tmp_path):
    """Has m.h5, a resistor: U = R I, and T = T_w + R I² in kelvins."""
    parameters = {
        "I": (0, 10, "A"),
        "R": (1, 3, "ohm", "linear", 2),
        "T_w": (5, 30, "degC", "linear", 10),
    }
    model = formula_model(
        parameters, U=lambda i, r, _: r * i, T=lambda i, r, w: w + 273.15 + r * i * i
    )
    outputs = tuple(replace(o, unit=unit) for o, unit in zip(model.outputs, "VK", strict=True))
    save(replace(model, outputs=outputs), tmp_path / "m.h5")
    return tmp_path


def rows_of(done):
    return list(csv.DictReader(io.StringIO(done.stdout)))


def test_a_query_names_only_what_differs(folder):
    answer = rbhpc_json("online", "m.h5", "--mu", "I=500 mA", cwd=folder)
    assert answer["mu"] == {"I": 0.5, "R": 2, "T_w": 10} and answer["outputs"]["U"]["value"] == 1
    sweep = rbhpc_json("sweep", "m.h5", "--vary", "i=1mA:3 A:2", "--mu", "R=.003 kohm", cwd=folder)
    assert sweep["mu"] == {"I": [0.001, 3], "R": [3, 3], "T_w": [10, 10]}


def test_limits_and_distributions_take_units(folder):
    goal = "--maximise", "U", "--subject-to", "T<=60 degC", "--mu", "R=2", "--mu", "T_w=283.15 K"
    best = rbhpc_json("optimise", "m.h5", *goal, cwd=folder)
    assert best["mu"]["I"] == pytest.approx(5, abs=1e-3)
    study = "--dist", "t_w=normal(68 degF, 1.8 degF)", "--mu", "I=0", "--threshold", "T=21 degC"
    found = rbhpc_json("uq", "m.h5", *study, "--samples", 20_000, cwd=folder)["outputs"]["T"]
    assert found["exceedance"][0]["value"] == pytest.approx(0.1587, abs=0.01)


def test_a_query_without_a_conversion_imports_no_library_for_it(folder):
    (folder / "in.csv").write_text("I [A]\n1\n")
    script = """
        import sys
        from rbhpc.cli.main import build_app
        for more in (["--mu", "I=1 A"], ["--samples", "in.csv"]):
            build_app("online")(["online", "m.h5", *more], standalone_mode=False)
        assert not {"pint", "python_calamine"} & set(sys.modules)
    """
    python(script, cwd=folder)


def test_samples_take_columns_fixed_and_nominal_values(folder):
    (folder / "in.txt").write_text("Date\t\tIcoil\tP\n1 May\t2000\t-1\n")
    query = "online", "m.h5", "--samples", "in.txt", "--column", "I=Icoil [mA]"
    (row,) = rows_of(rbhpc(*query, "--mu", "T_w=293.15 K", cwd=folder))
    assert [float(row[name]) for name in ("I", "R", "T")] == pytest.approx([2, 2, 301.15])
    assert (row["Date"], row["P"]) == ("1 May", "-1")
    (folder / "in.txt").write_text("Icoil,R\n1,2\n")
    assert "too" in rbhpc(*query, "--mu", "R=1", cwd=folder, status=2).stderr


def test_two_ranks_stream_json_and_labels(folder):
    currents = np.linspace(0, 10, 2 * LINES_PER_BLOCK + 7).round(5)
    currents[LINES_PER_BLOCK + 1] = 11
    rows = (
        f"n°{n}, v1.2;{value:.5f}\n".replace(f"{value:.5f}", f"{value:.5f}".replace(".", ","))
        for n, value in enumerate(currents)
    )
    (folder / "in.csv").write_text("note;I\n" + "".join(rows))
    query = "online", "m.h5", "--samples", "in.csv"
    rbhpc(*query, "--json", "-o", "out.json", cwd=folder, ranks=2, status=2)
    answer = json.loads((folder / "out.json").read_text())
    assert list(answer) == ["mu", "outputs", "status"] and answer["mu"]["I"] == currents.tolist()
    assert answer["outputs"]["U"]["value"] == [2 * i if i <= 10 else None for i in currents]
    assert answer["outputs"]["U"]["error_kind"] == "estimate" and sum(answer["status"]) == 1
    notes = [row["note"] for row in rows_of(rbhpc(*query, cwd=folder, status=2))]
    assert notes == [f"n°{n}, v1.2" for n in range(len(currents))]
    done = rbhpc(*query, "--json", "--column", "I=I [V]", cwd=folder, ranks=2, status=2)
    assert done.stderr.count("dimensions differ") == 1 and not done.stdout


def test_a_fit_skips_and_counts(folder):
    rows = ["0,0,10", "2,3000,16", "4,,34", "12,18000,226", ",3000,16", "3,NaN,", "6,9000,64"]
    (folder / "in.csv").write_text("\n".join(["Icoil,U [mV],T [degC]", *rows]))
    query = "optimise", "m.h5", "--fit", "in.csv", "--column", "I=Icoil", "--mu", "T_w=10"
    done = rbhpc(*query, "--json", cwd=folder)
    study = json.loads(done.stdout)
    assert study["fitted"]["R"]["value"] == pytest.approx(1.5) and study["rows"] == [1, 2, 6]
    assert study["skipped"] == {"idle": 1, "empty": 2, "outside": 1} and study["empty_cells"] == 1
    assert "uses 3 of 7 rows" in done.stderr
    (folder / "in.csv").write_text("Icoil,U\n2,3\n2,3O\n")
    assert "line 3" in rbhpc(*query, cwd=folder, status=2).stderr


def test_signals_come_from_a_loggers_record(tmp_path):
    path = ROOT / "tests" / "fixtures" / "format1-parabolic-euler.h5"
    model = load(path)
    grid, signal = model.time_grid, model.space.parameters[model.time_grid.signals[0]]
    fixed = [
        f"--mu={n}={x}"
        for n, x in model.space.named(model.space.centre).items()
        if n not in ("t", signal.name)
    ]
    start = np.datetime64("2017-03-10T23:59:59.900")
    ticks = np.arange(int(grid.end * 1000) + 2)
    clock = [str(start + np.timedelta64(tick, "ms"))[11:] for tick in ticks]
    values = np.where(ticks % 2, signal.high, signal.low)

    def run(**options):
        lines = map("{}\t{}\n".format, clock, values)
        (tmp_path / "in.txt").write_text("Time\t\tlevel\n" + "".join(lines))
        columns = "--column", "t=Time", "--column", f"{signal.name}=level"
        return rbhpc(
            "online", path, *fixed, "--signals", "in.txt", *columns, cwd=tmp_path, **options
        )

    found = [float(row[signal.name]) for row in rows_of(run())]
    middles = (np.arange(grid.steps * 10_000) + 0.5) * grid.step / 10_000
    means = np.interp(middles, ticks / 1000, values).reshape(grid.steps, -1).mean(axis=1)
    assert found == pytest.approx(means)
    values[7] += (signal.high - signal.low) / 10
    assert f"line 9: {signal.name} = " in run(status=2).stderr


def test_studies_say_what_to_install(folder):
    script = """
        import sys
        sys.modules.update(dict.fromkeys(["scipy", "matplotlib", "openturns", "pydantic", "ufl"]))
        import pytest, rbhpc
        from rbhpc.cli.main import build_app
        for name, *more in (
            ["uq"], ["optimise", "--maximise", "U"], ["report"], ["sweep", "--vary=I", "--plot=a.png"]
        ):
            with pytest.raises(rbhpc.InputError, match=r"pip install '.\\[studies\\]'"):
                build_app(name)([name, "m.h5", *more], standalone_mode=False)
    """
    python(script, cwd=folder)
