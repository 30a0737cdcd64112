"""`rbhpc assimilate` on a logger's record."""

import json
import re
import signal
from pathlib import Path

import numpy as np
import pytest
from support import processes
from support.synthetic import formula_model
from typer.testing import CliRunner

import rbhpc
from rbhpc.cli.main import build_app

HEADER = "run 7\nTime;current;tap\n"
OPTIONS = "--column I=current --sensor both=U+V --column both=tap --noise b*=0.01 --rate I".split()


@pytest.fixture
def lines(tmp_path, monkeypatch):
    """R is 2, and the tap has an inductance of 3. The clock passes midnight."""
    model = formula_model({"R": (1, 3), "I": (0, 10, "A")}, U=lambda r, i: r * i, V=lambda r, i: i)
    rbhpc.save(model, tmp_path / "m.h5")
    current = np.concatenate([np.linspace(0, 9, 20), np.full(10, 9), np.linspace(9, 1, 10)])
    tap = (
        3 * current
        + 3 * np.diff(current, prepend=0) / 2
        + np.random.default_rng(0).normal(0, 0.01, 40)
    )
    times = (86400 - 20 + 2 * np.arange(40)) % 86400
    rows = [
        f"{t // 3600}:{t // 60 % 60:02}:{t % 60:02};{i};{u}\n"
        for t, i, u in zip(times, current, tap, strict=True)
    ]
    (tmp_path / "record.txt").write_text(HEADER + "".join(rows))
    monkeypatch.chdir(tmp_path)
    return rows


def invoke(*words, **options):
    arguments = ["assimilate", "m.h5", "--data", "record.txt", *words]
    return CliRunner().invoke(build_app("assimilate"), arguments, catch_exceptions=False, **options)


def test_it_calibrates_on_some_rows_and_predicts_the_others(lines):
    study = json.loads(invoke(*OPTIONS, "--rows", ":30", "--at", "I=10", "--json").stdout)
    assert study["parameters"]["R"]["mean"] == pytest.approx(2, abs=2e-3)
    assert study["sensors"]["both"]["rates"]["I"]["mean"] == pytest.approx(3, abs=0.05)
    assert study["predictions"]["U"]["mean"] == pytest.approx(20, abs=0.02)
    assert (study["rows"], study["skipped"]["no_rate"]) == (29, 1)
    others = study["other_rows"]["sensors"]["both"]
    assert others["compared"] == 10 and others["worst_miss"] < 0.04
    with pytest.warns(UserWarning, match="misses both by over"):
        assert "R-hat" in invoke(*OPTIONS[:-2]).stdout


def test_a_bend_is_shown_as_it_is_given_and_a_rate_with_its_unit(lines):
    """With R held at 2, a tap that reads 3 % too much at the top of its range."""
    rows = [
        f"0:00:{k:02};{i};{3 * i * (1 + i / 300)}\n" for k, i in enumerate([*range(10), 9, 5, 2])
    ]
    Path("record.txt").write_text(HEADER + "".join(rows))
    text = invoke(*OPTIONS, "--mu", "R=2", "--bend", "both=0.05").stdout
    found = re.search(r"both +\S+ +- +(\S+) ± \S+ +\S+ ± \S+ s/A", text)
    assert float(found[1]) == pytest.approx(0.03, abs=0.002)


def test_an_option_that_does_not_apply_to_a_field_is_named():
    with pytest.raises(rbhpc.InputError, match="--points does not take --noise"):
        words = ["assimilate", "m.h5", "--points", "in.csv", "--noise", "T=1"]
        CliRunner().invoke(build_app("assimilate"), words, catch_exceptions=False)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (OPTIONS[:6], "Give the noise of both"),
        ([*OPTIONS, "--noise", "U=1"], "Unknown sensor 'U'"),
        ([*OPTIONS, "--noise", "both=0"], "must be positive"),
        ([*OPTIONS, "--rows", "21:29"], "I does not change"),
        ([*OPTIONS, "--rows", "50:"], "leaves none"),
        ([*OPTIONS, "--prior", "I=normal(5,1)"], "no unknown parameter"),
        ([*OPTIONS, "--at", "I=11"], "outside"),
        ([*OPTIONS, "--steps", "20"], "not converged"),
        ([*OPTIONS, "--place", "3"], "Give one of"),
        (OPTIONS[:2], "no column for an output"),
    ],
)
def test_what_is_wrong_is_named(lines, words, cause):
    with pytest.raises(rbhpc.RbhpcError, match=cause):
        invoke(*words)


def test_a_pipe_is_followed_to_its_end(lines):
    done = invoke(*OPTIONS, "--follow", "-", "--json", input=HEADER + "".join(lines).rstrip())
    first, *rest = map(json.loads, done.stdout.splitlines())
    assert "rate" in first["unchecked"] and [own["flagged"] for own in rest] == [[]] * 39
    assert rest[-1]["line"] == 42 and rest[-1]["sensors"]["both"]["deviation"] < 0.03


def test_a_growing_file_is_checked_row_by_row(lines, tmp_path):
    live = (tmp_path / "live.txt").open("w", buffering=1)
    live.write(HEADER + "".join(lines[:23]))
    process = processes.start(
        [
            "-m",
            "rbhpc",
            "assimilate",
            "m.h5",
            "--data",
            "record.txt",
            *OPTIONS,
            "--follow",
            live.name,
        ],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    try:
        assert [process.stdout.readline() for _ in range(23)][-1] == "line 25: ok\n"
        for parts, verdict in (
            (["0:00:26;9;2", "7.01\n"], "line 26: ok"),
            (["0:00:28;9;27.8\n"], "line 27: FLAGGED both reads 27.8, not 2"),
            (["0:00:30;9;oops\n"], "line 28: not checked: a cell is empty; both is 'oops'"),
            (["0:00:32;12;36\n"], "line 29: not checked: I = 12 is outside"),
        ):
            for part in parts:
                print(part, end="", file=live, flush=True)
            assert process.stdout.readline().startswith(verdict)
    finally:
        live.close()
        process.send_signal(signal.SIGINT)
    assert "27 rows, 1 were flagged and 3 could not" in processes.finish(process, 1).stderr
