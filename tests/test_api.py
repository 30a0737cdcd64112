"""The public interface is frozen: public_api.txt may gain lines, and a line may gain options."""

import dataclasses
import inspect
import re
from functools import reduce

import pytest
import typer
from support.processes import ROOT

import rbhpc
from rbhpc.cli.main import build_app
from rbhpc.physics import electrothermal, potential_flow, transport

FROZEN = (ROOT / "tests" / "public_api.txt").read_text().splitlines()
NAMES = [line for line in FROZEN if not line.startswith("rbhpc ")]
COMMAND_LINES = [line.split()[1:] for line in FROZEN if line.startswith("rbhpc ")]
PHYSICS = {
    "electrothermal": electrothermal,
    "potential_flow": potential_flow,
    "transport": transport,
}


def arguments(function):
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return str(inspect.Signature(bare))


def member(owner, name):
    """A field of a dataclass, or an attribute that `__init__` sets, has no value on the class."""
    if hasattr(owner, name):
        return getattr(owner, name)
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    assert name in [field.name for field in fields] or f"self.{name}" in inspect.getsource(owner)


@pytest.mark.parametrize("line", NAMES)
def test_a_public_name_keeps_its_arguments_and_is_documented(line):
    path, bracket, listed = line.partition("(")
    first, *rest = path.split(".")
    found = reduce(member, rest, PHYSICS.get(first) or getattr(rbhpc, first))
    assert not bracket or arguments(found).startswith(f"({listed.removesuffix(')')}")
    name = path.rpartition(".")[2]
    assert re.search(rf"`[^`\n]*\b{name}\b[^`\n]*`", (ROOT / "docs" / "python.md").read_text())


def test_nothing_is_exported_without_being_frozen():
    assert set(rbhpc.__all__) == {re.split(r"[.(]", line)[0] for line in NAMES} - set(PHYSICS)


def test_every_command_keeps_its_flags():
    commands = typer.main.get_command(build_app()).commands
    assert set(commands) == {name for name, *_ in COMMAND_LINES}
    for name, *flags in COMMAND_LINES:
        assert set(flags) <= {flag for option in commands[name].params for flag in option.opts}
