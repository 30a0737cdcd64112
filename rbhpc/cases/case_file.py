"""Case files: the TOML that names a mesh, a physics, parameters and offline settings."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from ..core.errors import InputError, require
from ..core.parameters import Parameter
from ..core.text import parse_number, read_text
from ..offline.settings import OfflineSettings
from ..problem.parts.parameters import MAX_PARAMETERS
from ..problem.settings import KeyedError, Table, spelt_as_in, validate
from .catalogue import find_case
from .geometry_table import GeometryTable
from .including import with_included
from .magnetgeo import read_geometry
from .mesh_table import MeshTable
from .parameter_table import ParameterTable, as_table, with_unit
from .system_table import SystemTable

# Cases are a page long. This many characters take TOML's parser some seconds.
MAX_CASE_SIZE = 2_000_000
# The physics that is a ready system.
INSERT = "insert"
_TOKEN = re.compile(
    r"""\"\"\".*?\"\"\"|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*"""
    r"|(?<=[\s=\[,])(?P<number>[+-]?(?:\d+\.?\d*|\.\d+)(?:[dDeE][+-]?\d+)?)(?=\s*(?:[,\]}#\n]|$))",
    re.DOTALL,
)


class TruthTable(Table):
    solver: Literal["auto", "direct", "multigrid"] = "auto"


class Case(Table):
    """`folder` is where the case file lies; its relative paths start there."""

    description: str = ""
    physics: str | None = None
    mesh: MeshTable = MeshTable()
    geometry: GeometryTable | None = None
    parameters: dict[str, Annotated[ParameterTable, BeforeValidator(as_table)]] = Field(
        {}, max_length=MAX_PARAMETERS
    )
    settings: dict[str, Any] = {}
    system: SystemTable | None = None
    truth: TruthTable = TruthTable()
    offline: OfflineSettings = OfflineSettings()
    name: str = "case"
    folder: str = "."

    @property
    def is_system(self) -> bool:
        return self.system is not None or (self.physics or "").lower() == INSERT

    def path(self, relative: str) -> Path:
        return Path(self.folder) / Path(relative.replace("\\", "/")).expanduser()

    def offline_settings(self) -> OfflineSettings:
        files = {k: v for k, v in self.offline if k.endswith("_file") and v is not None}
        return self.offline.model_copy(update={k: str(self.path(v)) for k, v in files.items()})

    def declared_parameters(self) -> dict[str, Parameter | float]:
        return {name: table.declare(name) for name, table in self.parameters.items()}


def load_case(source: str | Path, overrides: Sequence[str] = (), mesh: Path | None = None) -> Case:
    """Read a case file, a folder with one, or a shipped app, and apply `KEY=VALUE` overrides."""
    path = find_case(source)
    content = _read(path)
    for override in overrides:
        _apply(content, override)
    if mesh is not None:
        _apply_value(content, ["mesh", "file"], str(mesh.absolute()))
    content.setdefault("name", path.resolve().parent.name if path.stem == "case" else path.stem)
    content["folder"] = str(path.resolve().parent)
    _read_geometry(content)
    try:
        return validate(Case, content)
    except KeyedError as error:
        raise locate(error, source, overrides) from None


def locate(error: KeyedError, source: str | Path, overrides: Sequence[str]) -> InputError:
    dotted = ".".join(error.keys)
    for override in reversed(overrides):
        key = override.split("=")[0].strip()
        if f"{dotted}.".startswith(f"{key}.") or key.startswith(f"{dotted}."):
            return InputError(f"--set {override}: {error}")
    path = find_case(source)
    lines = [line.split("#")[0] for line in read_text(path).split("\n")]
    found = None
    for key in error.keys:
        # A place in a list is not in the text, but numbers such as 0.3 are.
        end = r"(=|\.\D)" if key.isdecimal() else r"[=\].]"
        pattern = re.compile(
            rf"""(^|[\s\[.{{,])["']?{re.escape(key)}["']?\s*{end}""", re.IGNORECASE
        )
        found = next((n for n in range(found or 0, len(lines)) if pattern.search(lines[n])), found)
    return InputError(f"{path}{'' if found is None else f', line {found + 1}'}: {error}")


def _read(path: Path, including: tuple[Path, ...] = ()) -> dict[str, Any]:
    """With what it includes. `including` are the files that led to it."""
    require(
        path.stat().st_size <= MAX_CASE_SIZE,
        f"{path} is over {MAX_CASE_SIZE // 10**6} MB, which is too large for a case file.",
    )
    text = read_text(path)
    try:
        content = tomllib.loads(_with_toml_numbers(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}.{_quoted_line(text, str(error))}"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is nested too deeply, or has an endless number.") from None
    content = {spelt_as_in(Case.model_fields, key): value for key, value in content.items()}
    require(path.resolve() not in including, f"{path} includes itself.")
    try:
        return with_included(
            content, path.parent, lambda own: _read(own, (*including, path.resolve()))
        )
    except KeyedError as error:
        raise locate(error, path, ()) from None


def _read_geometry(content: dict[str, Any]) -> None:
    """Into the case itself, so that a model's record of it needs no file."""
    table = content.get("geometry")
    if isinstance(table, dict) and isinstance(file := table.get(spelt_as_in(table, "file")), str):
        table |= read_geometry(Case(folder=content["folder"]).path(file))


def _with_toml_numbers(text: str) -> str:
    """Rewrite 5.8D7, 5. and .5, which engineers write and TOML refuses. Strings and comments stay."""

    def rewrite(match: re.Match[str]) -> str:
        number = (
            match["number"]
            and re.search(r"[dD]|^[+-]?\.|\.(?!\d)", match["number"])
            and parse_number(match["number"])
        )
        return repr(number) if isinstance(number, float) else match[0]

    return _TOKEN.sub(rewrite, text)


def _quoted_line(text: str, message: str) -> str:
    match = re.search(r"line (\d+)", message)
    return f" The line: {text.split(chr(10))[int(match[1]) - 1].strip():.120}" if match else ""


def _apply(content: dict[str, Any], override: str) -> None:
    key, equals, text = override.partition("=")
    require(equals and key.strip(), f"--set needs KEY=VALUE, not '{override}'.")
    try:
        value = tomllib.loads(_with_toml_numbers(f"value = {text}"))["value"]
    except (RecursionError, ValueError):
        number = parse_number(text)
        value = text.strip() if number is None else number
    keys = key.strip().split(".")
    if (
        keys[-1].endswith("file")
        and not {"parameters", "columns"} & set(keys[:-1])
        and isinstance(value, str)
    ):
        value = str(Path(value).expanduser().absolute())
    if keys[0] == "parameters" and len(keys) > 1:
        known = content.setdefault("parameters", {})
        keys[1] = spelt_as_in(known, keys[1])
        table = known[keys[1]] = with_unit(as_table(known.get(keys[1], {})))
        if len(keys) == 2:
            table |= {"value": None} | as_table(value)
            return
        if keys[2] == "range":
            table["value"] = None
    _apply_value(content, keys, value)


def _apply_value(content: Any, keys: list[str], value: Any) -> None:
    for depth, key in enumerate(keys):
        place: str | int = spelt_as_in(content, key) if isinstance(content, dict) else key
        if isinstance(content, list) and key.isdecimal() and int(key) < len(content):
            place = int(key)
        else:
            require(isinstance(content, dict), f"'{'.'.join(keys[:depth])}' has no key '{key}'.")
        if depth == len(keys) - 1:
            content[place] = value
        else:
            content = content[place] if isinstance(place, int) else content.setdefault(place, {})
