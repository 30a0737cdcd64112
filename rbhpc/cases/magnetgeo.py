"""Read python_magnetgeo's YAML files of helices and inserts, as a case's [geometry] table."""

import warnings
from pathlib import Path
from typing import Any

from ..core.errors import InputError, missing_extra, require
from ..core.text import parse_number, read_text
from ..problem.settings import KeyedError, Table, validate
from .geometry_table import MAX_HELICES, GeometryTable, Helix

# A helix takes 1.5 kB.
MAX_FILE_SIZE = 1_000_000
_KIND = "!kind"
# By kind: the keys that are read, or that only name things. Any other that has a value is warned of.
_KNOWN = {
    "Helix": "name r z cutwidth dble odd modelaxi axi model3d m3d shape materials",
    "Insert": "name helices innerbore outerbore",
}


def read_geometry(path: Path) -> dict[str, Any]:
    content = _load(path)
    if content[_KIND] == "Helix":
        return {"helices": [_helix(content, path)]}
    listed = _entry(content, "helices", path)
    require(
        isinstance(listed, list) and 0 < len(listed) <= MAX_HELICES,
        f"{path}: helices is a list of 1 to {MAX_HELICES}.",
    )
    helices = []
    for own in listed:
        source = path if isinstance(own, dict) else path.with_name(Path(f"{own}.yaml").name)
        helices.append(_helix(own if isinstance(own, dict) else _load(source), source))
    _note_the_rest(content, path)
    bores = [_numbers(content, key, path) for key in ("innerbore", "outerbore")]
    return _checked(GeometryTable, {"helices": helices, "bores": bores}, path)


def _helix(content: dict[str, Any], path: Path) -> dict[str, Any]:
    require(content.get(_KIND) == "Helix", f"{path} should hold a !<Helix>.")
    sections: Any = content.get("modelaxi", content.get("axi"))
    require(isinstance(sections, dict), f"{path}: it has no modelaxi with its pitches and turns.")
    solid: Any = content.get("model3d", content.get("m3d"))
    for key in ("with_shapes", "with_channels") if isinstance(solid, dict) else ():
        require(not solid.get(key), f"{path}: {key} is set, but rbhpc builds plain cuts only.")
    _note_the_rest(content, path)
    is_double, is_odd = flags = [_entry(content, key, path) for key in ("dble", "odd")]
    require(all(isinstance(own, bool) for own in flags), f"{path}: dble and odd are true or false.")
    table = (
        {key: _numbers(content, key, path) for key in ("r", "z")}
        | {key: _numbers(sections, key, path) for key in ("pitch", "turns", "h")}
        | {
            "cut_width": _numbers(content, "cutwidth", path),
            "cuts": 1 + is_double,
            "right_handed": is_odd,
        }
    )
    return _checked(Helix, table, path)


def _checked(kind: type[Table], table: dict[str, Any], path: Path) -> dict[str, Any]:
    """Here, where the file that holds the fault is still known."""
    try:
        validate(kind, table)
    except KeyedError as error:
        raise InputError(f"{path}: {error}") from None
    return table


def _entry(content: dict[str, Any], key: str, path: Path) -> Any:
    require(content.get(key) is not None, f"{path}: it has no {key}.")
    return content[key]


def _numbers(content: dict[str, Any], key: str, path: Path) -> Any:
    """One, or a list. YAML itself takes 1e2 for a text."""

    def number(item: Any) -> float:
        found = parse_number(str(item)) if type(item) in (int, float, str) else None
        if found is None:
            shown = f"'{item:.40}'" if isinstance(item, str) else f"a {type(item).__name__}"
            raise InputError(f"{path}: {key} holds {shown}, where a number belongs.")
        return found

    given = _entry(content, key, path)
    return list(map(number, given)) if isinstance(given, list) else number(given)


def _note_the_rest(content: dict[str, Any], path: Path) -> None:
    known = [_KIND, *_KNOWN[content[_KIND]].split()]
    if rest := [key for key, value in content.items() if value and key not in known]:
        warnings.warn(f"{path}: rbhpc leaves out its {', '.join(rest):.200}.", stacklevel=1)


def _load(path: Path) -> dict[str, Any]:
    """A tag only labels a mapping: no file chooses a class to build. Keys are in lower case."""
    try:
        import yaml
    except ImportError:
        raise missing_extra("PyYAML", "offline") from None

    class Loader(yaml.SafeLoader):
        def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
            # Without merge keys, whose copies could multiply a small file beyond any memory.
            found: dict[Any, Any] = {}
            for key, own in node.value:
                name, line = str(key.value).lower(), key.start_mark.line + 1
                require(
                    name not in found, f"{path}, line {line}: the key '{name:.40}' comes twice."
                )
                found[name] = self.construct_object(own, deep)
            return found

    def labelled(loader: Loader, node: Any) -> dict[str, Any]:
        kind = node.tag.lstrip("!")
        require(
            kind.isidentifier() and isinstance(node, yaml.MappingNode),
            f"{path}, line {node.start_mark.line + 1}: '{node.tag:.80}' is no tag of python_magnetgeo.",
        )
        return loader.construct_mapping(node, deep=True) | {_KIND: kind}

    Loader.add_constructor(None, labelled)
    require(path.is_file(), f"The geometry file {path} does not exist.")
    require(path.stat().st_size <= MAX_FILE_SIZE, f"{path} is over {MAX_FILE_SIZE // 10**6} MB.")
    text = read_text(path)
    try:
        content = yaml.load(text, Loader)
    except InputError:
        raise
    except (
        yaml.YAMLError,
        RecursionError,
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
    ) as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split()):.300}") from None
    require(
        isinstance(content, dict) and content.get(_KIND) in tuple(_KNOWN),
        f"{path} holds no !<Helix> or !<Insert> of python_magnetgeo.",
    )
    return content
