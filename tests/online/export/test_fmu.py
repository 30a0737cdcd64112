"""FMUs, judged and run by FMPy from their sources. tests/soak/test_platforms.py has the binaries."""

import subprocess
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from support import processes
from support.histories import history, transient_model
from support.synthetic import formula_model

import rbhpc
from rbhpc.cli import export
from rbhpc.online.export.fmu import fmu
from rbhpc.online.reductions.interface import Output

HEADER = Path(fmpy.__file__).parent / "c-code" / "fmi2Functions.h"
HOSTILE = '<é a="1">&amp;%s\x01'


def built(path):
    """With the standard's header, so that the compiler checks each function's type against it."""
    assert validate_fmu(str(path)) == []
    folder = Path(fmpy.extract(path, path.with_suffix("")))
    (folder / "binaries" / fmpy.platform).mkdir(parents=True)
    flags = "-shared", "-fPIC", "-Wall", "-Werror", "-include", HEADER
    library = f"binaries/{fmpy.platform}/m.so"
    subprocess.run(["cc", *flags, "sources/m_fmu.c", "-lm", "-o", library], cwd=folder, check=True)
    return str(folder)


def test_a_steady_unit_has_units_ranges_errors_status_and_slopes(root_model, tmp_path, capfd):
    model = rbhpc.load(root_model)
    outputs = Output(HOSTILE, model.outputs[0].expression, "degC")
    rbhpc.save(replace(model, outputs=(outputs,)), tmp_path / "m.h5")
    processes.rbhpc("export", "m.h5", "--fmu", "m.fmu", "--platform", "none", cwd=tmp_path)
    description = fmpy.read_model_description(folder := built(tmp_path / "m.fmu"))
    a, b, root, error, status = description.modelVariables
    assert (a.causality, a.unit, float(a.min), float(a.max), float(b.start)) == (
        "input",
        "m",
        -1,
        4,
        1,
    )
    assert root.name == HOSTILE[:-1] + "\N{REPLACEMENT CHARACTER}"
    listed = ElementTree.parse(Path(folder, "modelDescription.xml"))
    relative = listed.findall(".//Real[@relativeQuantity='true']/..")
    assert [own.get("name") for own in relative] == [error.name]
    celsius = description.unitDefinitions[1].baseUnit
    assert (celsius.K, celsius.m, celsius.factor, celsius.offset) == (1, 0, 1, 273.15)

    unit = fmpy.instantiate_fmu(folder, description)
    unit.enterInitializationMode()
    unit.exitInitializationMode()
    unit.setReal([0, 1], [2.25, 2])
    unit.doStep(0, 1)
    answer = model.evaluate({"a": 2.25, "b": 2})["root"]
    assert unit.getReal([2, 3]) == pytest.approx([3, answer.error], rel=1e-6)
    assert unit.getDirectionalDerivative([2], [0, 1], [3, 1]) == pytest.approx([2 + 1.5])
    for time, (value, code) in enumerate(
        [(5, rbhpc.Status.OUTSIDE), (-0.5, rbhpc.Status.NOT_SOLVED)], 1
    ):
        unit.setReal([0], [value])
        unit.doStep(time, 1)
        assert unit.getInteger([status.valueReference]) == [code] and np.isnan(unit.getReal([2]))
    assert "a = 5 is outside [-1, 4]" in capfd.readouterr().out
    for wrong in (
        lambda: unit.setReal([2], [0]),
        lambda: unit.getReal([99]),
        lambda: unit.doStep(0, 1),
    ):
        with pytest.raises(FMICallException):
            wrong()
    unit.freeInstance()


def test_a_transient_unit_steps_under_signals_at_any_pace(tmp_path):
    model = transient_model()
    (tmp_path / "m.fmu").write_bytes(fmu(model, "m", ["none"]))
    folder, grid, (mu, signals) = built(tmp_path / "m.fmu"), model.time_grid, history(model)
    expected, times = model.simulate(mu, signals), [0, *grid.times]

    # A master holds over a step the value that it sets before it.
    table = np.rec.fromarrays(
        [times, *(np.append(s[1:], s[-1]) for s in signals.values())], names=["time", *signals]
    )
    found = fmpy.simulate_fmu(folder, start_values=mu, input=table, output_interval=grid.step)
    np.testing.assert_allclose(found["answer_time"], [grid.step, *grid.times])
    for name, answer in expected.items():
        np.testing.assert_allclose(found[name], [answer.value[0], *answer.value], rtol=1e-9)
        np.testing.assert_allclose(found[f"{name}_total_error"][1:], answer.total_error, rtol=1e-6)

    unit = fmpy.instantiate_fmu(folder, fmpy.read_model_description(folder))
    column, name = grid.signals[0], model.space.names[grid.signals[0]]
    signal, first = model.space.parameters[column], len(model.space)
    unit.setupExperiment(startTime=100)
    unit.enterInitializationMode()
    unit.exitInitializationMode()
    start = model.space.named(np.array(unit.getReal(list(range(first)))))
    run = model.start({own: value for own, value in start.items() if own != "t"})
    # A pulse of a quarter step, and then one long step.
    unit.setReal([column], [signal.high])
    unit.doStep(100, grid.step / 4)
    state = unit.getFMUState()
    unit.setReal([column], [signal.high + 1])
    with pytest.raises(FMICallException):
        unit.doStep(100 + grid.step / 4, grid.step)
    unit.setFMUState(state)
    unit.setReal([column], [signal.low])
    unit.doStep(100 + grid.step / 4, 2.25 * grid.step)
    run.step({name: 0.25 * signal.high + 0.75 * signal.low})
    assert unit.getReal([first]) == pytest.approx([run.step({name: signal.low}).rows[0]], rel=1e-9)
    with pytest.raises(FMICallException):
        unit.doStep(100 + 2.5 * grid.step, grid.end)
    unit.freeFMUState(state)
    unit.freeInstance()


def test_what_cannot_be_exported_is_refused(root_model):
    with pytest.raises(rbhpc.InputError, match="two variables named 'status'"):
        fmu(formula_model({"a": (0, 1)}, status=lambda a: a), "m", ["none"])
    with pytest.raises(rbhpc.InputError, match="Did you mean 'win64'"):
        fmu(rbhpc.load(root_model), "m", ["win32"])
    assert "Say what to write" in processes.rbhpc("export", root_model, status=2).stderr


def test_the_command_names_each_target_that_it_compiles(root_model, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("rbhpc.online.export.fmu.compiled", lambda *_: b"")
    export.command(root_model, unit=tmp_path / "m.fmu", platforms=["linux64", "win64"])
    assert capsys.readouterr().err.count("Compiling for x86_64-") == 2
